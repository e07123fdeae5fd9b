"""What can be read off counts on a grid, shared by `Distribution` and `Solution`.

All times share the grid, and in reverse mode a time that is not asked for still sends it 0 times
its own derivative. So no NaN may take part in the arithmetic. A failed time is computed as an empty
one, an empty one divides by 1, and `jnp.where` puts the NaN in afterwards.
"""

import abc
import functools
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .._core.errors import InputError
from .._core.sizes import Basis, sphere_diameter, volume_power
from .._core.trees import as_floats, is_concrete
from .._core.types import Function, Number
from .._numerics import polynomials, profiles
from .._numerics.division import divide_or_nan
from .._runtime.functions import compiled
from .grids import AnyGrid, Grid, ProductGrid


class AbstractCounts(eqx.Module):
    """Counts on a grid. Leading axes, such as time, carry through to every result."""

    grid: eqx.AbstractVar[AnyGrid]
    counts: eqx.AbstractVar[Array]

    @compiled
    def moment(self, order: Number | Sequence[Number]) -> Float[Array, "..."]:
        """Σ x^order N: the number of particles for 0, their volume for 1.

        In 2-D `order` is a pair (r, s), for Σ x₁^r x₂^s N.
        """
        if isinstance(self.grid, ProductGrid):
            if not isinstance(order, tuple | list) or len(order) != 2:
                raise InputError("In 2-D a moment has two orders, as in moment((1, 0)).")
            first, second = (
                self._aligned(a.pivots) ** r for a, r in zip(self.grid.axes, order, strict=True)
            )
            counts, finite = _screened(self.counts, 2)
            amounts = counts * first[..., None] * second[..., None, :]
            return _nan_unless(finite, amounts.sum(axis=(-2, -1)))
        if isinstance(order, Sequence) or np.ndim(order):
            raise InputError("In 1-D a moment has one order, as in moment(1).")
        return self._per_cell(order).sum(axis=-1)

    @compiled
    def fractions(self, *, basis: Basis) -> Float[Array, "... cells"]:
        """The share of each cell in the total number, area or volume."""
        amounts = self._per_cell(volume_power(basis))
        return divide_or_nan(amounts, amounts.sum(axis=-1, keepdims=True))

    def number_density(self, at: ArrayLike | None = None) -> Float[Array, "..."]:
        """Particles per unit of particle volume, n(x): cell means, or values `at` sizes."""
        if at is not None:
            return self._along_sizes(profiles.density_at, polynomials.density_at, 0, as_floats(at))
        return self._mean_densities()

    @compiled
    def _mean_densities(self) -> Array:
        widths = [self._aligned(axis.widths) for axis in self.grid.axes]
        area = widths[0] if len(widths) == 1 else widths[0][..., None] * widths[1][..., None, :]
        counts, finite = _screened(self.counts, len(widths))
        return _nan_unless(finite, counts / area)

    def amount_below(self, volumes: ArrayLike, *, basis: Basis) -> Float[Array, "... volumes"]:
        """Σ x^p N over the particles smaller than each of `volumes`; p is 0, ⅔ or 1 by `basis`."""
        order, volumes = volume_power(basis), as_floats(volumes)
        return self._along_sizes(profiles.amount_below, polynomials.amount_below, order, volumes)

    def diameter_quantile(self, share: ArrayLike, *, basis: Basis) -> Float[Array, "..."]:
        """The sphere diameter below which `share` of the total lies: 0.5 gives D50."""
        share = as_floats(share)
        if is_concrete(share) and not all(0 < q < 1 for q in np.ravel(np.asarray(share))):
            raise InputError(f"A quantile's share lies between 0 and 1 (0.5 for D50), not {share}.")
        return self._quantile(share, volume_power(basis))

    @compiled
    def _quantile(self, share: ArrayLike, order: float) -> Array:
        volumes = self._along_sizes(profiles.quantile, polynomials.quantile, order, share)
        return sphere_diameter(volumes)

    def mean_diameter(self, p: float, q: float) -> Float[Array, "..."]:
        """D[p, q] of equivalent spheres: (3, 2) is the Sauter mean, (4, 3) the volume mean."""
        if p == q:
            raise InputError("D[p, q] needs p ≠ q: try (3, 2) or (4, 3).")
        return self._mean_diameter(p, q)

    @compiled
    def _mean_diameter(self, p: float, q: float) -> Array:
        ratio = divide_or_nan(self.moment(p / 3), self.moment(q / 3))
        return sphere_diameter(1.0) * _nan_unless(ratio > 0, ratio) ** (1 / (p - q))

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

    @compiled
    def _along_sizes(
        self, on_pivots: Function, on_polynomials: Function, order: float, points: ArrayLike
    ) -> Array:
        """One of two functions of a single population, over the leading axes and any `points`."""
        points, edges = jnp.asarray(points), self._aligned(self._line.edges)
        moments = self._polynomial()
        if moments is None:
            amounts, finite = _screened(self._per_cell(order), 1)
            each = jnp.vectorize(on_pivots, signature="(e),(c),(p)->(p)")
            result = each(edges, amounts, points.ravel())
        else:
            moments, finite = _screened(moments, 2)
            each = jnp.vectorize(on_polynomials, excluded={2}, signature="(e),(k,c),(p)->(p)")
            result = each(edges, moments, order, points.ravel())
        return _nan_unless(finite, result).reshape(result.shape[:-1] + points.shape)

    def _per_cell(self, order: Any) -> Array:
        moments = self._polynomial()
        if moments is None:
            counts, finite = _screened(self.counts, 1)
            return _nan_unless(finite, counts * self._aligned(self._line.pivots) ** order)
        moments, finite = _screened(moments, 2)
        amounts = jnp.vectorize(polynomials.amounts, excluded={2}, signature="(e),(k,c)->(c)")
        return _nan_unless(finite, amounts(self._aligned(self._line.edges), moments, order))

    def _aligned(self, along_cells: Array) -> Array:
        """A grid's array with room for the time axis, which follows any axes added by `vmap`."""
        batch = along_cells.ndim - 1
        return jnp.expand_dims(along_cells, range(batch, self.counts.ndim - len(self.grid.shape)))


def polynomial_of(counts: AbstractCounts) -> Float[Array, "... 4 cells"] | None:
    return counts._polynomial()


@functools.partial(jax.jit, static_argnums=1)
def _screened(content: Array, axes: int) -> tuple[Array, Bool[Array, "..."]]:
    """Populations along the last `axes`, emptied unless finite, and whether each was finite."""
    finite = jnp.isfinite(content).all(axis=range(-axes, 0))
    return jnp.where(jnp.expand_dims(finite, range(-axes, 0)), content, 0), finite


@jax.jit
def _nan_unless(defined: Bool[Array, "..."], values: Array) -> Array:
    """`values` for the populations where they are defined, and NaN for the others."""
    return jnp.where(jnp.expand_dims(defined, range(defined.ndim, values.ndim)), values, jnp.nan)
