"""The volume average method: how particles that are born between pivots are put onto them.

Equation numbers are those of Kushwah, Ghorai and Saha, "Convergence-rate and error analysis of
sectional-volume average method for the collisional breakage equation with multi-dimensional
modelling". Cell i has the pivot x_i, the width Δx_i and the count N_i.

The paper's scheme
------------------
The mechanisms supply the number B_i of the births in each cell and the deaths D_i, as in (2.5) and
(2.16), and the births' volume V_i, as in (2.10). See `_discretise/terms/breakage.py` for those.

    v̄_i = V_i / B_i                                                                        (2.11)
    λ_i^±(x) = (x − x_{i±1}) / (x_i − x_{i±1})                                             (2.13)
    dN_i/dt = b¹_{i−1} + b²_i + b³_{i+1} − D_i                                     (2.14), (2.15)

With the Heaviside function H, the births of cell i go three ways:

    b¹_i = λ_{i+1}^−(v̄_i) H(v̄_i − x_i) B_i                          up to x_{i+1}
    b²_i = λ_i^−(v̄_i) H(x_i − v̄_i) B_i + λ_i^+(v̄_i) H(v̄_i − x_i) B_i    stay at x_i
    b³_i = λ_{i−1}^+(v̄_i) H(x_i − v̄_i) B_i                          down to x_{i−1}

The same without a division
---------------------------
In a cell with no births (2.11) is 0/0, and one NaN would spoil every gradient. But v̄_i only appears
multiplied by B_i. Let G_i = V_i − x_i B_i = (v̄_i − x_i) B_i be the births' *excess volume* over the
pivot. It has the sign of v̄_i − x_i, so (2.13) gives

    b¹_i = H(G_i) G_i / (x_{i+1} − x_i),        b³_i = H(−G_i) G_i / (x_{i−1} − x_i),

and b²_i = B_i − b¹_i − b³_i, since the weights add up to 1 by (2.12). Both moves vanish at G_i = 0,
so the paper's H(0) = ½ needs no case of its own. B and G add over mechanisms, and particles that
die at a pivot have no excess. So one call serves a whole model, with B − D in place of B.

G is passed as an *offset*, G_i / (Δx_i / 2). That is a number of particles, whatever the unit of
volume. A cell may be split into *parts*, each of which moves by the sign of its own offset. VAM has
one part. With the two halves of each cell as parts, this is the fixed pivot technique.

Where we differ
---------------
The first and the last cell lack a neighbour, so (2.12) cannot keep both number and volume there.
We keep volume: the missing neighbour is a pivot at 0, and what moves to it is dropped.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .grids import Grid, ProductGrid


class Weights(NamedTuple):
    """How many particles move to each neighbouring pivot, per unit of offset."""

    up: Float[Array, " cells"]
    down: Float[Array, " cells"]


def weights_of(grid: Grid) -> Weights:
    """Δx_i / 2 over x_{i±1} − x_i: the gradients of λ_{i+1}^− and λ_{i−1}^+ in (2.13)."""
    x, half = grid.pivots, grid.widths / 2
    return Weights(half / jnp.diff(x, append=0.0), -half / jnp.diff(x, prepend=0.0))


def redistribute(
    weights: Weights,
    births: Float[Array, " cells"],
    offsets: Float[Array, "parts cells"],
    tie_break: ArrayLike = 0.0,
) -> Float[Array, " cells"]:
    """The modified births (2.15), from B and the offsets.

    `tie_break` picks the side where an offset has no clear sign. That decides the derivatives in an
    empty cell, where the value is the same either way.
    """
    rises = offsets + tie_break > 0  # H(v̄_i − x_i)
    up = jnp.sum(jnp.where(rises, offsets, 0) * weights.up, axis=0)  # b¹
    down = jnp.sum(jnp.where(rises, 0, offsets) * weights.down, axis=0)  # b³
    return births + _moved(up, down)


def _moved(up: Float[Array, "... cells"], down: Float[Array, "... cells"]) -> Array:
    """b¹_{i−1} + b³_{i+1} − b¹_i − b³_i along the last axis, which is (2.15) less B_i."""
    keep = [(0, 0)] * (up.ndim - 1)
    arrivals = jnp.pad(up[..., :-1], [*keep, (1, 0)]) + jnp.pad(down[..., 1:], [*keep, (0, 1)])
    return arrivals - up - down


def redistribute_plane(
    grid: ProductGrid, births: Float[Array, "parts 2 parts 2 n m"]
) -> Float[Array, "n m"]:
    """The modified births of (4.14), for two properties.

    `births[:, a, :, b]` is Σ ξ^a η^b over the births in each part of a cell, where ξ and η run from
    −1 to 1 across it. These are B of (4.8a), the offsets of (4.11) and (4.12), and a cross moment.

    Births go to the four pivots around their mean (4.13). The signs of H in (4.14) are inconsistent
    as printed, so we derive the shares. Keeping each property fixes how many particles move along
    its axis, exactly as in 1-D. That leaves free how many make both moves. The paper's bilinear λ
    takes the moves to be independent, which divides by B and lets Σ x₁ x₂ N drift. We take that
    number from the cross moment, which keeps Σ x₁ x₂ N as far as four nonnegative shares allow.
    """
    count, cross = births[:, 0, :, 0], births[:, 1, :, 1]
    offset_1, offset_2 = births[:, 1, :, 0], births[:, 0, :, 1]
    rises_1, rises_2 = offset_1 > 0, offset_2 > 0  # H(v̄₁ − x₁) and H(v̄₂ − x₂)
    first, second = weights_of(grid.first), weights_of(grid.second)
    weight_1 = jnp.where(rises_1, first.up[:, None], first.down[:, None])
    weight_2 = jnp.where(rises_2, second.up, second.down)
    moves_1, moves_2 = offset_1 * weight_1, offset_2 * weight_2
    fewest, most = jnp.maximum(moves_1 + moves_2 - count, 0), jnp.minimum(moves_1, moves_2)
    both = jnp.clip(cross * weight_1 * weight_2, fewest, most)

    def summed(side: Array, moves: Array) -> Float[Array, "n m"]:
        return jnp.where(side, moves, 0).sum(axis=(0, 1))  # over the parts

    def along_second(moves: Array) -> Float[Array, "n m"]:
        return _moved(summed(rises_2, moves), summed(~rises_2, moves))

    # Those that make both moves start the first from where the second has taken them.
    up, down = (
        summed(side, moves_1) + along_second(jnp.where(side, both, 0))
        for side in (rises_1, ~rises_1)
    )
    return count.sum(axis=(0, 1)) + along_second(moves_2) + _moved(up.T, down.T).T
