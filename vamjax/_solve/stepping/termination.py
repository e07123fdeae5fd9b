"""Reasons to give up, looked for after every step and not only at the output times."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..._core.status import Code, Status, unless, worst
from ..._discretise.scope import Scope
from ..._dynamics.state import Time, Vector
from ..._dynamics.tank import Tank
from ..._population.distribution import NEGLIGIBLE
from ..._population.grids import in_first_cells
from .limits import StepLimits

_WINDOW = 32  # steps between two looks at the progress
_MOST_FORCED = 16  # steps in a row that are too short to shorten
_RECOVERY = 4


class History(NamedTuple):
    """What is remembered between steps."""

    steps: Int[Array, ""]
    strain: Int[Array, ""]  # the steps still to go until the last forced one is forgotten
    mark: Time  # the time at the last look
    covered: Time  # the time covered in the window before that
    peaks: list[Array]  # the largest value so far of each factor that could turn negative
    flips: Int[Array, " thresholds"]  # how many attempts have crossed each comparison of the state


class Termination(eqx.Module):
    tank: Tank
    limits: StepLimits
    first: Float[Array, " entries"]  # the vector at the start

    def begin(self) -> History:
        system, start, zero = self.tank.system, self.limits.start, jnp.int32(0)
        # A survey with the state held still says nothing of a factor that depends on it.
        surveyed = {
            term: peak
            for (node, term), peak in zip(system.plan.signals, self.tank.peaks, strict=True)
            if system.drivers.causes(node) <= {"time", "steps"}
        }
        peaks = [surveyed.get(term, 0 * start) for term in system.plan.unsigned]
        flips = jnp.zeros(len(system.plan.thresholds), jnp.int32)
        return History(zero, zero, start, 0 * start, peaks, flips)

    def after(
        self,
        history: History,
        now: Time,
        y0: Vector,
        y: Vector,
        content: Array,
        kept: Array,
        forced: Array,
    ) -> tuple[Code, History]:
        """After a step from `y0` to `y`, which was `forced` if too short to shorten."""
        # A forced step can leave a trace of negative content, which the next few make up for.
        strain = jnp.where(forced, history.strain + _RECOVERY, jnp.maximum(history.strain - 1, 0))
        history = history._replace(steps=history.steps + 1, strain=strain)
        stalled, history = self._stalled(history, now)
        scope = self.tank.scope(now, y)
        backwards, history = self._runs_backwards(history, scope, kept)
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
        if cuts := scope.system.plan.thresholds:
            before = self.tank.scope(now, y0)
            flipped = jnp.stack([before.value(cut) != scope.value(cut) for cut in cuts])
            history = history._replace(flips=history.flips + flipped)
        return status, history

    def _stalled(self, history: History, now: Time) -> tuple[Bool[Array, ""], History]:
        """Whether steps have stopped growing, and are too short to reach the end."""
        if self.limits.patience is None:
            return jnp.asarray(False), history
        covered, remaining = now - history.mark, self.limits.outputs[-1] - now
        look, steps_left = history.steps % _WINDOW == 0, self.limits.patience - history.steps
        too_slow = remaining * _WINDOW > covered * steps_left
        stalled = too_slow & (look & (covered < 2 * history.covered) | (steps_left <= 0))
        mark, covered = (
            jnp.where(look, now, history.mark),
            jnp.where(look, covered, history.covered),
        )
        return stalled, history._replace(mark=mark, covered=covered)

    def _runs_backwards(
        self, history: History, scope: Scope, kept: Array
    ) -> tuple[Bool[Array, ""], History]:
        backwards, peaks = jnp.asarray(False), []
        for index, peak in zip(scope.system.plan.unsigned, history.peaks, strict=True):
            value = jnp.where(kept, jnp.asarray(scope.factor(index)), 0)
            peaks.append(jnp.fmax(peak, value))
            backwards |= value < -100 * self.limits.rtol * peak
        return backwards, history._replace(peaks=peaks)

    def _is_negative(self, y: Array, content: Array) -> Bool[Array, ""]:
        tank = self.tank
        if not tank.system.scheme.nonnegative:
            return self._feeds_on_itself(y)
        whole = tank.whole(content) + tank.least
        negative = jnp.sum(jnp.maximum(-tank.content(y), 0) / whole)
        if tank.system.cells.keeps_totals:
            underflow, overflow, _, entered, _ = tank.unitless(y).account
            negative -= (jnp.minimum(underflow, 0) + jnp.minimum(overflow, 0)) / (1 + entered)
        return negative > 100 * self.limits.rtol + 2 * NEGLIGIBLE

    def _feeds_on_itself(self, y: Array) -> Bool[Array, ""]:
        """Whether more volume is negative than there ever was, which no mere ringing brings."""
        underflow, overflow, _, entered, _ = self.tank.unitless(y).account
        amounts = self.tank.content(y), underflow, overflow
        return sum(jnp.maximum(-amount, 0).sum() for amount in amounts) > 1 + entered.sum()

    def _has_run_away(self, y: Array) -> Bool[Array, ""] | bool:
        """Whether collisions have moved half of the resolved volume into the first cell."""
        if not self.tank.may_run_away:
            return False
        at_first, total = self._first_and_total(self.first)
        limit = (1 + jnp.where(total > 0, at_first / total, 0)) / 2
        first, total = self._first_and_total(y)
        return (first > limit * total) & (first > 1.1 * at_first)  # not just all that is left

    def _first_and_total(self, y: Array) -> tuple[Array, Array]:
        system, population = self.tank.system, self.tank.state(y).population
        held = system.cells.volume_in_cells(system.scheme.particles(population))
        return in_first_cells(held), held.sum()
