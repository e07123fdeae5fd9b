"""Turn a failed or doubtful result into an error or a warning."""

from typing import Any, TypeVar

import equinox as eqx
import numpy as np

from .._core.errors import InputError, SolveError, warn
from .._core.sizes import sphere_diameter
from .._core.status import Status
from .._core.trees import is_concrete
from .._formulas.syntax import parse
from .._model.feeds import shares_off_grid
from .._model.model import Model
from .._results.base import diagnostics_by_place, tank_results
from .._results.diagnostics import percent, warnings_for
from .._results.solution import flips_of

R = TypeVar("R", bound=Any)

_CHATTER = 0.02  # of the steps. A lone crossing takes about 10 attempts.


def explain(status: int, reached: float) -> InputError | SolveError:
    """The exception for a status other than OK. A steady state has reached infinity."""
    code = Status(status)
    if reached == np.inf:
        return (InputError if code.is_bad_input else SolveError)(code.message)
    if code == Status.NEGATIVE_FACTOR or (code.is_bad_input and abs(reached) > 0):
        return InputError(f"At about t = {reached:.4g}: {code.message}")
    if code.is_bad_input:
        return InputError(code.message)
    return SolveError(f"The solve stopped at about t = {reached:.4g}. {code.message}")


def failure(result: Any, model: Model) -> InputError | SolveError:
    """The same for a result, naming the part of the model that is at fault where that is known."""
    status = int(np.asarray(result.status))
    if status == Status.BAD_PARAMETER and (error := _feed_off_grid(result, model)):
        return error
    is_stuck = status in (Status.MAX_STEPS, Status.NOT_FINITE) and result.times is not None
    return (is_stuck and _chatter(result)) or explain(status, float(result.reached))


def report(result: R, model: Model, throw: bool) -> R:
    """Raise if it failed and `throw` is set; warn of diagnostics where their values are known."""
    if not is_concrete(result.status):
        messages, failed = [code.message for code in Status], result.status != 0
        return eqx.branched_error_if(result, failed, result.status, messages) if throw else result
    if np.asarray(result.status):
        if throw:
            raise failure(result, model)
        return result
    by_place = diagnostics_by_place(result)
    if is_concrete(by_place, result.times):
        said: dict[str, str] = {}  # once for each kind, however many zones have it
        for place, shares in by_place.items():
            times = np.array([np.inf]) if result.times is None else result.times
            for text in warnings_for(shares, times):
                said.setdefault(text[-40:], f"In {place}: {text}" if place else text)
        for message in said.values():
            warn(message)
    return result


def _feed_off_grid(result: Any, model: Model) -> InputError | None:
    for name, share in shares_off_grid(model, result.grid).items():
        ends = np.asarray(result.grid.edges)[[0, -1]]
        (lower, upper), (smallest, largest) = ends, sphere_diameter(ends)
        return InputError(
            f"{percent(share)} of the feed {name} lies outside the grid, which has volumes from "
            f"{lower:.3g} to {upper:.3g} (diameters from {smallest:.3g} to {largest:.3g}). Widen "
            "the grid, or correct the feed's sizes."
        )
    return None


def _chatter(result: Any) -> SolveError | None:
    flips = [
        (np.max(n), text) for tank in tank_results(result) for text, n in flips_of(tank).items()
    ]
    count, text = max(flips, default=(0, ""))
    if count < max(_CHATTER * int(result.steps), 30):
        return None
    cut = parse(text)
    sides = [text[slice(*side.span)] for side in cut.args]
    smaller, larger = sides if "<" in cut.op else sides[::-1]
    smaller = (
        f"({smaller})" if cut.args["<" not in cut.op].op in ("+", "-", "negative") else smaller
    )
    return SolveError(
        f"The solve stopped at about t = {float(result.reached):.4g}, since the comparison {text} "
        f"keeps switching on and off: {count:,} of the steps crossed it. Use the smooth switch "
        f"s = (1 + tanh(({larger} - {smaller}) / w)) / 2 in its place, where w is a difference too "
        "small to matter. Write where(…, a, b) as s * a + (1 - s) * b."
    )
