"""Between measured classes and the model's grid, in both directions."""

import math
from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core.parameters import at_start
from .._core.registry import holds_formula
from .._core.sizes import Basis, Diameter, sphere_diameter, sphere_volume
from .._numerics.division import divide_or_nan
from .._population.distribution import Distribution
from .._population.geometry import SPHERES, Geometry
from .._population.grids import Grid
from .._population.histogram import Histogram, per_amount
from .._population.measurement import Measurement
from .._population.statistic_names import Statistic
from .._results.solution import Solution
from .._results.streams import Stream
from ..densities import AbstractDensity

Rows = np.ndarray | slice
Sampled = Solution | Stream
"""What is sampled, with an axis of time."""

_ALL = slice(None)
_MARGIN = 2.0 ** (np.arange(1, 5) / 4)


def grid_for(
    measurements: list[Measurement],
    cells_per_class: int | None,
    *,
    room_above: bool,
    geometry_of: Callable[[Diameter | None], Geometry],
) -> Grid:
    """A grid from 0 that splits each class, with room under a pan and for particles to grow.

    It follows the first measurement's classes, and the others' where they reach further.
    """
    edges, *others = (_solid_edges(one, geometry_of(one.diameter)) for one in measurements)
    if cells_per_class is None:  # about 7% in diameter a cell
        widths = np.diff(np.log(measurements[0].closed_edges()))
        cells_per_class = int(np.clip(round(np.median(widths) / 0.07), 2, 8))
    for other in others:
        edges = np.concatenate(
            [other[other < edges[0] * (1 - 1e-9)], edges, other[other > edges[-1] * (1 + 1e-9)]]
        )
    if any(measurement.diameter_edges[0] == 0 for measurement in measurements):
        edges = np.append(edges[0] * 2.0 ** np.arange(-3, 0), edges)
    if room_above:
        edges = np.append(edges, edges[-1] * 2.0 ** (np.arange(1, 9) / 4))
    fine = Grid(sphere_volume(edges)).refine(cells_per_class, spacing="log")
    return Grid(np.append(0.0, fine.edges))


def spanning(feed: object, like: Measurement) -> Measurement | None:
    """Empty classes, as wide as those of `like`, up to the largest particles of a feed."""
    edges, top = like.closed_edges(), _largest_diameter(feed)
    if top <= edges[-1]:
        return None
    count = math.ceil(np.log(top / edges[-1]) / max(np.median(np.diff(np.log(edges))), 0.1))
    classes = np.geomspace(edges[-1], top * (1 + 1e-9), count + 1)
    return Measurement(
        classes, np.zeros(count), basis="number", diameter=getattr(feed, "diameter", None)
    )


def _largest_diameter(feed: object) -> float:
    if isinstance(feed, Histogram):
        return sphere_diameter(float(feed.edges[1:][np.asarray(feed.amounts) > 0][-1]))
    if isinstance(feed, AbstractDensity) and not holds_formula(feed):
        feed = Distribution.from_density(Grid.geometric(1e-30, 1e6, cells=360), at_start(feed))
        return float(feed.diameter_quantile(1 - 1e-7, basis="volume"))
    if isinstance(feed, Distribution) and np.any(feed.counts):
        return sphere_diameter(float(feed.grid.edges[np.flatnonzero(feed.counts)[-1] + 1]))
    return 0.0


def _solid_edges(measurement: Measurement, geometry: Geometry) -> np.ndarray:
    """With room for the classes to move, as they do when the shape is fitted."""
    reported = measurement.closed_edges()
    if not geometry.alters(measurement.diameter):
        return reported
    edges = geometry.solid_diameters(reported, measurement.diameter)
    top = max(reported[-1], edges[-1] * _MARGIN[-1])
    above = np.geomspace(edges[-1], top, 1 + math.ceil(6 * np.log2(top / edges[-1])))
    return np.concatenate([edges[0] / _MARGIN[::-1], edges, above[1:]])


class ClassView(eqx.Module):
    """What an instrument with these classes would report of a solution."""

    edges: Float[Array, " classes+1"]
    scale: float | None  # None for shares
    basis: Basis = eqx.field(static=True)
    diameter: Diameter | None = eqx.field(static=True)

    def __init__(self, measurement: Measurement, outside: str | None) -> None:
        edges = sphere_volume(measurement.diameter_edges)
        self.edges, self.basis, self.diameter = edges, measurement.basis, measurement.diameter
        if (outside or ("unseen" if measurement.is_concentration else "lumped")) == "lumped":
            edges[0], edges[-1] = 0.0, np.inf
        self.scale = per_amount(measurement) if measurement.is_concentration else None

    def __call__(
        self, solution: Sampled, seen: ArrayLike, rows: Rows = _ALL, geometry: Geometry = SPHERES
    ) -> Float[Array, "rows classes"]:
        sized = geometry.seen(solution, self.diameter, self.basis)
        below = sized.amount_below(self.edges, basis=self.basis)[rows]
        amounts = jnp.where(seen, jnp.diff(below), 0)
        if self.scale is not None:
            return amounts * self.scale
        return jnp.where(seen, divide_or_nan(amounts, amounts.sum(1, keepdims=True)), 0)


class SummaryView(eqx.Module):
    """The named statistics and variables of a solution."""

    names: tuple[str, ...] = eqx.field(static=True)
    basis: Basis | None = eqx.field(static=True)
    diameter: Diameter | None = eqx.field(static=True, default=None)

    def __call__(
        self, solution: Sampled, seen: ArrayLike, rows: Rows = _ALL, geometry: Geometry = SPHERES
    ) -> Float[Array, "rows names"]:
        def column(name: str) -> Array:
            if name in solution.variables:
                return solution.variables[name]
            statistic = Statistic.named(name, self.basis)
            diameter = None if statistic.kind == "moment" else self.diameter
            return statistic.of(geometry.seen(solution, diameter, statistic.basis))

        return jnp.where(seen, jnp.stack(list(map(column, self.names)), axis=1)[rows], 0)
