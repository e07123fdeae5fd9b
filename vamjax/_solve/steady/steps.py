"""A linearised step in time, (I − h J) x = x₀ + h f, whose factors can be kept and used again.

As h grows this becomes a step of Newton's method. Yet for any finite h it keeps whatever the
equation conserves, where J itself is singular.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._dynamics.state import Vector
from .problems import Problem

_REPEATS = 4  # of a long step, each of which damps a mode that decays a thousandfold or more


class Step(eqx.Module):
    """In a closed system, volume that leaves the grid or is lost to rounding is put back.

    That borders the system with one unknown, the share of all particles that is put back.
    """

    length: Array
    inverse: Callable[[Vector], Vector]
    held: Vector | None  # for a closed system: the population, per volume
    refill: Vector | None  # where a unit of volume that is put back ends up

    def __call__(self, problem: Problem, start: Vector, rates: Vector) -> Vector:
        if self.held is None or self.refill is None:
            return self.inverse(start + self.length * rates)
        found = self.inverse(start + self.length * (rates - self.held * problem.volume(rates)))
        return found + self.refill * problem.volume(start - found)

    def settled(self, problem: Problem, start: Vector, rates: Vector) -> Vector:
        """Where the linearised equation comes to rest."""
        return jax.lax.fori_loop(0, _REPEATS, lambda _, x: self(problem, x, rates), start)


@eqx.filter_jit
def step_from(problem: Problem, y: Vector, length: Array, is_closed: bool) -> Step:
    live, solve = problem.live(y), problem.inverse(y, length)
    # As a pytree, the inverse can be carried out of a loop.
    inverse = jax.linearize(lambda x: jnp.where(live, solve(jnp.where(live, x, 0)), 0), y)[1]
    if not is_closed:
        return Step(length, inverse, None, None)
    population = jnp.where(problem.in_population(y), y, 0)
    return Step(
        length, inverse, *(_per_volume(problem, x) for x in (population, inverse(population)))
    )


def _per_volume(problem: Problem, x: Vector) -> Vector:
    volume = problem.volume(x)
    return x / jnp.where(volume == 0, 1, volume)
