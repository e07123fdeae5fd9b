"""One pass of Diffrax over a discretised model. Everything here runs under `jit`."""

import functools
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from .._core.status import Status, unless, worst
from .._core.types import Number
from .._model.model import Model, can_run_away, piles_up, units_of
from .._numerics.polynomials import completed
from .._population.distribution import NEGLIGIBLE, Distribution, is_resolved, negative_share
from .._population.grids import volumes
from .._schemes.base import population_of
from .._schemes.scope import Scope, first_scope
from .._schemes.system import discretised
from .controller import Controller
from .derivatives import differentiable
from .doubts import shares_over_time
from .equation import Equation
from .implicit import Implicit, can_step_implicitly
from .kinks import Kinks
from .lookout import Lookout
from .rodas import Rodas5P
from .schedule import Schedule, Time
from .settings import Settings
from .solution import Solution
from .state import FullState, Vector
from .tolerance import Tolerance
from .watch import Watch


def integrate(
    model: Model,
    initial: Distribution,
    times: Float[Array, " times"],
    t0: Number,
    settings: Settings,
) -> Solution:
    """Solve, reporting every failure through the status."""
    times, t0 = times.astype(float), jnp.asarray(t0, dtype=float)
    system = discretised(model, initial.grid, settings.scheme, settings.own_code)
    start = population_of(system.cells, initial)
    first = first_scope(system, t0, start)
    refused = worst(
        system.status,
        first.status,
        unless(jnp.isfinite(first.variables), Status.BAD_PARAMETER),
        _input_status(initial, times, t0, settings),
    )
    ts, t0 = jnp.where(refused == 0, times, 0), jnp.where(refused == 0, t0, 0)
    equation = Equation(system, start, first.variables, t0, ts)
    nothing = jax.tree.map(jnp.zeros_like, equation.units)
    y0 = equation.vector(nothing._replace(population=start, variables=first.variables))
    # A long table makes the steps end on each of its times, which says nothing of the problem.
    forced_steps = 10 * max(system.jumps.size - 16, 0)
    settings = settings._replace(max_steps=settings.max_steps + forced_steps)

    ys, (stopped, reached, steps) = differentiable(
        (equation, y0, ts, t0, settings),
        loop=functools.partial(_loop, may_run_away=can_run_away(model)),
        adjoint=settings.adjoint,
        careful=settings.careful,
    )

    def unpacked(known: Array, t: Time, y: Vector) -> tuple[FullState, dict[str, Array]]:
        state = equation.state(jnp.where(known, y, 0))
        scope = Scope(system, t, state.population, state.variables)
        variables = {name: scope.value(node) for name, node in system.plan.reported}
        return jax.tree.map(lambda x: jnp.where(known, x, jnp.nan), (state, variables))

    states, variables = jax.vmap(unpacked)((refused == 0) & (ts <= reached), ts, ys)
    changing = (name for name, node in system.plan.reported if system.drivers.causes(node))
    return Solution(
        initial.grid,
        times,
        states.population[:, 0],
        states.account.underflow,
        states.account.overflow,
        states.account.added,
        jnp.where(refused == 0, stopped, refused),
        reached,
        steps,
        jax.vmap(completed)(states.population) if len(start) > 1 else None,
        shares_over_time(*lax.stop_gradient((equation, start, ts, states)), piles_up(model)),
        variables=variables,
        _units=tuple(units_of(model).items()),
        _changing=tuple(changing),
    )


