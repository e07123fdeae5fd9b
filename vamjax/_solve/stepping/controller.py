"""Step-size control that is free of scale, and watches number and volume alike.

An integral controller on the solver's error estimate proposes each step. `Advisers` judge and
shorten it, and `Schedule` ends steps on jumps and limits them for the sake of derivatives. None of
this is differentiated. Only the times of the start and of jumps move the steps with them.
"""

from collections.abc import Callable
from typing import NamedTuple

import diffrax
import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, PyTree

from ..._core.status import Code
from ..._dynamics.state import Vector
from ..._dynamics.tolerance import root_mean_square
from .checks import Advisers, Attempt, Decision
from .limits import Schedule, Time
from .panel import Panel


class Control(NamedTuple):
    status: Code
    memory: PyTree  # of the advisers


class Controller(diffrax.AbstractAdaptiveStepSizeController):
    advisers: Advisers | Panel
    schedule: Schedule

    # Diffrax hands these three to the Newton iteration of its implicit solvers.
    rtol: Array
    atol: Vector
    norm: Callable[[Array], Array] = eqx.field(static=True, default=root_mean_square, kw_only=True)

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
        now, y = lax.stop_gradient((t0, y0))
        (step, pace), memory = self.advisers.begin(now, y, error_order)
        end = self.schedule.end_of(t0, self._bounded(step, now, pace))
        return end, Control(jnp.int32(0), memory)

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
        began, ended, y0, y1, error = lax.stop_gradient((t0, t1, y0, y1_candidate, y_error))
        schedule, memory, step = self.schedule, controller_state.memory, ended - began
        at_jump = schedule.ends_at_jump(began, ended)
        onward = jnp.where(at_jump, lax.stop_gradient(schedule.next_jump(began)), ended)
        attempt = Attempt(began, ended, onward, error_order)

        # Judge the step.
        notes: PyTree
        verdict, notes = self.advisers.judge(memory, y0, y1, error, attempt=attempt)
        excess, finite = verdict.excess, ~verdict.is_broken
        accurate = finite & (excess < 1)
        pace = jnp.where(accurate, verdict.pace, 0)
        rash = verdict.is_rash | schedule.is_unstable(step, jnp.where(at_jump, 0, pace))
        sound = accurate & ~rash
        # A source that switches on at once has no step that is short enough.
        forced = ~sound & (step <= 2 * schedule.shortest_from(began))
        keep = sound | (forced & finite)
        jumped = at_jump if at_jump is False else keep & at_jump
        now = jnp.where(jumped, schedule.next_jump(t0), jnp.where(keep, t1, t0))

        # Choose the next.
        growth = jnp.clip(0.9 * excess ** (-1 / error_order), 0.2, jnp.where(keep, 30, 0.9))
        step *= jnp.where(finite, growth, 0.2)
        step = jnp.where(jumped, jnp.maximum(step, 1e-6 * schedule.span), step)
        is_telling = finite & (excess < 1e3) & jnp.logical_not(jumped)
        decision = Decision(lax.stop_gradient(now), keep, forced, jumped, is_telling)
        step, status, memory = self.advisers.advise(
            memory, notes, y1, step=step, attempt=attempt, decision=decision
        )
        end = schedule.end_of(now, self._bounded(step, decision.now, pace))
        results = diffrax.RESULTS
        result = results.where(status == 0, results.successful, results.event_occurred)
        return keep, now, end, jumped, Control(status, memory), result

    def _bounded(self, step: Time, now: Time, pace: Array) -> Time:
        longest = self.schedule.longest_from(now, pace)
        return jnp.maximum(jnp.minimum(step, longest), self.schedule.shortest_from(now))
