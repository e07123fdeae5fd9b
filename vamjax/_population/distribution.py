"""The state of a population: how many particles each cell holds."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .._core.errors import InputError, warn
from .._core.parameters import at_start, check_shapes
from .._core.registry import holds_formula
from .._core.trees import as_floats, is_concrete
from .._core.types import Function, Number, Numbers
from .._numerics.polynomials import DEGREE, Moments, amounts, flat, overlap, sloped
from .._numerics.profiles import cell_of
from .._numerics.quadrature import powers
from .._runtime.functions import compiled, inlined
from .._runtime.traced import traced
from .density_counts import OnLine, on_line, on_plane
from .grids import AnyGrid, Grid, HeldGrid, ProductGrid, volumes
from .shortfall import NOTICEABLE, check_number, line_shortfall, plane_shortfall, say
from .statistics import AbstractCounts
from .vam import redistribute, weights_of

NEGLIGIBLE = 1e-5
"""The share of number or volume that may be negative, so that a result can start another solve."""


class Distribution(AbstractCounts):
    """A population on a grid.

    Attributes:
        grid: The cells.
        counts: The number of particles in each cell (per unit of space), not a density.
    """

    grid: HeldGrid
    counts: Float[Array, "*cells"]
    # What is known of the inside of the cells, for `Galerkin`: their moments, less a flat spread's.
    _detail: Float[Array, "4 cells"] | None = eqx.field(repr=False)
    _resolved: bool = eqx.field(static=True, repr=False)  # whether statistics use that detail

    def __init__(self, grid: AnyGrid, counts: Numbers | Sequence[Numbers]) -> None:
        counts = as_floats(counts)
        if not isinstance(grid, Grid | ProductGrid):
            raise InputError(f"Expected a Grid, not {type(grid).__name__}: use Grid(edges).")
        if counts.shape != grid.shape:
            raise InputError(
                f"The counts have shape {counts.shape}, but the grid's cells have shape "
                f"{grid.shape}. Give one count for each cell, not for each edge."
            )
        self.grid, self.counts = grid, jnp.asarray(counts, dtype=float)
        self._detail = _no_detail(grid.cells) if isinstance(grid, Grid) else None
        self._resolved = False
        if is_concrete(grid, self.counts):
            _check_counts(self)

    def _polynomial(self) -> Array | None:
        if self._detail is None or not self._resolved:
            return None
        return flat(self.counts) + self._detail

    @classmethod
    def from_density(cls, grid: AnyGrid, density: Function) -> "Distribution":
        """Integrate a number density n(x), or n(x₁, x₂), over each cell.

        One from `vamjax.densities` that is given by its volume keeps each cell's volume instead,
        as does a 1-D cell from 0 whose number is infinite. The density may be narrow or cut off.
        Outside `jit` and `vmap`, a warning says if part of it is missing.
        """
        if holds_formula(density):
            raise InputError("A Formula stands in a mechanism or a variable, not in a start.")
        if not (isinstance(grid, Grid | ProductGrid) and callable(density)):
            raise InputError("from_density takes a grid, and then a function of particle volume.")
        density = at_start(density)
        check_shapes(density)
        density = traced(density, grid.shape)
        if isinstance(grid, ProductGrid):
            plane = on_plane(density, grid)
            result = cls(grid, plane.counts)
            if is_concrete(plane):
                say(plane_shortfall(density, grid, plane))
            return result
        line = on_line(density, grid)
        result = with_moments(grid, line.counts, line.moments)
        if is_concrete(result):
            _check_density(density, result, line)
        return result

    @classmethod
    def monodisperse(
        cls, grid: AnyGrid, size: Number | Numbers, number: ArrayLike = 1.0
    ) -> "Distribution":
        """`number` particles of volume `size`, shared between the two nearest pivots.

        Number and volume are both exact, except beyond the outermost pivots, where only the
        volume is, and a warning says so. See `Grid.with_last_pivot`. In 2-D `size` is a pair.
        """
        sizes = as_floats(size)
        if sizes.shape != (2,) * (len(grid.axes) - 1):
            raise InputError("A size is one number in 1-D, and a pair in 2-D.")
        if isinstance(grid, Grid):
            _check_size(grid, sizes)
            return with_moments(grid, *_point_moments(grid, sizes, as_floats(number)))
        shares = []
        for axis, x in zip(grid.axes, sizes, strict=True):
            _check_size(axis, x)
            shares.append(_point_moments(axis, as_floats(x), as_floats(1.0))[0])
        return cls(grid, number * jnp.outer(shares[0], shares[1]))

    def marginal(self, axis: int) -> "Distribution":
        """The 1-D distribution of the first (0) or second (1) property of a 2-D population."""
        return Distribution(*self._marginal(axis))

    def rebin(self, grid: Grid) -> "Distribution":
        """The same particles on another grid, which must cover them.

        Volume is kept exactly. So is number, except beyond the outermost pivots, with a warning.
        """
        is_covered = covers(grid, self)
        if is_concrete(is_covered) and not is_covered:
            raise InputError(
                f"Particles lie outside the new grid, which runs from {grid.edges[0]:g} to "
                f"{grid.edges[-1]:g}. Use {self.grid.edges[0]:g} to {self.grid.edges[-1]:g}."
            )
        result = with_moments(grid, *_rebinned(self, grid))
        if is_concrete(self, result) and np.any(self.counts):
            check_number(
                np.sum(np.asarray(result.counts)) / np.sum(np.asarray(self.counts)), "some lie"
            )
        return result


def with_moments(
    grid: Grid, counts: Array, moments: Moments, resolved: bool = False
) -> Distribution:
    """Counts for the pivot schemes, with the cell moments that they were made from.

    Resolved ones are a scheme's polynomials, which may dip below 0. Their solve reports that.
    """
    bare = Distribution(grid, abs(counts) if resolved else counts)
    counts = counts if resolved else bare.counts
    result = eqx.tree_at(lambda d: (d.counts, d._detail), bare, (counts, _detail(moments, counts)))
    object.__setattr__(result, "_resolved", resolved)
    return result


def is_resolved(distribution: Distribution) -> bool:
    """Whether it is the result of a scheme with polynomials."""
    return distribution._resolved


@inlined
def _no_detail(cells: int) -> Moments:
    return jnp.zeros((DEGREE + 1, cells))


@inlined
def _detail(moments: Moments, counts: Array) -> Moments:
    return moments - flat(counts)


def known_moments(distribution: Distribution) -> Moments:
    """Bare counts are spread evenly, which keeps their volume."""
    assert distribution._detail is not None
    return flat(distribution.counts) + distribution._detail


def cell_moments(distribution: Distribution) -> Moments:
    """The known moments or, for bare counts, those of a nonnegative reconstruction."""
    guessed = sloped(distribution.counts, distribution.grid.widths)
    return jnp.where(jnp.any(distribution._detail != 0), known_moments(distribution), guessed)


@compiled
def _point_moments(grid: Grid, size: Array, number: Array) -> tuple[Array, Moments]:
    holds = jnp.arange(grid.cells) == cell_of(grid.edges, size)
    # Under a trace `_check_size` cannot run, so the NaN makes `solve` refuse the counts.
    number = jnp.where((grid.edges[0] <= size) & (size <= grid.edges[-1]), number, jnp.nan)
    moments = (
        number * holds * powers(jnp.where(holds, 2 * (size - grid.pivots) / grid.widths, 0), DEGREE)
    )
    return redistribute(weights_of(grid), moments[0], moments[1:2]), moments


@compiled
def _rebinned(source: Distribution, grid: Grid) -> tuple[Array, Moments]:
    moments = overlap(source.grid.edges, cell_moments(source), grid.edges)
    kept = (
        moments if source._resolved else overlap(source.grid.edges, flat(source.counts), grid.edges)
    )
    return redistribute(weights_of(grid), kept[0], kept[1:2]), moments


def _check_size(grid: Grid, size: ArrayLike) -> None:
    if not is_concrete(grid, size):
        return
    x, edges = float(np.asarray(size)), np.asarray(grid.edges)
    if not (x > 0 and edges[0] <= x <= edges[-1]):
        raise InputError(
            f"The size {x:g} lies outside the grid, which runs from {edges[0]:g} to "
            f"{edges[-1]:g}. Sizes are particle volumes; widen the grid if this one is right."
        )
    check_number(x / np.clip(x, edges[:2].mean(), edges[-2:].mean()), f"the size {x:g} lies")


def _check_density(density: Function, result: Distribution, line: OnLine) -> None:
    share = float(stated_share(density, result))
    if abs(share - 1) > NOTICEABLE:
        warn(
            f"The grid holds {share:.1%} of this density, by number or volume, so part of it is "
            "outside the grid or far below its first pivot. Widen the grid."
        )
    else:
        say(line_shortfall(density, result.grid, line))


@compiled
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


@compiled
def stated_share(density: Any, distribution: Distribution) -> Any:
    """How much of its stated total a density has in `distribution`: by number or volume, the less.

    A plain function states no total, and a grid may be meant to cut it off, so its share is 1.
    """
    if not hasattr(density, "per_volume"):
        return 1.0
    if density.volume is not None:
        return jnp.where(density.volume > 0, distribution.moment(1) / density.volume, 1)
    volume = amounts(distribution.grid.edges, cell_moments(distribution), 1).sum()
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
