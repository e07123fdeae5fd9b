"""Where fragments land, in O(cells), when they are a sum of power laws.

Below any size, power-law fragments look the same whichever parent they came from. So a single
number, the volume that falls through a cell's upper edge, stands for all larger parents, and it
obeys a recurrence whose coefficients lie in [0, 1] and cannot overflow.
"""

import operator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._core.types import Number
from ..._numerics.quadrature import MOST_PER_CELL, log_ratio, log_rule, powers, shifted
from ..cells import Line, bounds
from ..change import BirthMoments, Change


class PowerCascade(eqx.Module):
    """Maps breakage events at the points to all that they change."""

    passes: list[Float[Array, " cells"]]  # of the volume that enters a cell, the share that leaves
    leaks: list[Float[Array, "nodes cells"]]  # the volume that a parent sends below its own cell
    caught: list[BirthMoments]  # per volume that enters a cell
    own: Float[Array, "nodes parts degree+1 cells"]  # what a parent leaves in its own cell

    def __init__(self, terms: list[tuple[Number, Number]], cells: Line) -> None:
        bottom, top, y = cells.grid.edges[:-1], cells.grid.edges[1:], cells.points
        self.passes = [_share_below(bottom, top, s) for _, s in terms]
        self.leaks = [weight * y * _share_below(bottom, y, s) for weight, s in terms]
        self.caught = [_births_per_volume(cells, top, s) for _, s in terms]
        self.own = sum(  # type: ignore[assignment]
            weight * jnp.stack([row * _births_per_volume(cells, row, s) for row in y])
            for weight, s in terms
        )

    def __call__(self, events: Float[Array, "nodes cells"]) -> Change:
        underflow, entering = self.falling(events)
        return Change(self.landing(events, entering), events, underflow)

    def falling(self, events: Array) -> tuple[Float[Array, ""], list[Float[Array, " cells"]]]:
        """The volume that leaves the grid, and for each power law that which enters each cell."""
        pairs = zip(self.passes, self.leaks, strict=True)
        falls = [_fall(passes, jnp.sum(leaks * events, axis=0)) for passes, leaks in pairs]
        return sum((leaving for leaving, _ in falls), jnp.zeros(())), [fall[1] for fall in falls]

    def landing(self, events: Array, entering: list[Array]) -> BirthMoments:
        own = jnp.sum(self.own * events[:, None, None], axis=0)
        return sum(map(operator.mul, self.caught, entering), own)


def _fall(passes: Array, leaks: Array) -> tuple[Float[Array, ""], Float[Array, " cells"]]:
    """The volume that leaves the lowest cell, and that which enters each cell from above."""
    if jax.default_backend() != "cpu":  # `lax.platform_dependent` would trace both ways
        return fall_in_parallel(passes, leaks)

    def step(entering: Array, cell: tuple[Array, Array]) -> tuple[Array, Array]:
        return cell[0] * entering + cell[1], entering

    # Measured: XLA compiles an unrolling by 3 or 6 well, and by 4 or 8 badly.
    return lax.scan(step, jnp.zeros_like(leaks[0]), (passes, leaks), reverse=True, unroll=6)


def fall_in_parallel(passes: Array, leaks: Array) -> tuple[Array, Array]:
    """The same recurrence in log(cells) rounds, for accelerators."""
    for level in range((len(leaks) - 1).bit_length()):
        reach = 2**level
        leaks = leaks + passes * jnp.pad(leaks[reach:], (0, reach))
        passes = passes * jnp.pad(passes[reach:], (0, reach))
    return leaks[0], jnp.pad(leaks[1:], (0, 1))


def _share_below(size: Array, parent: Array, power: Number) -> Array:
    return jnp.where(size > 0, jnp.exp(-power * log_ratio(size, parent)), 0)


def _births_per_volume(cells: Line, parent: Float[Array, " cells"], power: Number) -> BirthMoments:
    """What one unit of volume, broken from size `parent`, leaves in each cell."""
    lower, upper = (jnp.minimum(bound, parent) for bound in bounds(cells))
    span, half = log_ratio(lower, upper), cells.grid.widths / 2
    density = power * _share_below(upper, parent, power) / upper

    rise = power - 1 + np.arange(cells.degree + 1)[:, None, None]
    from_zero = 1 / jnp.maximum(rise, power / MOST_PER_CELL)
    raw = density * jnp.where(lower > 0, span * _exprel(-rise * span), from_zero)  # of x / upper
    raw = raw.at[0].min(MOST_PER_CELL * raw[1])  # a cell over many decades is as one from 0
    born = shifted(raw, upper / half, -cells.grid.pivots / half)
    if cells.degree > 1:  # in a narrow cell, shifting cancels all digits of the higher moments
        x, w = log_rule(lower, upper)
        xi = (x - cells.grid.pivots) / half
        direct = jnp.sum(
            powers(xi, cells.degree) * w * density / upper * (x / upper) ** (power - 2), 1
        )
        born = born.at[2:].set(jnp.where(2 * lower > upper, direct[2:], born[2:]))
    return born.swapaxes(0, 1)


def _exprel(z: Array) -> Array:
    """(e^z − 1) / z, smooth through 0 in value and derivatives: ν = −1 lands there."""
    small = jnp.abs(z) < 1e-3
    series = 1 + z / 2 * (1 + z / 3 * (1 + z / 4 * (1 + z / 5)))
    safe = jnp.where(small, 1, z)
    return jnp.where(small, series, jnp.expm1(safe) / safe)
