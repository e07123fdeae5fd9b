"""What a start lacks of what was asked for, and the words to say so."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core.errors import warn
from .._core.types import Function
from .._numerics.quadrature import elementwise
from .._numerics.survey import Density
from .._runtime.functions import compiled
from .density_counts import OnLine, OnPlane, marginal
from .grids import Grid, ProductGrid

NOTICEABLE = 1e-3
"""The share of a start that may be missing without a word."""


class Shortfall(NamedTuple):
    """How a density and its counts differ. Shares are of number or volume, whichever is more."""

    above: ArrayLike = 0.0
    below: ArrayLike = 0.0
    error: ArrayLike = 0.0  # of the quadrature
    swelling: ArrayLike = 0.0  # the volume that the first pivot adds, over the true volume
    empty: ArrayLike = 0.0


_LIMITS = Shortfall(NOTICEABLE, NOTICEABLE, NOTICEABLE, swelling=1.0, empty=0.0)
_WARNINGS = (
    "{:.2%} of this density, by number or volume, lies above the grid and is left out. Raise the "
    "grid's upper edge, or cut the density off there with jnp.where if that is meant.",
    "{:.2%} of this density, by number or volume, lies below the grid and is left out. Start the "
    "grid lower or at 0, or cut the density off there with jnp.where if that is meant.",
    "This density varies too finely to be integrated, and its counts may be off by {:.2%}. Smooth "
    "it, or give the counts yourself, as in Distribution(grid, counts).",
    "This density lies far below the grid's first pivot, and counting it there adds {:.0%} to its "
    "volume. Let the grid reach smaller sizes.",
    "No particles were found: on the grid this density is 0, or too narrow to be seen. Sizes are "
    "particle volumes. For one size use Distribution.monodisperse, and for none counts of 0.",
)


def say(shortfall: Shortfall) -> None:
    """Warn of each figure that passes its limit; for a batch, of the worst."""
    for figure, limit, warning in zip(shortfall, _LIMITS, _WARNINGS, strict=True):
        worst = np.nan_to_num(np.asarray(figure)).max()
        if worst > limit:
            warn(warning.format(worst))


def missing_share(shortfall: Shortfall) -> Float[Array, ""]:
    """All that is off the grid or unresolved, as one figure that compiled code can pass on."""
    return jnp.nan_to_num(jnp.array([shortfall.above, shortfall.below, shortfall.error])).sum()


def check_number(held: ArrayLike, what: str) -> None:
    """Warn if the pivots hold another share than 1 of the number."""
    share = float(np.asarray(held))
    if abs(share - 1) > NOTICEABLE:
        warn(
            f"The counts hold {100 * share:.4g}% of the number of particles, because {what} "
            "beyond the grid's first or last pivot, where only volume can be kept. Widen the grid, "
            "or see Grid.with_last_pivot."
        )


@compiled
def line_shortfall(density: Function, grid: Grid, found: OnLine) -> Shortfall:
    """The shortfall in 1-D. That off the grid is left to a density that states its total."""
    volumes = found.moments[0] * grid.pivots + found.moments[1] * grid.widths / 2
    swelling = (found.counts[0] * grid.pivots[0] - volumes[0]) / volumes.sum()
    if hasattr(density, "per_volume"):
        return Shortfall(error=found.error, swelling=swelling)
    outside = _outside(elementwise(density), grid, samples=8192)
    above, below = _shares(outside, found.counts.sum(), volumes.sum() / grid.edges[-1])
    empty = ~found.counts.any() & (above + below == 0)
    return Shortfall(above, below, found.error, swelling, empty.astype(float))


@compiled
def plane_shortfall(density: Function, grid: ProductGrid, found: OnPlane) -> Shortfall:
    """The shortfall in 2-D, along the axis where it is larger."""
    outsides, shares, swellings = [], [], []
    for axis, line in enumerate(grid.axes):
        total = found.properties[axis]
        outsides.append(_outside(marginal(elementwise(density), grid, axis), line, samples=1024))
        shares.append(_shares(outsides[-1], found.counts.sum(), total / line.edges[-1]))
        swellings.append(found.counts.sum(axis=1 - axis)[0] * line.pivots[0] / total - 1)
    has_total = jnp.isfinite(jnp.stack(outsides)).all(axis=(0, 1)).any()
    above, below = jnp.where(has_total, jnp.maximum(*shares), 0)
    empty = ~found.counts.any() & (above + below == 0)
    return Shortfall(above, below, found.error, jnp.maximum(*swellings), empty.astype(float))


def _outside(density: Density, grid: Grid, samples: int) -> Float[Array, "2 2"]:
    """Above the grid and below it: the number, and the volume over the top edge.

    An amount is infinite if the last decade that is looked at holds about as much as the one
    before. Values that are negative or NaN mean that the formula has ended, and count as 0.
    """
    decades = 20 if grid.edges.dtype == np.float64 else 7
    steps = (np.arange(samples) + 0.5) / samples
    depth = decades * steps**2  # the samples crowd towards the grid
    weights = np.log(10) * decades * 2 * steps / samples
    has_below = grid.edges[0] > 0
    top, bottom = grid.edges[-1], jnp.where(has_below, grid.edges[0], grid.edges[1])
    x = jnp.stack([top * 10**depth, bottom / 10**depth])
    number = weights * x * density(x)
    number = jnp.where((number > 0) & jnp.array([[True], [has_below]]), number, 0)
    amounts = jnp.stack([number, number * (x / top)], axis=1)
    last = jnp.where(depth > decades - 1, amounts, 0).sum(axis=-1)
    last_two = jnp.where(depth > decades - 2, amounts, 0).sum(axis=-1)
    return jnp.where(last > 0.9 * (last_two - last), jnp.inf, amounts.sum(axis=-1))


def _shares(outside: Float[Array, "2 2"], number: Array, volume: Array) -> Float[Array, "2"]:
    """The shares above and below. Without a finite total, the grid says how much is meant."""
    totals = jnp.stack([number, volume]) + outside.sum(axis=0)
    return jnp.where(jnp.isfinite(totals) & (totals > 0), outside / totals, 0).max(axis=1)
