"""Cross the kinks of a scheme in short steps.

A limiter, and VAM's choice of a neighbour, pick a branch by the sign of a *switch* s, which is a
flow of particles. Where s passes 0 at the rate s', the rate of change has a kink. A step h across
it errs by about s' h² / 20, which the solver's estimate can take 100 times too lightly. Worse, the
Jacobian jumps there: a change that shifts the crossing by the time T that has passed so far gets a
derivative that errs by about s' T h / 5, which falls only in proportion to h.

So each switch has a *window*, the longest step that may cross it. Steps aim to end just short of
the next crossing, and one that crosses with more than the window is rejected.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..._dynamics.state import Time
from ..._dynamics.tolerance import Tolerance, rounding
from .limits import StepLimits

Switches = Float[Array, "switches cells"]


class Crossings(NamedTuple):
    """What one step shows of the switches."""

    before: Switches
    after: Switches
    rates: Switches
    windows: Switches

    def too_long(self, step: Array) -> Bool[Array, ""]:
        return jnp.any((jnp.sign(self.before) * self.after < 0) & (step > self.windows))

    def longest_from(self, switches: Switches) -> Float[Array, ""]:
        """The step that ends just short of the next crossing, or takes it if it is near."""
        ahead = -switches / self.rates
        longest = jnp.maximum(ahead - 0.3 * self.windows, 0.8 * self.windows)
        return jnp.min(jnp.where((ahead > 0) & (self.windows < jnp.inf), longest, jnp.inf))


class Kinks(eqx.Module):
    tolerance: Tolerance
    limits: StepLimits

    def switches(self, t: Time, y: Array) -> Switches | None:
        """None if there is none to watch."""
        return self.tolerance.tank.at(t, y).switches()

    def crossings(
        self, before: Switches | None, t: Time, y: Array, content: Array, step: Time
    ) -> Crossings | None:
        """For a step that has reached `y` at `t`."""
        after = self.switches(t, y)
        if before is None or after is None:
            return None
        tank, rtol = self.tolerance.tank, self.tolerance.rtol
        whole = self.tolerance.whole(content) + rounding(content) / rtol
        share = tank.sizes / whole  # of one particle
        change = jnp.abs(after - before) * step * share  # s' h², as a share of the whole
        windows = step * jnp.sqrt(20 * rtol / change)
        if self.limits.for_derivatives:
            of_elapsed = step / (t - self.limits.start)
            windows = jnp.minimum(windows, 0.3 * jnp.sqrt(rtol) * step * of_elapsed / change)
        forgets = (
            windows * tank.at(t, y).decay_rates() > 3
        )  # a stiff cell passes an error on at once
        return Crossings(
            before, after, (after - before) / step, jnp.where(forgets, jnp.inf, windows)
        )
