"""The `initial` of a solve, which for a circuit may differ from zone to zone."""

from collections.abc import Mapping

import numpy as np

from .._core.errors import InputError, unknown
from .._core.trees import is_concrete
from .._model.circuit import Circuit, zones_of
from .._model.model import Model
from .._population.distribution import Distribution
from .._population.grids import Grid

Initial = Distribution | Mapping[str, Distribution]


def checked_starts(model: Model, initial: Initial) -> tuple[Distribution, dict[str, Distribution]]:
    """The start of every space, and those of the zones that have their own."""
    by_zone = isinstance(model, Circuit) and isinstance(initial, Mapping) and initial
    own = dict(initial) if by_zone else {}  # type: ignore[arg-type]
    starts: list[object] = list(own.values()) or [initial]
    if not all(isinstance(start, Distribution) for start in starts):
        raise InputError("initial must be a Distribution, such as Distribution(grid, counts).")
    first: Distribution = starts[0]  # type: ignore[assignment]
    if isinstance(model, Circuit) and not isinstance(first.grid, Grid):
        raise InputError("A circuit is for particles with one property, on a Grid.")
    if not (own and isinstance(model, Circuit)):
        return first, {}
    for name, start in own.items():
        if name not in zones_of(model):
            raise unknown("zone", name, zones_of(model))
        edges = start.grid.edges, first.grid.edges
        if start.grid.shape != first.grid.shape or (
            is_concrete(edges) and not np.array_equal(*edges)
        ):
            raise InputError(f"All zones share one grid, but {name} starts on another. Rebin it.")
    return Distribution(first.grid, np.zeros(first.grid.shape)), own
