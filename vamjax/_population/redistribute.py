"""The one routine that moves particles from between pivots onto them.

Particles in a cell are described by their count B and their excess volume G = V − x B over the
pivot x. Moving G / Δx of them to the neighbour on the side of G keeps number and volume. This is
the paper's allocation, without its division by B, which is 0/0 in an empty cell.
"""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .grids import Grid, ProductGrid

Reaches = tuple[Float[Array, " cells"], Float[Array, " cells"]]


def redistribute(
    grid: Grid,
    counts: Float[Array, " cells"],
    offsets: Float[Array, "parts cells"],
    tie_break: ArrayLike = 0.0,
    reaches: Reaches | None = None,
) -> Float[Array, " cells"]:
    """Counts at the pivots, from counts in the cells and their offsets from the pivots.

    An offset is an excess volume in half cell widths. Each part of a cell moves by its own sign.
    At either end there is no neighbour, so only the volume is kept: a ghost pivot at 0 takes up
    the difference in number.

    `tie_break` is added to the offsets for that choice alone, for where they have no clear sign.
    `reaches` is `reach(grid)`, for a loop that should not divide again at every turn.
    """
    rises = offsets + tie_break > 0
    per_offset_up, per_offset_down = reaches or reach(grid)
    up = jnp.sum(jnp.where(rises, offsets, 0) * per_offset_up, axis=0)
    down = jnp.sum(jnp.where(rises, 0, offsets) * per_offset_down, axis=0)
    return counts + shift(up, down)


def redistribute_plane(
    grid: ProductGrid, births: Float[Array, "parts 2 parts 2 n m"]
) -> Float[Array, "n m"]:
    """The same in 2-D, from the moments Σ ξ^a η^b of the births in each part of each cell.

    Births go to the four pivots around their mean. The moves along each axis keep the number and
    both properties. How many make both moves is free, and is set to keep the product of the
    properties, as far as four nonnegative shares allow.
    """
    count, cross = births[:, 0, :, 0], births[:, 1, :, 1]
    rightward, upward = births[:, 1, :, 0], births[:, 0, :, 1]
    up, down = reach(grid.first)
    first = jnp.where(rightward > 0, up[:, None], down[:, None])
    second = jnp.where(upward > 0, *reach(grid.second))
    across, along = rightward * first, upward * second
    both = jnp.clip(
        cross * first * second, jnp.maximum(across + along - count, 0), jnp.minimum(across, along)
    )

    def along_second(moved: Array) -> Array:
        return shift(
            jnp.where(upward > 0, moved, 0).sum((0, 1)), jnp.where(upward > 0, 0, moved).sum((0, 1))
        )

    right, left = (
        jnp.where(side, across, 0).sum((0, 1)) + along_second(jnp.where(side, both, 0))
        for side in (rightward > 0, rightward <= 0)
    )
    return count.sum((0, 1)) + along_second(along) + shift(right.T, left.T).T


def reach(grid: Grid) -> Reaches:
    """Half a cell's width over the signed distance to its upper, and to its lower, neighbour."""
    x, half = grid.pivots, grid.widths / 2
    return half / jnp.diff(x, append=0.0), -half / jnp.diff(x, prepend=0.0)


def shift(up: Float[Array, "... cells"], down: Float[Array, "... cells"]) -> Array:
    """The change in counts when `up` and `down` particles move along the last axis."""
    keep = [(0, 0)] * (up.ndim - 1)
    arrivals = jnp.pad(up[..., :-1], [*keep, (1, 0)]) + jnp.pad(down[..., 1:], [*keep, (0, 1)])
    return arrivals - up - down
