"""Sums over all pairs of cells, without a scatter over all of them.

Pair p joins the cells j ≥ k, and has K_p N_j N_k events. Most of what they make belongs to the cell
of one partner, where it sums to N_j (N W)_j: one product with a matrix. The rest are *strays*,
which are added to their slots one by one. In erosion only a few pairs of like size have any.

Pairs are numbered by their distance around a ring of the cells, which takes only arithmetic.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Float, Int

from ..._core.types import Number

Counts = Float[Array, " cells"]


class Pairs(eqx.Module):
    partners: Int[Array, "2 pairs"]  # the larger one's cell, and the smaller one's
    kernel: Float[Array, " pairs"]  # halved within a cell
    cells: int = eqx.field(static=True)

    def __init__(self, kernel: Float[Array, "cells cells"]) -> None:
        self.cells = n = len(kernel)
        distance, one = jnp.divmod(jnp.arange(n * (n + 1) // 2, dtype=jnp.int32), n)
        other = (one - distance) % n
        self.partners = jnp.stack([jnp.maximum(one, other), jnp.minimum(one, other)])
        self.kernel = kernel[*self.partners] * jnp.where(distance == 0, 0.5, 1)

    def events(self, counts: Counts) -> Float[Array, " pairs"]:
        return self.kernel * counts[self.partners[0]] * counts[self.partners[1]]

    def per_partner(self, counts: Counts) -> Float[Array, "2 pairs"]:
        """The derivatives of the events by the count of each partner."""
        return self.kernel * counts[self.partners[::-1]]


class AtPartners(eqx.Module):
    """For each cell, the sum of what the events bring to partners that are in it."""

    matrix: Float[Array, "cells cells"]  # by the other partner's cell, and then one's own

    def __init__(self, pairs: Pairs, larger: Number, smaller: Number = 0.0) -> None:
        n = pairs.cells
        own = jnp.arange(n, dtype=jnp.int32)
        lag = own - own[:, None]
        around = jnp.where(lag < 0, lag + n, lag) * n + own
        pair = jnp.minimum(around, around.T)
        self.matrix = jnp.where(lag >= 0, (pairs.kernel * larger)[pair], 0) + jnp.where(
            lag <= 0, (pairs.kernel * smaller)[pair], 0
        )

    def __call__(self, counts: Counts) -> Counts:
        return counts * self.per_particle(counts)

    def per_particle(self, counts: Counts) -> Counts:
        return counts @ self.matrix

    def jacobian(self, counts: Counts) -> Float[Array, "cells cells"]:
        return self.matrix * counts + jnp.diag(self.per_particle(counts))


class Strays(eqx.Module):
    """For each slot, the sums of the two weights that the events bring to it."""

    pairs: Pairs
    slots: Int[Array, "pieces pairs"]
    weights: Float[Array, "2 pieces pairs"]
    following: Int[Array, " pairs+1"]  # from each pair on, the first that has any
    size: int = eqx.field(static=True)

    def __init__(
        self, pairs: Pairs, slots: Array, weights: Array, size: int, where: Bool[Array, "..."]
    ) -> None:
        count = len(pairs.kernel)
        self.pairs, self.size, self.slots = pairs, size, slots.reshape(-1, count)
        self.weights = jnp.where(where, weights, 0).reshape(2, -1, count)
        used = jnp.append(where.reshape(-1, count).any(axis=0), True)
        self.following = lax.cummin(jnp.where(used, jnp.arange(count + 1), count), reverse=True)

    def __call__(self, counts: Counts) -> Float[Array, "2 slots"]:
        return _summed(self, counts)

    def jacobian(self, counts: Counts) -> Float[Array, "cells 2 slots"]:
        slots = self.pairs.partners[:, None] * self.size + self.slots
        values = self.weights[:, None] * self.pairs.per_partner(counts)[:, None]
        sums = _scattered(values, slots, len(counts) * self.size)
        return sums.reshape(2, len(counts), self.size).swapaxes(0, 1)


def _scattered(values: Array, slots: Array, size: int) -> Float[Array, "2 slots"]:
    def add(row: Array) -> Array:
        at = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
        return jnp.zeros(size).at[slots.ravel()].add(row.ravel(), **at)  # type: ignore[arg-type]

    return jnp.stack([add(row) for row in values])


def _at_once(strays: Strays, counts: Counts) -> Array:
    return _scattered(strays.weights * strays.pairs.events(counts), strays.slots, strays.size)


@custom_vmap
def _one_by_one(strays: Strays, counts: Counts) -> Array:
    def at(values: Array, index: Array, axis: int = -1) -> Array:
        return lax.dynamic_index_in_dim(values, index, axis, False, allow_negative_indices=False)

    def add(state: tuple[Array, Array]) -> tuple[Array, Array]:
        pair, sums = state
        larger, smaller = at(strays.pairs.partners, pair)
        events = at(strays.pairs.kernel, pair) * at(counts, larger) * at(counts, smaller)
        for slot, weights in zip(at(strays.slots, pair), at(strays.weights, pair).T, strict=True):
            total = at(sums, slot, 0) + weights * events
            sums = lax.dynamic_update_index_in_dim(
                sums, total, slot, 0, allow_negative_indices=False
            )
        return at(strays.following, pair + 1), sums

    start = strays.following[0], jnp.zeros((strays.size, 2))
    return lax.while_loop(lambda state: state[0] < len(strays.pairs.kernel), add, start)[1].T


# The loop skips pairs without strays, and lets a solve be one kernel. But it cannot be
# transposed, and it would be slow in a batch or on an accelerator. All those scatter.
@jax.custom_jvp
def _summed(strays: Strays, counts: Counts) -> Array:
    return (
        _one_by_one(strays, counts) if jax.default_backend() == "cpu" else _at_once(strays, counts)
    )


@_summed.defjvp
def _summed_jvp(values: tuple, changes: tuple) -> tuple[Array, Array]:
    return jax.jvp(_at_once, values, changes)


@_one_by_one.def_vmap
def _batched(_: int, is_batched: list, strays: Strays, counts: Counts) -> tuple[Array, bool]:
    axes: tuple = jax.tree.map(lambda batched: 0 if batched else None, tuple(is_batched))
    return jax.vmap(_at_once, axes)(strays, counts), True
