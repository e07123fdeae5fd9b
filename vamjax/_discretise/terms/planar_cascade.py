"""Where fragments land in 2-D for any distribution, and what that distribution conserves."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._core import memory
from ..._core.status import Code, Status, unless
from ..._core.types import Function
from ..._numerics.profiles import cell_of
from ..._numerics.quadrature import elementwise, log_rule, rule_from_zero
from ..._population.grids import ACCOUNTED
from ...fragments import Separable
from ..cells import Line, Plane, bounds, tally_at
from .fragment_moments import CONSERVED, number_of


class DenseBirths(eqx.Module):
    """Maps breakage events to the tally of their fragments."""

    tallies: Float[Array, "events parts 2 parts 2 n m"]

    def __call__(self, events: Array) -> Array:
        tally = events.ravel() @ self.tallies.reshape(events.size, -1)
        return tally.reshape(self.tallies.shape[1:])


def conservation(beta: Function, plane: Plane) -> tuple[Bool[Array, "3"], Code]:
    """Which of x₁, x₂ and x₁ x₂ a fine rule finds conserved. At least one must be."""
    y1, y2 = (lax.stop_gradient(cells.grid.pivots[-1]) for cells in (plane.first, plane.second))
    if isinstance(beta, Separable):  # each factor's own cascade checks that it keeps its property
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


def require_memory(plane: Plane, events: int) -> None:
    n, m = plane.first.grid.cells, plane.second.grid.cells
    memory.require(
        2 * events * 4 * plane.first.parts**2 * n * m,
        f"A general fragment distribution on {n} × {m} cells",
        "Use fewer cells, or fragments.Separable, which needs no such matrix.",
    )


def dense_births(
    beta: Function, plane: Plane, conserved: Bool[Array, "3"]
) -> tuple[DenseBirths, Code]:
    """The cascade by quadrature, corrected so that what β conserves is conserved to rounding."""
    one, two = plane.first.grid, plane.second.grid
    require_memory(plane, one.cells * two.cells)

    def integrate(parent: list[Array]) -> tuple[Array, Array]:
        y1, y2 = parent
        (x1, w1, bins1), (x2, w2, bins2) = _rule(plane.first, y1), _rule(plane.second, y2)
        fragments = elementwise(beta)(x1[:, None], x2, y1, y2) * w1[:, None] * w2
        z1, z2 = x1[:, None] / y1, x2 / y2
        kept = jnp.stack([jnp.sum(fragments * z1**r * z2**s) for r, s in ACCOUNTED])
        # Tilt the fragments by the least Σ c x₁^r x₂^s that mends each conserved total.
        shapes = jnp.stack(
            [z1**r * z2**s * c for (r, s), c in zip(ACCOUNTED, conserved, strict=True)]
        )
        gram = jnp.einsum("aij,bij->ab", shapes, shapes * fragments) + jnp.diag(1.0 - conserved)
        adjugate = jnp.cross(jnp.roll(gram, -1, 0), jnp.roll(gram, -2, 0))
        tilt = adjugate @ ((1 - kept) * conserved) / (adjugate[0] @ gram[0])
        tilted = fragments * (1 + jnp.tensordot(tilt, shapes, 1))
        valid = jnp.all(~conserved | (jnp.abs(kept - 1) < 0.02)) & jnp.all(fragments >= 0)
        return jnp.einsum("paiu,uv,qbjv->paqbij", bins1, tilted, bins2), valid

    parents = [x.ravel() for x in jnp.meshgrid(one.pivots, two.pivots, indexing="ij")]
    tallies, valid = lax.map(integrate, parents)
    return DenseBirths(tallies), unless(valid, Status.BAD_FRAGMENTS)


def _rule(cells: Line, parent: Array) -> tuple[Array, Array, Float[Array, "parts 2 cells nodes"]]:
    """Nodes and weights from 0 to `parent` along one axis, and each node's tally."""
    grid = cells.grid
    lower, upper = (jnp.minimum(bound, parent) for bound in bounds(cells))
    lowest = jnp.where(grid.edges[0] == 0, upper[0, 0], grid.edges[0])
    rules = rule_from_zero(lowest), log_rule(lower, upper, 6)
    x, w = (jnp.concatenate([near, far.ravel()]) for near, far in zip(*rules, strict=True))
    x = jnp.where(w > 0, x, parent / 2)  # unused nodes, where β must still be finite
    cell = cell_of(grid.edges, x)
    holds = (jnp.arange(grid.cells)[:, None] == cell) & (x >= grid.edges[0])
    return x, w, tally_at(cells, x, cell)[:, :, None] * holds
