"""Newton's method, made robust by steps in time, as an Optimistix root finder.

Each iteration is one linearised implicit step (see `steps.py`). It is kept if it leaves no count
far below 0, and if the linearisation held: a second step with the same factors, which mends the
first one's defect, must be the shorter of the two. Steps that are kept grow, until they are so long
that they are Newton's. A *bold* search starts there. A *cautious* one also keeps the error in time
small, and so finds the state that the system itself would reach.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix as optx
from jaxtyping import Array, Bool, Int

from ..._core.status import Code, Status
from ..._core.types import Number
from ..._dynamics.state import Vector
from .problems import Problem
from .steps import Step, step_from

_CONTRACTION = 0.7  # of the second step, over the first
_ERROR_IN_TIME = 0.03
_NEGATIVE = {"bold": 0.02, "cautious": 1e-6}  # the share that may be cut off
_STALLS = 3
_ENDLESS = 1e50  # times the scale of the problem


class Progress(NamedTuple):
    rates: Vector
    step: Step  # the last
    length: Array  # of the next; infinite for Newton's
    peaks: Vector
    steps: Int[Array, ""]
    stalls: Int[Array, ""]  # Newton's steps in a row that left the rates as they were
    is_done: Bool[Array, ""]
    status: Code  # of the rates, if they have never been sound or need the implicit solver


class Continuation(optx.AbstractRootFinder):
    """The function's aux is a status. `longest` is the length of Newton's steps, in turnovers."""

    rtol: Number  # type: ignore[assignment]
    atol: Number  # type: ignore[assignment]
    norm: Callable[[Vector], Array] = eqx.field(static=True)
    problem: Problem
    is_cautious: Bool[Array, ""]
    most_steps: Int[Array, ""]
    longest: float = eqx.field(static=True)
    is_closed: bool = eqx.field(static=True)
    is_nonnegative: bool = eqx.field(static=True)

    def init(self, fn: Any, y: Vector, *_: Any) -> Progress:  # type: ignore[override]
        rates, status = fn(y, None)
        like = eqx.filter_eval_shape(step_from, self.problem, y, jnp.ones(()), self.is_closed)
        step = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), like)
        first = jnp.where(self.is_cautious, 0.1 * self._time_scale(y), jnp.inf)
        zero = jnp.int32(0)
        return Progress(rates, step, first, jnp.abs(y), zero, zero, zero > 0, status)

    def step(  # type: ignore[override]
        self, fn: Any, y: Vector, args: None, options: Any, state: Progress, tags: Any
    ) -> tuple[Vector, Progress, Code]:
        problem, time_scale = self.problem, self._time_scale(y)
        is_newton = state.length >= self.longest * time_scale
        length = jnp.minimum(state.length, self.longest * time_scale)
        step = step_from(problem, y, length, self.is_closed)
        aimed_at = y + step(problem, 0 * y, state.rates)
        trial, negative = self._physical(aimed_at, y)
        rates, status = fn(trial, None)

        sizes = self.sizes(jnp.maximum(jnp.abs(y), jnp.abs(trial)), state.peaks)

        def share(x: Vector) -> Array:
            return jnp.sum(jnp.abs(x) / sizes)

        # What arises from nothing errs by all of itself, however short the step.
        nothing = 2 * problem.sizes(0 * y)
        moved = share(trial - y)
        defect = share(step(problem, y - trial, rates) * (sizes > nothing))
        error = share(step(problem, 0 * y, rates - state.rates) * (problem.sizes(y) > nothing)) / 2
        is_small = self.norm((aimed_at - y) / (self.rtol * jnp.abs(trial) + self.atol * sizes)) < 1
        excess = jnp.where(is_small | (status != state.status), 0, defect / moved / _CONTRACTION)
        excess = jnp.maximum(excess, self.is_cautious * error / _ERROR_IN_TIME)
        allowed = jnp.where(self.is_cautious, _NEGATIVE["cautious"], _NEGATIVE["bold"])
        keep = (excess < 1) & (negative < allowed) & (status == 0) & jnp.isfinite(share(rates))

        growth = jnp.where(self.is_cautious, jnp.clip(0.8 / excess**0.5, 0.5, 100), 2 + 1 / excess)
        longer = jnp.where(is_small | (is_newton & ~self.is_cautious), jnp.inf, length * growth)
        shorter = jnp.minimum(length / 5, jnp.where(is_newton, 10 * time_scale, jnp.inf))
        is_stalled = is_newton & keep & (share(rates - state.rates) < 1e-3 * share(rates))
        y, rates = jnp.where(keep, trial, y), jnp.where(keep, rates, state.rates)
        progress = Progress(
            rates=rates,
            step=step,
            length=jnp.where(keep, longer, shorter),
            peaks=jnp.maximum(state.peaks, jnp.abs(y)),
            steps=state.steps + 1,
            stalls=(state.stalls + 1) * is_stalled,
            is_done=keep & is_newton & is_small,
            status=jnp.where((state.status != 0) | (status == Status.STIFF), status, 0),
        )
        return y, progress, status

    def terminate(  # type: ignore[override]
        self, fn: Any, y: Vector, args: None, options: Any, state: Progress, tags: Any
    ) -> tuple[Bool[Array, ""], Any]:
        is_hopeless = (state.steps >= self.most_steps) | (state.status == Status.STIFF)
        return state.is_done | is_hopeless | self._accumulates(y, state), optx.RESULTS.successful

    def postprocess(self, fn: Any, y: Vector, aux: Code, *_: Any) -> tuple[Vector, Code, dict]:  # type: ignore[override]
        return y, aux, {}

    def outcome(self, y: Vector, state: Progress) -> Code:
        has_grown = self._accumulates(y, state)
        failure = jnp.where(has_grown, Status.ACCUMULATES.value, Status.NOT_STEADY.value)
        return jnp.where(state.is_done, 0, jnp.where(state.status, state.status, failure)).astype(
            jnp.int32
        )

    def sizes(self, y: Vector, peaks: Vector) -> Vector:
        """A variable that comes to rest at 0 is measured against its peak."""
        return self.problem.sizes(y) + 1e-6 * jnp.where(self.problem.in_population(y), 0, peaks)

    def _accumulates(self, y: Vector, state: Progress) -> Bool[Array, ""]:
        return (state.stalls >= _STALLS) | (self.norm(y) > _ENDLESS)

    def _time_scale(self, y: Vector) -> Array:
        turnover = self.problem.turnover(y)
        return 1 / jnp.where(turnover > 0, turnover, 1)

    def _physical(self, aimed_at: Vector, before: Vector) -> tuple[Vector, Array]:
        """Without negative counts; and their share."""
        problem, is_count = self.problem, self.problem.in_population(before)
        if not self.is_nonnegative:
            return aimed_at, jnp.zeros(())
        excess = jnp.where(is_count, jnp.minimum(aimed_at, 0), 0)
        y = aimed_at - excess
        if self.is_closed:
            volume = problem.volume(y)
            y *= jnp.where(is_count & (volume > 0), problem.volume(before) / volume, 1)
        return y, -jnp.sum(excess / problem.sizes(aimed_at))
