"""Where the fragments of a pair land if they have a density, which may reach above the grid."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
from jax import lax
from jaxtyping import Array, Float

from ..._core.status import Code, Status, unless
from ..._core.types import Function, Number
from ..._numerics.division import divide
from ..._numerics.quadrature import elementwise, log_rule, moments_from_zero, powers
from ...fragments._outcomes import Arbitrary, Family
from ..cells import Line, bounds
from ..change import Change
from .dense_cascade import CONSERVED, lowest_top, resolve, with_lowest


def of_unit_volume(density: Function, cells: Line) -> Change:
    found = _between(density, cells, 0.0, jnp.inf)
    return jax.tree.map(lambda part: divide(part, _volume(cells, found)), found)


def of_each_width(family: Family, cells: Line) -> Change:
    """The same at each of the widths at which a family is tabled."""
    at_width = jax.vmap(lambda width: of_unit_volume(lambda x: family.density(x, width), cells))
    return at_width(jnp.asarray(family.nodes))


def arbitrary_landings(
    piece: Arbitrary, cells: Line, sizes: Float[Array, "2 pairs"]
) -> tuple[Change, Code]:
    """Where the fragments of each pair land, and whether they hold its volume."""
    function, volume = elementwise(piece.density), piece.volume
    matters = volume > 1e3 * jnp.finfo(volume.dtype).eps * sizes[0]  # beside a remnant

    def for_pairs(landing: Callable[[Function, Array], Change], batch: int | None = 64) -> Change:
        def one(pair: Array) -> Change:
            return landing(lambda x: function(x, *pair), pair.sum())

        return lax.map(jax.checkpoint(one), sizes.T, batch_size=batch)

    def errors(*tables: Change) -> Array:
        held = sum(_volume(cells, table) for table in tables)
        return jnp.max(jnp.where(matters, jnp.abs(held / volume - 1), 0))

    def above() -> Change:
        return for_pairs(lambda f, total: _between(f, cells, total, jnp.inf))

    def resolved(density: Function, total: Array) -> Change:
        return _change(*resolve(lambda x, _: density(x), cells, total, overflows=True))

    # One rule a cell is quick, and its error shows in the volume. See `dense_cascade.py`.
    quick = for_pairs(lambda f, total: _between(f, cells, 0.0, total))
    nothing = jax.tree.map(jnp.zeros_like, quick)
    beyond = lax.stop_gradient(lax.cond(errors(quick) < 1e-4, lambda: nothing, above))
    is_smooth = (errors(quick) < 1e-4) | (errors(quick, beyond) < 1e-4)
    within = lax.cond(unvmap_any(~is_smooth), lambda: for_pairs(resolved, None), lambda: quick)
    table = within + lax.cond(errors(within) < CONSERVED, lambda: nothing, above)
    held = _volume(cells, table)
    scale = jnp.where(held > 0, divide(volume, jnp.where(held > 0, held, 1)), 0)
    is_valid = (errors(table) < CONSERVED) & jnp.all(table.born[:, :, 0] >= 0)
    status = unless(is_valid & (volume >= -1e-9 * sizes[0]), Status.BAD_FRAGMENTS)
    return jax.vmap(Change.__mul__)(table, scale), status


def _volume(cells: Line, change: Change) -> Array:
    return cells.born_totals(jnp.asarray(change.born)) + change.underflow + change.overflow


def _between(density: Function, cells: Line, start: Number, end: Number) -> Change:
    """The particles of a smooth density between two sizes, on and off the grid."""
    grid, inside = cells.grid, jnp.minimum(end / 2, start + cells.grid.pivots[0])

    def moments(lower: Array, upper: Array, centres: Number, scales: Number) -> Array:
        x, w = log_rule(jnp.clip(lower, start, end), jnp.clip(upper, start, end))
        used = w > 0  # where it is not wanted, it may be anything
        values = jnp.where(used, density(jnp.where(used, x, inside)), 0)
        return jnp.sum(powers((x - centres) / scales, cells.degree) * (w * values), axis=1)

    born = moments(*bounds(cells), grid.pivots, grid.widths / 2).swapaxes(0, 1)
    tail = grid.edges[-1] * 2.0 ** np.arange(41)
    overflow = moments(tail[:-1], tail[1:], 0.0, 1.0)[1].sum()
    underflow = jnp.zeros(())
    if isinstance(start, float):  # from 0
        top = lowest_top(cells, jnp.asarray(end))
        lowest = moments_from_zero(lambda x: jnp.asarray(density(x)), top, cells.degree)
        born, underflow = with_lowest(cells, born, lowest, top)
    return _change(born, underflow, overflow)


def _change(born: Array, underflow: Array, overflow: Array) -> Change:
    return Change(born, jnp.zeros(()), underflow, overflow, jnp.zeros(()))
