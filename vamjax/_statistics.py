"""What can be read off counts on a grid, shared by `Distribution` and `Solution`."""

import abc
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from . import _polynomials, _profiles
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
        if np.ndim(order):
            raise InputError("In 1-D a moment has one order, as in moment(1).")
        return self._per_cell(order).sum(axis=-1)

    def fractions(self, *, basis: Basis) -> Float[Array, "... cells"]:
        """The share of each cell in the total number, area or volume."""
        amounts = self._per_cell(volume_power(basis))
        return amounts / amounts.sum(axis=-1, keepdims=True)

    def number_density(self, at: ArrayLike | None = None) -> Float[Array, "..."]:
        """Particles per unit of particle volume, n(x): cell means, or values `at` sizes."""
        if at is not None:
            return self._along_sizes(_profiles.density_at, _polynomials.density_at, 0, at)
        widths = [self._aligned(axis.widths) for axis in self.grid.axes]
        area = widths[0] if len(widths) == 1 else widths[0][..., None] * widths[1][..., None, :]
        return self.counts / area

    def amount_below(self, volumes: ArrayLike, *, basis: Basis) -> Float[Array, "... volumes"]:
        """Σ x^p N over the particles smaller than each of `volumes`; p is 0, ⅔ or 1 by `basis`."""
        return self._along_sizes(
            _profiles.amount_below, _polynomials.amount_below, volume_power(basis), volumes
        )

    def diameter_quantile(self, share: ArrayLike, *, basis: Basis) -> Float[Array, "..."]:
        """The sphere diameter below which `share` of the total lies: 0.5 gives D50."""
        share = jnp.asarray(as_floats(share))
        if is_concrete(share) and not all(0 < q < 1 for q in share.ravel().tolist()):
            raise InputError(f"A quantile's share lies between 0 and 1 (0.5 for D50), not {share}.")
        return sphere_diameter(
            self._along_sizes(_profiles.quantile, _polynomials.quantile, volume_power(basis), share)
        )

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

    @abc.abstractmethod
    def _polynomial(self) -> Float[Array, "... 4 cells"] | None:
        """The cell moments, if a scheme has resolved the inside of the cells."""

    def _along_sizes(self, on_pivots: Any, on_polynomials: Any, order: float, points: Any) -> Array:
        """One of two functions of a single population, over the leading axes and any `points`."""
        points, edges = jnp.asarray(as_floats(points)), self._aligned(self._line.edges)
        if (moments := self._polynomial()) is None:
            result = jnp.vectorize(on_pivots, signature="(e),(c),(p)->(p)")(
                edges, self._per_cell(order), points.ravel()
            )
        else:
            result = jnp.vectorize(on_polynomials, excluded={2}, signature="(e),(k,c),(p)->(p)")(
                edges, moments, order, points.ravel()
            )
        return result.reshape(result.shape[:-1] + points.shape)

    def _per_cell(self, order: Any) -> Array:
        if (moments := self._polynomial()) is not None:
            amounts = jnp.vectorize(_polynomials.amounts, excluded={2}, signature="(e),(k,c)->(c)")
            return amounts(self._aligned(self._line.edges), moments, order)
        return self.counts * self._aligned(self._line.pivots) ** order

    def _aligned(self, along_cells: Array) -> Array:
        """A grid's array with room for the time axis, which follows any axes added by `vmap`."""
        batch = along_cells.ndim - 1
        return jnp.expand_dims(along_cells, range(batch, self.counts.ndim - len(self.grid.shape)))
