"""From a model and a guess to its steady state. Everything here runs under `jit`."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from ..._core.errors import InputError
from ..._core.registry import is_built_in
from ..._core.status import Code, Status, unless
from ..._core.types import Number
from ..._discretise.instant import Account
from ..._discretise.system import System
from ..._dynamics.assembly import assembled
from ..._dynamics.diagnose import shares
from ..._dynamics.state import Vector
from ..._dynamics.tank import Tank
from ..._model.layout import OwnStarts
from ..._model.mechanisms import Breakage, Growth, Inflow, Nucleation, Removal
from ..._model.model import Model, Vessel, is_closed, mechanisms, piles_up, units_of
from ..._population.distribution import Distribution
from ..._results.base import Ending, diagnostics_of
from ..._results.diagnostics import AT_THE_TOP
from ..._results.steady_state import SteadyState
from ..stepping.settings import Settings
from .problems import steady_problem
from .search import Found, Traits, find

_GELS = 0.1  # of the volume, at or beyond the top of the grid


def settled(
    model: Model,
    initial: Distribution,
    own_starts: OwnStarts,
    time: Number | None,
    settings: Settings,
) -> Any:
    """A `SteadyState` or a `CircuitSolution`, under the conditions at `time` if they change."""
    t = jnp.asarray(0.0 if time is None else time, dtype=float)
    dynamics, y0, refused, models = assembled(
        model, initial, own_starts, t, None, settings.scheme, settings.own_code
    )
    problem = steady_problem(t, dynamics, y0, settings)
    systems = [group.members.system for group in dynamics.groups]
    causes = {c for s in systems for node in s.plan.changing for c in s.drivers.causes(node)}
    if time is None and (problem.flows_change or causes & {"time", "steps"}):
        raise InputError(
            "The model has a table or a function of time, so it may have no one steady state. Say "
            "at what time to hold its conditions, as in time=0."
        )
    found = Found(y0, refused, 0 * refused, 0 * t)
    if systems:
        found = find(problem, y0, refused, _traits(model, systems), settings)
    rates, leaving, _ = problem.rates(found.y)
    by_group = zip(dynamics.groups, models, *map(dynamics.split, (leaving, rates)), strict=True)
    tanks = [
        group.map(functools.partial(_state, t, found, own, model), *rows)
        for group, own, *rows in by_group
    ]
    flows = dynamics.flows(t, leaving, jnp.where(problem.live(rates), 0, rates))
    ending = Ending(found.status, jnp.asarray(jnp.inf), found.steps)
    return _judged(dynamics.result(tanks, flows, t, None, ending), tanks, found.status)


def _traits(model: Model, systems: list[System]) -> Traits:
    parts, plans = mechanisms(model), [system.plan for system in systems]
    has_states = any(plan.changes for plan in plans)
    has_feedback = has_states or any(p.couplings for p in plans) or not all(map(is_built_in, parts))
    first_order = all(
        isinstance(m, Breakage | Growth | Nucleation | Inflow | Removal) for m in parts
    )
    return Traits(is_closed(model), first_order and not has_feedback, has_feedback, has_states)


def _state(
    t: Array, found: Found, model: Vessel, whole: Model, tank: Tank, y: Vector, rates: Vector
) -> SteadyState:
    system, content = tank.system, tank.content(y)
    is_washed_out = jnp.all(jnp.abs(content) <= 1e-6 * tank.least)
    state = tank.state(y)
    state = state._replace(population=jnp.where(is_washed_out, 0, state.population))
    scope, account = tank.scope(t, tank.vector(state)), tank.state(rates).account

    # Diagnostics are those of a run from empty, which has passed as much as the tank holds. A
    # closed one loses what it does in the time that it takes to settle.
    held = system.cells.totals(system.scheme.particles(state.population))
    passes = (account.entered > 0) & (not is_closed(whole))
    duration = jnp.where(passes, held / account.entered, found.relaxation)
    underflow, overflow, _, _, misplaced = (duration * flow for flow in account)
    run = Account(underflow, overflow, held + underflow + overflow, held, misplaced)
    given = lax.stop_gradient((tank, 0 * state.population, t, state._replace(account=run)))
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
