"""Make sure that a step does not pass over something that a function of time does.

A solver sees such a *signal* at a few stages only, and where it is quiet the steps grow without
limit. So each step also samples every signal at many points, and at the output times that it
covers. If a quartic fits those samples, the stages saw all there is. If not, and what the quartic
misses would matter, the step is taken again, shorter. In the samples the variables run straight
from one end of the step to the other, and the population stands still.

A pulse of amplitude 0 leaves no trace in a signal, yet is all of the derivative by that amplitude.
So when derivatives are taken, the signal's derivative in one direction of its numbers is sampled
too. That direction gives the derivative by each number a peak of about 1.
"""

import dataclasses
import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, PyTree

from ..._discretise.plan import Signal
from ..._discretise.scope import Scope
from ..._discretise.system import System
from ..._dynamics.state import FullState, Time, Vector
from ..._dynamics.tank import Content, Tank, surveyed_times
from ..._formulas.nodes import Node
from ...rates import AbstractTable
from .limits import StepLimits

_FEWEST_STEPS, _SAMPLES = 16, 128  # together, two samples in every thousandth of the span
_IN_ALL, _DEGREE = _FEWEST_STEPS * _SAMPLES, 4
_POSITIONS = (2 * np.arange(_SAMPLES) + 1) / _SAMPLES - 1
_BASIS = np.vander(_POSITIONS, _DEGREE + 1)
_LARGEST_PARAMETER = 64  # a longer array is a table


class ForcingCheck(eqx.Module):
    tank: Tank
    limits: StepLimits
    directions: list[PyTree]  # for each signal; None where its derivatives are not watched

    def __init__(self, tank: Tank, limits: StepLimits, y0: Vector) -> None:
        self.tank, self.limits, system = tank, limits, tank.system
        times = surveyed_times(system.jumps, limits.start, limits.outputs)
        self.directions = [
            _direction(system, node, times, tank.state(y0))
            if limits.for_derivatives and "time" in system.drivers.causes(node)
            else None
            for node, _ in system.plan.signals
        ]

    @property
    def longest(self) -> Time | float:
        return self.limits.span / _FEWEST_STEPS if self.tank.system.plan.signals else jnp.inf

    def was_missed(
        self, t0: Time, t1: Time, y0: Vector, y1: Vector, allowed: Content
    ) -> Bool[Array, ""] | bool:
        """Whether the step from t0 to t1 missed something."""
        system, rtol, step = self.tank.system, self.limits.rtol, t1 - t0
        is_long, skips = step > rtol * self.limits.span, self._may_skip_a_window(t0, t1, y0, y1)
        if not system.plan.signals:
            return is_long & skips if skips is not False else False
        outputs, middle = self.limits.outputs, (t0 + t1) / 2
        covered = (t0 < outputs) & (outputs < t1)
        at_outputs = jnp.where(covered, 2 * (outputs - middle) / step, 0)
        times = jnp.append(middle + step / 2 * _POSITIONS, jnp.where(covered, outputs, middle))
        before, after = self.tank.state(y0), self.tank.state(y1)

        def sampled(node: Node, numbers: PyTree) -> Array:
            def at(position: Array, t: Time) -> Array:
                moved = (position + 1) / 2 * (after.variables - before.variables)
                state = before._replace(variables=before.variables + moved)
                return _value(system, node, numbers, jnp.minimum(t, self.tank.latest), state)

            return jax.vmap(at)(jnp.append(_POSITIONS, at_outputs), times)

        def misses(values: Array) -> tuple[Array, Array]:
            """What a quartic misses between the stages, and at the outputs."""
            quartic = np.linalg.pinv(_BASIS) @ values[:_SAMPLES]
            shown = jnp.abs(values[_SAMPLES:] - jnp.polyval(quartic, at_outputs))
            return jnp.max(jnp.abs(values[:_SAMPLES] - _BASIS @ quartic)), jnp.max(shown * covered)

        missed = is_long & skips
        for i, signal in enumerate(system.plan.signals):
            numbers, sample = _numbers(system), functools.partial(sampled, signal.node)
            if self.directions[i] is None:
                values = sample(numbers)
            else:
                values, derivatives = jax.jvp(sample, (numbers,), (self.directions[i],))
                is_rough = jnp.maximum(*misses(derivatives)) > 100 * rtol * jnp.abs(
                    derivatives
                ).max(initial=1)
                missed |= is_rough & (step > self.limits.span / (4 * _IN_ALL))
            between, shown = misses(values)
            # The solver's own estimate finds a jump too, but takes it up to 170 times too lightly.
            miss = jnp.maximum(between * (step > self._shortest(signal)), shown)
            is_rough = miss > 10 * rtol * jnp.max(jnp.abs(values))
            about = signal, miss, self.tank.peaks[i], t0, t1, y0, allowed
            missed |= lax.cond(is_rough, functools.partial(self._matters, *about), lambda: False)
        for gap in system.plan.gaps:
            missed |= is_long & _may_close(sampled(gap, _numbers(system))[:_SAMPLES])
        return missed

    def _may_skip_a_window(self, t0: Time, t1: Time, y0: Vector, y1: Vector) -> Array | bool:
        """Whether two comparisons change within the step, as in (T > 300) * (T < 300.01)."""
        plan = self.tank.system.plan
        gaps = [*plan.gaps, *(Node("-", cut.args) for cut in plan.thresholds)]
        if len(gaps) < 2:
            return False
        before, after = self.tank.scope(t0, y0), self.tank.scope(t1, y1)
        return sum(before.value(gap) * after.value(gap) < 0 for gap in gaps) > 1

    def _shortest(self, signal: Signal) -> Array:
        """A population that stands still can make a kink where the true path has none."""
        sees_population = "population" in self.tank.system.drivers.causes(signal.node)
        return self.limits.span * (1 / _IN_ALL if sees_population else self.limits.rtol)

    def _matters(
        self,
        signal: Signal,
        miss: Array,
        peak: Array,
        t0: Time,
        t1: Time,
        y: Vector,
        allowed: Content,
    ) -> Array:
        if signal.term is None:
            return miss > 10 * self.limits.rtol * peak
        rates, step = self.tank.at(t0, y).rates_of(signal.term)[0], t1 - t0
        matters = jnp.any(step * miss * jnp.abs(rates) * self.tank.sizes > allowed)
        if (
            self.limits.for_derivatives
        ):  # a term that does nothing, as at a rate of 0, still has a derivative
            is_long = step > self.limits.span / _IN_ALL
            matters |= is_long & (miss > 100 * self.limits.rtol * peak)
        return matters


