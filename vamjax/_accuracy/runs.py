"""One problem, solved on grid after grid."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

import jax
import numpy as np
from jaxtyping import PyTree

from .._core.errors import InputError, warn
from .._core.types import Numbers
from .._model.model import Model
from .._population.grids import AnyGrid, Grid, ProductGrid
from .._population.measurement import Measurement
from .._solve.entry import solve
from .._solve.steady.entry import Result, steady_state
from .._sweeps.keep import kept
from .regridding import Start, each_start, feeds_on, start_on

Times = Numbers | Literal["steady"]
Read = Callable[[Any], PyTree] | str | Iterable[str]
"""A function of a solution; or names, as a sweep keeps them."""


@dataclasses.dataclass(frozen=True)
class Runs:
    model: Model
    start: Start
    times: Times
    options: Mapping[str, Any]

    def __post_init__(self) -> None:
        """A fit starts a sample at its own time, and a solve at `t0`."""
        if isinstance(self.times, str) or "t0" in self.options:
            return
        for sample in each_start(self.start):
            taken = sample.times if isinstance(sample, Measurement) else None
            if taken is not None and len(taken) == 1 and 0 < abs(taken[0]) < np.inf:
                warn(
                    f"The measured start was taken at t = {taken[0]:g} s, but the run starts from "
                    f"it at 0. Give t0={taken[0]:g} to start at its own time, as a fit does, or "
                    "t0=0 to count the times from the sample."
                )

    def on(self, grid: AnyGrid, **changed: Any) -> Result:
        model, initial = feeds_on(grid, self.model), start_on(grid, self.start, self.model)
        options = {**self.options, **changed}
        if not isinstance(self.times, str):
            return solve(model, initial, self.times, **options)
        if self.times != "steady":
            raise InputError(f'times is a list of times or "steady", not {self.times!r}.')
        return steady_state(model, initial, **options)


def solve_on(grid: AnyGrid, model: Model, start: Start, times: Times, **options: Any) -> Any:
    """`solve`, with the start and the feeds put on a grid as `choose_grid` puts them.

    Args:
        grid: Such as one that `choose_grid` returned.
        model: As for `solve`.
        start: A density, a `Distribution` on any grid, a `Measurement`, a function that makes a
            distribution on a grid, or None for an empty one.
        times: As for `solve`; or "steady", for `steady_state`.
        **options: Passed on, such as `scheme` and `rtol`.
    """
    if not isinstance(grid, Grid | ProductGrid):
        raise InputError(f"solve_on takes a Grid first, not {type(grid).__name__}.")
    return Runs(model, start, times, options).on(grid)


def reader(read: Read, model: Model) -> Callable[[Result], PyTree]:
    """With NumPy arrays for results."""
    if callable(read):
        return lambda result: jax.tree.map(np.asarray, read(result))
    items = kept(read, model)

    def named(result: Any) -> PyTree:
        found = {name: np.asarray(item.function(result)) for name, item in items.items()}
        return found[read] if isinstance(read, str) else found

    return named
