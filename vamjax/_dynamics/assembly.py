"""From a model and its start to its dynamics, its first vector, and the status of all input."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .._core.errors import InputError
from .._core.stacks import Stack
from .._core.status import Code, Status, unless, worst
from .._core.trees import stack, without_derivatives
from .._discretise.cells import Line
from .._discretise.change import Population
from .._discretise.drivers import untied
from .._discretise.schemes import AbstractScheme, cells_of
from .._discretise.scope import Scope, Variables, first_scope, states_in
from .._discretise.system import System, discretised
from .._discretise.transport import Transport
from .._model.circuit import Circuit, carried_by, zone_models
from .._model.layout import Layout, OwnStarts
from .._model.model import Model, Vessel, can_run_away
from .._population.distribution import NEGLIGIBLE, Distribution, is_resolved, negative_share
from .._population.grids import volumes
from .base import AbstractDynamics, VesselDynamics
from .circuit import CircuitDynamics, carried_in, tank_sizes
from .state import Time, Vector
from .tank import Tank, Typical, supply, surveyed_times


class Assembled(NamedTuple):
    dynamics: AbstractDynamics
    y0: Vector
    status: Code
    models: list[Vessel]  # of each group of tanks


def assembled(
    model: Model,
    initial: Distribution,
    own_starts: OwnStarts,
    t0: Time,
    times: Array | None,
    scheme: AbstractScheme,
    own_code: str,
) -> Assembled:
    """Zones start from `initial`, unless they have their own. A steady state has no `times`."""
    if isinstance(model, Circuit):
        return _circuit(untied(model), initial, own_starts, t0, times, scheme, own_code)
    system = discretised(model, initial.grid, scheme, own_code)
    first = first_scope(system, t0, system.cells.population_of(initial), states_in(initial, system))
    outputs = t0 + jnp.ones(1) if times is None else times
    start = first.population, first.variables
    tank = Tank(system, *start, t0, outputs, may_run_away=can_run_away(model))
    return Assembled(VesselDynamics(tank), tank.first(*start), _status(first, initial), [model])


def _status(first: Scope, *given: Distribution) -> Code:
    """Of the model and the counts. Polynomials from an earlier solve may ring."""
    counts, system = first.population[0], first.system
    may_ring = any(map(is_resolved, given)) and not system.scheme.nonnegative
    negative = negative_share(counts, volumes(system.cells.grid))
    statuses = [
        first.system.status,
        first.status,
        unless(jnp.isfinite(first.variables), Status.BAD_PARAMETER),
        unless(negative <= (0.5 if may_ring else NEGLIGIBLE), Status.BAD_COUNTS),
    ]
    if counts.dtype == jnp.float32:
        largest = counts.max()
        out_of_range = (largest > 1e15) | ((largest > 0) & (largest < 1e-15))
        statuses.append(unless(~out_of_range, Status.NEEDS_FLOAT64))
    return worst(*statuses)


class _Start(NamedTuple):
    system: System
    population: Population
    variables: Variables
    status: Code


def _circuit(
    circuit: Circuit,
    initial: Distribution,
    own_starts: OwnStarts,
    t0: Time,
    times: Array | None,
    scheme: AbstractScheme,
    own_code: str,
) -> Assembled:
    grid, models = initial.grid, zone_models(circuit)
    cells, carried = cells_of(scheme, grid), tuple(carried_by(circuit))
    if not isinstance(cells, Line):
        raise InputError("A circuit is for particles with one property, on a Grid.")
    transport, layout = Transport(circuit, cells), Layout.of(circuit, models, steady=times is None)

    def system(model: Vessel) -> System:
        return discretised(model, grid, scheme, own_code, transport.inputs)

    by_tank = _starts_by_tank(layout, initial, own_starts, is_guess=times is None)
    distinct = {id(one): one for one in by_tank}
    populations = {key: cells.population_of(one) for key, one in distinct.items()}

    def start(system: System, population: Population, states: Variables) -> _Start:
        first = first_scope(system, t0, population, states)
        return _Start(system, population, first.variables, _status(first, *distinct.values()))

    starts = []
    for (zones, _), tanks in zip(layout.groups, layout.slices, strict=True):
        alike = [models[name] for name in zones]
        systems = Stack(stack(alike) if zones[1:] else alike[0], len(zones)).derive(system)
        states = {key: states_in(one, systems.members) for key, one in distinct.items()}
        given = (
            jnp.stack([row[id(one)] for one in by_tank[tanks]]) for row in (populations, states)
        )
        positions = [zones.index(name) for name in layout.tanks[tanks]]
        starts.append(systems.repeated(positions).derive(start, *given))

    sizes, flows = lax.stop_gradient(tank_sizes(layout, transport, t0))
    held_for = jnp.sum(sizes / flows) if layout.tanks else 1.0
    outputs = t0 + jnp.array([held_for]) if times is None else times
    particles, peaks = _supply(starts, sizes, transport, carried, grid.shape[0], t0, outputs)

    def tank(one: _Start) -> Tank:
        magnitudes = jnp.zeros_like(one.variables).at[carried_in(one.system, carried)].set(peaks)
        typical = Typical(particles / sizes.sum(), magnitudes)
        return Tank(one.system, one.population, one.variables, t0, outputs, typical)

    groups = [alike.derive(tank) for alike in starts]
    rows = [
        group.map(Tank.first, *alike.map(lambda one: (one.population, one.variables)))
        for group, alike in zip(groups, starts, strict=True)
    ]
    volume = particles @ lax.stop_gradient(cells.grid.pivots)
    throughput, widths = jnp.where(volume > 0, volume, 1), tuple(row.shape[1] for row in rows)
    made = CircuitDynamics(groups, transport, scheme, cells, throughput, layout, carried, widths)
    status = worst(*(alike.map(lambda one: one.status).max() for alike in starts))
    status = jnp.where(status == 0, made.flow_status(t0), status)
    return Assembled(made, made.join(rows), status, [models[g.zones[0]] for g in layout.groups])


def _starts_by_tank(
    layout: Layout, initial: Distribution, own_starts: OwnStarts, *, is_guess: bool
) -> list[Distribution]:
    found: list[Distribution] = []
    for name, count in layout.counts:
        given = own_starts.get(name, (initial,))
        if len(given) not in (1, count) and not is_guess:
            raise InputError(
                f"{name} has {count} tanks, but {len(given)} in the solution that it starts from. "
                "Give it as many, or start from a dict by zone."
            )
        found += given if len(given) == count else [given[-1]] * count
    return found


def _supply(
    starts: list[Stack[_Start]],
    volumes: Array,
    transport: Transport,
    carried: tuple[str, ...],
    cells: int,
    t0: Array,
    outputs: Array,
) -> tuple[Array, Array]:
    """All the particles that the run has to work with; and the peak of each carried state."""

    def held(one: _Start) -> tuple[Array, Array]:
        counts, _ = supply(one.system, one.population, one.variables, t0, outputs)
        return counts, jnp.abs(one.variables[carried_in(one.system, carried)])

    def fed(t: Array) -> tuple[Array, Array]:
        loads = jnp.abs(transport(t).fed)
        fluid, amounts = (
            loads[:, -1 - len(carried), None],
            loads[:, loads.shape[1] - len(carried) :],
        )
        return loads[:, :cells].sum(axis=0), jnp.where(fluid > 0, amounts / fluid, 0)

    starts, transport, t0, outputs = without_derivatives((starts, transport, t0, outputs))
    times = t0[None]
    if transport.inputs:
        times = surveyed_times(transport.drivers.jumps(transport.inputs), t0, outputs)
    rates, values = (course.max(axis=0) for course in jax.vmap(fed)(times))
    own = [tanks.map(held) for tanks in starts]
    counts = jnp.concatenate([jnp.zeros((0, cells)), *(counts for counts, _ in own)])
    peaks = jnp.concatenate([values, *(values for _, values in own)]).max(axis=0, initial=0)
    return volumes @ counts + rates * (outputs[-1] - t0), peaks
