"""The grid's error, from a second solve on a finer one."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from .._core.errors import InputError, SolveError, quietly
from .._model.model import Model
from .._population.distribution import Distribution
from .._population.grids import AnyGrid, Grid
from .._solve.steady.entry import Result
from .._solve.stepping.settings import MAX_STEPS
from .edges import finer, has_growth, warn_of_moving_cuts
from .regridding import Start, each_start, populations_on, single_size
from .runs import Read, Runs, Times, reader

# Halving the cells removes ½ of an error of first order, ¾ of one of second, and all at most.
PER_CHANGE = 4 / 3


class GridError(NamedTuple):
    """Both have the form of what was read.

    Attributes:
        value: What was read, on the grid that was given.
        error: How far that is from its value on an endlessly fine grid, as an estimate.
    """

    value: PyTree
    error: PyTree


def grid_error(
    model: Model,
    initial: Start,
    times: Times,
    read: Read,
    *,
    grid: AnyGrid | None = None,
    **options: Any,
) -> GridError:
    """Estimate the error that the grid makes, by solving again with each cell halved.

    The finer grid also resolves the first cell, and reaches as far as particles could.

    Args:
        model: As for `solve`.
        initial: A `Distribution`. To take in the error of the start too, give what it was made
            from, and a `grid`: a density, a `Measurement`, or a function that makes a distribution
            on any grid.
        times: As for `solve`; or "steady", for `steady_state`.
        read: Any function of the solution that returns numbers, arrays or a pytree of them; or
            names, as for a sweep's `keep`, such as "M2" or ["D50_volume", "c"].
        grid: By default that of `initial`.
        **options: Passed on, such as `scheme` and `rtol`.
    """
    grid = grid or next((s.grid for s in each_start(initial) if isinstance(s, Distribution)), None)
    if grid is None:
        raise InputError("This start has no grid of its own, so give one: grid=Grid(…).")
    runs, values_of = Runs(model, initial, times, options), reader(read, model)
    value = values_of(runs.on(grid))
    return GridError(value, error_between(value, values_of(on_finer(runs, grid))))


def on_finer(runs: Runs, grid: AnyGrid) -> Result:
    if isinstance(grid, Grid):
        warn_of_moving_cuts(runs.model)
    try:
        with quietly():
            if not isinstance(grid, Grid):
                return runs.on(grid.refine(2), throw=True)
            sizes = filter(None, map(single_size, populations_on(grid, runs.start, runs.model)))
            return runs.on(finer(grid, runs.model, list(sizes)), throw=True, **_more_steps(runs))
    except (InputError, SolveError) as error:
        raise SolveError(
            f"The grid's error is unknown, and may be large: on a finer and wider grid the model "
            f"cannot be solved. {error}"
        ) from error


def _more_steps(runs: Runs) -> dict[str, int]:
    """Particles that grow take a step for each cell that they cross."""
    if isinstance(runs.times, str) or not has_growth(runs.model):
        return {}
    return {"max_steps": 3 * runs.options.get("max_steps", MAX_STEPS)}


def error_between(coarse: PyTree, fine: PyTree) -> PyTree:
    def error(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        if np.shape(one) != np.shape(other):
            raise InputError(
                "What is read has a value for each cell, so it cannot be compared between grids. "
                "Read it at fixed sizes, as amount_below(edges) and number_density(at) do."
            )
        return PER_CHANGE * np.abs(one - other)

    return jax.tree.map(error, coarse, fine)


def relative(error: np.ndarray, value: np.ndarray) -> np.ndarray:
    """0 where there is no value. One that passes through 0 counts as a millionth of its largest."""
    sizes = np.nan_to_num(np.abs(value))
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = error / np.maximum(sizes, 1e-6 * sizes.max(initial=0))
    return np.where(np.isnan(shares), 0, shares)
