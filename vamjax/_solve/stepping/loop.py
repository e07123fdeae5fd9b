"""Diffrax's loop over any dynamics, with a stiff solver to fall back on, and its derivatives."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from ..._core.errors import InputError
from ..._core.status import Status, unless, worst
from ..._core.trees import is_concrete, moving_and_fixed, without_derivatives
from ..._dynamics.base import AbstractDynamics, ByGroup
from ..._dynamics.state import Time, Vector
from ..._results.base import Ending
from ..._runtime.contexts import is_being_compiled
from .checks import StepChecks
from .controller import Controller, first_step
from .limits import StepLimits
from .methods import Field, one_step, stability_limit, term_for, warn_if_it_overshoots
from .replay import Outputs, Replay, Trail, with_tangent
from .settings import IMPLICIT, Settings

R = TypeVar("R", bound=Any)

_FORWARD = diffrax.ForwardMode()
_LONGEST_TRAIL = 2**21  # steps, whose times take 32 MB


class Run(NamedTuple):
    ys: Outputs
    ending: Ending
    flips: ByGroup  # see `History`
    trail: Trail | None
    method: Int[Array, ""]  # the index of the solver that finished


class _Problem(NamedTuple):
    """The numbers of a run."""

    field: Field
    y0: Vector
    t0: Time
    ts: Float[Array, " times"]
    jumps: Float[Array, " jumps"]
    max_step: Time
    solvers: tuple[diffrax.AbstractSolver, ...]  # a second takes over if the first stalls

    @property
    def absolute_errors(self) -> Vector:
        return self.field.atol * self.field.dynamics.scales(self.y0)


class _Options(NamedTuple):
    """What a run is compiled for."""

    adjoint: diffrax.AbstractAdjoint
    max_steps: int
    may_stall: bool
    for_derivatives: bool


def with_stiff_retry(run: Callable[[Settings], R], settings: Settings) -> R:
    """`run`, by the implicit solver if the explicit one stalls.

    That solver is compiled only once it is needed. Under `jit` nobody knows whether it will be, so
    there it is held in reserve, within `follow`.
    """
    if not settings.may_stall:
        return run(settings)
    if not is_being_compiled():
        result = run(settings)
        if is_concrete(result.status):
            is_stiff = np.asarray(result.status) == Status.STIFF
            return run(settings.for_stiff()) if is_stiff else result
        if is_concrete(stalled := unvmap_any(result.status == Status.STIFF.value)) and not stalled:
            return result
    return run(settings._replace(holds_reserve=True))


def follow(dynamics: AbstractDynamics, y0: Vector, ts: Array, t0: Time, settings: Settings) -> Run:
    """The vector at each time. Every failure is in the status."""
    rtol, atol, max_step = (
        jnp.asarray(x, float) for x in (settings.rtol, settings.atol, settings.max_step)
    )
    may_stall = settings.may_stall and dynamics.can_step_implicitly
    solvers = settings.solver, *[IMPLICIT] * (may_stall and settings.holds_reserve)
    problem = _Problem(Field(dynamics, rtol, atol), y0, t0, ts, dynamics.jumps, max_step, solvers)
    # A long table makes the steps end on each of its times, which says nothing of the problem.
    max_steps = settings.max_steps + 10 * max(problem.jumps.size - 16, 0)
    options = _Options(settings.adjoint, max_steps, may_stall, settings.stability_limited)
    return _differentiable(problem, options=options)


@eqx.filter_custom_jvp
def _differentiable(problem: _Problem, *, options: _Options) -> Run:
    # Under `jit` this is traced even where the rule below replaces it. With the same types and the
    # same mesh as there, JAX traces the steps once for both.
    with jax.sharding.use_abstract_mesh(jax.sharding.get_abstract_mesh()):
        return _run(without_derivatives(problem), options._replace(adjoint=_FORWARD))


@_differentiable.def_jvp
def _(primals: PyTree, tangents: PyTree, *, options: _Options) -> tuple[Run, PyTree]:
    (problem,), (tangent,) = primals, tangents
    (moving, fixed), adjoint = moving_and_fixed(problem, tangent), options.adjoint
    options = options._replace(for_derivatives=True)
    if problem.jumps.size and not (tangent.jumps is None and tangent.t0 is None):
        warn_if_it_overshoots(problem.solvers[0])
    if isinstance(adjoint, diffrax.BacksolveAdjoint):
        raise InputError("BacksolveAdjoint cannot differentiate a solve. Leave adjoint out.")
    if isinstance(adjoint, diffrax.RecursiveCheckpointAdjoint):
        options = options._replace(
            adjoint=_FORWARD, max_steps=min(options.max_steps, _LONGEST_TRAIL)
        )
        trail = Trail.empty(problem.y0, options.max_steps, adjoint.checkpoints)
        run = _run(without_derivatives(problem), options, trail)
        methods = tuple(functools.partial(one_step, i) for i in range(len(problem.solvers)))
        assert run.trail is not None
        replay = Replay(fixed, run.trail, run.method, methods)
        ys, dys = with_tangent(run.ys, replay, moving, tangent)
    else:  # the user's own adjoint differentiates Diffrax's loop

        def outputs(moving: PyTree) -> tuple[Outputs, Run]:
            run = _run(eqx.combine(moving, fixed), options)
            return run.ys, run

        ys, dys, run = jax.jvp(outputs, (moving,), (tangent,), has_aux=True)
    for time, sign in (tangent.ts, 1), (tangent.t0, -1):
        if time is not None:  # an empty span has no step that could carry these derivatives
            rates = jnp.where(problem.ts[-1] > problem.t0, 0, problem.field(problem.t0, problem.y0))
            dys += sign * time[..., None] * rates
    run = run._replace(ys=ys, trail=None)
    return run, jax.tree.map(lambda _: None, run)._replace(ys=dys)


def _run(problem: _Problem, options: _Options, trail: Trail | None = None) -> Run:
    controller = _controller(problem, options, trail)
    first = _loop(problem, options, 0, controller)
    if len(problem.solvers) == 1:
        return first
    stalled = first.ending.status == Status.STIFF.value

    def again() -> Run:
        # In a batch, members that are already done get an empty span.
        end, never = jnp.where(stalled, problem.ts[-1], problem.t0), jnp.asarray(False)
        stable = jnp.asarray(stability_limit(problem.solvers[1]), float)
        limits = dataclasses.replace(controller.limits, end=end, stable=stable, may_stall=never)
        reused = trail and first.trail._replace(length=trail.length)  # type: ignore[union-attr]
        stiff = dataclasses.replace(controller, limits=limits, trail=reused)
        second = _loop(problem, options, 1, stiff)
        return jax.tree.map(functools.partial(jnp.where, stalled), second, first)

    return lax.cond(unvmap_any(stalled), again, lambda: first)


def _loop(problem: _Problem, options: _Options, method: int, controller: Controller) -> Run:
    solver, (field, y0, t0, ts, *_) = problem.solvers[method], problem
    result = diffrax.diffeqsolve(
        term_for(solver, ts[-1] - t0),
        solver,
        t0,
        np.inf,  # the controller ends it
        None,
        y0,
        field,
        saveat=diffrax.SaveAt(ts=ts, controller_state=True),
        stepsize_controller=controller,
        adjoint=_WithOurTimes(options.adjoint, ts),
        max_steps=options.max_steps,
        throw=False,
    )
    assert result.ys is not None and result.controller_state is not None
    status, reached, memory, trail = result.controller_state
    has_ended = result.result == diffrax.RESULTS.event_occurred
    steps = jnp.where(ts[-1] > t0, result.stats["num_steps"], 0)
    ending = Ending(worst(status, unless(has_ended, Status.MAX_STEPS)), reached, steps)
    return Run(result.ys, ending, [one.history.flips for one in memory], trail, jnp.int32(method))


def _controller(problem: _Problem, options: _Options, trail: Trail | None) -> Controller:
    still, solver = without_derivatives(problem), problem.solvers[0]
    (field, y0, t0, ts, *_), dynamics = still, still.field.dynamics
    limits = StepLimits(
        start=t0,
        outputs=ts,
        jumps=problem.jumps,
        end=problem.ts[-1],
        longest=still.max_step,
        rtol=field.rtol,
        stable=jnp.asarray(stability_limit(solver), float),
        may_stall=jnp.asarray(options.may_stall),
        patience=options.max_steps if options.may_stall else None,
        for_derivatives=options.for_derivatives,
    )
    make = functools.partial(StepChecks, limits=without_derivatives(limits), atol=field.atol)
    rows = zip(dynamics.groups, dynamics.split(y0), dynamics.washouts(t0, ts), strict=True)
    checks = [group.derive(make, *row) for group, *row in rows]
    order: Any = solver.error_order(term_for(solver, limits.span))
    first = first_step(checks, dynamics.split(y0), t0, order)
    return Controller(field.rtol, still.absolute_errors, dynamics, checks, limits, first, trail)


class _WithOurTimes(diffrax.AbstractAdjoint):
    """Hands the loop the output times and the end as we gave them to Diffrax.

    Its check of their order is a host callback, which would slow every call and keep the solve out
    of the compile cache. Once nothing uses the result, JAX drops that. And its test of the end has
    1,700 operations, which vanish if the end is a constant.
    """

    adjoint: diffrax.AbstractAdjoint
    ts: Array

    def loop(self, *, saveat: diffrax.SaveAt, **kwargs: Any) -> Any:  # type: ignore[override]
        saveat = eqx.tree_at(lambda s: s.subs.ts, saveat, self.ts)
        kwargs["t1"] = np.full((), np.inf, self.ts.dtype)
        return self.adjoint.loop(saveat=saveat, **kwargs)
