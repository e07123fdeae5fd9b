"""Where steps must end, and how long they may be whatever their error.

A derivative is a disturbance carried along by the steps, and it lives where the error estimate does
not look: in empty cells, or around a steady state. So when derivatives are taken, steps are
*careful*. With λ the fastest rate at which any disturbance decays (the *pace*), an explicit step h
keeps hλ within the solver's region of stability. And every solver takes n steps or more to the
next output or jump, unless hλ is below 2.5 / n. By that time each mode has either been resolved or
has died away, in the steps as in truth.
"""

import equinox as eqx
import jax.numpy as jnp
from equinox.internal import prevbefore
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._core.types import Number
from ..._dynamics.tank import negligible

Time = Float[Array, ""]


class Schedule(eqx.Module):
    start: Time
    outputs: Float[Array, " times"]
    jumps: Float[Array, " jumps"]  # alone here, they carry derivatives
    longest: Number
    rtol: Float[Array, ""]
    stable: float = eqx.field(static=True)  # the largest hλ that the solver damps well
    careful: bool = eqx.field(static=True)

    @property
    def span(self) -> Time:
        return self.outputs[-1] - self.start

    def horizon(self, now: Time) -> Time:
        """From the start to the next output."""
        return jnp.min(jnp.where(self.outputs > now, self.outputs, self.outputs[-1])) - self.start

    def next_jump(self, now: Time) -> Time:
        never = jnp.finfo(self.jumps.dtype).max
        return jnp.min(jnp.where(self.jumps > now, self.jumps, never), initial=never)

    def ends_at_jump(self, began: Time, ended: Time) -> Bool[Array, ""] | bool:
        return ended >= prevbefore(self.next_jump(began)) if self.jumps.size else False

    def end_of(self, now: Time, step: Time) -> Time:
        """A step ends just short of the next jump, so that all its stages lie before it."""
        if not self.jumps.size:
            return now + step
        return jnp.minimum(now + step, prevbefore(self.next_jump(now)))

    def shortest_from(self, now: Time) -> Time:
        scale = jnp.maximum(jnp.abs(now), negligible(now.dtype) * self.span)
        return 8 * jnp.finfo(now.dtype).eps * scale

    def longest_from(self, now: Time, pace: Array) -> Number:
        if not self.careful:
            return self.longest
        jumps = lax.stop_gradient(self.jumps)
        stops = jnp.append(self.outputs, jumps)
        until = jnp.min(jnp.where(stops > now, stops, jnp.inf))
        since = jnp.max(jnp.where(jumps <= now, jumps, -jnp.inf), initial=self.start)
        steps = jnp.maximum(8 * (1e-6 / self.rtol) ** 0.125, 4)
        resolved = jnp.maximum(until - since, 2.5 / pace) / steps
        return jnp.minimum(self.longest, jnp.minimum(resolved, self.stable / pace))

    def is_unstable(self, step: Time, pace: Array) -> Bool[Array, ""] | bool:
        """Whether the pace has risen too far during a step."""
        return step * pace > 1.3 * self.stable if self.careful else False
