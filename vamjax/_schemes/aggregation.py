"""Aggregation: where each pair lands is worked out once, and a step only sums over the pairs."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .. import _memory
from .._mechanisms import Aggregation
from .._profiles import cell_of
from .base import AbstractTerm, Cells, Change
from .frequency import kernel_matrix


class Merging(AbstractTerm):
    """Each unordered pair of pivots makes one particle of their summed volume."""

    cells: Cells
    deaths: Float[Array, "cells cells"]
    slots: Int[Array, " pairs"]  # the part of the cell that a pair lands in; the last is overflow
    gains: Float[Array, "pairs 2"]  # its count and offset there, per product of concentrations

    def __init__(self, mechanism: Aggregation, cells: Cells) -> None:
        grid, x, n = cells.grid, cells.grid.pivots, cells.grid.cells
        _memory.require(12 * n**2, f"Aggregation on {n:,} cells", "Use fewer cells.")
        kernel, self.status = kernel_matrix(mechanism.kernel, x)
        # On a uniform grid sums fall exactly on edges; the nudge keeps rounding out of it.
        total = (x[:, None] + x) * (1 + 8 * jnp.finfo(x.dtype).eps)
        # A large particle that takes up a small one often stays in its cell. Counting that as a
        # death and a birth would lose the small one's volume to rounding.
        stays = (total < grid.edges[1:, None]) & np.tri(n, k=-1, dtype=bool)
        small, large = np.triu_indices(n)
        cell, leaves = (
            cell_of(grid.edges, total[large, small]),
            total[large, small] > grid.edges[-1],
        )
        offset = 2 * (x[large] - x[cell] + x[small]) / grid.widths[cell]
        part = (offset > 0) * (cells.parts - 1)
        gains = jnp.stack(
            [~stays[large, small], jnp.where(leaves, x[large] + x[small], offset)], axis=1
        )
        self.cells, self.deaths = cells, jnp.where(stays, 0, kernel)
        self.slots = jnp.where(leaves, cells.parts * n, part * n + cell).astype(jnp.int32)
        self.gains = gains * (kernel[large, small] * np.where(large == small, 0.5, 1))[:, None]

    def __call__(self, particles: Array) -> Change:
        counts, parts = particles[0], self.cells.parts
        small, large = np.triu_indices(len(counts))
        sums = jnp.zeros((parts * len(counts) + 1, 2))
        sums = sums.at[self.slots].add(
            self.gains * (counts[small] * counts[large])[:, None], mode="promise_in_bounds"
        )
        born = sums[:-1].reshape(parts, -1, 2).swapaxes(1, 2)
        return Change(
            born - self.cells.tally(particles * (self.deaths @ counts)), overflow=sums[-1, 1]
        )
