"""Quadrature over all pairs of particles x ≥ y, cut wherever x + y passes an edge.

Notation: e are the n + 1 edges. The larger particle lies in cell j and the smaller in cell k, a
*lag* j − k below it. Their sum lies in the *target* cell i, where i = n stands for all that is
above the grid. A *patch* is the part of the rectangle (j, k) that has one target.

The targets of a rectangle run from the cell of its lowest corner, e[j] + e[k], to that of its
highest, which is the lowest corner of the next rectangle with the same lag. So the rectangles of
one lag pass each edge once between them, and there are at most twice as many patches as
rectangles. That holds on any grid, so the shapes are known even where the edges are not.

A patch is a polygon. Cut at the y of its corners, it is three trapezoids, some of them empty,
and each gets a product of Gauss rules. Within a cell the patch ends at x = y, so a kernel may have
a kink there. x is measured from e[j + 1], since y may be far below the rounding of x.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .profiles import cell_of
from .quadrature import gauss


class Patches(NamedTuple):
    larger: Int[Array, " *patches"]
    smaller: Int[Array, " *patches"]
    target: Int[Array, " *patches"]
    is_used: Bool[Array, " *patches"]


class PairRule(NamedTuple):
    """Points in one patch. ξ, η and ζ run from −1 to 1 across the cells of x, y and x + y."""

    x: Float[Array, " points"]
    y: Float[Array, " points"]
    xi: Float[Array, " points"]
    eta: Float[Array, " points"]
    zeta: Float[Array, " points"]
    weights: Float[Array, " points"]  # for dξ dη


def with_overflow(edges: Float[Array, " n+1"]) -> Float[Array, " n+2"]:
    """With one more cell, which holds every sum that is above the grid."""
    return jnp.append(edges, 2 * edges[-1])


def patches_of(edges: Float[Array, " n+1"]) -> Patches:
    """All n (n + 1) patches. The lowest of each rectangle are the second half, by rising lag."""
    edges, n = lax.stop_gradient(with_overflow(edges)), len(edges) - 1
    slots = jnp.arange(n * (n + 1) // 2)
    lag, k = _unrolled(n - jnp.arange(n), slots)
    j = k + lag
    lowest, highest = (cell_of(edges, edges[j + up] + edges[k + up]) for up in (0, 1))
    pair, rise = _unrolled(highest - lowest, slots)
    further = Patches(
        j[pair], k[pair], jnp.minimum(lowest[pair] + 1 + rise, n), rise < (highest - lowest)[pair]
    )
    first = Patches(j, k, lowest, jnp.ones(len(slots), bool))
    return Patches(*map(jnp.concatenate, zip(further, first, strict=True)))


def patches_within(n: int, lags: int) -> int:
    """How many come before the lowest patches of the rectangles with so large a lag."""
    rest = max(n - lags, 0)
    return n * (n + 1) - rest * (rest + 1) // 2


def _unrolled(lengths: Array, slots: Array) -> tuple[Array, Array]:
    """For runs of these lengths, end to end: the run of each slot, and its place in that run."""
    bounds = jnp.cumulative_sum(lengths, include_initial=True)
    run = cell_of(bounds, slots)
    return run, slots - bounds[run]


def pair_rule(edges: Float[Array, " n+1"], patch: Patches, nodes: int) -> PairRule:
    """The rule for one patch, with so many nodes each way in each trapezoid."""
    edges, (j, k, i, is_used), (u, w) = with_overflow(edges), patch, gauss(nodes)
    top, widths = edges[j + 1], jnp.diff(edges)
    low, high = edges[i] - top, edges[i + 1] - top  # the bounds of x + y, measured as x is

    def meeting(total: Array) -> Array:
        """The y at which x + y = total meets the lower bound of x."""
        return jnp.where(j == k, total / 2, total - edges[j])

    start = jnp.clip(low, edges[k], edges[k + 1])
    end = jnp.clip(meeting(edges[i + 1]), start, edges[k + 1])
    corners = [jnp.clip(corner, start, end) for corner in (meeting(edges[i]), high)]
    cuts = jnp.stack([start, jnp.minimum(*corners), jnp.maximum(*corners), end])
    heights = jnp.diff(cuts)[:, None]
    y, dy = (cuts[:-1, None] + heights * u).reshape(-1, 1), (heights * w).reshape(-1, 1)

    left = jnp.maximum(jnp.where(j == k, y - top, -widths[j]), low - y)
    length = jnp.maximum(jnp.minimum(0, high - y) - left, 0)
    s = jnp.minimum(left + length * u, 0)
    # A kernel may be singular at 0, where only the points of empty trapezoids lie.
    x, safe_y = (jnp.where(size > 0, size, edges[1] / 2) for size in (top + s, y))
    rule = jnp.broadcast_arrays(
        x,
        safe_y,
        1 + 2 * s / widths[j],
        2 * (y - edges[k]) / widths[k] - 1,
        jnp.clip(2 * (s + y - low) / widths[i] - 1, -2, 2),
        is_used * (2 * dy / widths[k]) * (2 * length * w / widths[j]),
    )
    return PairRule(*map(jnp.ravel, rule))
