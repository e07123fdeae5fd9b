"""From a model and a guess to its steady state. Everything here runs under `jit`."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from ..._core.errors import InputError
from ..._core.registry import is_built_in
from ..._core.status import Code, Status, unless
from ..._core.types import Number
from ..._discretise.instant import Account
from ..._discretise.scope import first_scope, states_in
from ..._discretise.system import System, discretised
from ..._dynamics.circuit import volume_books
from ..._dynamics.diagnose import shares
from ..._dynamics.implicit import MOST_DENSE, can_step_implicitly
from ..._dynamics.state import Vector
from ..._dynamics.tank import Tank
from ..._model.circuit import Circuit, zone_models
from ..._model.layout import OwnStarts
from ..._model.mechanisms import Breakage, Growth, Inflow, Nucleation, Removal
from ..._model.model import Model, Vessel, is_closed, mechanisms, piles_up, units_of
from ..._population.distribution import Distribution
from ..._results.circuit import CircuitSolution, Tanks
from ..._results.diagnostics import AT_THE_TOP
from ..._results.solution import diagnostics_of
from ..._results.steady_state import SteadyState
from ..assembly import networked
from ..checks import start_status
from ..stepping.settings import Settings
from .problems import InCircuit, InOneSpace
from .search import Found, Traits, find

_GELS = 0.1  # of the volume, at or beyond the top of the grid


def settle(
    model: Vessel, initial: Distribution, time: Number | None, settings: Settings
) -> SteadyState:
    """Under the conditions at `time`, which is needed only if they change."""
    system = discretised(model, initial.grid, settings.scheme, settings.own_code)
    if not can_step_implicitly(system):
        raise InputError(
            f"The steady state of this model needs a dense matrix, and so at most {MOST_DENSE:,} "
            "cells, or moments of cells. Use fewer."
        )
    t = _checked_time(time, [system])
    first = first_scope(system, t, system.cells.population_of(initial), states_in(initial, system))
    equation = Tank(system, first.population, first.variables, t, t + jnp.ones(1))
    problem, y0 = InOneSpace(t, equation), equation.first(first.population, first.variables)
    found = find(problem, y0, start_status(first, initial), _traits(model, [system]), settings)
    state = _state(equation, found.y, problem.rates(found.y).vector, t, found, model, model)
    return _judged(state, [state], found.status)


def settle_circuit(
    circuit: Circuit,
    initial: Distribution,
    own_starts: OwnStarts,
    time: Number | None,
    settings: Settings,
) -> CircuitSolution:
    """Likewise. Zones start from `initial`, unless they have a start of their own."""
    t = jnp.asarray(0.0 if time is None else time, dtype=float)
    network, y0, refused = networked(circuit, initial, own_starts, t, None, settings)
    systems, models = [group.members.system for group in network.groups], zone_models(circuit)
    _checked_time(time, systems, bool(network.transport.inputs))
    problem, found = InCircuit(t, network, y0, settings), Found(y0, refused, 0 * refused, 0 * t)
    if network.groups:
        found = find(problem, y0, refused, _traits(circuit, systems), settings)
    rates, leaving, _ = problem.rates(found.y)

    def states(index: int) -> SteadyState:
        model = models[network.layout.groups[index].zones[0]]
        return network.groups[index].map(
            lambda equation, y, rates: _state(equation, y, rates, t, found, model, circuit),
            network.split(leaving)[index],
            network.split(rates)[index],
        )

    tanks = Tanks(list(map(states, range(len(network.groups)))), network.layout, network.carried)
    at_rest = jnp.where(problem.live(rates), 0, rates)
    books = volume_books(network, t, at_rest, network.passed(rates) * network.throughput)
    flows = network.flows(t, leaving)[0], books, lax.stop_gradient(network.transport(t).unfed)
    ending = found.status, jnp.asarray(jnp.inf), found.steps
    solution = CircuitSolution(initial.grid, None, *ending, tanks, *flows)
    return _judged(solution, tanks.groups, found.status)


def _checked_time(
    time: Number | None, systems: Iterable[System], flows_change: bool = False
) -> Array:
    causes = {c for s in systems for node in s.plan.changing for c in s.drivers.causes(node)}
    if time is None and (flows_change or causes & {"time", "steps"}):
        raise InputError(
            "The model has a table or a function of time, so it may have no one steady state. Say "
            "at what time to hold its conditions, as in time=0."
        )
    return jnp.asarray(0.0 if time is None else time, dtype=float)


def _traits(model: Model, systems: list[System]) -> Traits:
    parts, plans = mechanisms(model), [system.plan for system in systems]
    has_states = any(plan.changes for plan in plans)
    has_feedback = has_states or any(p.couplings for p in plans) or not all(map(is_built_in, parts))
    first_order = all(
        isinstance(m, Breakage | Growth | Nucleation | Inflow | Removal) for m in parts
    )
    return Traits(is_closed(model), first_order and not has_feedback, has_feedback, has_states)


def _state(
    equation: Tank,
    y: Vector,
    rates: Vector,
    t: Array,
    found: Found,
    model: Vessel,
    whole: Model,
) -> SteadyState:
    system, content = equation.system, equation.content(y)
    is_washed_out = jnp.all(jnp.abs(content) <= 1e-6 * equation.least)
    state = equation.state(y)
    state = state._replace(population=jnp.where(is_washed_out, 0, state.population))
    scope, account = equation.scope(t, equation.vector(state)), equation.state(rates).account

    # Doubts are those of a run from empty, which has passed as much as the space holds. A closed
    # one loses what it does in the time that it takes to settle.
    held = system.cells.totals(system.scheme.particles(state.population))
    passes = (account.entered > 0) & (not is_closed(whole))
    duration = jnp.where(passes, held / account.entered, found.relaxation)
    underflow, overflow, _, _, misplaced = (duration * flow for flow in account)
    run = Account(underflow, overflow, held + underflow + overflow, held, misplaced)
    given = lax.stop_gradient((equation, 0 * state.population, t, state._replace(account=run)))
    return SteadyState(
        system.cells.distribution_of(state.population),
        underflow=account.underflow,
        overflow=account.overflow,
        added=account.added,
        status=found.status,
        steps=found.steps,
        variables={name: scope.value(node) for name, node in system.plan.reported},
        _diagnostics=shares(*given, piles_up(model))[:, None],
        _units=tuple(units_of(model).items()),
        _changing=tuple(n for n, node in system.plan.reported if system.drivers.causes(node)),
    )


def _judged(result: PyTree, states: list[SteadyState], status: Code) -> PyTree:
    """With its final status, and NaN for every result unless that is OK."""
    at_top = [
        diagnostics_of(state)[..., index, 0].ravel() for state in states for index in AT_THE_TOP
    ]
    gels = unless(~(jnp.concatenate([jnp.zeros(0), *at_top]) > _GELS), Status.GELS)
    is_explained = (status == 0) | (status >= Status.ACCUMULATES)
    status = jnp.where(is_explained & (gels != 0), gels, status)

    def final(path: jax.tree_util.KeyPath, leaf: Array) -> Array:
        names = {getattr(key, "name", None) for key in path}
        if "status" in names:
            return jnp.full_like(leaf, status)
        is_result = not names & {"grid", "steps", "reached"}
        return jnp.where(status == 0, leaf, jnp.nan) if is_result else leaf

    return jax.tree.map_with_path(final, result)
