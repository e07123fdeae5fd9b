"""The grids of a fit: one that follows the measured classes, and those that check it."""

import math
from collections.abc import Callable

import numpy as np

from .._core.parameters import at_start
from .._core.registry import holds_formula
from .._core.sizes import Diameter, sphere_diameter, sphere_volume
from .._population.distribution import Distribution
from .._population.geometry import Geometry
from .._population.grids import Grid
from .._population.histogram import Histogram
from .._population.measurement import Measurement
from ..densities import AbstractDensity

_MARGIN = 2.0 ** (np.arange(1, 5) / 4)
_DEEPER = 1000.0  # in volume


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


def extended(grid: Grid, cells: int, particles_grow: bool) -> Grid:
    """With more cells on top. Unless particles can reach them, they span next to nothing."""
    edges, extra = np.asarray(grid.edges), cells - grid.cells
    reach = min((edges[-1] / edges[-2]) ** extra, 8.0 if particles_grow else 1.1)
    return Grid(np.append(edges, edges[-1] * np.geomspace(1, reach, extra + 1)[1:]))


def halved(grid: Grid) -> Grid:
    return grid.refine(2, spacing="log")


def deepened(grid: Grid) -> Grid:
    """With as many cells again, all below its smallest edge, so it shares the code of `halved`."""
    edges = np.asarray(grid.edges)
    start, above = edges[edges == 0], edges[edges > 0]
    below = np.geomspace(above[0] / _DEEPER, above[0], grid.cells, endpoint=False)
    return Grid(np.concatenate([start, below, above]))
