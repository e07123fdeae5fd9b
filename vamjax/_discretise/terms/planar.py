"""The frequencies and cascades of breakage for two properties.

If K or β is a product of a function of each property, its matrix over all n m pivots is the
Kronecker product A ⊗ B of two 1-D matrices. With the counts as an n × m table N,

    (A ⊗ B) N = A N Bᵀ,

so the 1-D map A is applied to each column, and then B to each row of the result. Neither matrix is
formed: each keeps its own fast path, and the cost is of order n m. A frequency maps a line of
counts to a line; a cascade maps it to a tally, whose two axes (parts, moments) are carried along.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ... import fragments, kernels
from ..._core.status import Code, worst
from ..._core.types import Function, Number
from ..cells import Plane
from ..change import BirthMoments, Change, Particles
from .breakage import Cascade, Frequency, cascade_on, frequency_on, pairs_on
from .frequency import collision_frequency, kernel_matrix
from .planar_cascade import conservation, dense_births, require_memory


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


@frequency_on.register(Plane)
def _frequency(plane: Plane, kernel: Function) -> tuple[Frequency, Code]:
    if isinstance(kernel, kernels.Separable):
        first, first_status = frequency_on(plane.first, kernel.first)
        second, second_status = frequency_on(plane.second, kernel.second)
        return KroneckerFrequency(first, second), worst(first_status, second_status)
    return collision_frequency(kernel, *(x[None] for x in plane.sizes))


@cascade_on.register(Plane)
def _cascade(plane: Plane, beta: Function) -> tuple[Cascade, Code]:
    conserved, audit = conservation(beta, plane)
    if isinstance(beta, fragments.Separable):
        first, first_status = cascade_on(plane.first, beta.first)
        second, second_status = cascade_on(plane.second, beta.second)
        cascade = PlaneCascade(plane, KroneckerBirths(first, second, beta.scale), conserved)
        return cascade, worst(audit, first_status, second_status)
    births, status = dense_births(beta, plane, conserved)
    return PlaneCascade(plane, births, conserved), worst(audit, status)


@pairs_on.register(Plane)
def _pairs(plane: Plane, kernel: Function, beta: Function) -> tuple[Array, Cascade, Code]:
    sizes = [x.ravel() for x in plane.sizes]
    require_memory(plane, len(sizes[0]) ** 2)
    conserved, audit = conservation(lambda *p: beta(*p, *(z[-1] for z in sizes)), plane)
    each, statuses = jax.lax.map(
        lambda z: dense_births(lambda *p: beta(*p, *z), plane, conserved), sizes
    )
    births = jax.tree.map(lambda tallies: jax.lax.collapse(tallies, 0, 2), each)
    matrix, kernel_status = kernel_matrix(kernel, *sizes)
    status = worst(audit, statuses.max(), kernel_status)
    return matrix, PlaneCascade(plane, births, conserved), status
