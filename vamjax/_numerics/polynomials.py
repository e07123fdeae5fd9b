"""A density that is a cubic in each cell, given by its cell moments Σ ξ^k for k = 0 … 3."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._core.types import Number
from .limiter import Limiter
from .profiles import cell_of, running_total
from .quadrature import gauss, powers

DEGREE = 3
Moments = Float[Array, "4 cells"]


@functools.cache
def gram(degree: int) -> np.ndarray:
    """∫ ξ^j ξ^k dξ over a cell: it takes a polynomial's coefficients to its moments."""
    total = np.add.outer(np.arange(degree + 1), np.arange(degree + 1))
    return 2 * (total % 2 == 0) / (total + 1)


def completed(moments: Float[Array, "degree+1 cells"]) -> Moments:
    """All four moments of the polynomial of lowest degree that has these."""
    degree = len(moments) - 1
    return jnp.asarray(gram(DEGREE)[:, : degree + 1] @ np.linalg.inv(gram(degree))) @ moments


def duals(xi: Array, degree: int) -> Float[Array, "degree+1 ..."]:
    """For each moment, the density in ξ that has a 1 there and 0 in the others."""
    inverse = np.linalg.inv(gram(degree))
    return jnp.stack([sum(c * xi**k for k, c in enumerate(row) if c) for row in inverse])


def rises(xi: Array, step: Array, degree: int) -> Float[Array, "degree+1 ..."]:
    """(ξ + step)^k − ξ^k, however small the step is."""
    found = [jnp.zeros_like(xi + step)]
    for k in range(degree):
        found.append((xi + step) * found[-1] + step * xi**k)
    return jnp.stack(found)


def decay_bound(maps: Float[Array, "degree+1 degree+1 cells"]) -> Float[Array, " cells"]:
    """How fast linear maps of each cell's own moments can make a disturbance decay.

    It is Gershgorin's bound for orthonormal polynomials. What flows on from cell to cell makes the
    fastest wave up to 1.3 times as fast.
    """
    root = np.linalg.cholesky(gram(len(maps) - 1))
    similar = jnp.einsum("lm,mac,ab->lbc", np.linalg.inv(root), maps, root)
    return 1.3 * jnp.max(jnp.sum(jnp.abs(similar), axis=1), axis=0)


def flat(counts: Float[Array, "... cells"]) -> Float[Array, "... 4 cells"]:
    """The moments of particles spread evenly across each cell."""
    return counts[..., None, :] * gram(DEGREE)[0, :, None] / 2


def sloped(counts: Float[Array, " cells"], widths: Float[Array, " cells"]) -> Moments:
    """Straight lines with these counts, as steep as the neighbours allow, so never negative."""
    offset = Limiter(widths).tilts(counts) / 6
    return completed(jnp.stack([counts, offset]))


def density(edges: Array, moments: Moments, x: Array, cell: Array) -> Array:
    """n(x) for sizes that lie in `cell`."""
    lower, upper = edges[cell], edges[cell + 1]
    coefficients = (np.linalg.inv(gram(DEGREE)) @ moments)[:, cell]
    xi = (2 * x - lower - upper) / (upper - lower)
    return jnp.polyval(coefficients[::-1], xi) * 2 / (upper - lower)


def density_at(edges: Array, moments: Moments, order: Number, sizes: Array) -> Array:
    """x^order n(x) at any sizes, and 0 off the grid."""
    values = sizes**order * density(edges, moments, sizes, cell_of(edges, sizes))
    return jnp.where((edges[0] <= sizes) & (sizes <= edges[-1]), values, 0)


def amounts(edges: Array, moments: Moments, order: Number) -> Float[Array, " cells"]:
    """∫ x^order n(x) dx over each cell."""
    return _within(edges, moments, order, jnp.arange(len(edges) - 1), edges[1:])


def amount_below(edges: Array, moments: Moments, order: Number, sizes: Array) -> Array:
    """The same from the grid's first edge to each of `sizes`."""
    sizes = jnp.clip(sizes, edges[0], edges[-1])
    cell = cell_of(edges, sizes)
    return running_total(amounts(edges, moments, order))[cell] + _within(
        edges, moments, order, cell, sizes
    )


def quantile(edges: Array, moments: Moments, order: Number, shares: Array) -> Array:
    """The inverse of `amount_below`, for shares of the total; NaN if that is not positive."""
    total = running_total(amounts(edges, moments, order))
    cell = jnp.argmax(total[1:] >= shares[:, None] * total[-1], axis=1)

    def excess(x: Array) -> Array:
        return total[cell] + _within(edges, moments, order, cell, x) - shares * total[-1]

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        above = lax.stop_gradient(excess(middle)) > 0
        return jnp.where(above, bracket[0], middle), jnp.where(above, middle, bracket[1])

    root = lax.fori_loop(0, 40, halve, lax.stop_gradient((edges[cell], edges[cell + 1])))[1]
    value, derivative = jax.jvp(excess, (root,), (jnp.ones_like(root),))
    defined = total[-1] > 0
    # A last Newton step carries the root's own derivatives.
    step = value / lax.stop_gradient(jnp.where(defined, derivative, 1))
    return jnp.where(defined, root - step, jnp.nan)


def overlap(edges: Array, moments: Moments, new_edges: Array) -> Moments:
    """The moments of the same density over other cells."""
    cuts = jnp.sort(jnp.concatenate([edges, new_edges]))
    middles, (u, w) = (cuts[1:] + cuts[:-1]) / 2, gauss(DEGREE + 1)
    old, new = cell_of(edges, middles), cell_of(new_edges, middles)
    x = cuts[:-1] + u[:, None] * jnp.diff(cuts)
    within = (edges[0] < middles) & (middles < edges[-1])
    particles = w[:, None] * jnp.diff(cuts) * jnp.where(within, density(edges, moments, x, old), 0)
    xi = (2 * x - new_edges[new] - new_edges[new + 1]) / jnp.diff(new_edges)[new]
    pieces = jnp.sum(powers(xi, DEGREE) * particles, axis=1)
    return jnp.zeros((DEGREE + 1, len(new_edges) - 1)).at[:, new].add(pieces)


def _within(edges: Array, moments: Moments, order: Number, cell: Array, top: Array) -> Array:
    """∫ x^order n(x) dx from the lower edge of `cell` to `top`."""
    (u, w), span = gauss(8), top - edges[cell]
    x = edges[cell] + u[:, None] * span
    weight = jnp.where(x > 0, x, 1) ** order
    return span * jnp.sum(w[:, None] * weight * density(edges, moments, x, cell), axis=0)
