"""One well-mixed tank as a solver sees it: a vector without a unit, and its rate of change.

In the vector, a cell's *content* is its volume. Volumes give the population and its account one
unit, and make Jacobians diagonally dominant. They are measured in the volume that the run has to
work with, so that nothing depends on the user's units.
"""

import operator
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from equinox.internal import prevbefore
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from .._core.types import Number
from .._discretise.change import Population
from .._discretise.instant import Account, FactorValues, Instant
from .._discretise.scope import Scope, Variables
from .._discretise.system import System
from .._population.grids import volumes
from .state import FullState, Vector, flattened, structured

Content = Float[Array, " *cells"]

_SURVEYED_TIMES = 2048
_DOWNSTREAM = 1e-9  # the share of a circuit's typical population that counts as nothing in a zone


def ceiling(dtype: jnp.dtype) -> float:
    """No physical volume grows by more, and products of a few such volumes are still finite."""
    return 1e60 if dtype == jnp.float64 else 1e24


def negligible(dtype: jnp.dtype) -> float:
    """The share of all that a run holds or is fed below which a population counts as nothing.

    Without it, a source that rises from e^(−700), or a tank that is washed out as far, would be
    followed through every power of e.
    """
    return float(jnp.finfo(dtype).eps) ** 1.5


class Typical(NamedTuple):
    """What a zone of a circuit may come to hold, however empty it starts."""

    counts: Content
    variables: Variables  # their magnitudes; 0 for those that no stream brings


