"""Aggregation, without a scatter over all pairs.

Notation: x are the pivots, N the counts and K the kernel. A pair is named by its larger particle j
and its *lag* ℓ, so that the smaller one is in cell j − ℓ. It merges into the size x[j] + x[j − ℓ],
which falls as the lag grows. So for each j, the pairs that reach at least some bound b are a *run*
of lags, ℓ < L(b, j), and beyond the longest run the merged particle stays in cell j.

With the running sums over partners

    R(L, j) = Σ_{ℓ < L} K[j, j − ℓ] N[j − ℓ]      and      V(L, j), the same times x[j − ℓ],

N[j] (R(L(b, j), j) − R(L(b', j), j)) particles land between the bounds b and b', and V gives their
volume. On a geometric grid a merger lifts a particle by a few cells at most (its *hops*), so there
are only a few bounds for each j, and the work is cells × lags in place of cells².

If the kernel is K[j, k] = Σ f[j] g[k], the sums of g N do not depend on j. One cumulative sum then
serves all particles, and the work is of order cells.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from ..._core import memory
from ..._model.mechanisms import Aggregation, term_for
from ..cells import Pivots, bounds
from ..change import AbstractCollector, AbstractPairwise, Change, Particles
from .frequency import Dense, LowRank, collision_frequency

_SUPERLINEAR = 1.05  # the power of the larger volume above which a kernel gels at once
_NARROWEST, _MOST_STRIPS = 64, 6

Runs = Int[Array, "bounds cells"]
"""For each part of the cells above a particle, how many lags take it at least that far."""


class Encounters(NamedTuple):
    """For one particle in each cell, per unit time. A pair within one cell counts half each way."""

    reaching: Float[Array, "2 bounds cells"]  # the number and volume of the partners in each run
    uptake: Float[Array, " cells"]  # the volume of smaller partners that leave it in its cell
    captures: Float[Array, " cells"]  # by larger partners


@term_for(Aggregation, Pivots)
class PivotAggregation(AbstractCollector, AbstractPairwise):
    """Each unordered pair of pivots makes one particle of their summed volume."""

    cells: Pivots
    partners: "_AnyKernel | _LowRankKernel"
    gaps: Float[Array, "hops 1 cells"]  # the larger partner's volume less its target's pivot
    kernel: Dense | LowRank

    def __init__(self, mechanism: Aggregation, cells: Pivots) -> None:
        x, n, parts = cells.grid.pivots, cells.grid.cells, cells.parts
        hops, lags = cells.band
        memory.require(
            4 * n * (lags + 2 * hops * parts), f"Aggregation on {n:,} cells", "Use fewer cells."
        )
        j = jnp.arange(n)
        # The lower ends of all parts; one more cell, of pivot 0, is the overflow.
        starts = jnp.concatenate(
            [bounds(cells)[0].T.ravel(), cells.grid.edges[-1:], jnp.array([jnp.inf])]
        )
        above = jnp.minimum((j + 1) * parts + jnp.arange(hops * parts)[:, None], len(starts) - 1)
        # On a uniform grid sums fall exactly on edges; the nudge keeps rounding out of it.
        needed = starts[above] * (1 - 8 * jnp.finfo(x.dtype).eps) - x
        runs = jnp.maximum(j + 1 - jnp.searchsorted(x, needed), 0).astype(jnp.int32)
        self.kernel, self.status = collision_frequency(mechanism.kernel, x)
        self.partners = (
            _AnyKernel(self.kernel, x, runs, lags)
            if isinstance(self.kernel, Dense)
            else _LowRankKernel(self.kernel, x, runs)
        )
        targets = jnp.minimum(j + 1 + jnp.arange(hops)[:, None, None], n)
        self.gaps = x - jnp.append(x, 0)[targets]
        self.cells = cells

    def __call__(self, particles: Particles) -> Change:
        counts, n = _nonnegative(particles[0]), particles.shape[1]
        reaching, uptake, captures = self.partners(particles[0], counts)
        number, excess = (_at_targets(lambda row: row, x) for x in self._hops(reaching * counts))
        # Counting a stay as a death and a birth would lose a small partner's volume to rounding.
        offsets = excess[:, :n].at[-1].add(counts * uptake) * (2 / self.cells.grid.widths)
        dead = counts * reaching[0, 0] + particles * captures
        return Change(jnp.stack([number[:, :n], offsets], axis=1), dead, overflow=excess[0, n])

    def jacobian(self, particles: Particles) -> Change:
        """A count sets both what larger particles collect from its cell, and how many collect."""
        grid, parts, counts = self.cells.grid, self.cells.parts, _nonnegative(particles[0])
        n, x, runs = grid.cells, grid.pivots[:, None, None], self.partners.runs
        met = self.partners(particles[0], counts)
        lags = jnp.arange(n) - jnp.arange(n)[:, None, None]  # from that cell to each collector's
        kernel, is_own = self.kernel.matrix[:, None], lags == 0
        collected = kernel * (1 + jnp.sign(lags)) / 2 * counts

        def hop(longest: Array, next_longest: Array, gap: Array, *own: Array) -> list[Array]:
            moved = jnp.where((next_longest <= lags) & (lags < longest), collected, 0)
            return [moved + is_own * own[0], moved * (x + gap) + is_own * own[1]]

        ends = (r.reshape(-1, parts, n) for r in (runs, jnp.pad(runs[1:], [(0, 1), (0, 0)])))
        number, excess = _at_targets(hop, *ends, self.gaps, *self._hops(met.reaching))
        uptake = jnp.where(lags >= runs[0], collected * x, 0) + is_own * met.uptake
        offsets = (excess[..., :n] + (np.arange(parts)[:, None] == parts - 1) * uptake) * (
            2 / grid.widths
        )
        dead = (
            jnp.where(lags < runs[0], collected, 0) + kernel * (1 - jnp.sign(lags)) / 2 * particles
        )
        dead += is_own * (met.reaching[0, 0] + met.captures)
        return Change(jnp.stack([number[..., :n], offsets], axis=2), dead)

    def _hops(self, reaching: Array) -> tuple[Array, Array]:
        """The number of particles that make each hop, and their excess over its target's pivot."""
        shape = 2, -1, self.cells.parts, self.cells.grid.cells
        moved, taken = -jnp.diff(reaching, axis=1, append=0).reshape(shape)
        return moved, taken + self.gaps * moved

    def pace(self, particles: Particles) -> Array:
        reaching, uptake, captures = self.partners(particles[0], particles[0])
        return captures + 2 * (reaching[0, 0] + uptake / self.cells.grid.widths)

    def runaway_size(self) -> Array:
        return runaway_size(self.kernel, self.cells.grid.pivots)


