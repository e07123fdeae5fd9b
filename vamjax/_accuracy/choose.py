"""A grid for a tolerance."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from .._core.errors import InputError, SolveError, quietly, warn
from .._core.memory import check_whole
from .._core.status import Status
from .._discretise.schemes import VAM, AbstractScheme, cells_of, for_any_edges
from .._model.model import Model
from .._population.distribution import Distribution
from .._population.grids import Grid
from .._results.base import diagnostics_of, products_of
from .._results.diagnostics import is_past_limit
from .._solve.diagnose import report
from .edges import Span, ending_at_cuts, warn_of_moving_cuts
from .estimate import PER_CHANGE, error_between, relative
from .regridding import Start
from .runs import Read, Runs, Times, reader
from .span import SURVEYED_CELLS, needed_span

_VAM = VAM()
_SAFETY = 1.5
# Of the error, when the cells are halved. A peak that is narrower than a cell falls the slowest.
_SLOWEST_FALL, _FASTEST_FALL = 2**0.5, 4.0


class _Try(NamedTuple):
    grid: Grid
    values: PyTree | None  # None if polynomials break down on so few cells
    rings: bool  # enough for a warning


def choose_grid(
    model: Model,
    density: Start,
    times: Times,
    tolerance: float = 1e-3,
    *,
    scheme: AbstractScheme = _VAM,
    read: Read | None = None,
    max_cells: int = 4096,
    **options: Any,
) -> Grid:
    """A grid on which the results meet a tolerance, found by solving on ever finer ones.

    Give it to `solve_on`, with the same model and start.

    Args:
        model: As for `solve`, in one property.
        density: The start: a density, a `Distribution` on any grid, a `Measurement`, a function
            that makes a distribution on a grid, or None for an empty one.
        times: As for `solve`; or "steady", for `steady_state`.
        tolerance: The relative error allowed in what is read, at each of the times.
        scheme: The scheme that the grid is for.
        read: What must meet it, as for `grid_error`. By default the moments 0, 1 and 2, all
            variables and, unless particles of one size grow or merge, D10, D50 and D90 by volume.
        max_cells: Fail rather than try more cells than this.
        **options: Passed on, such as `t0`.

    Raises:
        SolveError: The tolerance is out of reach. The message says how near it came.
    """
    if not (isinstance(tolerance, float) and 1e-10 <= tolerance < 1):
        raise InputError(f"tolerance is a share from 1e-10 to below 1, not {tolerance!r}.")
    check_whole("max_cells", max_cells, 8)  # two grids are compared, the first of 4 cells
    if not isinstance(scheme, AbstractScheme):
        raise InputError(f"scheme must be a scheme such as VAM(), not {scheme!r}.")
    if isinstance(density, Distribution) and len(density.grid.axes) > 1:
        raise InputError("choose_grid is for one property. In 2-D, try grids with grid_error.")
    is_coarse = cells_of(scheme, Grid.uniform(0.0, 1.0, cells=2)).rows == 1
    first = min(SURVEYED_CELLS // (1 if is_coarse else 4), max(max_cells // 2, 4))
    if tolerance < 1e-4:
        if options.get("rtol", 1e-6) > tolerance / 10:
            warn(f"Solve with rtol={tolerance / 100:g} too, or the time steps will err by more.")
        options = {"rtol": tolerance / 100} | options
    runs = Runs(model, density, times, options)
    warn_of_moving_cuts(model)
    with quietly():
        # Polynomials leave ripples in the far tail, which would pass for particles.
        span = needed_span(runs, scheme if is_coarse else _VAM, tolerance)
    if read is None and not span.counts_all:
        warn(
            "The number of particles keeps rising as the grid reaches lower, so the tolerance "
            "does not hold for that number."
        )
    values_of = reader(read or functools.partial(_usual, span=span), model)

    def tried(cells: int) -> _Try:
        grid = ending_at_cuts(span.grid(cells, refinement=cells / first), model)
        shared = for_any_edges(scheme, grid.cells) if cells <= max(first, 32) else scheme
        with quietly():
            result = runs.on(grid, scheme=shared, throw=False)
            if not is_coarse and result.status == Status.NEGATIVE_COUNTS:
                return _Try(grid, None, rings=True)
            values = values_of(report(result, model, throw=True))
        return _Try(grid, values, is_past_limit(diagnostics_of(result), "negative_share"))

    coarse, changes = tried(first), list[float]()
    while (cells := coarse.grid.cells) <= max_cells // 2:
        try:
            fine = tried(2 * cells)
        except (InputError, SolveError) as error:
            raise _out_of_reach(tolerance, cells, changes, f" On {2 * cells:,}: {error}") from error
        if coarse.values is not None and fine.values is not None:
            changes.append(_change(coarse.values, fine.values))
            left = _error_left(changes)
            if _SAFETY * (changes[-1] + left) <= tolerance and not coarse.rings:
                return coarse.grid
            if _SAFETY * left <= tolerance:
                return fine.grid
        coarse = fine
    raise _out_of_reach(tolerance, cells, changes, "")


def _usual(result: Any, span: Span) -> PyTree:
    return [_statistics(product, span) for product in products_of(result)]


def _statistics(result: Any, span: Span) -> PyTree:
    found = [result.moment(float(order)) for order in range(not span.counts_all, 3)]
    if not span.has_single_sizes:
        found += [result.diameter_quantile(share, basis="volume") for share in (0.1, 0.5, 0.9)]
    # A variable may come to rest at 0, as a supersaturation does, so its peak sets its scale.
    return found, [np.abs(values) + np.abs(values).max() for values in result.variables.values()]


def _change(coarse: PyTree, fine: PyTree) -> float:
    errors = jax.tree.leaves(error_between(coarse, fine))
    shares = map(relative, errors, jax.tree.leaves(fine))
    return max(float(np.max(share)) for share in shares) / PER_CHANGE


def _error_left(changes: list[float]) -> float:
    """On the finest grid so far, if the changes go on falling as they do."""
    fall = changes[-2] / changes[-1] if changes[1:] and changes[-1] else 0
    return changes[-1] / (np.clip(fall, _SLOWEST_FALL, _FASTEST_FALL) - 1)


def _out_of_reach(tolerance: float, cells: int, changes: list[float], cause: str) -> SolveError:
    left = f"still up to {_SAFETY * _error_left(changes):.2g}" if changes else "unknown"
    return SolveError(
        f"A tolerance of {tolerance:g} is out of reach: on {cells:,} cells the error is {left}."
        f"{cause} Ask for less, raise max_cells, or use scheme=Galerkin(3), which needs far fewer."
    )