def _may_close(gap: Array) -> Bool[Array, ""]:
    """Whether it could pass 0 and come back between two samples, as judged by how it bends."""
    bends = jnp.pad(jnp.abs(jnp.diff(gap, 2)), 1, "edge")
    return (jnp.abs(jnp.sign(gap).sum()) == len(gap)) & jnp.any(jnp.abs(gap) < bends)


def _numbers(system: System) -> PyTree:
    """Those that signals are made of, other than tables."""

    def is_parameter(leaf: object) -> bool:
        return eqx.is_inexact_array(leaf) and np.size(leaf) <= _LARGEST_PARAMETER  # type: ignore[arg-type]

    given = system.drivers.given
    chosen = {name: not isinstance(v, AbstractTable) and is_parameter for name, v in given.items()}
    return eqx.filter(given, chosen)


def _value(system: System, node: Node, numbers: PyTree, t: Time, state: FullState) -> Array:
    drivers = dataclasses.replace(system.drivers, given=eqx.combine(numbers, system.drivers.given))
    system = dataclasses.replace(system, drivers=drivers)
    return Scope(system, t, state.population, state.variables).finite(node)


def _direction(system: System, node: Node, times: Array, state: FullState) -> PyTree:
    derivatives = jax.vmap(lambda t: jax.grad(_value, 2)(system, node, _numbers(system), t, state))(
        times
    )
    rng = np.random.default_rng(0)  # unequal weights, so that no two derivatives cancel

    def weight(derivative: Array) -> Array:
        peak = jnp.max(jnp.where(jnp.isfinite(derivative), jnp.abs(derivative), 0), axis=0)
        return jnp.where(peak > 0, rng.uniform(1, 2, peak.shape) / peak, 0)

    return jax.tree.map(weight, derivatives)
