"""How often a particle breaks or collides, and the checks on kernels and rates."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core import memory
from ..._core.status import Code, Status, unless, worst
from ..._core.types import Function
from ..._formulas.of_sizes import OfSizes
from ..._numerics.quadrature import elementwise
from ..._runtime.traced import Traced, has_fast_path, is_foreign


class LowRank(eqx.Module):
    """Σ_k K(x, x_k) N_k for a kernel that factorises: a dot product for each pair (f, g)."""

    pairs: list[tuple[Array, Array]]

    def __call__(self, particles: Array) -> Array:
        return sum(f * jnp.sum(g * particles) for f, g in self.pairs)  # type: ignore[return-value]

    @property
    def matrix(self) -> Float[Array, "points points"]:
        return jnp.asarray(sum(jnp.outer(f, g) for f, g in self.pairs))


class Dense(eqx.Module):
    """Σ_k K(x, x_k) N_k for any kernel."""

    matrix: Float[Array, "points points"]

    def __call__(self, particles: Array) -> Array:
        return (self.matrix @ particles.ravel()).reshape(particles.shape)


class Fixed(eqx.Module):
    """A first-order rate, which does not depend on the other particles."""

    rates: Array

    def __call__(self, particles: Array) -> Array:
        return self.rates


def collision_frequency(kernel: Function, *sizes: Array) -> tuple[LowRank | Dense, Code]:
    """The cheapest form that `kernel` allows, and whether the kernel is valid."""
    takes_all = len(sizes) == 1 or isinstance(kernel, OfSizes)
    pairs = kernel.factors(*sizes) if takes_all and has_fast_path(kernel, "factors") else None  # type: ignore[attr-defined]
    if pairs is None:
        matrix, status = kernel_matrix(kernel, *map(jnp.ravel, sizes))
        return Dense(matrix), status
    frequency = LowRank(pairs)
    # A full check would cost O(cells²); these catch a wrong sign or a lopsided pair.
    ones = jnp.ones_like(sizes[0])
    forward, backward = frequency(ones), LowRank([(g, f) for f, g in pairs])(ones)
    status = worst(rate_status(forward), _symmetry_status(forward, backward))
    if any(isinstance(node, Traced) for node in jax.tree.leaves(kernel, is_leaf=is_foreign)):
        status = worst(status, _pairs_status(kernel, pairs, sizes[0]))
    return frequency, status


def _pairs_status(kernel: Function, pairs: list[tuple[Array, Array]], sizes: Array) -> Code:
    """Whether a user's pairs give the kernel, for each particle and three partners."""
    x, partners = sizes.ravel(), np.array([0, sizes.size // 2, -1])
    flat = [[jnp.broadcast_to(side, sizes.shape).ravel() for side in pair] for pair in pairs]
    terms = jnp.stack([f[:, None] * g[partners] for f, g in flat])
    error = jnp.abs(terms.sum(axis=0) - elementwise(kernel)(x[:, None], x[partners]))
    return unless(~(error > 1e-3 * jnp.abs(terms).sum(axis=0)), Status.BAD_FAST_PATH)


def kernel_matrix(kernel: Function, *sizes: Array) -> tuple[Array, Code]:
    """K for every pair of particles, each described by one entry of each of `sizes`."""
    count = len(sizes[0])
    memory.require(
        3 * count**2,
        f"A general collision kernel on {count:,} points",
        "Use fewer cells, or a kernel that factorises.",
    )
    matrix = elementwise(kernel)(*(x[:, None] for x in sizes), *sizes)
    return matrix, worst(rate_status(matrix), _symmetry_status(matrix, matrix.T))


def rate_status(rates: Array) -> Code:
    """OK if the rates are finite and nonnegative."""
    return unless((rates >= 0) & (rates < jnp.inf), Status.BAD_RATE)


def _symmetry_status(one: Array, other: Array) -> Code:
    eps = jnp.finfo(one.dtype).eps
    slack = eps**0.5 * jnp.abs(one) + eps * jnp.max(jnp.abs(one))
    return unless(jnp.abs(one - other) <= slack, Status.ASYMMETRIC_KERNEL)
