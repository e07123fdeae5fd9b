"""What the search for a steady state asks of one well-mixed space, or of a circuit.

Vectors are those of `_solve`. Only their *live* entries, the population and the variables, come to
rest. The rates of the others are the steady account.
"""

import abc
from collections.abc import Callable
from typing import NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._core.status import Code, Status, unless, worst
from ..._core.types import Number
from ..._dynamics.circuit import Network, carried_in
from ..._dynamics.implicit import Implicit, Linear, jacobian
from ..._dynamics.implicit_circuit import live_in, live_inverse
from ..._dynamics.state import FullState, Vector, flattened
from ..._dynamics.tank import Tank
from ..._dynamics.tolerance import Tolerance
from ..stepping.loop import follow
from ..stepping.settings import MAX_STEPS, Settings


class Rates(NamedTuple):
    vector: Vector
    leaving: Vector  # what flows out of each tank
    status: Code


class AbstractProblem(eqx.Module):
    t: eqx.AbstractVar[Array]

    @abc.abstractmethod
    def rates(self, y: Vector) -> Rates: ...

    @abc.abstractmethod
    def inverse(self, y: Vector, step: Array) -> Linear:
        """(I − step J)⁻¹, for the live entries."""

    @abc.abstractmethod
    def turnover(self, y: Vector) -> Float[Array, ""]:
        """How fast the particles that there are, and the variables, are exchanged."""

    @abc.abstractmethod
    def volume(self, y: Vector) -> Float[Array, ""]:
        """That of all particles."""

    @abc.abstractmethod
    def by_tank(self, function: Callable[[Tank, Vector], Vector], y: Vector) -> Vector: ...

    def live(self, y: Vector) -> Array:
        return self.by_tank(lambda equation, _: live_in(equation), y) > 0

    def in_population(self, y: Vector) -> Array:
        return self.by_tank(lambda equation, _: _only_population(equation, 1.0), y) > 0

    def sizes(self, y: Vector) -> Vector:
        """What a change in each entry is measured against: for a cell, all that its tank holds."""
        return self.by_tank(_sizes, y)


def _whole(equation: Tank, y: Vector) -> Array:
    return equation.whole(jnp.abs(equation.content(y))) + equation.least


def _only_population(equation: Tank, values: Number) -> Vector:
    nothing = jax.tree.map(jnp.zeros_like, equation.units)
    return flattened(nothing._replace(population=nothing.population + values))


def _sizes(equation: Tank, y: Vector) -> Vector:
    ones = jax.tree.map(jnp.ones_like, equation.units)
    least = 1e-3 * equation.brought + jnp.finfo(y.dtype).tiny ** 0.5
    variables = jnp.abs(equation.unitless(y).variables) + least
    return flattened(
        ones._replace(population=ones.population * _whole(equation, y), variables=variables)
    )


def _turnover(equation: Tank, t: Array, y: Vector) -> Array:
    scope, weights = equation.scope(t, y), jnp.abs(equation.content(y)) / _whole(equation, y)
    weights = jnp.where(weights.any(), weights, 1)
    rate = jnp.sum(weights * scope.instant.decay_rates()) / weights.sum() + scope.feedback()
    return jnp.where(jnp.isfinite(rate), rate, 0)


def _volume(equation: Tank, y: Vector) -> Array:
    system = equation.system
    return system.cells.totals(system.scheme.particles(equation.state(y).population))


def _own_rates(equation: Tank, t: Array, y: Vector) -> Rates:
    vector, scope = equation(t, y), equation.scope(t, y)
    backwards = (scope.factor(index) < 0 for index in equation.system.plan.unsigned)  # type: ignore[operator]
    status = worst(
        unless(equation.unitless(vector).faults == 0, Status.NOT_FINITE),
        *(unless(~is_negative, Status.NEGATIVE_FACTOR) for is_negative in backwards),
        scope.status,
    )
    return Rates(vector, y, status)


class InOneSpace(AbstractProblem):
    t: Array
    equation: Tank

    def rates(self, y: Vector) -> Rates:
        return _own_rates(self.equation, self.t, y)

    def inverse(self, y: Vector, step: Array) -> Linear:
        return Implicit(Tolerance(self.equation, 1.0, 1.0)).inverse(self.t, y, 0.0, step)

    def turnover(self, y: Vector) -> Array:
        return _turnover(self.equation, self.t, y)

    def volume(self, y: Vector) -> Array:
        return _volume(self.equation, y)

    def by_tank(self, function: Callable[[Tank, Vector], Vector], y: Vector) -> Vector:
        return function(self.equation, y)


