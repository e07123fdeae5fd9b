"""Where steps must end, and how long they may be whatever their error.

The derivative of a count can be nonzero where the count is zero or at rest, and there the error
estimate sees nothing. So when derivatives are taken, steps are limited for stability too. With λ
the fastest rate at which any disturbance decays, an explicit step h keeps hλ within the solver's
region of stability. And every solver takes n steps or more to the next output or jump, unless hλ is
below 2.5 / n. By that time each mode has either been resolved or has died away, in the steps as in
truth.
"""

import equinox as eqx
import jax.numpy as jnp
from equinox.internal import prevbefore
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from ..._core.types import Number
from ..._dynamics.state import Time
from ..._dynamics.tank import negligible


class StepLimits(eqx.Module):
    start: Time
    outputs: Float[Array, " times"]
    jumps: Float[Array, " jumps"]  # these and the end carry derivatives, and nothing else does
    end: Time
    longest: Float[Array, ""]
    rtol: Float[Array, ""]
    stable: Float[Array, ""]  # the largest hλ that the solver damps well
    may_stall: Bool[Array, ""]  # end early if it is stiff, for another solver to take over
    patience: int | None = eqx.field(static=True)  # it is stiff if the end looks more steps away
    for_derivatives: bool = eqx.field(static=True)

    @property
    def span(self) -> Time:
        return self.outputs[-1] - self.start

    @property
    def is_empty(self) -> Bool[Array, ""]:
        return self.end <= self.start

    def horizon(self, now: Time) -> Time:
        """From the start to the next output."""
        return jnp.min(jnp.where(self.outputs > now, self.outputs, self.outputs[-1])) - self.start

    def next_jump(self, now: Time) -> Time:
        never = jnp.finfo(self.jumps.dtype).max
        return jnp.min(jnp.where(self.jumps > now, self.jumps, never), initial=never)

    def ends_at_jump(self, began: Time, ended: Time) -> Bool[Array, ""] | bool:
        return ended >= prevbefore(self.next_jump(began)) if self.jumps.size else False

    def end_of(self, now: Time, step: Time, decay_rate: Array, may_stretch: ArrayLike) -> Time:
        """A step ends just short of the next jump, so that all its stages lie before it. It is
        stretched to the end of the solve, rather than leave a last one of mere rounding."""
        still = lax.stop_gradient(now)
        step = jnp.minimum(step, self._longest_from(still, decay_rate))
        end = now + jnp.maximum(step, self.shortest_from(still))
        if self.jumps.size:
            end = jnp.minimum(end, prevbefore(self.next_jump(now)))
            may_stretch &= self.next_jump(still) >= self.end
        slack = may_stretch * 8 * self.shortest_from(self.outputs[-1])
        return jnp.where(end >= self.end - slack, self.end, end)

    def shortest_from(self, now: Time) -> Time:
        scale = jnp.maximum(jnp.abs(now), negligible(now.dtype) * self.span)
        return 8 * jnp.finfo(now.dtype).eps * scale

    def _longest_from(self, now: Time, decay_rate: Array) -> Number:
        if not self.for_derivatives:
            return self.longest
        jumps = lax.stop_gradient(self.jumps)
        stops = jnp.append(self.outputs, jumps)
        until = jnp.min(jnp.where(stops > now, stops, jnp.inf))
        since = jnp.max(jnp.where(jumps <= now, jumps, -jnp.inf), initial=self.start)
        steps = jnp.maximum(8 * (1e-6 / self.rtol) ** 0.125, 4)
        resolved = jnp.maximum(until - since, 2.5 / decay_rate) / steps
        return jnp.minimum(self.longest, jnp.minimum(resolved, self.stable / decay_rate))

    def is_unstable(self, step: Time, decay_rate: Array) -> Bool[Array, ""] | bool:
        """Whether the decay rate has risen too far during a step."""
        return step * decay_rate > 1.3 * self.stable if self.for_derivatives else False
