"""Aggregation of a density that is a polynomial in each cell.

For each power φ of the position in a cell, the weak form over pairs x ≥ y is

    d/dt ∫ φ n = ∬ K n(x) n(y) (φ(x + y) − φ(x) − φ(y)).

The density is linear in the cell moments M, so each patch of `pairs.py` adds a table T[m, a, b],
times M[a, j] M[b, k], to the moment m of three cells: its target, j and k. All three tables come
from the same points, so number and volume are exact whatever the error of the quadrature.

What happens in the partners' own cells is summed into one matrix. Where x + y stays in cell j,
φ(x + y) − φ(x) is taken as one term, or rounding would lose a small partner. Only the patches that
land higher remain as a list.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ..._core import memory
from ..._core.status import Code, worst
from ..._core.types import Function
from ..._model.mechanisms import Aggregation, term_for
from ..._numerics.pairs import Patches, pair_rule, patches_of, patches_within
from ..._numerics.polynomials import decay_bound, duals, rises
from ..._numerics.quadrature import elementwise, powers
from ..cells import Line, Polynomials, in_one_part, moments_of
from ..change import AbstractCollector, AbstractPairwise, Change, Particles
from .aggregation import runaway_size
from .frequency import collision_frequency, rate_status

Moments = Float[Array, "degree+1 cells"]
Jacobian = Float[Array, "degree+1 cells degree+1 cells"]
"""Of the moments' rates, on the last two axes, by each moment."""

_IN_BOUNDS: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class AtHome(eqx.Module):
    """What collisions do to the partners' own cells: a small linear map of each cell's moments."""

    matrix: Float[Array, "b*partners m*a*cells"]

    def __init__(
        self,
        larger: Int[Array, " pairs"],
        smaller: Int[Array, " pairs"],
        tables: Float[Array, "pairs 2 m a b"],
        n: int,
    ) -> None:
        """`tables` are for the larger partner's cell and the smaller one's; a is the larger's."""
        rows = tables.shape[-1]
        sums = jnp.zeros((n, n, rows, rows, rows)).at[larger, smaller].add(tables[:, 0])
        sums = sums.at[smaller, larger].add(tables[:, 1].swapaxes(-1, -2))
        self.matrix = sums.transpose(4, 1, 2, 3, 0).reshape(rows * n, -1)

    def __call__(self, moments: Moments) -> Moments:
        return jnp.sum(self._maps(moments) * moments, axis=1)

    def jacobian(self, moments: Moments) -> Jacobian:
        rows, n = moments.shape
        by_partner = jnp.sum(self.matrix.reshape(rows, n, rows, rows, n) * moments, axis=3)
        return by_partner + self._maps(moments).swapaxes(0, 1)[:, None] * jnp.eye(n)[:, None]

    def decay_rates(self, moments: Moments) -> Float[Array, " cells"]:
        return decay_bound(self._maps(moments))

    def _maps(self, moments: Moments) -> Float[Array, "m a cells"]:
        return (moments.ravel() @ self.matrix).reshape(len(moments), *moments.shape)


def events_of(moments: Moments, partners: Int[Array, "2 pairs"]) -> Float[Array, "pairs a*b"]:
    """The products M[a, j] M[b, k]."""
    larger, smaller = (moments.T.at[cells].get(**_IN_BOUNDS) for cells in partners)
    return lax.collapse(larger[:, :, None] * smaller[:, None], 1)


def as_change(cells: Line, net: Moments) -> Change:
    """Deaths are negative births here, since they are not those of particles at the points."""
    return Change(in_one_part(cells, net), jnp.zeros(cells.points.shape))


def as_jacobian(cells: Line, full: Jacobian) -> Change:
    return jax.vmap(lambda net: as_change(cells, net))(full.reshape(-1, *full.shape[2:]))


@term_for(Aggregation, Polynomials)
class PolynomialAggregation(AbstractCollector, AbstractPairwise):
    cells: Line
    at_home: AtHome
    partners: Int[Array, "2 patches"]
    targets: Int[Array, " patches"]
    landings: Float[Array, "patches m a b"]
    runaway: Float[Array, ""]

    def __init__(self, mechanism: Aggregation, cells: Polynomials) -> None:
        n, rows, edges = cells.grid.cells, cells.degree + 1, cells.grid.edges
        memory.require(8 * rows**3 * n**2, f"Aggregation on {n:,} cells", "Use fewer cells.")
        kernel, patches = mechanism.kernel, patches_of(edges)
        tables, statuses = lax.map(
            jax.checkpoint(lambda patch: _tables(kernel, cells, patch)), patches, batch_size=n + 1
        )
        self.at_home = AtHome(patches.larger, patches.smaller, tables[:, 1:], n)
        moving = patches_within(n, cells.band[1])
        self.partners = jnp.stack([patches.larger, patches.smaller])[:, :moving]
        self.targets, self.landings = patches.target[:moving], tables[:moving, 0]
        frequency, status = collision_frequency(kernel, cells.grid.pivots)
        self.runaway = runaway_size(frequency, cells.grid.pivots)
        self.cells, self.status = cells, worst(status, statuses.max())

    def __call__(self, particles: Particles) -> Change:
        moments = moments_of(self.cells, particles)
        rows, n = moments.shape
        # Measured: looking up and adding whole rows is three times as quick as columns.
        events = events_of(moments, self.partners)
        moved = jnp.einsum("pme,pe->pm", self.landings.reshape(-1, rows, rows**2), events)
        landed = jnp.zeros((n + 1, rows)).at[self.targets].add(moved, **_IN_BOUNDS).T
        overflow = self.cells.grid.edges[-1] * (3 * landed[0, n] + landed[1, n]) / 2
        net = landed[:, :n] + self.at_home(moments)
        return as_change(self.cells, net) + Change(overflow=overflow)

    def jacobian(self, particles: Particles) -> Change:
        moments, (j, k) = moments_of(self.cells, particles), self.partners
        rows, n = moments.shape
        by_larger = jnp.einsum("pmab,pb->pam", self.landings, moments.T[k])
        by_smaller = jnp.einsum("pmab,pa->pbm", self.landings, moments.T[j])
        landed = jnp.zeros((n, n + 1, rows, rows))
        landed = landed.at[j, self.targets].add(by_larger).at[k, self.targets].add(by_smaller)
        net = landed[:, :n].transpose(2, 0, 3, 1) + self.at_home.jacobian(moments)
        return as_jacobian(self.cells, net)

    def pace(self, particles: Particles) -> Array:
        return self.at_home.decay_rates(moments_of(self.cells, particles))

    def runaway_size(self) -> Array:
        return self.runaway


def _tables(kernel: Function, cells: Line, patch: Patches) -> tuple[Float[Array, "3 m a b"], Code]:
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
