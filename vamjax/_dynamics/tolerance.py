"""The error that a step may make in each member of the state."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core.types import Number
from .._population.grids import volumes
from .state import Vector
from .tank import Content, Tank, negligible


def root_mean_square(x: Array) -> Array:
    return jnp.sqrt(jnp.mean(x**2))


def rounding(content: Content) -> Number:
    """However strict the tolerance is, a cell gets the rounding errors of its neighbours."""
    if content.ndim > 1:  # in 2-D nothing gels, so it is never that strict
        return 0.0
    beside = jnp.pad(content[1:], (0, 1)) + jnp.pad(content[:-1], (1, 0))
    return jnp.finfo(content.dtype).eps * beside


class Tolerance(eqx.Module):
    """A cell may err by `rtol` of its content, plus `atol` of the total number or volume, whichever
    is less. A variable may err by `rtol` of its value, plus `atol` of its `scale`. The account
    follows from the population, and needs no control of its own.

    Where large particles sweep up small ones ever faster, a few in the far tail can collect the
    whole population. There a particle counts for the volume that it may reach.
    """

    tank: Tank
    rtol: Float[Array, ""]
    atol: Float[Array, ""]
    of_reach: Content  # a particle's volume over that which it may reach

    def __init__(self, tank: Tank, rtol: Number, atol: Number) -> None:
        self.tank, self.rtol, self.atol = tank, jnp.asarray(rtol), jnp.asarray(atol)
        sizes, largest = volumes(tank.system.cells.grid), tank.runaway_size
        # The last cell keeps what it collects, as more particles, so there is no end to it.
        gel = jnp.where(largest >= sizes[-1], negligible(sizes.dtype), 1)
        self.of_reach = gel * sizes / jnp.maximum(sizes, largest)

    @property
    def floors(self) -> Array:
        """The share of its largest value at which each variable stops counting in proportion.

        One that only multiplies itself can recover from any depth, and takes its error along.
        """
        proportional = jnp.array(self.tank.system.plan.proportional, dtype=bool)
        return jnp.where(proportional, negligible(self.rtol.dtype), 1)

    def whole(self, content: Content) -> Content:
        """The content that matters as much as the whole population, for each cell."""
        whole = self.tank.whole(content, self.of_reach) + self.tank.least * self.of_reach
        return whole + jnp.finfo(content.dtype).tiny / self.atol

    def allowed(self, content: Content) -> Content:
        return self.rtol * content + self.atol * self.whole(content) + rounding(content)

    def excess(
        self, y0: Vector, y1: Vector, estimate: Vector, allowed: Content, scale: Array
    ) -> Array:
        """The step's error over that which is allowed, in the member where that is largest."""
        before, after, errors = map(self.tank.unitless, (y0, y1, jnp.abs(estimate)))
        in_cells = errors.population
        if self.tank.system.scheme.nonnegative:  # whatever the estimate says
            in_cells = jnp.maximum(in_cells, jnp.minimum(before.population, 0) - after.population)
        excess = root_mean_square(in_cells / allowed)
        if not errors.variables.size:
            return excess
        values = jnp.maximum(jnp.abs(before.variables), jnp.abs(after.variables))
        allowed = self.rtol * values + self.atol * scale + jnp.finfo(values.dtype).tiny
        return jnp.maximum(excess, jnp.max(errors.variables / allowed))
