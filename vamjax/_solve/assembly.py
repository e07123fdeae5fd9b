"""From a circuit and its start to a `Network`."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .._core.errors import InputError
from .._core.stacks import Stack
from .._core.status import Code, worst
from .._core.trees import stack, without_slopes
from .._discretise.cells import Line
from .._discretise.change import Population
from .._discretise.schemes import cells_of
from .._discretise.scope import Variables, first_scope, states_in
from .._discretise.system import System, discretised
from .._discretise.transport import Transport
from .._dynamics.circuit import Network, carried_in, tank_sizes
from .._dynamics.state import Vector
from .._dynamics.tank import Tank, Typical, supply
from .._model.circuit import Circuit, carried_by, zone_models
from .._model.layout import Layout, OwnStarts
from .._model.model import Vessel
from .._population.distribution import Distribution
from .checks import start_status
from .stepping.settings import Settings

_SURVEYED_TIMES = 2048


class _Start(NamedTuple):
    system: System
    population: Population
    variables: Variables
    status: Code


def networked(
    circuit: Circuit,
    initial: Distribution,
    own_starts: OwnStarts,
    t0: Array,
    times: Array | None,
    settings: Settings,
) -> tuple[Network, Vector, Code]:
    """With its first vector, and the status of all input. Without `times`, for a steady state."""
    grid, scheme, models = initial.grid, settings.scheme, zone_models(circuit)
    cells, carried = cells_of(scheme, grid), tuple(carried_by(circuit))
    assert isinstance(cells, Line)
    transport, layout = Transport(circuit, cells), Layout.of(circuit, models, steady=times is None)

    def system(model: Vessel) -> System:
        return discretised(model, grid, scheme, settings.own_code, transport.inputs)

    by_tank = _starts_by_tank(layout, initial, own_starts, is_guess=times is None)
    distinct = {id(one): one for one in by_tank}
    populations = {key: cells.population_of(one) for key, one in distinct.items()}

    def start(system: System, population: Population, states: Variables) -> _Start:
        first = first_scope(system, t0, population, states)
        return _Start(system, population, first.variables, start_status(first, *distinct.values()))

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

    volumes, flows = lax.stop_gradient(tank_sizes(layout, transport, t0))
    held_for = jnp.sum(volumes / flows) if layout.tanks else 1.0
    outputs = t0 + jnp.array([held_for]) if times is None else times
    particles, peaks = _supply(starts, volumes, transport, carried, grid.shape[0], t0, outputs)

    def equation(one: _Start) -> Tank:
        magnitudes = jnp.zeros_like(one.variables).at[carried_in(one.system, carried)].set(peaks)
        typical = Typical(particles / volumes.sum(), magnitudes)
        return Tank(one.system, one.population, one.variables, t0, outputs, typical)

    groups = [tanks.derive(equation) for tanks in starts]
    rows = [
        equations.map(Tank.first, *tanks.map(lambda one: (one.population, one.variables)))
        for equations, tanks in zip(groups, starts, strict=True)
    ]
    volume = particles @ lax.stop_gradient(cells.grid.pivots)
    throughput, widths = jnp.where(volume > 0, volume, 1), tuple(row.shape[1] for row in rows)
    network = Network(groups, transport, scheme, cells, throughput, layout, carried, widths)
    status = worst(*(tanks.map(lambda one: one.status).max() for tanks in starts))
    return network, network.join(rows), jnp.where(status == 0, network.status_at(t0), status)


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

    starts, transport, t0, outputs = without_slopes((starts, transport, t0, outputs))
    times = jnp.linspace(t0, outputs[-1], _SURVEYED_TIMES if transport.inputs else 1)
    rates, values = (course.max(axis=0) for course in jax.vmap(fed)(times))
    own = [tanks.map(held) for tanks in starts]
    counts = jnp.concatenate([jnp.zeros((0, cells)), *(counts for counts, _ in own)])
    peaks = jnp.concatenate([values, *(values for _, values in own)]).max(axis=0, initial=0)
    return volumes @ counts + rates * (outputs[-1] - t0), peaks