def _loop(
    inputs: tuple[Equation, Array, Array, Array, Settings],
    adjoint: diffrax.AbstractAdjoint,
    careful: bool,
    *,
    may_run_away: bool,
) -> tuple[Array, tuple[Array, Array, Array]]:
    """The vector at each time; and the status, the time reached and the steps taken."""
    equation, y0, ts, t0, settings = inputs
    controller = _controller(*inputs, careful=careful, may_run_away=may_run_away)
    solver = settings.solver
    if isinstance(solver, Rodas5P):
        solver = Rodas5P(guide=Implicit(controller.tolerance))
    term: diffrax.ODETerm = diffrax.ODETerm(_field)
    if isinstance(solver, diffrax.AbstractImplicitSolver):
        span = controller.schedule.span
        term = _PerSpan(_field, jnp.where(span > 0, span, 1))
    result = diffrax.diffeqsolve(
        term,
        solver,
        t0,
        ts[-1],
        None,
        y0,
        (equation, 0.0),
        saveat=diffrax.SaveAt(
            subs=[diffrax.SubSaveAt(ts=ts), diffrax.SubSaveAt(t1=True, fn=_nothing)],
            controller_state=True,
        ),
        stepsize_controller=controller,
        adjoint=_TimesAlreadyChecked(adjoint, ts),
        max_steps=settings.max_steps,
        throw=False,
    )
    assert result.ts is not None and result.ys is not None and result.controller_state is not None
    unfinished = unless(result.result == diffrax.RESULTS.successful, Status.MAX_STEPS)
    status = worst(unfinished, result.controller_state.record.status)
    steps = jnp.asarray(result.stats["num_steps"])
    return result.ys[0], (status, lax.stop_gradient(result.ts[1][0]), steps)


def _controller(
    equation: Equation,
    y0: Array,
    ts: Array,
    t0: Array,
    settings: Settings,
    *,
    careful: bool,
    may_run_away: bool,
) -> Controller:
    jumps, limits = equation.system.jumps, (settings.rtol, settings.atol, settings.max_step)
    equation, y0, ts, t0, (rtol, atol, max_step) = lax.stop_gradient((equation, y0, ts, t0, limits))
    tolerance = Tolerance(equation, rtol, atol)
    schedule = Schedule(t0, ts, jumps, max_step, tolerance.rtol, settings.stable, careful)
    may_stall = settings.may_stall and can_step_implicitly(equation.system)
    return Controller(
        tolerance=tolerance,
        lookout=Lookout(equation, schedule, y0),
        kinks=Kinks(tolerance, schedule),
        schedule=schedule,
        watch=Watch(
            equation, schedule, y0, may_run_away, settings.max_steps if may_stall else None
        ),
        rtol=tolerance.rtol,
        atol=tolerance.atol * equation.scales(y0),
    )


def _field(t: PyTree, y: Vector, args: tuple[Equation, Number]) -> Vector:
    equation, lean = args
    return equation(t, y, lean)


class _PerSpan(diffrax.ODETerm):
    """Diffrax's Newton iteration holds rates to a tolerance, so they must have no unit either."""

    span: Array

    def vf(self, t: Time, y: Vector, args: object) -> Vector:  # type: ignore[override]
        return super().vf(t, y, args) * self.span

    def contr(self, t0: Time, t1: Time, **kwargs: object) -> Array:  # type: ignore[override]
        return (t1 - t0) / self.span


class _TimesAlreadyChecked(diffrax.AbstractAdjoint):
    """Hands the loop the times as they were before Diffrax checked their order.

    That check is a host callback, which would slow every call and keep the solve out of the
    compile cache. Once nothing uses its result, JAX drops it.
    """

    adjoint: diffrax.AbstractAdjoint
    ts: Array

    def loop(self, *, saveat: diffrax.SaveAt, **kwargs: Any) -> Any:  # type: ignore[override]
        saveat = eqx.tree_at(lambda s: s.subs[0].ts, saveat, self.ts)
        return self.adjoint.loop(saveat=saveat, **kwargs)


def _nothing(t: object, y: object, args: object) -> None:
    return None


def _input_status(
    initial: Distribution, times: Array, t0: Array, settings: Settings
) -> Int[Array, ""]:
    counts = initial.counts
    may_ring = is_resolved(initial) and not settings.scheme.nonnegative
    physical = negative_share(counts, volumes(initial.grid)) <= (0.5 if may_ring else NEGLIGIBLE)
    ordered = jnp.all(jnp.diff(times, prepend=t0) >= 0) & jnp.isfinite(times[-1] - t0)
    status = worst(unless(physical, Status.BAD_COUNTS), unless(ordered, Status.BAD_TIMES))
    if times.dtype == jnp.float32:
        largest = counts.max()
        out_of_range = (largest > 1e15) | ((largest > 0) & (largest < 1e-15))
        status = worst(
            status, unless(~out_of_range & (settings.rtol >= 1e-6), Status.NEEDS_FLOAT64)
        )
    return status
