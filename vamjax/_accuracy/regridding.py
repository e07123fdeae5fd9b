"""The same start and feeds, on any grid."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import KeyPath
from jaxtyping import Array

from .._core.errors import InputError, warn
from .._core.parameters import at_start
from .._core.paths import dotted
from .._core.registry import holds_formula
from .._core.trees import is_concrete
from .._core.types import Rate
from .._model.feeds import feeds_of
from .._model.geometry import check_geometry, geometry_of
from .._model.model import Model
from .._numerics import polynomials
from .._numerics.profiles import cell_of
from .._numerics.quadrature import powers
from .._population.distribution import Distribution, known_moments, with_moments
from .._population.grids import AnyGrid, Grid, agree
from .._population.histogram import Histogram
from .._population.measurement import Measurement
from .._population.shortfall import NOTICEABLE
from .._population.vam import redistribute, weights_of
from .._runtime.functions import compiled

T = TypeVar("T")

_ROUNDING = 1e-12

One = Distribution | Measurement | Rate | Callable[[AnyGrid], Distribution] | None
Start = One | Mapping[str, One]
"""A start that need not be on a grid yet. None is an empty one, and a dict is by zone."""


def each_start(start: Start) -> list[One]:
    return list(start.values()) if isinstance(start, Mapping) else [start]


def start_on(grid: AnyGrid, start: Start, model: Model) -> Any:
    if isinstance(start, Mapping):
        return {zone: start_on(grid, own, model) for zone, own in start.items()}
    if start is None:
        return Distribution(grid, np.zeros(grid.shape))
    if isinstance(start, Distribution):
        return moved(start, grid)
    if isinstance(start, Measurement):
        check_geometry(model, start.diameter)
        sample, geometry = Histogram.of(start), geometry_of(at_start(model), start.diameter)
        sample.check_on(grid, geometry)  # type: ignore[arg-type]
        return sample.on(grid, 1.0, geometry)  # type: ignore[arg-type]
    if not callable(start):
        raise InputError(
            "The start must be a density, a Distribution, a Measurement, a function that makes a "
            f"Distribution on a grid, or None for an empty one; not {start!r}."
        )
    try:
        made = start(grid)  # type: ignore[arg-type]
    except InputError:
        raise
    except (TypeError, AttributeError, ValueError):  # a density takes sizes
        made = None
    return made if isinstance(made, Distribution) else Distribution.from_density(grid, start)  # type: ignore[arg-type]


def feeds_on(grid: AnyGrid, model: T) -> T:
    """With each `Distribution` in the model moved."""

    def is_feed(node: object) -> bool:
        return isinstance(node, Distribution)

    def on_grid(path: KeyPath, node: Any) -> Any:
        return moved(node, grid, f"the feed {dotted(model, path)}") if is_feed(node) else node

    return jax.tree.map_with_path(on_grid, model, is_leaf=is_feed)


def moved(
    distribution: Distribution, grid: AnyGrid, name: str = "this distribution"
) -> Distribution:
    """Unlike `rebin`, with what is known of the inside of its cells. One size stays one size."""
    if grid is distribution.grid:
        return distribution
    if isinstance(grid, Grid) and isinstance(distribution.grid, Grid):
        counts, moments, outside = _moved(distribution, grid)
        if is_concrete(outside) and (lost := float(outside)) > NOTICEABLE:
            warn(f"{lost:.2%} of {name} lies outside the grid, and is lost. Widen the grid.")
        return with_moments(grid, counts, moments)
    for parts in (1, 2):
        if agree(grid, distribution.grid.refine(parts), _ROUNDING):
            shares = np.full((parts, parts), 1 / parts**2)
            return Distribution(grid, jnp.kron(distribution.counts, shares))
    raise InputError(
        "In 2-D a Distribution cannot move to another grid. Give the density that it was made from."
    )


def populations_on(grid: Grid, start: Start, model: Model) -> list[Distribution]:
    """The starts and the feeds, unless they are empty."""
    found = [start_on(grid, one, model) for one in each_start(start)]
    for feed in feeds_of(model).values():
        if isinstance(feed, Histogram):
            found.append(feed.on(grid))
        elif not holds_formula(feed):
            found.append(start_on(grid, feed, model))
    return [one for one in found if np.any(one.counts)]


def single_size(distribution: Distribution) -> float | None:
    """The volume of its particles, if they are all alike."""
    if np.count_nonzero(distribution.counts) > 2:
        return None
    is_single, sizes = map(np.asarray, _single_sizes(distribution))
    return float(sizes[is_single][0]) if is_single.sum() == 1 else None


@compiled
def _single_sizes(distribution: Distribution) -> tuple[Array, Array]:
    """For each cell, whether all its particles are alike, and their mean volume."""
    count, offset, square, _ = known_moments(distribution)
    mean = offset / jnp.where(count > 0, count, 1)
    is_single = (count > 0) & (jnp.abs(square - mean * offset) < 1e-9 * count)
    return is_single, distribution.grid.pivots + mean * distribution.grid.widths / 2


@compiled
def _moved(source: Distribution, grid: Grid) -> tuple[Array, Array, Array]:
    """The counts and moments on `grid`, and the share of number or volume that is outside it."""
    moments, (is_single, sizes) = known_moments(source), _single_sizes(source)
    cubics = (
        np.vander(np.linspace(-1, 1, 9), 4, True) @ np.linalg.inv(polynomials.gram(3)) @ moments
    )
    # Where a cubic would dip below 0, the particles are at their mean size.
    is_single |= (moments[0] > 0) & (cubics.min(axis=0) < 0)
    beyond = 2 * jnp.maximum(source.grid.edges[-1:], grid.edges[-1:])
    padded = jnp.concatenate([-beyond, grid.edges, beyond])  # two cells for what is outside
    spread = polynomials.overlap(source.grid.edges, moments * ~is_single, padded)[:, 1:-1]
    cell = cell_of(grid.edges, sizes)
    xi = jnp.where(is_single, 2 * (sizes - grid.pivots[cell]) / grid.widths[cell], 0)
    is_single &= (grid.edges[0] <= sizes) & (sizes <= grid.edges[-1] * (1 + _ROUNDING))
    found = spread.at[:, cell].add(moments[0] * is_single * powers(xi, polynomials.DEGREE))
    outside = 1 - _totals(grid, found) / _totals(source.grid, moments)
    counts = redistribute(weights_of(grid), found[0], found[1:2])
    return counts, found, jnp.nan_to_num(outside).max()


def _totals(grid: Grid, moments: Array) -> Array:
    return jnp.stack([moments[0].sum(), polynomials.amounts(grid.edges, moments, 1).sum()])
