"""What the search for a steady state asks of one well-mixed space, or of a circuit.

Vectors are those of `_dynamics`. Only their *live* entries, the population and the variables, come
to rest. The rates of the others are the steady account.
"""

from collections.abc import Callable
from typing import NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._core.errors import InputError
from ..._core.status import Code, Status, unless, worst
from ..._dynamics.base import AbstractDynamics, VesselDynamics
from ..._dynamics.circuit import CircuitDynamics, carried_in
from ..._dynamics.implicit import MOST_DENSE, Linear, jacobian
from ..._dynamics.implicit_circuit import live_inverse
from ..._dynamics.state import FullState, Vector, flattened
from ..._dynamics.tank import Tank
from ..stepping.loop import follow
from ..stepping.settings import MAX_STEPS, Settings


class Rates(NamedTuple):
    vector: Vector
    leaving: Vector  # what flows out of each tank
    status: Code


class Problem(eqx.Module):
    """As it stands, this is for one vessel."""

    t: Array
    dynamics: AbstractDynamics

    @property
    def flows_change(self) -> bool:
        return False

    def rates(self, y: Vector) -> Rates:
        (rates,) = self.dynamics.each(lambda tank, y: _own_rates(tank, self.t, y), [y])
        return rates

    def inverse(self, y: Vector, step: Array) -> Linear:
        """(I − step J)⁻¹, for the live entries."""
        return self.dynamics.inverse(self.t, y, [0.0], step)

    def turnover(self, y: Vector) -> Float[Array, ""]:
        """How fast the particles that there are, and the variables, are exchanged."""
        return self.dynamics.each(lambda tank, y: _turnover(tank, self.t, y), [y])[0]

    def volume(self, y: Vector) -> Float[Array, ""]:
        """That of all particles."""
        return self.dynamics.each(_volume, [y])[0]

    def live(self, y: Vector) -> Array:
        return self.dynamics.by_tank(Tank.live, y) > 0

    def in_population(self, y: Vector) -> Array:
        return self.dynamics.by_tank(_population_entries, y) > 0

    def sizes(self, y: Vector) -> Vector:
        """What a change in each entry is measured against: for a cell, all that its tank holds."""
        return self.dynamics.by_tank(_sizes, y)


def steady_problem(t: Array, dynamics: AbstractDynamics, y0: Vector, settings: Settings) -> Problem:
    if isinstance(dynamics, CircuitDynamics):
        return CircuitProblem(t, dynamics, y0, settings)
    if not dynamics.can_step_implicitly:
        raise InputError(
            f"The steady state of this model needs a dense matrix, and so at most {MOST_DENSE:,} "
            "cells, or moments of cells. Use fewer."
        )
    return Problem(t, dynamics)


def _whole(tank: Tank, y: Vector) -> Array:
    return tank.whole(jnp.abs(tank.content(y))) + tank.least


def _population_entries(tank: Tank, y: Vector) -> Vector:
    return flattened(tank.filled(0)._replace(population=tank.filled(1).population))


def _sizes(tank: Tank, y: Vector) -> Vector:
    ones = tank.filled(1)
    least = 1e-3 * tank.brought + jnp.finfo(y.dtype).tiny ** 0.5
    variables = jnp.abs(tank.unitless(y).variables) + least
    return flattened(
        ones._replace(population=ones.population * _whole(tank, y), variables=variables)
    )


def _turnover(tank: Tank, t: Array, y: Vector) -> Array:
    scope, weights = tank.scope(t, y), jnp.abs(tank.content(y)) / _whole(tank, y)
    weights = jnp.where(weights.any(), weights, 1)
    rate = jnp.sum(weights * scope.instant.decay_rates()) / weights.sum() + scope.feedback()
    return jnp.where(jnp.isfinite(rate), rate, 0)


def _volume(tank: Tank, y: Vector) -> Array:
    system = tank.system
    return system.cells.totals(system.scheme.particles(tank.state(y).population))


def _own_rates(tank: Tank, t: Array, y: Vector) -> Rates:
    vector, scope = tank(t, y), tank.scope(t, y)
    backwards = (scope.factor(index) < 0 for index in tank.system.plan.unsigned)  # type: ignore[operator]
    status = worst(
        unless(tank.unitless(vector).faults == 0, Status.NOT_FINITE),
        *(unless(~is_negative, Status.NEGATIVE_FACTOR) for is_negative in backwards),
        scope.status,
    )
    return Rates(vector, y, status)


