"""A number density integrated over the cells of a grid, however narrow or abrupt it is."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
from jax import lax
from jaxtyping import Array, Bool, Float

from .._core.trees import is_concrete
from .._core.types import Function
from .._numerics.polynomials import DEGREE, Moments
from .._numerics.quadrature import (
    DEEPEST,
    SplitMoments,
    capped,
    elementwise,
    landmarks,
    log_rule,
    rule_from_zero,
    shifted,
    split_moments,
    split_rule,
)
from .._numerics.survey import Density, survey
from .._runtime.functions import compiled
from .grids import Grid, ProductGrid


class OnLine(NamedTuple):
    """A density on a 1-D grid. `error` estimates the quadrature's relative error."""

    counts: Float[Array, " cells"]
    moments: Moments
    error: Float[Array, ""]


class OnPlane(NamedTuple):
    """A density on a 2-D grid, with the total of each property within the grid."""

    counts: Float[Array, "n m"]
    properties: Float[Array, "2"]
    error: Float[Array, ""]


class _AxisRule(NamedTuple):
    """Nodes and weights along one axis, in panels that each lie within one cell."""

    x: Float[Array, "panels nodes"]
    w: Float[Array, "panels nodes"]
    cell: Array


@compiled
def on_line(density: Function, grid: Grid) -> OnLine:
    """The counts that pivot schemes start from, and the moments of each cell."""
    from_zero = grid.edges[0] == 0
    found, error = _integrated(density, grid, DEGREE)

    # A density that states its total shows by that total if the cap has taken any of it away.
    caps = found.countless | hasattr(density, "per_volume")
    first = shifted(jnp.where(caps, capped(found.lowest), found.lowest), 2, -1)
    moments = found.others.at[:, 0].set(jnp.where(from_zero, first, found.others[:, 0]))
    keeps_volume = (np.arange(grid.cells) == 0) & from_zero & found.countless
    keeps_volume |= getattr(density, "volume", None) is not None
    counts = moments[0] + keeps_volume * moments[1] * (grid.widths / 2 / grid.pivots)
    return OnLine(counts, moments, error)


def means_in_cells(function: Function, grid: Grid, degree: int) -> Float[Array, "degree+1 cells"]:
    """Of ξ^k times a bounded function, where ξ runs from −1 to 1 across each cell."""
    found, _ = _integrated(function, grid, max(degree, 1))
    first = jnp.where(grid.edges[0] == 0, shifted(found.lowest, 2, -1), found.others[:, 0])
    return found.others.at[:, 0].set(first)[: degree + 1] / grid.widths


def _integrated(density: Function, grid: Grid, degree: int) -> tuple[SplitMoments, Array]:
    tops = _tops(grid)

    def within(x: Array) -> Array:  # off the grid it may be anything, NaN included
        return elementwise(density)(jnp.where(x < grid.edges[0], grid.pivots[0], x))

    known = landmarks(density)
    if known is not None:
        cuts, error, nodes = lax.stop_gradient(known), jnp.zeros(()), 16
    else:
        cuts, error = survey(within, _scan(grid, 4096))
        nodes = 6
    cuts = jnp.maximum(cuts, DEEPEST * tops[0])
    return split_moments(within, tops, grid.pivots, grid.widths / 2, cuts, degree, nodes), error


def on_plane(density: Function, grid: ProductGrid) -> OnPlane:
    """The counts by one rule a cell if two such rules agree, and on surveyed cuts if not."""
    by_cells, hard = _by_cells(density, grid)
    if is_concrete(hard):  # most densities then never compile the survey
        return _by_survey(density, grid) if hard else by_cells
    surveyed = jax.checkpoint(lambda: _by_survey(density, grid))
    return lax.cond(unvmap_any(hard), surveyed, lambda: by_cells)


@compiled
def _by_cells(density: Function, grid: ProductGrid) -> tuple[OnPlane, Bool[Array, ""]]:
    """The counts, and whether they need a survey."""
    rules = [[_cell_rule(axis, nodes) for axis in grid.axes] for nodes in (24, 19)]
    found = _checked(elementwise(density), grid, *rules)
    tolerance = max(1e-6, 100 * float(jnp.finfo(found.error.dtype).eps))
    return found, (found.error > tolerance) | ~found.counts.any()


@compiled
def _by_survey(density: Function, grid: ProductGrid) -> OnPlane:
    cuts = [_axis_cuts(elementwise(density), grid, axis) for axis in (0, 1)]
    rules = [[_cut_rule(grid.axes[i], cuts[i], nodes) for i in (0, 1)] for nodes in (5, 4)]
    return _checked(elementwise(density), grid, *rules)


