"""Aggregation of a density that is a polynomial in each cell.

For each power φ of the position in a cell, the weak form over pairs x ≥ y is

    d/dt ∫ φ n = ∬ K n(x) n(y) (φ(x + y) − φ(x) − φ(y)).

The density is linear in the cell moments M, so each patch of `pairs.py` adds a table T[m, a, b],
times M[a, j] M[b, k], to the moment m of three cells: its target, j and k. All three tables come
from the same points, so number and volume are exact whatever the error of the quadrature.

What happens in the partners' own cells is summed into one matrix, which gives each cell a small
linear map of its own moments. Where x + y stays in cell j, φ(x + y) − φ(x) is taken as one term,
or rounding would lose a small partner. Only the patches that land higher remain as a list.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._core import memory
from .._core.status import Code, worst
from .._core.types import Function
from .._numerics.pairs import Patches, pair_rule, patches_of, patches_within
from .._numerics.polynomials import decay_bound, duals, rises
from .._numerics.quadrature import elementwise, powers
from .aggregation import runaway_size
from .cells import Cells, band_of, in_one_part, moments_of
from .change import AbstractCollector, AbstractSloped, Change, Particles
from .frequency import collision_frequency, rate_status


class PolynomialMerging(AbstractCollector, AbstractSloped):
    cells: Cells
    own: Float[Array, "b*partners m*a*cells"]
    patches: Patches
    landings: Float[Array, "m a b patches"]
    runaway: Float[Array, ""]

    def __init__(self, kernel: Function, cells: Cells) -> None:
        n, rows, edges = cells.grid.cells, cells.degree + 1, cells.grid.edges
        memory.require(8 * rows**3 * n**2, f"Aggregation on {n:,} cells", "Use fewer cells.")
        patches = patches_of(edges)
        tables, statuses = lax.map(
            jax.checkpoint(lambda patch: _tables(kernel, cells, patch)), patches, batch_size=n + 1
        )
        own = jnp.zeros((n, n, rows, rows, rows))
        own = own.at[patches.larger, patches.smaller].add(tables[:, 1])
        own = own.at[patches.smaller, patches.larger].add(tables[:, 2].swapaxes(-1, -2))
        self.own = own.transpose(4, 1, 2, 3, 0).reshape(rows * n, -1)
        moving = patches_within(n, band_of(cells)[1])
        self.patches = Patches(*(indices[:moving] for indices in patches))
        self.landings = jnp.moveaxis(tables[:moving, 0], 0, -1)
        frequency, status = collision_frequency(kernel, cells.grid.pivots)
        self.runaway = runaway_size(frequency, cells.grid.pivots)
        self.cells, self.status = cells, worst(status, statuses.max())

    def __call__(self, particles: Particles) -> Change:
        moments, (j, k, target, _) = moments_of(self.cells, particles), self.patches
        rows, n = moments.shape
        events = moments[:, None, j] * moments[:, k]
        moved = jnp.sum(self.landings * events, axis=(1, 2))
        landed = jnp.zeros((rows, n + 1)).at[:, target].add(moved)
        net = landed[:, :n] + jnp.sum(self._maps(moments) * moments, axis=1)
        overflow = self.cells.grid.edges[-1] * (3 * landed[0, n] + landed[1, n]) / 2
        return Change(in_one_part(self.cells, net), jnp.zeros_like(particles), overflow=overflow)

    def slopes(self, particles: Particles) -> Change:
        moments, (j, k, target, _) = moments_of(self.cells, particles), self.patches
        rows, n = moments.shape
        by_larger = jnp.einsum("mabp,bp->pam", self.landings, moments[:, k])
        by_smaller = jnp.einsum("mabp,ap->pbm", self.landings, moments[:, j])
        landed = jnp.zeros((n, n + 1, rows, rows))
        landed = landed.at[j, target].add(by_larger).at[k, target].add(by_smaller)
        landed = landed.at[jnp.arange(n), jnp.arange(n)].add(self._maps(moments).T)
        by_partner = jnp.sum(self.own.reshape(rows, n, rows, rows, n) * moments, axis=3)
        net = (landed[:, :n].transpose(2, 0, 3, 1) + by_partner).reshape(-1, rows, n)
        born = jax.vmap(lambda one: in_one_part(self.cells, one))(net)
        return Change(born, jnp.zeros((rows * n, *particles.shape)))

    def pace(self, particles: Particles) -> Array:
        return decay_bound(self._maps(moments_of(self.cells, particles)))

    def runaway_size(self) -> Array:
        return self.runaway

    def _maps(self, moments: Array) -> Float[Array, "m a cells"]:
        """How each cell's moments change themselves, among these partners."""
        return (moments.ravel() @ self.own).reshape(len(moments), *moments.shape)


def _tables(kernel: Function, cells: Cells, patch: Patches) -> tuple[Float[Array, "3 m a b"], Code]:
    """For the target, the larger partner's cell, and the smaller one's."""
    degree = cells.degree
    rule = pair_rule(cells.grid.edges, patch, degree + 2)
    rates, stays = elementwise(kernel)(rule.x, rule.y), patch.target == patch.larger
    gains = rises(rule.xi, 2 * rule.y / cells.grid.widths[patch.larger], degree)
    changes = [
        jnp.where(stays, 0, powers(rule.zeta, degree)),
        jnp.where(stays, gains, -powers(rule.xi, degree)),
        -powers(rule.eta, degree),
    ]
    events = duals(rule.xi, degree)[:, None] * duals(rule.eta, degree) * (rule.weights * rates)
    return jnp.einsum("rmq,abq->rmab", jnp.stack(changes), events), rate_status(rates)
