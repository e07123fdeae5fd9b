"""Whether a steady state is stable, from the factors that Newton's last step left.

A long step multiplies a mode of the Jacobian by ν = h / (1 − h λ), which is about −1 / λ. So
Arnoldi's method on that step finds the slowest modes first, and those are the ones that turn
unstable as particles feed back on their own rates. With as many vectors as entries it finds all.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._dynamics.state import Vector


class Modes(NamedTuple):
    is_stable: Bool[Array, ""]
    relaxation: Float[Array, ""]  # the time scale of the slowest, other than conserved amounts


def modes_of(step: Callable[[Vector], Vector], length: Array, live: Array, vectors: int) -> Modes:
    """`step` is h (I − h J)⁻¹, in entries of like importance."""
    first = live * np.random.default_rng(0).uniform(-1, 1, len(live))
    hessenberg = _arnoldi(step, first, vectors)
    values, shapes = jnp.linalg.eig(jnp.nan_to_num(hessenberg[:-1]))
    gains, rates = jnp.abs(values), 1 / length - 1 / values
    decays = gains < 0.1 * length
    relaxation = jnp.max(jnp.where(decays, gains, 0))
    is_found = jnp.abs(hessenberg[-1, -1] * shapes[-1]) < 1e-5 * gains
    is_resolved = gains > jnp.maximum(1e-6 * relaxation, 1e-12 * gains.max())
    grows = decays & is_found & is_resolved & (rates.real > 1e-4 * jnp.abs(rates))
    return Modes(~grows.any(), relaxation)


def _arnoldi(
    linear: Callable[[Vector], Vector], first: Vector, count: int
) -> Float[Array, "count+1 count"]:
    def extend(basis: Array, index: Array) -> tuple[Array, Array]:
        vector, column = linear(basis[index]), jnp.zeros(count + 1)
        size = jnp.linalg.norm(vector)
        for _ in range(2):  # once leaves rounding behind
            overlaps = basis @ vector
            vector, column = vector - overlaps @ basis, column + overlaps
        left = jnp.linalg.norm(vector)
        left = jnp.where(left > 1e-13 * size, left, 0)
        unit = jnp.where(left > 0, vector / left, 0)
        return basis.at[index + 1].set(unit), column.at[index + 1].set(left)

    basis = jnp.zeros((count + 1, len(first))).at[0].set(first / jnp.linalg.norm(first))
    return lax.scan(extend, basis, jnp.arange(count))[1].T
