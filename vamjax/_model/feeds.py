"""The particles that a model is fed, by an `Inflow` or by the `Feed` of a circuit."""

from typing import Any

import numpy as np

from .._core.errors import quietly
from .._core.parameters import at_start
from .._core.registry import holds_formula
from .._core.trees import is_concrete
from .._population.distribution import Distribution, stated_share
from .._population.grids import AnyGrid, Grid
from .._population.histogram import Histogram
from .circuit import flowsheet_of
from .geometry import geometry_of
from .mechanisms import Inflow, elements_of
from .model import Model, stated_mechanisms
from .unit_operations import Feed


def feeds_of(model: Model) -> dict[str, Any]:
    """By their dotted names."""
    units = flowsheet_of(model).items()
    found = {f"{name}.particles": unit.particles for name, unit in units if isinstance(unit, Feed)}
    for name, whole in stated_mechanisms(model).items():
        inflows = (one for one in elements_of(whole) if isinstance(one, Inflow))
        found |= {f"{name}.feed{i or ''}".lstrip("."): one.feed for i, one in enumerate(inflows)}
    return {name: feed for name, feed in found.items() if feed is not None}


def shares_off_grid(model: Model, grid: AnyGrid) -> dict[str, float]:
    """For each feed of which the grid lacks enough to refuse it."""
    model, found = at_start(model), dict[str, float]()
    if not (isinstance(grid, Grid) and is_concrete(model, grid)):
        return {}
    for name, feed in feeds_of(model).items():
        if isinstance(feed, Histogram):
            share, limit = feed.share_outside(grid, geometry_of(model, feed.diameter)), 1e-6
        elif isinstance(feed, Distribution):
            held = np.ptp(feed.amount_below(np.asarray(grid.edges)[[0, -1]], basis="volume"))
            share, limit = 1 - held / feed.moment(1), 1e-9
        elif not holds_formula(feed):
            with quietly():
                share, limit = 1 - stated_share(feed, Distribution.from_density(grid, feed)), 0.01
        else:
            continue
        found |= {name: float(share)} if share > limit else {}
    return found
