"""The initial states of a sweep, each on its grid."""

import itertools
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import jax
import numpy as np

from .._core.describe import located
from .._core.errors import InputError
from .._population.distribution import Distribution
from .._population.grids import AnyGrid, HeldGrid
from ..densities import AbstractDensity

Start = Distribution | AbstractDensity | Callable[[AnyGrid], Distribution] | None
"""An initial state, or what makes one on each swept grid."""

STARTS = ("initial", "grid")
"""What can be swept besides the numbers in a model."""


def labelled(name: str, given: object) -> dict[Any, object]:
    """Grids or initial states under their labels; those of a list count from 0."""
    listed = dict(enumerate(given)) if isinstance(given, Iterable) else {}
    found = dict(given) if isinstance(given, Mapping) else listed
    if not found:
        raise InputError(f"To be swept, {name} needs a list, or a dict by label, of one or more.")
    return found


def starts(initial: Start, swept: dict[str, dict[Hashable, Any]], *, zipped: bool) -> Distribution:
    """The states in host memory, with a leading axis for each of `swept`, or one if `zipped`."""
    items = [column.items() for column in swept.values()]
    rows = zip(*items, strict=True) if zipped and swept else itertools.product(*items)
    states, names = [], []
    for row in rows:
        chosen = dict(zip(swept, row, strict=True))
        names.append(", ".join(f"{key} {label}" for key, (label, _) in chosen.items()) or "initial")
        with located(names[-1]):
            given: dict[str, Any] = {"initial": initial} | {
                key: value for key, (_, value) in chosen.items()
            }
            states.append(_state(**given))
    for name, state in zip(names, states, strict=True):
        _check_alike(names[0], states[0], name, state)
    shape = [len(column) for column in swept.values()][: 1 if zipped else None]
    return jax.tree.map(lambda *xs: np.stack(xs).reshape(*shape, *np.shape(xs[0])), *states)


def _state(initial: Start, grid: HeldGrid | None = None) -> Distribution:
    if grid is not None and not hasattr(grid, "axes"):
        raise InputError(f"Expected a Grid, not {type(grid).__name__}: use Grid(edges).")
    if isinstance(initial, Distribution):
        return initial if grid is None else initial.rebin(grid)
    if isinstance(initial, AbstractDensity) and grid is not None:
        return Distribution.from_density(grid, initial)
    remedy = (
        "An initial state is a Distribution. If grids are swept it may also be a function of the "
        "grid, such as lambda grid: Distribution.from_density(grid, density). To start from a "
        "Measurement, take solve_on(grid, model, sample, [0.0], t0=0.0)[0]."
    )
    try:
        state = None if grid is None else initial(grid)  # type: ignore[misc, arg-type]
    except TypeError as error:  # most likely a number density, which takes sizes
        raise InputError(f"{remedy} Calling this one failed: {error}") from error
    if not isinstance(state, Distribution):
        raise InputError(remedy)
    return state


def _check_alike(first_name: str, first: Distribution, name: str, state: Distribution) -> None:
    if state.grid.shape != first.grid.shape:
        one, other = (" × ".join(map(str, s.grid.shape)) for s in (first, state))
        raise InputError(
            f"All grids of a sweep need the same number of cells, but {first_name} has {one} and "
            f"{name} has {other}. Make them equal, or run one sweep for each size."
        )
    if len({jax.tree.structure(state), jax.tree.structure(first)}) > 1:
        raise InputError(
            f"{first_name} and {name} hold different kinds of data. Make all initial states the "
            "same way, or pass each as Distribution(state.grid, state.counts)."
        )
