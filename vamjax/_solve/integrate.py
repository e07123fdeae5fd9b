"""From a model and its start to a solution. Everything here runs under `jit`."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from .._core.status import Code, worst
from .._core.types import Number
from .._discretise.scope import Scope, first_scope, states_in
from .._discretise.system import discretised
from .._dynamics.circuit import volume_books
from .._dynamics.diagnose import shares_over_time
from .._dynamics.state import FullState, Vector
from .._dynamics.tank import Tank
from .._model.circuit import Circuit, zone_models
from .._model.layout import OwnStarts
from .._model.model import Vessel, can_run_away, piles_up, units_of
from .._numerics.polynomials import completed
from .._population.distribution import Distribution
from .._results.circuit import CircuitSolution, Tanks
from .._results.solution import Solution
from .assembly import networked
from .checks import start_status, times_status
from .stepping.limits import Time
from .stepping.loop import Ending, follow
from .stepping.settings import Settings

Times = Float[Array, " times"]


def integrate(
    model: Vessel, initial: Distribution, times: Times, t0: Number, settings: Settings
) -> Solution:
    """Solve, reporting every failure through the status."""
    times, t0 = times.astype(float), jnp.asarray(t0, dtype=float)
    system = discretised(model, initial.grid, settings.scheme, settings.own_code)
    first = first_scope(system, t0, system.cells.population_of(initial), states_in(initial, system))
    refused = worst(start_status(first, initial), times_status(times, t0, settings.rtol))
    ts, t0 = jnp.where(refused == 0, times, 0), jnp.where(refused == 0, t0, 0)
    equation = Tank(system, first.population, first.variables, t0, ts)
    y0 = equation.first(first.population, first.variables)
    ys, ending = follow(equation, y0, ts, t0, settings, may_run_away=can_run_away(model))
    return _solution(equation, y0, ys, model, times, *_ended(ending, refused, ts))


def integrate_circuit(
    circuit: Circuit,
    initial: Distribution,
    own_starts: OwnStarts,
    times: Times,
    t0: Number,
    settings: Settings,
) -> CircuitSolution:
    """Likewise. Zones start from `initial`, unless they have a start of their own."""
    times, t0 = times.astype(float), jnp.asarray(t0, dtype=float)
    untimely = times_status(times, t0, settings.rtol)
    ts, t0 = jnp.where(untimely == 0, times, 0), jnp.where(untimely == 0, t0, 0)
    network, y0, refused = networked(circuit, initial, own_starts, t0, ts, settings)
    refused = worst(refused, untimely)
    ts = jnp.where(refused == 0, ts, t0)
    ys, ending = follow(network, y0, ts, t0, settings)
    ending, known = _ended(ending, refused, ts)
    ys, models = jnp.where(known[:, None], ys, y0), zone_models(circuit)

    def solutions(index: int) -> Solution:
        model = models[network.layout.groups[index].zones[0]]
        course = jax.vmap(lambda y: network.split(y)[index], out_axes=1)(ys)
        return network.groups[index].map(
            lambda equation, y0, ys: _solution(equation, y0, ys, model, times, ending, known),
            network.split(y0)[index],
            course,
        )

    def flows(t: Time, y: Vector, is_known: Array) -> tuple:
        books = volume_books(network, t, y - y0, network.passed(y) * network.throughput)
        found = network.flows(t, y)[0], books
        return jax.tree.map(lambda x: jnp.where(is_known, x, jnp.nan), found)

    tanks = Tanks(list(map(solutions, range(len(network.groups)))), network.layout, network.carried)
    streams, books = jax.vmap(flows)(ts, ys, known)
    unfed = lax.stop_gradient(network.transport(t0).unfed)
    return CircuitSolution(initial.grid, times, *ending, tanks, streams, books, unfed)


def _ended(ending: Ending, refused: Code, ts: Times) -> tuple[Ending, Bool[Array, " times"]]:
    """With any refusal for its status, and the times that have a result."""
    status = jnp.where(refused == 0, ending.status, refused)
    return ending._replace(status=status), (refused == 0) & (ts <= ending.reached)


def _solution(
    equation: Tank,
    y0: Vector,
    ys: Float[Array, "times entries"],
    model: Vessel,
    times: Times,
    ending: Ending,
    known: Bool[Array, " times"],
) -> Solution:
    system, ts = equation.system, jnp.where(known, times, 0)

    def unpacked(known: Array, t: Time, y: Vector) -> tuple[FullState, dict[str, Array]]:
        state = equation.state(jnp.where(known, y, 0))
        scope = Scope(system, t, state.population, state.variables)
        variables = {name: scope.value(node) for name, node in system.plan.reported}
        return jax.tree.map(lambda x: jnp.where(known, x, jnp.nan), (state, variables))

    (states, variables), start = jax.vmap(unpacked)(known, ts, ys), equation.state(y0).population
    changing = (name for name, node in system.plan.reported if system.drivers.causes(node))
    return Solution(
        system.cells.grid,
        times,
        states.population[:, 0],
        states.account.underflow,
        states.account.overflow,
        states.account.added,
        *ending,
        jax.vmap(completed)(states.population) if len(start) > 1 else None,
        shares_over_time(*lax.stop_gradient((equation, start, ts, states)), piles_up(model)),
        variables=variables,
        _units=tuple(units_of(model).items()),
        _changing=tuple(changing),
    )
