"""Breakage with two properties: the births (4.8a) and deaths (4.8b) of the VAM paper.

If K or β is a product of a function of each property, its matrix over all n m pivots is the
Kronecker product A ⊗ B of two 1-D matrices. With the counts as an n × m table N,

    (A ⊗ B) N = A N Bᵀ,

so the 1-D map A is applied to each column, and then B to each row of the result. Neither matrix is
formed: each keeps its own fast path, and the cost is of order n m. A frequency maps a line of
counts to a line; a cascade maps it to births, whose two axes (parts, moments) are carried along.
"""

import functools
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree

from ... import fragments, kernels
from ..._core import memory
from ..._core.status import Code, Status, unless, worst
from ..._core.types import Function, Number
from ..._model.mechanisms import Breakage, CollisionalBreakage, term_for
from ..._numerics.profiles import cell_of
from ..._numerics.quadrature import elementwise, log_rule, rule_from_zero
from ..._population.grids import ACCOUNTED
from ...fragments._joint import AbstractJoint
from ..cells import Line, Plane, Unsupported, bounds, moments_at
from ..change import BirthMoments, Change, Particles
from .breakage import Breaking, Cascade, Frequency, PairBreaking, cascade_of, first_order
from .dense_cascade import CONSERVED, number_of
from .frequency import collision_frequency, kernel_matrix


def _along_both(
    first: Callable[[Array], Array], second: Callable[[Array], Array], table: Float[Array, "n m"]
) -> Array:
    """A N Bᵀ. The axes that the maps add come first, and the two of the cells last."""
    columns = jax.vmap(first, 1, -1)(table)  # (*added by first, n, m)
    *by_first, n, m = columns.shape
    rows = jax.vmap(second, 0, -1)(columns.reshape(-1, m))  # (*added by second, m, all rows)
    rows = rows.reshape(*rows.shape[:-1], *by_first, n)
    added = rows.ndim - columns.ndim
    order = *range(added + 1, rows.ndim - 1), *range(added), rows.ndim - 1, added
    return rows.transpose(order)


class KroneckerFrequency(eqx.Module):
    first: Frequency
    second: Frequency

    def __call__(self, particles: Particles) -> Array:
        maps = (lambda line, f=f: f(line[None])[0] for f in (self.first, self.second))
        return _along_both(next(maps), next(maps), particles[0])[None]


class KroneckerBirths(eqx.Module):
    first: Cascade
    second: Cascade
    scale: Number

    def __call__(self, events: Particles) -> BirthMoments:
        maps = (lambda line, f=f: f(line[None]).born for f in (self.first, self.second))
        return self.scale * _along_both(next(maps), next(maps), events[0])


class PlaneCascade(eqx.Module):
    """Adds to the births the parents that are gone, and the account of what β conserves."""

    plane: Plane
    births: Callable[[Array], BirthMoments]
    conserved: Bool[Array, "3"]

    def __call__(self, events: Array) -> Change:
        # At the smallest pivot of one property a parent cannot split without the pieces leaving
        # the grid, and they would take the other property along. If that is conserved, it waits.
        row, column = jnp.indices(events.shape[-2:], sparse=True)
        waits = (row == 0) & self.conserved[1] | (column == 0) & self.conserved[0]
        events = jnp.where(waits, 0, events)
        born, gone = self.births(events), events.reshape(-1, 1, *waits.shape).sum(axis=0)
        gain = self.plane.born_totals(born) - self.plane.totals(gone)
        lost, added = jnp.where(self.conserved, -gain, 0), jnp.where(self.conserved, 0, gain)
        return Change(born, gone, lost, 0 * lost, added)


def _frequency(kernel: Function, plane: Plane) -> tuple[Frequency, Code]:
    if isinstance(kernel, kernels.Separable):
        first, first_status = collision_frequency(kernel.first, plane.first.points)
        second, second_status = collision_frequency(kernel.second, plane.second.points)
        return KroneckerFrequency(first, second), worst(first_status, second_status)
    return collision_frequency(kernel, *(x[None] for x in plane.sizes))


def _cascade(beta: PyTree, plane: Plane) -> tuple[Cascade, Code]:
    conserved, audit = _conservation(beta, plane)
    if isinstance(beta, fragments.Separable):
        first, first_status = cascade_of(beta.first, plane.first)
        second, second_status = cascade_of(beta.second, plane.second)
        cascade = PlaneCascade(plane, KroneckerBirths(first, second, beta.scale), conserved)
        return cascade, worst(audit, first_status, second_status)
    births, status = _dense_births(beta, plane, conserved)
    return PlaneCascade(plane, births, conserved), worst(audit, status)


def _by_pairs(kernel: Function, beta: Function, plane: Plane) -> PairBreaking:
    sizes = [x.ravel() for x in plane.sizes]
    _require_memory(plane, len(sizes[0]) ** 2)
    conserved, audit = _conservation(lambda *p: beta(*p, *(z[-1] for z in sizes)), plane)
    each, statuses = lax.map(
        lambda z: _dense_births(lambda *p: beta(*p, *z), plane, conserved), sizes
    )
    births = jax.tree.map(lambda table: lax.collapse(table, 0, 2), each)
    matrix, kernel_status = kernel_matrix(kernel, *sizes)
    status = worst(audit, statuses.max(), kernel_status)
    return PairBreaking(matrix, PlaneCascade(plane, births, conserved), status=status)


