"""Linear systems of dense blocks, each coupled to its neighbours only, solved in O(blocks)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Array, Float

Rows = Float[Array, "blocks size"]
Blocks = Float[Array, "blocks size size"]
Tridiagonal = tuple[Blocks, Blocks, Blocks]
"""What each block's rows have on the block before, on their own, and on the one after."""


def probed(linear: Callable[[Rows], Rows], blocks: int, size: int) -> Tridiagonal:
    """The blocks of such a map. No row reads two blocks that are three apart."""
    colours, index = min(blocks, 3), np.arange(blocks)

    def columns(is_probed: Array) -> Blocks:
        return jax.vmap(lambda unit: linear(is_probed[:, None] * unit), out_axes=2)(jnp.eye(size))

    answers = jax.vmap(columns)(jnp.asarray(index % 3 == np.arange(colours)[:, None], dtype=float))

    def neighbours(offset: int) -> Blocks:
        exists = (index + offset >= 0) & (index + offset < blocks)
        return answers[(index + offset) % 3 * exists, index] * exists[:, None, None]

    return neighbours(-1), neighbours(0), neighbours(1)


def factorised(matrix: Tridiagonal) -> Callable[[Rows], Rows]:
    """Its inverse, by elimination that pivots within blocks."""
    before, own, _ = matrix
    if len(own) == 1:
        only = lu_factor(own[0])
        return lambda right: lu_solve(only, right[0])[None]

    def eliminate(onward: Array, row: Tridiagonal) -> tuple[Array, tuple]:
        factors = lu_factor(row[1] - row[0] @ onward)
        onward = lu_solve(factors, row[2])
        return onward, (factors, onward)

    factors, onward = lax.scan(eliminate, jnp.zeros_like(own[0]), matrix)[1]

    def forward(last: Array, row: tuple) -> tuple[Array, Array]:
        found = lu_solve(row[0], row[2] - row[1] @ last)
        return found, found

    def backward(following: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        found = row[1] - row[0] @ following
        return found, found

    def solve(right: Rows) -> Rows:
        zero = jnp.zeros_like(right[0])
        reduced = lax.scan(forward, zero, (factors, before, right))[1]
        return lax.scan(backward, zero, (onward, reduced), reverse=True)[1]

    return solve
