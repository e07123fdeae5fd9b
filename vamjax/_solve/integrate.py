"""From a model and its start to a solution. Everything here runs under `jit`."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from .._core import memory
from .._core.status import Code, Status, unless, worst
from .._core.types import Number
from .._discretise.scope import Scope
from .._dynamics.assembly import assembled
from .._dynamics.diagnose import shares
from .._dynamics.state import FullState, Time, Vector
from .._dynamics.tank import Tank
from .._model.layout import OwnStarts
from .._model.model import Model, Vessel, piles_up, units_of
from .._numerics.polynomials import completed
from .._population.distribution import Distribution
from .._results.base import Ending
from .._results.solution import Solution
from .stepping.loop import follow
from .stepping.settings import Settings

Times = Float[Array, " times"]


def integrated(
    model: Model,
    initial: Distribution,
    own_starts: OwnStarts,
    times: Times,
    t0: Number,
    settings: Settings,
) -> Any:
    """A `Solution` or a `CircuitSolution`, with every failure in its status."""
    memory.require(
        4 * len(times) * initial.counts.size,
        f"Keeping {initial.counts.size:,} cells at {len(times):,} times",
        "Ask for fewer times or cells.",
    )
    times, t0 = times.astype(float), jnp.asarray(t0, dtype=float)
    untimely = _times_status(times, t0, settings.rtol)
    ts, t0 = jnp.where(untimely == 0, times, 0), jnp.where(untimely == 0, t0, 0)
    dynamics, y0, refused, models = assembled(
        model, initial, own_starts, t0, ts, settings.scheme, settings.own_code
    )
    refused = worst(refused, untimely)
    ts = jnp.where(refused == 0, ts, t0)
    ys, (status, reached, steps), flips, *_ = follow(dynamics, y0, ts, t0, settings)
    ending = Ending(
        jnp.where(refused == 0, status, refused), jnp.where(refused == 0, reached, 0), steps
    )
    known = (refused == 0) & (ts <= reached)
    ys = jnp.where(known[:, None], ys, 0)
    courses = jax.vmap(dynamics.split, out_axes=-2)(ys)
    by_group = zip(dynamics.groups, models, dynamics.split(y0), courses, flips, strict=True)
    tanks = [
        group.map(functools.partial(_solution, model, times, ending, known), *rows)
        for group, model, *rows in by_group
    ]
    flows = jax.vmap(lambda t, y, known: _if(known, dynamics.flows(t, y, y - y0)))(ts, ys, known)
    return dynamics.result(tanks, flows, t0, times, ending)


def _times_status(times: Times, t0: Time, rtol: float) -> Code:
    ordered = jnp.all(jnp.diff(times, prepend=t0) >= 0) & jnp.isfinite(times[-1] - t0)
    is_reachable = (times.dtype != jnp.float32) | (rtol >= 1e-6)
    return worst(unless(ordered, Status.BAD_TIMES), unless(is_reachable, Status.NEEDS_FLOAT64))


def _if(is_known: Array, values: PyTree) -> PyTree:
    return jax.tree.map(lambda x: jnp.where(is_known, x, jnp.nan), values)


def _solution(
    model: Vessel,
    times: Times,
    ending: Ending,
    known: Bool[Array, " times"],
    tank: Tank,
    y0: Vector,
    ys: Float[Array, "times entries"],
    flips: Int[Array, " thresholds"],
) -> Solution:
    system, ts = tank.system, jnp.where(known, times, 0)

    def unpacked(known: Array, t: Time, y: Vector) -> tuple[FullState, dict[str, Array]]:
        state = tank.state(y)
        scope = Scope(system, t, state.population, state.variables)
        return _if(known, (state, {name: scope.value(node) for name, node in system.plan.reported}))

    (states, variables), start = jax.vmap(unpacked)(known, ts, ys), tank.state(y0).population
    changing = (name for name, node in system.plan.reported if system.drivers.causes(node))
    diagnosed = functools.partial(
        shares, *lax.stop_gradient((tank, start)), piles_up=piles_up(model)
    )
    return Solution(
        system.cells.grid,
        times,
        states.population[:, 0],
        states.account.underflow,
        states.account.overflow,
        states.account.added,
        *ending,
        jax.vmap(completed)(states.population) if len(start) > 1 else None,
        jax.vmap(diagnosed, out_axes=1)(*lax.stop_gradient((ts, states))),
        variables=variables,
        _units=tuple(units_of(model).items()),
        _changing=tuple(changing),
        _flips={cut.text: count for cut, count in zip(system.plan.thresholds, flips, strict=True)},
    )