class CircuitProblem(Problem):
    """A zone of plug flow holds what enters it. What leaves is a batch run from there."""

    dynamics: CircuitDynamics
    first: Vector  # where a state that the fluid does not carry enters plug flow
    settings: Settings

    @property
    def flows_change(self) -> bool:
        return bool(self.dynamics.transport.inputs)

    def rates(self, y: Vector) -> Rates:
        own = self._by_group(lambda tank, y, *_: _own_rates(tank, self.t, y), self._plug, y)
        vector, leaving = (self.dynamics.join([rates[i] for rates in own]) for i in (0, 1))
        status = worst(*(rates.status.max() for rates in own))
        return Rates(vector + self.dynamics.exchange(self.t, y, leaving), leaving, status)

    def inverse(self, y: Vector, step: Array) -> Linear:
        circuit, t = self.dynamics, self.t

        def stirred(tank: Tank, y: Vector, *_: Array) -> tuple[Array, None]:
            return jacobian(tank, t, y, 0.0), None

        def plug(tank: Tank, y: Vector, *given: Array) -> tuple[Array, ...]:
            quick = eqx.tree_at(lambda p: p.settings.adjoint, self, diffrax.ForwardMode())
            return jax.jacfwd(lambda y: quick._plug(tank, y, *given)[:2])(y)

        derivatives = self._by_group(stirred, plug, y)

        def exchange(x: Vector) -> Vector:
            pairs = zip(derivatives, circuit.split(x), strict=True)
            leaving = [v if g is None else jnp.einsum("tij,tj->ti", g, v) for (_, g), v in pairs]
            moved = x, circuit.join(leaving)
            return jax.jvp(lambda *ys: circuit.exchange(t, *ys), (y, y), moved)[1]

        own = [block for block, _ in derivatives]
        return live_inverse(
            circuit.layout, own, exchange, step, circuit.by_tank(Tank.live, y), circuit.scales(y)
        )

    def turnover(self, y: Vector) -> Array:
        volumes, flows = self.dynamics.tank_sizes(self.t)
        own = self._by_group(
            lambda tank, y, *_: _turnover(tank, self.t, y), lambda *_: jnp.zeros(()), y
        )
        return jnp.max(jnp.concatenate(own) + flows / volumes)

    def volume(self, y: Vector) -> Array:
        held = jnp.concatenate(self.dynamics.each(_volume, self.dynamics.split(y)))
        return held @ self.dynamics.tank_sizes(self.t)[0]

    def sizes(self, y: Vector) -> Vector:
        """A tank that has barely begun to fill counts as a thousandth of the fullest."""
        own, in_population = super().sizes(y), self.in_population(y)
        table = self.dynamics.table(own)
        fullest = jnp.append(
            jnp.broadcast_to(table.max(axis=0), table.shape), self.dynamics.passed(y)
        )
        return jnp.where(in_population, own + 1e-3 * fullest, jnp.where(own > 0, own, 1))

    def _by_group(
        self, stirred: Callable[..., object], plug: Callable[..., object], y: Vector
    ) -> list:
        circuit = self.dynamics
        times = circuit.by_group(jnp.divide(*circuit.tank_sizes(self.t)))
        rows = circuit.split(y), circuit.split(self.first), times
        return [
            tanks.map(plug if group.is_plug else stirred, *row)
            for group, tanks, *row in zip(circuit.layout.groups, circuit.groups, *rows, strict=True)
        ]

    def _plug(self, tank: Tank, y: Vector, first: Vector, duration: Array) -> Rates:
        held = eqx.tree_at(lambda e: e.latest, tank, lax.stop_gradient(self.t))
        steps = max(self.settings.max_steps, MAX_STEPS)
        # Values must agree with their derivatives, so both take the same steps.
        settings = self.settings._replace(stability_limited=True, max_steps=steps)
        (leaving,), ending, *_ = follow(
            VesselDynamics(held), y, (self.t + duration)[None], self.t, settings
        )
        leaving = jnp.where(ending.status == 0, leaving, y)
        entered, left, initial = map(tank.unitless, (y, leaving, first))
        renewal = (
            (initial.variables - entered.variables)
            .at[carried_in(tank.system, self.dynamics.carried)]
            .set(0)
        )
        # The exchange counts on sending out what is held.
        unsent = (_volume(tank, y) - _volume(tank, leaving)) / tank.units.account.added
        account = left.account._replace(added=left.account.added + unsent)
        change = FullState(0 * left.population, account, renewal, left.faults)
        return Rates(flattened(change) / duration, leaving, ending.status)
