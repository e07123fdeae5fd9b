"""What collisions do to the moments of the partners' own cells.

A pair of cells (j, k) changes the moment m of cell j by T[m, a, b] M[a, j] M[b, k], where M are
the cell moments. Summed over the partners k, that is a small linear map of each cell's own moments.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ..._numerics.polynomials import decay_bound
from ..cells import Line, in_one_part
from ..change import Change

Moments = Float[Array, "degree+1 cells"]
Slopes = Float[Array, "degree+1 cells degree+1 cells"]
"""Of the moments' rates, on the last two axes, by each moment."""

IN_BOUNDS: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class AtHome(eqx.Module):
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

    def jacobian(self, moments: Moments) -> Slopes:
        rows, n = moments.shape
        by_partner = jnp.sum(self.matrix.reshape(rows, n, rows, rows, n) * moments, axis=3)
        return by_partner + self._maps(moments).swapaxes(0, 1)[:, None] * jnp.eye(n)[:, None]

    def pace(self, moments: Moments) -> Float[Array, " cells"]:
        return decay_bound(self._maps(moments))

    def _maps(self, moments: Moments) -> Float[Array, "m a cells"]:
        return (moments.ravel() @ self.matrix).reshape(len(moments), *moments.shape)


def events_of(moments: Moments, partners: Int[Array, "2 pairs"]) -> Float[Array, "pairs a*b"]:
    """The products M[a, j] M[b, k]."""
    larger, smaller = (moments.T.at[cells].get(**IN_BOUNDS) for cells in partners)
    return lax.collapse(larger[:, :, None] * smaller[:, None], 1)


def as_change(cells: Line, net: Moments) -> Change:
    """Deaths are negative births here, since they are not those of particles at the points."""
    return Change(in_one_part(cells, net), jnp.zeros(cells.points.shape))


def as_slopes(cells: Line, slopes: Slopes) -> Change:
    return jax.vmap(lambda net: as_change(cells, net))(slopes.reshape(-1, *slopes.shape[2:]))
