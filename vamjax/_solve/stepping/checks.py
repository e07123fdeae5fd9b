"""What one well-mixed space has to say about a step.

The solver's error estimate sees only what the particles do at a few stages, and trusts the equation
to be smooth. So the controller asks:

- `Tolerance`, which says what error each cell may have;
- `Lookout`, which rejects a step that passed over something that a function of time did;
- `Kinks`, which keeps the steps short where the scheme changes branch;
- `Watch`, which ends the solve with a status.
"""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from ..._core.status import Code
from ..._core.types import Number
from ..._dynamics.state import Vector
from ..._dynamics.tank import Content, Tank
from ..._dynamics.tolerance import Tolerance
from .forcing import Lookout
from .kinks import Crossings, Kinks, Switches
from .limits import Schedule, Time
from .termination import Record, Watch


class Memory(NamedTuple):
    record: Record
    switches: Switches | None  # at the start of the step
    largest: Array  # the magnitude that each variable has had


class Advice(NamedTuple):
    """On the next step."""

    step: Time
    pace: Array


class Attempt(NamedTuple):
    began: Time
    ended: Time
    onward: Time  # where the next step would begin: beyond a jump, if this one ends at one
    order: float  # of the error


class Verdict(NamedTuple):
    excess: Array  # the error over that which is allowed
    pace: Array
    is_broken: Array  # by something that is not finite
    is_rash: Array  # in crossing a kink


class Decision(NamedTuple):
    now: Time
    keep: Array
    forced: Array
    jumped: ArrayLike  # False if there are no jumps
    is_telling: Array  # whether the attempt was good enough to show where kinks lie


Notes = tuple[Content, Crossings | None]


class Advisers(eqx.Module):
    tolerance: Tolerance
    lookout: Lookout
    kinks: Kinks
    schedule: Schedule
    watch: Watch
    washout: Number  # the pace of the flows of a circuit

    def __init__(
        self,
        tolerance: Tolerance,
        schedule: Schedule,
        y0: Vector,
        may_run_away: bool,
        patience: int | None,
        washout: Number = 0.0,
    ) -> None:
        self.tolerance, self.schedule, self.washout = tolerance, schedule, washout
        self.lookout = Lookout(tolerance.equation, schedule, y0)
        self.kinks = Kinks(tolerance, schedule)
        self.watch = Watch(tolerance.equation, schedule, y0, may_run_away, patience)

    @property
    def _equation(self) -> Tank:
        return self.tolerance.equation

    def begin(self, now: Time, y: Vector, order: float) -> tuple[Advice, Memory]:
        equation, span = self._equation, self.schedule.span
        content, rates = jnp.abs(equation.content(y)), jnp.abs(equation.content(equation(now, y)))
        turnovers = jnp.max(equation.whole(rates * span) / equation.whole(content))
        share = jnp.fmin(self._first_share(order) / (turnovers + self.washout * span), 0.01)
        share = jnp.where(content.any() & (share > 0), share, 1e-6)  # empty, it has no time scale
        advice = Advice(jnp.minimum(share * span, self.lookout.longest), self._pace(now, y))
        return advice, Memory(self.watch.begin(), self.kinks.switches(now, y), self._magnitudes(y))

    def judge(
        self, memory: Memory, y0: Vector, y1: Vector, error: Vector, *, attempt: Attempt
    ) -> tuple[Verdict, Notes]:
        began, ended, onward, order = attempt
        step, content = ended - began, self._equation.content(jnp.maximum(jnp.abs(y0), jnp.abs(y1)))
        allowed = self.tolerance.allowed(content)
        # A variable that starts from 0 has no scale yet, but for where it is heading.
        steps = self.schedule.horizon(began) / jnp.where(step > 0, step, 1)
        heading = 1e-3 * self._magnitudes(y1 - y0) * steps
        scale = jnp.maximum(
            memory.largest * self.tolerance.floors, heading + self._equation.brought
        )
        excess = self.tolerance.excess(y0, y1, error, allowed, scale)
        finite = jnp.isfinite(excess) & self._equation.stayed_finite(y0, y1, content)
        missed = self.lookout.sees_more(began, ended, y0, y1, allowed)
        excess = jnp.where(missed, jnp.maximum(excess, 2.0**order), excess)
        crossings = self.kinks.crossings(memory.switches, ended, y1, content, step)
        is_rash = jnp.asarray(False) if crossings is None else crossings.too_long(step)
        return Verdict(excess, self._pace(onward, y1), ~finite, is_rash), (content, crossings)

    def advise(
        self,
        memory: Memory,
        notes: Notes,
        y1: Vector,
        *,
        step: Time,
        attempt: Attempt,
        decision: Decision,
    ) -> tuple[Time, Code, Memory]:
        """The proposed `step`, shortened as need be; and a status that ends the solve."""
        (record, switches, largest), (content, crossings) = memory, notes
        now, keep, forced, jumped, is_telling = decision
        if crossings is not None:
            if self.schedule.careful:  # a jump is a new start
                step *= jnp.where(jumped, self._first_share(attempt.order), 1)
            switches = jnp.where(keep, crossings.after, crossings.before)
            step = jnp.where(is_telling, jnp.minimum(step, crossings.longest_from(switches)), step)
            if jumped is not False:
                anew = self.kinks.switches(attempt.onward, y1)
                switches = jax.tree.map(functools.partial(jnp.where, jumped), anew, switches)
        record = self.watch.after(record, now, y1, content, keep, forced)
        largest = jnp.where(keep, jnp.maximum(largest, self._magnitudes(y1)), largest)
        step = jnp.minimum(step, self.lookout.longest)
        return step, record.status, Memory(record, switches, largest)

    def _first_share(self, order: float) -> Array:
        """Small, because a start can lie exactly on a kink of the scheme, and its one-sided
        derivative counts in proportion to the first step."""
        return 0.01 * self.tolerance.rtol ** (1 / order)

    def _magnitudes(self, y: Vector) -> Array:
        return jnp.abs(self._equation.unitless(y).variables)

    def _pace(self, t: Time, y: Vector) -> Array:
        is_careful = self.schedule.careful
        return self._equation.pace(t, y) + self.washout if is_careful else jnp.zeros_like(t)