def runaway_size(kernel: Dense | LowRank, x: Float[Array, " cells"]) -> Float[Array, ""]:
    """The pivot where sweeping up small partners, for the sweeper's volume, is fastest."""
    n = len(x)
    small = jnp.asarray(np.arange(n) <= n // 4, dtype=x.dtype)
    sweeping = (kernel(small) / (x / x[-1]) ** _SUPERLINEAR)[n // 2 :]
    fastest = jnp.argmax(sweeping)
    return jnp.where(fastest > 0, x[n // 2 + fastest], 0)


def _nonnegative(counts: Array) -> Array:
    """Negative content may be captured, but collects nothing, or it would feed on itself.

    Such content is an error of the steps, so derivatives are still those of a small positive count.
    """
    return counts - lax.stop_gradient(jnp.minimum(counts, 0))


class _Triangular(eqx.Module):
    """A matrix in strips of columns, without their rows of 0. Reading it is what takes time."""

    strips: list[Array]
    upper: bool = eqx.field(static=True)

    def __init__(self, matrix: Float[Array, "n n"], *, upper: bool) -> None:
        n, self.upper = len(matrix), upper
        cuts = np.linspace(0, n, np.clip(n // _NARROWEST, 1, _MOST_STRIPS) + 1).astype(int)
        self.strips = [
            matrix[:end, start:end] if upper else matrix[start:, start:end]
            for start, end in itertools.pairwise(cuts)
        ]

    def __call__(self, row: Float[Array, " n"]) -> Float[Array, " n"]:
        """`row @ matrix`."""
        pieces = (row[: len(s)] if self.upper else row[-len(s) :] for s in self.strips)
        return jnp.concatenate(list(map(jnp.matmul, pieces, self.strips)))


class _AnyKernel(eqx.Module):
    runs: Runs
    x: Array
    band: Float[Array, "lags+1 cells"]  # the kernel
    uptake: _Triangular
    captures: _Triangular

    def __init__(self, kernel: Dense, x: Array, runs: Runs, lags: int) -> None:
        j = jnp.arange(len(x))
        pairs = kernel.matrix * jnp.where(j[:, None] == j, 0.5, 1)
        smaller = jnp.maximum(j - jnp.arange(lags + 1)[:, None], 0)
        self.runs, self.x, self.band = runs, x, pairs[j, smaller]
        self.uptake = _Triangular(
            jnp.where(j - j[:, None] >= runs[0], pairs * x[:, None], 0), upper=True
        )
        self.captures = _Triangular(jnp.where(j[:, None] >= j, pairs, 0), upper=False)

    def __call__(self, counts: Array, collectors: Array) -> Encounters:
        lags = len(self.band)
        padded = jnp.pad(jnp.stack([counts, counts * self.x]), [(0, 0), (lags, 0)])

        def add(total: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            partners = lax.dynamic_slice(
                padded, (0, lags - row[0]), total.shape, allow_negative_indices=False
            )
            return total + row[1] * partners, total

        sums = lax.scan(add, jnp.zeros((2, len(counts))), (jnp.arange(lags), self.band))[1]
        reaching = sums[self.runs, :, np.arange(len(counts))].transpose(2, 0, 1)
        return Encounters(reaching, self.uptake(counts), self.captures(collectors))


class _LowRankKernel(eqx.Module):
    """All particles share the running sums of each g, so a step needs no matrix."""

    kernel: LowRank
    x: Array
    runs: Runs

    def __call__(self, counts: Array, collectors: Array) -> Encounters:
        f, g = (jnp.stack(side) for side in zip(*self.kernel.pairs, strict=True))
        weighted, ends = g * counts, np.arange(1, len(counts) + 1)
        # Numbers are summed from the top and volumes from the bottom, each from its light end.
        larger = jnp.pad(lax.cumsum(g * collectors, 1, reverse=True), [(0, 0), (0, 1)])
        smaller = jnp.pad(lax.cumsum(weighted * self.x, 1), [(0, 0), (1, 0)])
        captures = jnp.sum(f * (larger[:, 1:] + g * collectors / 2), axis=0)
        up_to_self = jnp.sum(f * (smaller[:, :-1] + weighted * self.x / 2), axis=0)

        def before(sums: Array, run: Array) -> Array:
            """Σ f · sums at the smallest partner of a run."""
            at = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
            return sum(a * b.at[ends - run].get(**at) for a, b in zip(f, sums, strict=True))  # type: ignore[arg-type, return-value]

        def reach(run: Array) -> Array:
            both = before(larger, run) - captures, up_to_self - before(smaller, run)
            return jnp.stack([jnp.where(run > 0, total, 0) for total in both])

        # Row by row, or XLA repeats each look-up in everything that uses it.
        reaching = lax.map(reach, self.runs).swapaxes(0, 1)
        return Encounters(reaching, before(smaller, self.runs[0]), captures)


def _at_targets(row: Callable[..., PyTree], *by_hop: Array) -> PyTree:
    """Move the row that each hop h gives up by h + 1 cells along its last axis, and sum them."""
    hops, like = len(by_hop[0]), jax.eval_shape(row, *(values[0] for values in by_hop))

    def add(hop: Array, total: Array, values: Array) -> Array:
        at = {"axis": -1, "allow_negative_indices": False}
        window = lax.dynamic_slice_in_dim(total, hop, values.shape[-1], **at)  # type: ignore[arg-type]
        return lax.dynamic_update_slice_in_dim(total, window + values, hop, **at)  # type: ignore[arg-type]

    def step(totals: PyTree, given: tuple[Array, ...]) -> tuple[PyTree, None]:
        return jax.tree.map(functools.partial(add, given[0]), totals, row(*given[1:])), None

    zeros = jax.tree.map(lambda x: jnp.zeros((*x.shape[:-1], x.shape[-1] + hops)), like)
    return lax.scan(step, zeros, (jnp.arange(1, hops + 1), *by_hop))[0]
