"""Turn a failed or doubtful solution into an error or a warning."""

from typing import Any, TypeVar

import equinox as eqx
import numpy as np

from .._core.errors import InputError, SolveError, warn
from .._core.status import Status
from .._core.trees import is_concrete
from .._results.circuit import CircuitSolution, diagnostics_by_zone
from .._results.diagnostics import warnings_for
from .._results.solution import diagnostics_of

R = TypeVar("R", bound=Any)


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


def report(result: R, throw: bool) -> R:
    """Raise if it failed and `throw` is set; warn about doubts where values are known."""
    if not is_concrete(result.status):
        messages, failed = [code.message for code in Status], result.status != 0
        return eqx.branched_error_if(result, failed, result.status, messages) if throw else result
    status, times = int(np.asarray(result.status)), getattr(result, "times", None)
    if status and throw:
        raise explain(status, float(getattr(result, "reached", np.inf)))
    doubts = (
        diagnostics_by_zone(result)
        if isinstance(result, CircuitSolution)
        else {"": diagnostics_of(result)}
    )
    if not status and is_concrete(doubts, times):
        said: dict[str, str] = {}  # once for each kind, however many zones have it
        for zone, shares in doubts.items():
            for doubt in warnings_for(shares, np.array([np.inf]) if times is None else times):
                said.setdefault(doubt[-40:], f"In {zone}: {doubt}" if zone else doubt)
        for message in said.values():
            warn(message)
    return result