class InCircuit(AbstractProblem):
    """A zone of plug flow holds what enters it. What leaves is a batch run from there."""

    t: Array
    network: Network
    first: Vector  # where a state that the fluid does not carry enters plug flow
    settings: Settings

    def rates(self, y: Vector) -> Rates:
        own = self._by_group(lambda equation, y, *_: _own_rates(equation, self.t, y), self._plug, y)
        vector, leaving = (self.network.join([rates[i] for rates in own]) for i in (0, 1))
        status = worst(*(rates.status.max() for rates in own))
        return Rates(vector + self.network.exchange(self.t, y, leaving), leaving, status)

    def inverse(self, y: Vector, step: Array) -> Linear:
        network, t = self.network, self.t

        def stirred(equation: Tank, y: Vector, *_: Array) -> tuple[Array, None]:
            return jacobian(equation, t, y, 0.0), None

        def plug(equation: Tank, y: Vector, *given: Array) -> tuple[Array, ...]:
            quick = eqx.tree_at(lambda p: p.settings.adjoint, self, diffrax.ForwardMode())
            return jax.jacfwd(lambda y: quick._plug(equation, y, *given)[:2])(y)

        slopes = self._by_group(stirred, plug, y)

        def exchange(x: Vector) -> Vector:
            pairs = zip(slopes, network.split(x), strict=True)
            leaving = [v if g is None else jnp.einsum("tij,tj->ti", g, v) for (_, g), v in pairs]
            moved = x, network.join(leaving)
            return jax.jvp(lambda *ys: network.exchange(t, *ys), (y, y), moved)[1]

        return live_inverse(network, y, [own for own, _ in slopes], exchange, step)

    def turnover(self, y: Vector) -> Array:
        volumes, flows = self.network.tank_sizes(self.t)
        own = self._by_group(
            lambda equation, y, *_: _turnover(equation, self.t, y), lambda *_: jnp.zeros(()), y
        )
        return jnp.max(jnp.concatenate(own) + flows / volumes)

    def volume(self, y: Vector) -> Array:
        held = jnp.concatenate(self.network.each(_volume, self.network.split(y)))
        return held @ self.network.tank_sizes(self.t)[0]

    def by_tank(self, function: Callable[[Tank, Vector], Vector], y: Vector) -> Vector:
        return self.network.join(self.network.each(function, self.network.split(y)))

    def sizes(self, y: Vector) -> Vector:
        """A tank that has barely begun to fill counts as a thousandth of the fullest."""
        own, in_population = self.by_tank(_sizes, y), self.in_population(y)
        table = self.network.table(own)
        fullest = jnp.append(
            jnp.broadcast_to(table.max(axis=0), table.shape), self.network.passed(y)
        )
        return jnp.where(in_population, own + 1e-3 * fullest, jnp.where(own > 0, own, 1))

    def _by_group(
        self, stirred: Callable[..., object], plug: Callable[..., object], y: Vector
    ) -> list:
        network = self.network
        times = network.by_group(jnp.divide(*network.tank_sizes(self.t)))
        rows = network.split(y), network.split(self.first), times
        return [
            equations.map(plug if group.is_plug else stirred, *row)
            for group, equations, *row in zip(
                network.layout.groups, network.groups, *rows, strict=True
            )
        ]

    def _plug(self, equation: Tank, y: Vector, first: Vector, duration: Array) -> Rates:
        held = eqx.tree_at(lambda e: e.latest, equation, lax.stop_gradient(self.t))
        steps = max(self.settings.max_steps, MAX_STEPS)
        settings = self.settings._replace(
            stability_limited=True, max_steps=steps
        )  # values agree with slopes
        (leaving,), ending = follow(held, y, (self.t + duration)[None], self.t, settings)
        leaving = jnp.where(ending.status == 0, leaving, y)
        entered, left, initial = map(equation.unitless, (y, leaving, first))
        renewal = (
            (initial.variables - entered.variables)
            .at[carried_in(equation.system, self.network.carried)]
            .set(0)
        )
        # The exchange counts on sending out what is held.
        unsent = (_volume(equation, y) - _volume(equation, leaving)) / equation.units.account.added
        account = left.account._replace(added=left.account.added + unsent)
        change = FullState(0 * left.population, account, renewal, left.faults)
        return Rates(flattened(change) / duration, leaving, ending.status)
