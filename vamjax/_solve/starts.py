"""The `initial` of a solve, which for a circuit may differ from zone to zone."""

from collections.abc import Mapping

import numpy as np

from .._core.errors import InputError, unknown, warn
from .._model.circuit import flowsheet_of, zones_of
from .._model.layout import OwnStarts
from .._model.model import Model
from .._population.distribution import Distribution
from .._population.grids import AnyGrid, agree
from .._population.measurement import Measurement
from .._results.circuit import CircuitSolution, layout_in

Initial = Distribution | Mapping[str, Distribution] | CircuitSolution


def checked_starts(model: Model, initial: Initial) -> tuple[Distribution, OwnStarts]:
    """The start of every space, and those of the zones that have their own."""
    if isinstance(initial, CircuitSolution) and flowsheet_of(model):
        return _from_steady_state(model, initial)
    is_by_zone = isinstance(initial, Mapping) and zones_of(model)
    own = {name: _checked(one) for name, one in initial.items()} if is_by_zone else {}  # type: ignore[union-attr]
    first = next(iter(own.values())) if own else _checked(initial)
    for name, start in own.items():
        if name not in zones_of(model):
            raise unknown("zone", name, zones_of(model))
        if not agree(start.grid, first.grid, rtol=0):
            raise InputError(f"All zones share one grid, but {name} starts on another. Rebin it.")
    return _empty(first.grid) if own else first, {name: (start,) for name, start in own.items()}


def _checked(start: object) -> Distribution:
    if isinstance(start, Distribution):
        return start
    if isinstance(start, Measurement) or callable(start):
        raise InputError(
            "initial must be a Distribution, which has a grid. To start from a Measurement or a "
            "density, use solve_on(grid, model, start, times); choose_grid finds a grid."
        )
    raise InputError("initial must be a Distribution, such as Distribution(grid, counts).")


def _from_steady_state(circuit: Model, state: CircuitSolution) -> tuple[Distribution, OwnStarts]:
    layout = layout_in(state)
    if state.times is not None:
        raise InputError(
            "A circuit can start from a steady state, but not from a run. Give a dict by zone, of "
            "such as run.zone(name)[-1]."
        )
    for name in zones_of(circuit).keys() ^ layout.spans.keys():
        raise InputError(
            f"{name} is a zone of only one of the circuit and the state it starts from."
        )
    if any(group.is_plug for group in layout.groups):
        warn("A steady state knows plug flow only at its exit, so all of that zone starts so.")
    spans = layout.spans.items()
    return _empty(state.grid), {n: [state.zone(n, i) for i in range(len(s))] for n, s in spans}


def _empty(grid: AnyGrid) -> Distribution:
    return Distribution(grid, np.zeros(grid.shape))
