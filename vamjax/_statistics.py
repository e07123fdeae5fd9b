"""What can be read off counts on a grid, shared by `Distribution` and `Solution`."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from . import _profiles
from ._errors import InputError
from ._grids import Grid, ProductGrid
from ._sizes import Basis, sphere_diameter, volume_power
from ._trees import as_floats, is_concrete


class AbstractCounts(eqx.Module):
    """Counts on a grid. Leading axes, such as time, carry through to every result."""

    grid: eqx.AbstractVar[Any]
    counts: eqx.AbstractVar[Array]

    def moment(self, order: Any) -> Float[Array, "..."]:
        """Σ x^order N: the number of particles for 0, their volume for 1.

        In 2-D `order` is a pair (r, s), for Σ x₁^r x₂^s N.
        """
        if isinstance(self.grid, ProductGrid):
            if not isinstance(order, tuple | list) or len(order) != 2:
                raise InputError("In 2-D a moment has two orders, as in moment((1, 0)).")
            first, second = (
                self._aligned(a.pivots) ** r for a, r in zip(self.grid.axes, order, strict=True)
            )
            return jnp.sum(self.counts * first[..., None] * second[..., None, :], axis=(-2, -1))
        return self._per_cell(order).sum(axis=-1)

    def fractions(self, *, basis: Basis) -> Float[Array, "... cells"]:
        """The share of each cell in the total number, area or volume."""
        amounts = self._per_cell(volume_power(basis))
        return amounts / amounts.sum(axis=-1, keepdims=True)

    def number_density(self) -> Float[Array, "... cells"]:
        """Particles per unit of particle volume, n(x), averaged over each cell."""
        widths = [self._aligned(axis.widths) for axis in self.grid.axes]
        area = widths[0] if len(widths) == 1 else widths[0][..., None] * widths[1][..., None, :]
        return self.counts / area

    def amount_below(self, volumes: ArrayLike, *, basis: Basis) -> Float[Array, "... volumes"]:
        """Σ x^p N over the particles smaller than each of `volumes`; p is 0, ⅔ or 1 by `basis`."""
        volumes = jnp.asarray(as_floats(volumes))
        below = jnp.vectorize(_profiles.amount_below, signature="(e),(c),(v)->(v)")
        amounts = self._per_cell(volume_power(basis))
        result = below(self._aligned(self._line.edges), amounts, volumes.ravel())
        return result.reshape(result.shape[:-1] + volumes.shape)

    def diameter_quantile(self, share: ArrayLike, *, basis: Basis) -> Float[Array, "..."]:
        """The sphere diameter below which `share` of the total lies: 0.5 gives D50."""
        share = jnp.asarray(as_floats(share))
        if is_concrete(share) and not all(0 < q < 1 for q in share.ravel().tolist()):
            raise InputError(f"A quantile's share lies between 0 and 1 (0.5 for D50), not {share}.")
        quantile = jnp.vectorize(_profiles.quantile, signature="(e),(c),(q)->(q)")
        amounts = self._per_cell(volume_power(basis))
        result = quantile(self._aligned(self._line.edges), amounts, share.ravel())
        return sphere_diameter(result.reshape(result.shape[:-1] + share.shape))

    def mean_diameter(self, p: float, q: float) -> Float[Array, "..."]:
        """D[p, q] of equivalent spheres: (3, 2) is the Sauter mean, (4, 3) the volume mean."""
        if p == q:
            raise InputError("D[p, q] needs p ≠ q: try (3, 2) or (4, 3).")
        return sphere_diameter((self.moment(p / 3) / self.moment(q / 3)) ** (3 / (p - q)))

    @property
    def _line(self) -> Grid:
        if isinstance(self.grid, ProductGrid):
            raise InputError("This is defined for one property. Take a .marginal(axis) first.")
        return self.grid

    def _marginal(self, axis: int) -> tuple[Grid, Array]:
        if not isinstance(self.grid, ProductGrid) or axis not in (0, 1):
            raise InputError("A marginal is taken of a 2-D population, for axis 0 or 1.")
        return self.grid.axes[axis], self.counts.sum(axis=-1 - axis)

    def _per_cell(self, order: Any) -> Array:
        return self.counts * self._aligned(self._line.pivots) ** order

    def _aligned(self, along_cells: Array) -> Array:
        """A grid's array with room for the time axis, which follows any axes added by `vmap`."""
        batch = along_cells.ndim - 1
        return jnp.expand_dims(along_cells, range(batch, self.counts.ndim - len(self.grid.shape)))
