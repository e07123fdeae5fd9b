"""What is checked in one tank after each step.

The solver's error estimate sees only what the particles do at a few stages, and trusts the equation
to be smooth. So a step is checked by:

- `Tolerance`, which says what error each cell may have;
- `ForcingCheck`, which rejects a step that passed over something that a function of time did;
- `Kinks`, which keeps the steps short where the scheme changes branch;
- `Termination`, which ends the solve with a status.
"""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from ..._core.status import Code
from ..._core.types import Number
from ..._dynamics.state import Time, Vector
from ..._dynamics.tank import Content, Tank
from ..._dynamics.tolerance import Tolerance
from .forcing import ForcingCheck
from .kinks import Crossings, Kinks, Switches
from .limits import StepLimits
from .termination import History, Termination


class Memory(NamedTuple):
    """What is carried from step to step."""

    history: History
    switches: Switches | None  # at the start of the step
    largest: Array  # the magnitude that each variable has had


class Attempt(NamedTuple):
    began: Time
    ended: Time
    onward: Time  # where the next step would begin: beyond a jump, if this one ends at one
    order: float  # of the error


class Findings(NamedTuple):
    """About an attempt. Over several tanks, the largest of each counts."""

    excess: Array  # the error over that which is allowed
    decay_rate: Array
    is_broken: Array  # by something that is not finite
    skips_kink: Array  # by crossing it in too long a step


class Decision(NamedTuple):
    now: Time
    keep: Array
    forced: Array  # to go on, as the step could not be shorter
    jumped: ArrayLike  # False if there are no jumps
    locates_kinks: Array  # whether the attempt was accurate enough to show where they lie


class StepChecks(eqx.Module):
    tolerance: Tolerance
    limits: StepLimits
    forcing: ForcingCheck
    washout: Number  # the decay rate that the flows of a circuit add
    first: Vector

    def __init__(
        self, tank: Tank, y0: Vector, washout: Number, limits: StepLimits, atol: Number
    ) -> None:
        self.tolerance, self.limits = Tolerance(tank, limits.rtol, atol), limits
        self.forcing, self.washout, self.first = ForcingCheck(tank, limits, y0), 2 * washout, y0

    @property
    def _tank(self) -> Tank:
        return self.tolerance.tank

    @property
    def _kinks(self) -> Kinks:
        return Kinks(self.tolerance, self.limits)

    @property
    def _termination(self) -> Termination:
        return Termination(self._tank, self.limits, self.first)

    def begin(self, y: Vector, now: Time, order: float) -> tuple[Time, Array, Memory]:
        """The first step, and the decay rate."""
        tank, span = self._tank, self.limits.span
        content, rates = jnp.abs(tank.content(y)), jnp.abs(tank.content(tank(now, y)))
        turnovers = jnp.max(tank.whole(rates * span) / tank.whole(content))
        share = jnp.fmin(self._first_share(order) / (turnovers + self.washout * span), 0.01)
        share = jnp.where(content.any() & (share > 0), share, 1e-6)  # empty, it has no time scale
        memory = Memory(self._termination.begin(), self._kinks.switches(now, y), self._sizes(y))
        return jnp.minimum(share * span, self.forcing.longest), self._decay_rate(now, y), memory

    def examine(
        self, memory: Memory, y0: Vector, y1: Vector, error: Vector, *, attempt: Attempt
    ) -> tuple[Findings, tuple[Content, Crossings | None]]:
        """With what `conclude` needs of the work."""
        began, ended, onward, order = attempt
        step, content = ended - began, self._tank.content(jnp.maximum(jnp.abs(y0), jnp.abs(y1)))
        allowed = self.tolerance.allowed(content)
        # A variable that starts from 0 has no scale yet, but for where it is heading.
        steps = self.limits.horizon(began) / jnp.where(step > 0, step, 1)
        heading = 1e-3 * self._sizes(y1 - y0) * steps
        scale = jnp.maximum(memory.largest * self.tolerance.floors, heading + self._tank.brought)
        excess = self.tolerance.excess(y0, y1, error, allowed, scale)
        finite = jnp.isfinite(excess) & self._tank.stayed_finite(y0, y1, content)
        missed = self.forcing.was_missed(began, ended, y0, y1, allowed)
        excess = jnp.where(missed, jnp.maximum(excess, 2.0**order), excess)
        crossings = self._kinks.crossings(memory.switches, ended, y1, content, step)
        skips = jnp.asarray(False) if crossings is None else crossings.too_long(step)
        return Findings(excess, self._decay_rate(onward, y1), ~finite, skips), (content, crossings)

    def conclude(
        self,
        memory: Memory,
        examined: tuple[Content, Crossings | None],
        y0: Vector,
        y1: Vector,
        *,
        step: Time,
        attempt: Attempt,
        decision: Decision,
    ) -> tuple[Time, Code, Memory]:
        """The proposed next `step`, shortened as need be; and a status that ends the solve."""
        (history, switches, largest), (content, crossings) = memory, examined
        now, keep, forced, jumped, locates_kinks = decision
        if crossings is not None:
            if self.limits.for_derivatives:  # a jump is a new start
                step *= jnp.where(jumped, self._first_share(attempt.order), 1)
            switches = jnp.where(keep, crossings.after, crossings.before)
            shortened = jnp.minimum(step, crossings.longest_from(switches))
            step = jnp.where(locates_kinks, shortened, step)
            if jumped is not False:
                anew = self._kinks.switches(attempt.onward, y1)
                switches = jax.tree.map(functools.partial(jnp.where, jumped), anew, switches)
        status, history = self._termination.after(history, now, y0, y1, content, keep, forced)
        largest = jnp.where(keep, jnp.maximum(largest, self._sizes(y1)), largest)
        return jnp.minimum(step, self.forcing.longest), status, Memory(history, switches, largest)

    def _first_share(self, order: float) -> Array:
        """Small, because a start can lie exactly on a kink of the scheme, and its one-sided
        derivative counts in proportion to the first step."""
        return 0.01 * self.tolerance.rtol ** (1 / order)

    def _sizes(self, y: Vector) -> Array:
        return jnp.abs(self._tank.unitless(y).variables)

    def _decay_rate(self, t: Time, y: Vector) -> Array:
        if not self.limits.for_derivatives:
            return jnp.zeros_like(t)
        return self._tank.decay_rate(t, y) + self.washout
