"""Aggregation, without a scatter over all pairs.

Name a pair by its larger particle j and its *lag*, the number of cells down to the smaller one.
Beyond some lag the merged particle stays in cell j. Up to there, each part of a cell above takes a
run of lags, so what lands in it is a difference of running sums over the partners.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from .. import _memory
from .._mechanisms import Aggregation
from .._profiles import running_total
from .base import AbstractTerm, Cells, Change
from .frequency import Dense, Factored, collision_frequency

Runs = Int[Array, "bounds cells"]
"""For each part of the cells above a particle, how many lags take it at least that far."""


class Encounters(NamedTuple):
    """For one particle in each cell, per unit time. A pair within one cell counts half each way."""

    reaching: Float[Array, "2 bounds cells"]  # the number and volume of the partners in each run
    uptake: Float[Array, " cells"]  # the volume of smaller partners that leave it in its cell
    captures: Float[Array, " cells"]  # by larger partners


class Merging(AbstractTerm):
    """Each unordered pair of pivots makes one particle of their summed volume."""

    cells: Cells
    partners: "_AnyKernel | _FactoredKernel"
    gaps: Float[Array, "hops 1 cells"]  # the larger partner's volume less its target's pivot

    def __init__(self, mechanism: Aggregation, cells: Cells) -> None:
        x, n, parts = cells.grid.pivots, cells.grid.cells, cells.parts
        hops, lags = cells.band or (n, n)
        _memory.require(
            4 * n * (lags + 2 * hops * parts), f"Aggregation on {n:,} cells", "Use fewer cells."
        )
        j = jnp.arange(n)
        # The lower ends of all parts; one more cell, of pivot 0, is the overflow.
        bounds = jnp.concatenate(
            [cells.bounds[0].T.ravel(), cells.grid.edges[-1:], jnp.array([jnp.inf])]
        )
        above = jnp.minimum((j + 1) * parts + jnp.arange(hops * parts)[:, None], len(bounds) - 1)
        # On a uniform grid sums fall exactly on edges; the nudge keeps rounding out of it.
        needed = bounds[above] * (1 - 8 * jnp.finfo(x.dtype).eps) - x
        runs = jnp.maximum(j + 1 - jnp.searchsorted(x, needed), 0).astype(jnp.int32)
        kernel, self.status = collision_frequency(mechanism.kernel, x)
        self.partners = (
            _AnyKernel(kernel, x, runs, lags)
            if isinstance(kernel, Dense)
            else _FactoredKernel(kernel, x, runs)
        )
        self.gaps = (x - jnp.append(x, 0)[jnp.minimum(j + 1 + jnp.arange(hops)[:, None], n)])[
            :, None
        ]
        self.cells = cells

    def __call__(self, particles: Array) -> Change:
        counts, n = particles[0], particles.shape[1]
        reaching, uptake, captures = self.partners(counts)
        moved, taken = (
            -jnp.diff(reaching, axis=1, append=0).reshape(2, -1, self.cells.parts, n) * counts
        )
        number, excess = _at_targets(moved), _at_targets(taken + self.gaps * moved)
        # Counting a stay as a death and a birth would lose a small partner's volume to rounding.
        offsets = excess[:, :n].at[-1].add(counts * uptake) * (2 / self.cells.grid.widths)
        dead = particles * (reaching[0, 0] + captures)
        return Change(
            jnp.stack([number[:, :n], offsets], axis=1) - self.cells.tally(dead),
            overflow=excess[0, n],
        )


class _AnyKernel(eqx.Module):
    runs: Runs
    band: Float[Array, "lags+1 2 cells"]  # the kernel, and that times the smaller partner's volume
    uptake: Float[Array, "cells cells"]
    captures: Float[Array, "cells cells"]

    def __init__(self, kernel: Dense, x: Array, runs: Runs, lags: int) -> None:
        j = jnp.arange(len(x))
        pairs = kernel.matrix * jnp.where(j[:, None] == j, 0.5, 1)
        smaller = jnp.maximum(j - jnp.arange(lags + 1)[:, None], 0)
        self.runs = runs
        self.band = jnp.stack([pairs[j, smaller], pairs[j, smaller] * x[smaller]], axis=1)
        self.uptake = jnp.where(j[:, None] - j >= runs[0, :, None], pairs * x, 0)
        self.captures = jnp.where(j >= j[:, None], pairs, 0)

    def __call__(self, counts: Array) -> Encounters:
        lags = len(self.band)
        padded = jnp.pad(counts, (lags, 0))

        def add(total: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            partners = lax.dynamic_slice(
                padded, (lags - row[0],), counts.shape, allow_negative_indices=False
            )
            return total + row[1] * partners, total

        sums = lax.scan(add, jnp.zeros_like(self.band[0]), (jnp.arange(lags), self.band))[1]
        reaching = sums[self.runs, :, np.arange(len(counts))].transpose(2, 0, 1)
        return Encounters(reaching, self.uptake @ counts, self.captures @ counts)


class _FactoredKernel(eqx.Module):
    """All particles share the running sums of each factor, so a step needs no matrix."""

    kernel: Factored
    x: Array
    runs: Runs

    def __call__(self, counts: Array) -> Encounters:
        first = np.arange(1, len(counts) + 1) - self.runs  # the smallest partner in each run
        number = volume = uptake = captures = jnp.zeros(())
        for f, g in self.kernel.factors:
            # Numbers are summed from the top and volumes from the bottom, each from its light end.
            larger = running_total((g * counts)[::-1])[::-1]
            smaller = running_total(g * counts * self.x)
            own = g * counts / 2
            from_first, below_first = (
                a.at[first].get(mode="promise_in_bounds", wrap_negative_indices=False)
                for a in (larger, smaller)
            )
            number += f * jnp.where(self.runs > 0, from_first - larger[:-1] + own, 0)
            volume += f * jnp.where(self.runs > 0, smaller[:-1] - below_first + own * self.x, 0)
            uptake += f * below_first[0]
            captures += f * (larger[1:] + own)
        return Encounters(jnp.stack([number, volume]), uptake, captures)


def _at_targets(values: Float[Array, "hops parts cells"]) -> Float[Array, "parts cells+hops"]:
    """Move row h up by h + 1 cells, and sum the rows."""
    hops, parts, n = values.shape
    rows = jnp.pad(values.swapaxes(0, 1), [(0, 0), (0, 0), (1, hops)]).reshape(parts, -1)
    return rows[:, : hops * (n + hops)].reshape(parts, hops, -1).sum(axis=1)
