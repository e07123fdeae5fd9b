"""Step-size control that is free of scale, and watches number and volume alike."""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax.numpy as jnp
from equinox.internal import prevbefore
from jax import lax
from jaxtyping import Array, Float

STALLED = diffrax.RESULTS.dt_min_reached
HALTED = diffrax.RESULTS.event_occurred
DIVERGED = diffrax.RESULTS.nonfinite

_WINDOW = 32  # steps between two looks at the pace


def ceiling(dtype: Any) -> float:
    """No physical volume is larger, and products of a few such volumes are still finite."""
    return 1e60 if dtype == jnp.float64 else 1e30


def _root_mean_square(x: Array) -> Array:
    return jnp.sqrt(jnp.mean(x**2))


class _Progress(NamedTuple):
    steps: Array
    mark: Array  # the time at the last look
    pace: Array  # the time covered in the window before that


class Controller(diffrax.AbstractAdaptiveStepSizeController):
    """An integral controller on a state of volumes per cell, followed by the volume account.

    A cell's error may be `rtol` of its content, plus `atol` of the current total number or of the
    current total volume, whichever is stricter there.
    """

    rtol: Any
    atol: Any
    sizes: Float[Array, " cells"]  # the volume of one particle in each cell
    rows: int = eqx.field(static=True)  # of the state; all are judged against the first, the counts
    end: Array
    jumps: Float[Array, " jumps"]  # times to land on exactly
    halt: Callable[[Array], Array]  # says of a state whether to stop there
    patience: int | None = eqx.field(static=True)  # stall if the end looks more steps away
    norm: Callable[[Array], Any] = eqx.field(static=True, default=_root_mean_square, kw_only=True)

    def wrap(self, direction: Any) -> "Controller":
        return self

    def init(
        self,
        terms: Any,
        t0: Any,
        t1: Any,
        y0: Any,
        dt0: Any,
        args: Any,
        func: Any,
        error_order: Any,
    ) -> tuple[Array, _Progress]:
        content = jnp.abs(y0[: len(self.sizes)])
        rates = jnp.abs(func(terms, t0, y0, args)[: len(self.sizes)])
        turnover = jnp.maximum(
            rates.sum() / content.sum(), (rates / self.sizes).sum() / (content / self.sizes).sum()
        )
        # Short, because a start can lie exactly on a kink of the scheme, and its one-sided
        # derivative counts in proportion to this step.
        first = jnp.fmin(0.01 * self.rtol ** (1 / error_order) / turnover, 0.01 * (t1 - t0))
        first = jnp.where(first > 0, first, 1e-6 * (t1 - t0))  # an empty start has no time scale
        progress = _Progress(jnp.int32(0), lax.stop_gradient(t0), jnp.zeros_like(t0))
        return self._up_to_jump(t0, t0 + lax.stop_gradient(first)), progress

    def adapt_step_size(
        self,
        t0: Any,
        t1: Any,
        y0: Any,
        y1_candidate: Any,
        args: Any,
        y_error: Any,
        error_order: Any,
        controller_state: _Progress,
    ) -> tuple[Any, ...]:
        cells = len(self.sizes)
        before, after = (jnp.abs(lax.stop_gradient(y[:cells])) for y in (y0, y1_candidate))
        error = lax.stop_gradient(y_error[: self.rows * cells]).reshape(self.rows, cells)
        step = lax.stop_gradient(t1 - t0)
        content = jnp.maximum(before, after)
        volume, number = content.sum(), (content / self.sizes).sum()
        allowed = self.rtol * content + self.atol * jnp.minimum(volume, number * self.sizes)
        excess = self.norm(error / (allowed + jnp.finfo(allowed.dtype).tiny))
        finite = jnp.isfinite(excess) & (volume < ceiling(volume.dtype))
        # The first particles in an empty grid have no smaller scale to be accurate against.
        first_particles = (before.sum() == 0) & (step < 1e-7 * (self.end - t0))
        keep = finite & ((excess < 1) | first_particles)

        growth = jnp.clip(0.9 * excess ** (-1 / error_order), 0.2, 30)
        now, step = jnp.where(keep, t1, t0), step * jnp.where(finite, growth, 0.2)
        jumped: Any = False
        if self.jumps.size:
            jump = self._next_jump(t0)
            jumped = keep & (t1 >= prevbefore(jump))
            now = jnp.where(jumped, jump, now)
            step = jnp.where(jumped, jnp.maximum(step, 1e-6 * (self.end - now)), step)
        following = now + lax.stop_gradient(step)

        stalled, progress = self._watch_pace(controller_state, lax.stop_gradient(now))
        stuck = (following <= now) & (now < self.end)
        result = diffrax.RESULTS.where(stalled, STALLED, diffrax.RESULTS.successful)
        result = diffrax.RESULTS.where(stuck, DIVERGED, result)
        result = diffrax.RESULTS.where(
            keep & self.halt(lax.stop_gradient(y1_candidate)), HALTED, result
        )
        return keep, now, self._up_to_jump(now, following), jumped, progress, result

    def _next_jump(self, now: Array) -> Array:
        return jnp.min(jnp.where(self.jumps > now, self.jumps, jnp.finfo(self.jumps.dtype).max))

    def _up_to_jump(self, now: Array, following: Array) -> Array:
        """End the step just short of the next jump, so that all its stages lie before it."""
        return (
            jnp.minimum(following, prevbefore(self._next_jump(now)))
            if self.jumps.size
            else following
        )

    def _watch_pace(self, progress: _Progress, now: Array) -> tuple[Array, _Progress]:
        """Stall if steps have stopped growing, and are too short to reach the end."""
        if self.patience is None:
            return jnp.asarray(False), progress
        steps, pace = progress.steps + 1, now - progress.mark
        look = steps % _WINDOW == 0
        too_slow = (self.end - now) * _WINDOW > pace * (self.patience - steps)
        stalled = look & too_slow & (pace < 2 * progress.pace)
        mark, pace = jnp.where(look, now, progress.mark), jnp.where(look, pace, progress.pace)
        return stalled, _Progress(steps, mark, pace)