def _checked(
    density: Function, grid: ProductGrid, fine: list[_AxisRule], rough: list[_AxisRule]
) -> OnPlane:
    """The counts by the `fine` rules, whose error is taken as their difference from the `rough`."""
    counts, properties = _integrate(density, grid, *fine)
    check, _ = _integrate(density, grid, *rough)
    total = jnp.abs(counts).sum()
    error = jnp.abs(counts - check).sum() / jnp.where(total > 0, total, 1)
    return OnPlane(counts, properties, lax.stop_gradient(error))


def marginal(density: Function, grid: ProductGrid, axis: int) -> Density:
    """The density along one axis, summed coarsely over the grid's span of the other."""
    other = grid.axes[1 - axis]
    scan = _scan(other, 768)
    y, w = (values[0] for values in log_rule(scan[:-1], scan[1:], nodes=1))

    def total(x: Array) -> Array:
        return jnp.sum(w * _along(density, axis)(x, y))

    return lambda x: lax.map(total, x.ravel(), batch_size=4).reshape(x.shape)


def _along(density: Function, axis: int) -> Callable[..., Array]:
    """The density with the size along `axis` as its first argument."""
    return lambda x, y: jnp.asarray(density(x, y) if axis == 0 else density(y, x))


def _tops(grid: Grid) -> Float[Array, " cells+1"]:
    """The edges, but with the first cell's upper edge in place of a 0."""
    return grid.edges.at[0].set(jnp.where(grid.edges[0] == 0, grid.edges[1], grid.edges[0]))


def _scan(grid: Grid, panels: int) -> Float[Array, " panels+1"]:
    """Even steps of ln x over the grid. Into a cell from 0 they grow longer with the depth."""
    lowest, top = _tops(grid)[0], grid.edges[-1]
    span = jnp.log(top / lowest)
    even = jnp.exp(span * np.linspace(0, 1, panels + 1))
    graded = DEEPEST ** (np.linspace(1, 0, panels // 4, endpoint=False) ** 2)
    above = jnp.exp(span * np.linspace(0, 1, panels + 1 - len(graded)))
    return lowest * jnp.where(grid.edges[0] == 0, jnp.append(graded, above), even)


def _axis_cuts(density: Function, grid: ProductGrid, axis: int) -> Array:
    middle = grid.axes[1 - axis].pivots.mean()
    scan = _scan(grid.axes[axis], 192)
    return survey(marginal(density, grid, axis), scan, lambda x: _along(density, axis)(x, middle))[
        0
    ]


def _cell_rule(axis: Grid, nodes: int) -> _AxisRule:
    x, w = log_rule(axis.edges[:-1], axis.edges[1:], nodes)
    x0, w0 = rule_from_zero(axis.edges[1], nodes)
    from_zero = axis.edges[:-1, None] == 0
    cell = jnp.arange(axis.cells)
    return _AxisRule(jnp.where(from_zero, x0, x.T), jnp.where(from_zero, w0, w.T), cell)


def _cut_rule(axis: Grid, cuts: Array, nodes: int) -> _AxisRule:
    x, w, interval, _, floor = split_rule(_tops(axis), cuts, nodes)
    x0, w0 = rule_from_zero(floor, nodes)
    x, w = jnp.vstack([x0, x.T]), jnp.vstack([w0, w.T])
    interval = jnp.append(0, interval)
    on_grid = ((interval > 0) | (axis.edges[0] == 0))[:, None]
    cell = jnp.maximum(interval - 1, 0)
    return _AxisRule(jnp.where(on_grid, x, axis.pivots[0]), jnp.where(on_grid, w, 0), cell)


def _integrate(
    density: Function, grid: ProductGrid, first: _AxisRule, second: _AxisRule
) -> tuple[Float[Array, "n m"], Float[Array, "2"]]:
    """The counts, and the total of each property."""

    @jax.checkpoint
    def row(panel: _AxisRule) -> tuple[Array, Array]:
        x, w = panel.x[:, None, None], panel.w[:, None, None]
        number = density(x, second.x) * w * second.w
        counts = jax.ops.segment_sum(number.sum(axis=(0, 2)), second.cell, grid.second.cells)
        return counts, jnp.stack([jnp.sum(number * x), jnp.sum(number * second.x)])

    rows, properties = lax.map(row, first)
    return jax.ops.segment_sum(rows, first.cell, grid.first.cells), properties.sum(axis=0)
