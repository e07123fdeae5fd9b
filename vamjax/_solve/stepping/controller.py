"""Step-size control that is free of scale, and watches number and volume alike.

An integral controller on the solver's error estimate proposes each step. The `StepChecks` of every
tank may reject or shorten it, and `StepLimits` ends steps on jumps and keeps them stable. None of
this is differentiated. Only the times of the start, the end and the jumps move the steps with them.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from ..._core.stacks import Stack
from ..._core.status import Code, Status, worst
from ..._dynamics.base import AbstractDynamics, ByGroup
from ..._dynamics.state import Time, Vector
from ..._dynamics.tolerance import root_mean_square
from .checks import Attempt, Decision, Memory, StepChecks
from .limits import StepLimits
from .replay import Trail

T = TypeVar("T")


class Control(NamedTuple):
    status: Code
    reached: Time
    memory: list[Memory]  # by group
    trail: Trail | None


class Controller(diffrax.AbstractAdaptiveStepSizeController):
    # Diffrax hands these three to the Newton iteration of its implicit solvers.
    rtol: Array
    atol: Vector
    norm: Callable[[Array], Array] = eqx.field(static=True, default=root_mean_square, kw_only=True)

    dynamics: AbstractDynamics
    checks: list[Stack[StepChecks]]
    limits: StepLimits
    first: tuple[Time, Array, list[Memory]]  # see `first_step`
    trail: Trail | None  # an empty one, to record the steps in

    def wrap(self, direction: object) -> "Controller":
        return self

    def init(  # type: ignore[override]
        self,
        terms: diffrax.AbstractTerm,
        t0: Time,
        t1: Time,
        y0: Vector,
        dt0: None,
        args: object,
        func: object,
        error_order: float,
    ) -> tuple[Time, Control]:
        step, decay_rate, memory = self.first
        end = self.limits.end_of(t0, step, decay_rate, may_stretch=True)
        return end, Control(worst(), lax.stop_gradient(t0), memory, self.trail)

    def adapt_step_size(  # type: ignore[override]
        self,
        t0: Time,
        t1: Time,
        y0: Vector,
        y1_candidate: Vector,
        args: object,
        y_error: Vector,
        error_order: float,
        controller_state: Control,
    ) -> tuple[Array, Time, Time, ArrayLike, Control, diffrax.RESULTS]:
        _, _, memory, trail = controller_state
        vectors = lax.stop_gradient((y0, y1_candidate, y_error))
        keep, now, end, jumped, status, memory = _next_step(
            self, memory, t0, t1, *vectors, error_order
        )
        trail = trail and trail.after(t0, t1, y0, keep & ~self.limits.is_empty)
        control, results = Control(status, lax.stop_gradient(now), memory, trail), diffrax.RESULTS
        goes_on = (status == 0) & (now < self.limits.end)
        result = results.where(goes_on, results.successful, results.event_occurred)
        return keep, now, end, jumped, control, result


def first_step(
    checks: list[Stack[StepChecks]], y0: ByGroup, t0: Time, order: float
) -> tuple[Time, Array, list[Memory]]:
    """Its length, the decay rate, and the memory of the checks. Both solvers start from these."""
    begin = functools.partial(StepChecks.begin, now=t0, order=order)
    steps, decay_rates, memory = _ask(checks, begin, y0)
    return _over_tanks(jnp.min, steps), _over_tanks(jnp.max, decay_rates), memory


@eqx.filter_jit  # traced once, though Diffrax asks three times for each solver
def _next_step(
    controller: Controller,
    memory: list[Memory],
    t0: Time,
    t1: Time,
    y0: Vector,
    y1: Vector,
    error: Vector,
    order: float,
) -> tuple[Array, Time, Time, ArrayLike, Code, list[Memory]]:
    dynamics, limits, (began, ended) = (
        controller.dynamics,
        controller.limits,
        lax.stop_gradient((t0, t1)),
    )
    step, at_jump = ended - began, limits.ends_at_jump(began, ended)
    onward = jnp.where(at_jump, lax.stop_gradient(limits.next_jump(began)), ended)
    attempt, vectors = (
        Attempt(began, ended, onward, order),
        list(map(dynamics.split, (y0, y1, error))),
    )

    # Keep the step, or not.
    examine = functools.partial(StepChecks.examine, attempt=attempt)
    findings, examined = _ask(controller.checks, examine, memory, *vectors)
    excess, decay_rate, is_broken, skips_kink = _over_tanks(jnp.max, findings)
    accurate = ~is_broken & (excess < 1)
    decay_rate = jnp.where(accurate, decay_rate, 0)
    sound = accurate & ~(skips_kink | limits.is_unstable(step, jnp.where(at_jump, 0, decay_rate)))
    # A source that switches on at once has no step that is short enough.
    forced = ~sound & (step <= 2 * limits.shortest_from(began))
    keep = sound | (forced & ~is_broken) | limits.is_empty
    jumped = at_jump if at_jump is False else keep & at_jump
    now = jnp.where(jumped & (ended < limits.end), limits.next_jump(t0), jnp.where(keep, t1, t0))

    # Choose the next.
    growth = jnp.clip(0.9 * excess ** (-1 / order), 0.2, jnp.where(keep, 30, 0.9))
    step *= jnp.where(is_broken, 0.2, growth)
    step = jnp.where(jumped, jnp.maximum(step, 1e-6 * limits.span), step)
    locates_kinks = ~is_broken & (excess < 1e3) & jnp.logical_not(jumped)
    decision = Decision(lax.stop_gradient(now), keep, forced, jumped, locates_kinks)
    conclude = functools.partial(StepChecks.conclude, step=step, attempt=attempt, decision=decision)
    steps, statuses, memory = _ask(controller.checks, conclude, memory, examined, *vectors[:2])
    status = worst(_over_tanks(jnp.max, statuses), dynamics.flow_status(decision.now))
    end = limits.end_of(now, _over_tanks(jnp.min, steps), decay_rate, may_stretch=keep)
    is_ignored = limits.is_empty | ((status == Status.STIFF.value) & ~limits.may_stall)
    return keep, now, end, jumped, jnp.where(is_ignored, 0, status), memory


def _ask(checks: list[Stack[StepChecks]], check: Callable[..., tuple], *by_group: ByGroup) -> list:
    """Each part of the answer of every tank's checks, by group."""
    answers = (group.map(check, *rows) for group, *rows in zip(checks, *by_group, strict=True))
    return list(map(list, zip(*answers, strict=True)))


def _over_tanks(reduction: Callable[[Array], Array], by_group: list[T]) -> T:
    def over(*parts: Array) -> Array:
        return reduction(jnp.concatenate(parts)) if jnp.ndim(parts[0]) else parts[0]

    return jax.tree.map(over, *by_group)
