"""The state of a population: how many particles each cell holds."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ._errors import InputError, warn
from ._grids import Grid, ProductGrid, volumes
from ._parameters import at_start, check_shapes
from ._polynomials import DEGREE, Moments, amounts, flat, overlap, sloped
from ._profiles import cell_of
from ._quadrature import cell_moments, elementwise, log_rule, powers, rule_from_zero
from ._redistribute import redistribute
from ._statistics import AbstractCounts
from ._trees import as_floats, compiled, is_concrete

NEGLIGIBLE = 1e-5
"""The share of number or volume that may be negative, so that a result can start another solve."""


class Distribution(AbstractCounts):
    """A population on a grid.

    Attributes:
        grid: The cells.
        counts: The number of particles in each cell (per unit of space), not a density.
    """

    grid: Any
    counts: Float[Array, "*cells"]
    # What is known of the inside of the cells, for `Galerkin`: their moments, less a flat spread's.
    _detail: Float[Array, "4 cells"] | None = eqx.field(repr=False)
    _resolved: bool = eqx.field(static=True, repr=False)  # whether statistics use that detail

    def __init__(self, grid: Any, counts: Any) -> None:
        counts = as_floats(counts)
        if not isinstance(grid, Grid | ProductGrid):
            raise InputError(f"Expected a Grid, not {type(grid).__name__}: use Grid(edges).")
        if counts.shape != grid.shape:
            raise InputError(
                f"The counts have shape {counts.shape}, but the grid's cells have shape "
                f"{grid.shape}. Give one count for each cell, not for each edge."
            )
        self.grid, self.counts = grid, jnp.asarray(counts, dtype=float)
        self._detail = jnp.zeros((DEGREE + 1, grid.cells)) if isinstance(grid, Grid) else None
        self._resolved = False
        if is_concrete(grid, self.counts):
            _check_counts(self)

    @classmethod
    def _of(
        cls, grid: Grid, counts: Array, moments: Moments, resolved: bool = False
    ) -> "Distribution":
        """Counts for the pivot schemes, with the cell moments that they were made from."""
        plain = cls(grid, counts)
        result = eqx.tree_at(lambda d: d._detail, plain, moments - flat(plain.counts))
        object.__setattr__(result, "_resolved", resolved)
        return result

    def _cell_moments(self) -> Moments:
        """The known moments or, for bare counts, those of a nonnegative reconstruction."""
        assert self._detail is not None
        known = flat(self.counts) + self._detail
        return jnp.where(jnp.any(self._detail != 0), known, sloped(self.counts, self.grid.widths))

    def _polynomial(self) -> Array | None:
        return self._cell_moments() if self._resolved else None

    @classmethod
    def from_density(cls, grid: Any, density: Callable[..., Any]) -> "Distribution":
        """Integrate a number density n(x), or n(x₁, x₂), over each cell.

        One from `vamjax.densities` that is given by its volume keeps each cell's volume instead.
        """
        if not (isinstance(grid, Grid | ProductGrid) and callable(density)):
            raise InputError("from_density takes a grid, and then a function of particle volume.")
        check_shapes(density := at_start(density))
        if isinstance(grid, ProductGrid):
            return cls(grid, _plane_counts(density, grid))
        by_volume = getattr(density, "volume", None) is not None
        result = cls._of(grid, *_line_moments(density, grid, by_volume))
        if is_concrete(share := stated_share(density, result)) and abs(share - 1) > 1e-3:
            warn(
                f"The grid holds {share:.1%} of this density, by number or volume, so part of "
                "it is outside the grid or narrower than a cell. Widen or refine the grid."
            )
        return result

    @classmethod
    def monodisperse(cls, grid: Any, size: Any, number: ArrayLike = 1.0) -> "Distribution":
        """`number` particles of volume `size`, shared between the two nearest pivots.

        Number and volume are both exact, except beyond the outermost pivots, where only the
        volume is. See `Grid.with_last_pivot`. In 2-D `size` is a pair.
        """
        if as_floats(size).shape != (2,) * (len(grid.axes) - 1):
            raise InputError("A size is one number in 1-D, and a pair in 2-D.")
        if isinstance(grid, ProductGrid):
            one, two = (
                cls.monodisperse(axis, x).counts for axis, x in zip(grid.axes, size, strict=True)
            )
            return cls(grid, number * jnp.outer(one, two))
        _check_size(grid, size)
        return cls._of(grid, *_point_moments(grid, as_floats(size), as_floats(number)))

    def marginal(self, axis: int) -> "Distribution":
        """The 1-D distribution of the first (0) or second (1) property of a 2-D population."""
        return Distribution(*self._marginal(axis))

    def rebin(self, grid: Grid) -> "Distribution":
        """The same particles on another grid, which must cover them.

        Volume is kept exactly, and so is number, except beyond the outermost pivots.
        """
        if is_concrete(self, grid) and not covers(grid, self):
            raise InputError(
                f"Particles lie outside the new grid, which runs from {grid.edges[0]:g} to "
                f"{grid.edges[-1]:g}. Use {self.grid.edges[0]:g} to {self.grid.edges[-1]:g}."
            )
        return Distribution._of(grid, *_rebinned(self, grid))


@compiled
def _line_moments(
    density: Callable[..., Any], grid: Grid, by_volume: bool
) -> tuple[Array, Moments]:
    moments = cell_moments(elementwise(density), grid.edges, DEGREE)
    return moments[0] + by_volume * moments[1] * grid.widths / 2 / grid.pivots, moments


@compiled
def _point_moments(grid: Grid, size: Array, number: Array) -> tuple[Array, Moments]:
    holds = jnp.arange(grid.cells) == cell_of(grid.edges, size)
    # Under a trace `_check_size` cannot run, so the NaN makes `solve` refuse the counts.
    number = jnp.where((grid.edges[0] <= size) & (size <= grid.edges[-1]), number, jnp.nan)
    moments = (
        number * holds * powers(jnp.where(holds, 2 * (size - grid.pivots) / grid.widths, 0), DEGREE)
    )
    return redistribute(grid, moments[0], moments[1:2]), moments


@compiled
def _rebinned(source: Distribution, grid: Grid) -> tuple[Array, Moments]:
    moments = overlap(source.grid.edges, source._cell_moments(), grid.edges)
    kept = (
        moments if source._resolved else overlap(source.grid.edges, flat(source.counts), grid.edges)
    )
    return redistribute(grid, kept[0], kept[1:2]), moments


@compiled
def _plane_counts(density: Callable[..., Any], grid: ProductGrid) -> Array:
    def rule(axis: Grid) -> tuple[Array, Array]:
        x, w = log_rule(axis.edges[:-1], axis.edges[1:], nodes=24)
        x0, w0 = rule_from_zero(axis.edges[1], nodes=24)
        from_zero = axis.edges[:-1] == 0
        return jnp.where(from_zero, x0[:, None], x), jnp.where(from_zero, w0[:, None], w)

    (x1, w1), (x2, w2) = map(rule, grid.axes)

    def row(cell: tuple[Array, Array]) -> Array:
        x, w = (a[:, None, None] for a in cell)
        return jnp.sum(elementwise(density)(x, x2) * w * w2, axis=(0, 1))

    return jax.lax.map(row, (x1.T, w1.T))


def _check_size(grid: Grid, size: Any) -> None:
    if is_concrete(grid, size) and not (size > 0 and grid.edges[0] <= size <= grid.edges[-1]):
        raise InputError(
            f"The size {size:g} lies outside the grid, which runs from {grid.edges[0]:g} to "
            f"{grid.edges[-1]:g}. Sizes are particle volumes; widen the grid if this one is right."
        )


def covers(grid: Grid, distribution: Distribution) -> Bool[Array, ""]:
    """Whether all but a rounding error of the particles lie on `grid`."""
    ends = distribution.amount_below(grid.edges[np.array([0, -1])], basis="volume")
    return ends[1] - ends[0] >= (1 - 1e-9) * distribution.moment(1)


def negative_share(counts: Array, sizes: Array) -> Float[Array, ""]:
    """The larger of the negative shares of the number and of the volume."""

    def share(amounts: Array) -> Array:
        total = jnp.sum(jnp.abs(amounts))
        return jnp.sum(jnp.maximum(-amounts, 0)) / jnp.where(total == 0, 1, total)

    return jnp.maximum(share(counts), share(counts * sizes))


def stated_share(density: Any, distribution: Distribution) -> Any:
    """How much of a built-in density is in `distribution`: of its number or volume, the lesser."""
    if not hasattr(density, "per_volume"):
        return 1.0
    if density.volume is not None:
        return jnp.where(density.volume > 0, distribution.moment(1) / density.volume, 1)
    volume = amounts(distribution.grid.edges, distribution._cell_moments(), 1).sum()
    found = jnp.minimum(distribution.moment(0), volume / density.mean())
    return jnp.where(density.number > 0, found / density.number, 1)


def _check_counts(distribution: Distribution) -> None:
    counts = np.asarray(distribution.counts)
    if not np.all(np.isfinite(counts)):
        cell = np.argwhere(~np.isfinite(counts))[0].tolist()
        raise InputError(f"The count in cell {cell} is {counts[*cell]}. Counts must be finite.")
    if (
        counts.min() < 0
        and negative_share(distribution.counts, volumes(distribution.grid)) > NEGLIGIBLE
    ):
        cell = np.argwhere(counts == counts.min())[0].tolist()
        raise InputError(
            f"The count in cell {cell} is negative, {counts.min():g}. Correct it, or set it to 0."
        )