@term_for(CollisionalBreakage, Plane)
def _collisional(mechanism: CollisionalBreakage, plane: Plane) -> Breaking | PairBreaking:
    kernel, beta = mechanism.kernel, mechanism.fragments
    if isinstance(beta, AbstractJoint):
        raise Unsupported
    if isinstance(beta, fragments.PartnerDependent):
        return _by_pairs(kernel, beta.function, plane)
    (frequency, kernel_status), (cascade, status) = _frequency(kernel, plane), _cascade(beta, plane)
    return Breaking(frequency, cascade, status=worst(kernel_status, status))


term_for(Breakage, Plane)(functools.partial(first_order, cascade_of=_cascade))


class DenseBirths(eqx.Module):
    """Maps breakage events to the moments of their fragments."""

    moments: Float[Array, "events parts 2 parts 2 n m"]

    def __call__(self, events: Array) -> Array:
        born = events.ravel() @ self.moments.reshape(events.size, -1)
        return born.reshape(self.moments.shape[1:])


def _conservation(beta: Function, plane: Plane) -> tuple[Bool[Array, "3"], Code]:
    """Which of x₁, x₂ and x₁ x₂ a fine rule finds conserved. At least one must be."""
    y1, y2 = (lax.stop_gradient(cells.grid.pivots[-1]) for cells in (plane.first, plane.second))
    if isinstance(
        beta, fragments.Separable
    ):  # each factor's own cascade checks that it keeps its property
        first = jnp.append(number_of(beta.first, y1), 1)
        second = jnp.append(number_of(beta.second, y2), 1)
        moments = beta.scale * jnp.outer(first, second)
    else:
        cuts = np.linspace(0.05, 1, 20)
        rules = rule_from_zero(cuts[0]), log_rule(cuts[:-1], cuts[1:], 4)
        z, w = (jnp.concatenate([near, far.ravel()]) for near, far in zip(*rules, strict=True))
        weights = jnp.stack([w, w * z])
        density = y1 * y2 * elementwise(beta)(z[:, None] * y1, z * y2, y1, y2)
        moments = weights @ density @ weights.T
    conserved = jnp.abs(jnp.stack([moments[order] for order in ACCOUNTED]) - 1) < CONSERVED
    return conserved, unless(conserved.any(), Status.BAD_FRAGMENTS)


def _require_memory(plane: Plane, events: int) -> None:
    n, m = plane.first.grid.cells, plane.second.grid.cells
    memory.require(
        2 * events * 4 * plane.first.parts**2 * n * m,
        f"A general fragment distribution on {n} × {m} cells",
        "Use fewer cells, or fragments.Separable, which needs no such matrix.",
    )


def _dense_births(
    beta: Function, plane: Plane, conserved: Bool[Array, "3"]
) -> tuple[DenseBirths, Code]:
    """The cascade by quadrature, corrected so that what β conserves is conserved to rounding."""
    one, two = plane.first.grid, plane.second.grid
    _require_memory(plane, one.cells * two.cells)

    def integrate(parent: list[Array]) -> tuple[Array, Array]:
        y1, y2 = parent
        (x1, w1, bins1), (x2, w2, bins2) = _rule(plane.first, y1), _rule(plane.second, y2)
        pieces = elementwise(beta)(x1[:, None], x2, y1, y2) * w1[:, None] * w2
        z1, z2 = x1[:, None] / y1, x2 / y2
        kept = jnp.stack([jnp.sum(pieces * z1**r * z2**s) for r, s in ACCOUNTED])
        # Tilt the fragments by the least Σ c x₁^r x₂^s that mends each conserved total.
        shapes = jnp.stack(
            [z1**r * z2**s * c for (r, s), c in zip(ACCOUNTED, conserved, strict=True)]
        )
        gram = jnp.einsum("aij,bij->ab", shapes, shapes * pieces) + jnp.diag(1.0 - conserved)
        adjugate = jnp.cross(jnp.roll(gram, -1, 0), jnp.roll(gram, -2, 0))
        tilt = adjugate @ ((1 - kept) * conserved) / (adjugate[0] @ gram[0])
        tilted = pieces * (1 + jnp.tensordot(tilt, shapes, 1))
        valid = jnp.all(~conserved | (jnp.abs(kept - 1) < 0.02)) & jnp.all(pieces >= 0)
        return jnp.einsum("paiu,uv,qbjv->paqbij", bins1, tilted, bins2), valid

    parents = [x.ravel() for x in jnp.meshgrid(one.pivots, two.pivots, indexing="ij")]
    moments, valid = lax.map(integrate, parents)
    return DenseBirths(moments), unless(valid, Status.BAD_FRAGMENTS)


def _rule(cells: Line, parent: Array) -> tuple[Array, Array, Float[Array, "parts 2 cells nodes"]]:
    """Nodes and weights from 0 to `parent` along one axis, and each node's moments."""
    grid = cells.grid
    lower, upper = (jnp.minimum(bound, parent) for bound in bounds(cells))
    lowest = jnp.where(grid.edges[0] == 0, upper[0, 0], grid.edges[0])
    rules = rule_from_zero(lowest), log_rule(lower, upper, 6)
    x, w = (jnp.concatenate([near, far.ravel()]) for near, far in zip(*rules, strict=True))
    x = jnp.where(w > 0, x, parent / 2)  # unused nodes, where β must still be finite
    cell = cell_of(grid.edges, x)
    holds = (jnp.arange(grid.cells)[:, None] == cell) & (x >= grid.edges[0])
    return x, w, moments_at(cells, x, cell)[:, :, None] * holds
