"""Reasons to give up, looked for after every step and not only at the output times."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..._core.status import Status, unless, worst
from ..._discretise.scope import Scope
from ..._dynamics.tank import Tank
from ..._population.distribution import NEGLIGIBLE
from ..._population.grids import in_first_cells
from .limits import Schedule, Time

_WINDOW = 32  # steps between two looks at the progress
_MOST_FORCED = 16  # steps in a row that are too short to shorten
_RECOVERY = 4


class Record(NamedTuple):
    """What the watch remembers between steps."""

    status: Int[Array, ""]
    steps: Int[Array, ""]
    strain: Int[Array, ""]  # the steps still to go until the last forced one is forgotten
    mark: Time  # the time at the last look
    covered: Time  # the time covered in the window before that
    peaks: list[Array]  # the largest value so far of each factor that could turn negative


class Watch(eqx.Module):
    equation: Tank
    schedule: Schedule
    first: Float[Array, " entries"]  # the vector at the start
    may_run_away: bool = eqx.field(static=True)
    patience: int | None = eqx.field(static=True)  # stall if the end looks more steps away

    def begin(self) -> Record:
        system, start, zero = self.equation.system, self.schedule.start, jnp.int32(0)
        # A survey with the state held still says nothing of a factor that depends on it.
        surveyed = {
            term: peak
            for (node, term), peak in zip(system.plan.signals, self.equation.peaks, strict=True)
            if system.drivers.causes(node) <= {"time", "steps"}
        }
        peaks = [surveyed.get(term, 0 * start) for term in system.plan.unsigned]
        return Record(zero, zero, zero, start, 0 * start, peaks)

    def after(
        self, record: Record, now: Time, y: Array, content: Array, kept: Array, forced: Array
    ) -> Record:
        """The record after a step to `y`, which was `forced` if too short to shorten."""
        # A forced step can leave a trace of negative content, which the next few make up for.
        strain = jnp.where(forced, record.strain + _RECOVERY, jnp.maximum(record.strain - 1, 0))
        record = record._replace(steps=record.steps + 1, strain=strain)
        stalled, record = self._stalled(record, now)
        scope = self.equation.scope(now, y)
        backwards, record = self._runs_backwards(record, scope, kept)
        status = worst(
            unless(~stalled, Status.STIFF),
            unless(strain < _MOST_FORCED * _RECOVERY, Status.NOT_FINITE),
            unless(~(kept & self._has_run_away(y)), Status.RUNAWAY),
            unless(
                ~(kept & (strain == 0) & self._is_negative(y, content) & ~backwards),
                Status.NEGATIVE_COUNTS,
            ),
            unless(~backwards, Status.NEGATIVE_FACTOR),
            scope.status * kept,
        )
        return record._replace(status=status)

    def _stalled(self, record: Record, now: Time) -> tuple[Bool[Array, ""], Record]:
        """Whether steps have stopped growing, and are too short to reach the end."""
        if self.patience is None:
            return jnp.asarray(False), record
        covered, remaining = now - record.mark, self.schedule.outputs[-1] - now
        look, steps_left = record.steps % _WINDOW == 0, self.patience - record.steps
        too_slow = remaining * _WINDOW > covered * steps_left
        stalled = too_slow & (look & (covered < 2 * record.covered) | (steps_left <= 0))
        mark, covered = jnp.where(look, now, record.mark), jnp.where(look, covered, record.covered)
        return stalled, record._replace(mark=mark, covered=covered)

    def _runs_backwards(
        self, record: Record, scope: Scope, kept: Array
    ) -> tuple[Bool[Array, ""], Record]:
        backwards, peaks = jnp.asarray(False), []
        for index, peak in zip(scope.system.plan.unsigned, record.peaks, strict=True):
            value = jnp.where(kept, jnp.asarray(scope.factor(index)), 0)
            peaks.append(jnp.fmax(peak, value))
            backwards |= value < -100 * self.schedule.rtol * peak
        return backwards, record._replace(peaks=peaks)

    def _is_negative(self, y: Array, content: Array) -> Bool[Array, ""]:
        equation = self.equation
        if not equation.system.scheme.nonnegative:
            return self._feeds_on_itself(y)
        whole = equation.whole(content) + equation.least
        negative = jnp.sum(jnp.maximum(-equation.content(y), 0) / whole)
        if equation.system.cells.keeps_totals:
            underflow, overflow, _, entered, _ = equation.unitless(y).account
            negative -= (jnp.minimum(underflow, 0) + jnp.minimum(overflow, 0)) / (1 + entered)
        return negative > 100 * self.schedule.rtol + 2 * NEGLIGIBLE

    def _feeds_on_itself(self, y: Array) -> Bool[Array, ""]:
        """Whether more volume is negative than there ever was, which no mere ringing brings."""
        underflow, overflow, _, entered, _ = self.equation.unitless(y).account
        amounts = self.equation.content(y), underflow, overflow
        return sum(jnp.maximum(-amount, 0).sum() for amount in amounts) > 1 + entered.sum()

    def _has_run_away(self, y: Array) -> Bool[Array, ""] | bool:
        """Whether collisions have moved half of the resolved volume into the first cell."""
        if not self.may_run_away:
            return False
        at_first, total = self._first_and_total(self.first)
        limit = (1 + jnp.where(total > 0, at_first / total, 0)) / 2
        first, total = self._first_and_total(y)
        return (first > limit * total) & (first > 1.1 * at_first)  # not just all that is left

    def _first_and_total(self, y: Array) -> tuple[Array, Array]:
        system, population = self.equation.system, self.equation.state(y).population
        held = system.cells.volume_in_cells(system.scheme.particles(population))
        return in_first_cells(held), held.sum()