class Tank(eqx.Module):
    system: System
    units: FullState  # what a 1 in the vector stands for
    sizes: Content  # of one particle
    least: Content  # what counts as nothing
    brought: Variables  # the magnitude to which streams may bring each
    latest: Float[Array, ""]  # a jump at the very end is never felt
    peaks: Float[Array, " signals"]  # the largest magnitude of each, for the initial state
    runaway_size: Float[Array, ""]
    may_run_away: bool = eqx.field(static=True)  # see `can_run_away`

    def __init__(
        self,
        system: System,
        start: Population,
        variables: Variables,
        t0: Array,
        outputs: Array,
        typical: Typical | None = None,
        may_run_away: bool = False,
    ) -> None:
        self.system, self.may_run_away = system, may_run_away
        system, start, variables = lax.stop_gradient((system, start, variables))
        t0, outputs, end = lax.stop_gradient((t0, outputs, outputs[-1]))
        self.latest = prevbefore(end) if system.jumps.size else jnp.asarray(jnp.inf)
        self.runaway_size = Scope(system, t0, start, variables).instant.runaway_size
        particles, self.peaks = supply(system, start, variables, t0, outputs)
        particles = particles if typical is None else lax.stop_gradient(typical.counts)
        sizes = volumes(system.cells.grid)
        volume = jnp.sum(particles * sizes)
        volume = jnp.where(volume > 0, volume, sizes.mean())
        if system.plan.may_feed:  # the survey may have seen only the far tail of a pulse
            volume = jnp.maximum(volume, negligible(volume.dtype) * sizes.mean())
        self.sizes = sizes / volume
        self.units = FullState(
            population=jnp.broadcast_to(1 / self.sizes, start.shape),
            account=Account(*[jnp.full_like(system.cells.totals(start[:1]), volume)] * 5),
            variables=jnp.where(variables == 0, 1, jnp.abs(variables)),
            faults=jnp.ones(()),
        )
        brought = 0 * variables if typical is None else lax.stop_gradient(typical.variables)
        self.brought = brought / self.units.variables
        share = negligible(volume.dtype) if typical is None else _DOWNSTREAM
        number = particles.sum() * self.sizes
        of_volume = share**0.5 if typical is None else share
        self.least = jnp.minimum(share * number, of_volume) + jnp.finfo(volume.dtype).tiny ** 0.8

    def filled(self, value: float) -> FullState:
        return jax.tree.map(lambda unit: jnp.full_like(unit, value), self.units)

    def first(self, population: Population, variables: Variables) -> Vector:
        """The vector with an empty account."""
        return self.vector(self.filled(0)._replace(population=population, variables=variables))

    def vector(self, state: FullState) -> Vector:
        return flattened(self._over_units(state))

    def _over_units(self, state: FullState) -> FullState:
        others = jax.tree.map(operator.truediv, state[1:], self.units[1:])
        return FullState(state.population * self.sizes, *others)

    def unitless(self, y: Vector) -> FullState:
        return structured(y, self.units)

    def state(self, y: Vector) -> FullState:
        # An overflow in a rejected step would be harmless to the result, but not to its gradient.
        limit = ceiling(y.dtype)
        y = jnp.where(jnp.abs(y) > limit, jnp.copysign(limit, lax.stop_gradient(y)), y)
        return jax.tree.map(operator.mul, self.unitless(y), self.units)

    def content(self, y: Vector) -> Content:
        return self.unitless(y).population[0]

    def stayed_finite(self, y0: Vector, y1: Vector, content: Content) -> Bool[Array, ""]:
        is_sound = self.unitless(y1).faults == self.unitless(y0).faults
        largest = jnp.max(jnp.abs(self.unitless(y1).variables), initial=content.sum())
        return is_sound & (largest < ceiling(y1.dtype))

    def whole(self, content: Content, of_volume: ArrayLike = 1.0) -> Content:
        """For each cell, the content that would equal all the number or all the volume there is."""
        number = jnp.sum(content * self.units.population[0])
        return jnp.minimum(content.sum() * of_volume, number * self.sizes)

    def scales(self, y: Vector) -> Vector:
        """The size that matters in each entry of the vector, relative to the largest."""
        whole = self.whole(jnp.abs(self.content(y))) + self.least
        ones, values = self.filled(1), jnp.abs(self.unitless(y).variables)
        population = ones.population * whole / whole.max()
        return flattened(ones._replace(population=population, variables=jnp.maximum(values, 1)))

    def live(self, y: Vector) -> Vector:
        """1 for the population and the variables, and 0 for what only keeps count."""
        ones, zeros = self.filled(1), self.filled(0)
        return flattened(zeros._replace(population=ones.population, variables=ones.variables))

    def scope(self, t: Array, y: Vector) -> Scope:
        state = self.state(y)
        return Scope(self.system, jnp.minimum(t, self.latest), state.population, state.variables)

    def at(self, t: Array, y: Vector) -> Instant:
        return self.scope(t, y).instant

    def decay_rate(self, t: Array, y: Vector) -> Float[Array, ""]:
        """The fastest rate at which any disturbance decays."""
        scope = self.scope(t, y)
        # An oscillation lasts, so its steps must be accurate as well as stable: 20 in a period.
        feedback = jnp.asarray(scope.feedback(of_frequency=7), y.dtype)
        decay_rates = jnp.stack([scope.instant.decay_rates().max(), feedback])
        return jnp.sum(jnp.where(jnp.isfinite(decay_rates), decay_rates, 0))

    def __call__(self, t: Array, y: Vector, tie_break: Number = 0.0) -> Vector:
        scope = self.scope(t, y)
        return flattened(self.rates(scope, *scope.rates(tie_break)))

    def rates(self, scope: Scope, population: Population, flows: Account) -> FullState:
        """Those of all members of the state, without their units."""
        account = Account(*(jnp.broadcast_to(f, self.units.account.added.shape) for f in flows))
        return self._over_units(FullState(population, account, scope.changes(), scope.faults))


def surveyed_times(jumps: Array, t0: Array, outputs: Array) -> Array:
    evenly = jnp.linspace(t0, outputs[-1], _SURVEYED_TIMES)
    return jnp.concatenate([evenly, outputs, jnp.clip(jumps, t0, outputs[-1])])


def supply(
    system: System, start: Population, variables: Variables, t0: Array, outputs: Array
) -> tuple[Content, Array]:
    """The counts that a run has to work with, at most; and the peak of each signal."""
    factors, peaks = _peaks(system, start, variables, surveyed_times(system.jumps, t0, outputs))
    if not system.plan.may_feed:
        return jnp.abs(start[0]), peaks
    first = Scope(system, t0, start, variables).instant
    fed, _ = first._replace(factors=factors, population=0 * start).rates()
    return jnp.abs(start[0]) + (outputs[-1] - t0) * jnp.abs(fed[0]), peaks


def _peaks(
    system: System, start: Population, variables: Variables, times: Array
) -> tuple[FactorValues, Array]:
    """Of the factors and of the signals."""

    def magnitudes(t: Array) -> tuple[FactorValues, Array]:
        scope = Scope(system, t, start, variables)
        factors = [scope.factor(i) for i in range(len(system.recipes))]
        return factors, jnp.array([scope.finite(node) for node, _ in system.plan.signals], float)

    return jax.tree.map(lambda values: jnp.abs(values).max(axis=0), jax.vmap(magnitudes)(times))
