"""Where fragments land, for any fragment distribution: a matrix, built once by quadrature."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
from jax import lax
from jaxtyping import Array, Bool, Float, PyTree

from ..._core import memory
from ..._core.status import Code, Status, unless
from ..._core.types import Function, Number
from ..._numerics.profiles import cell_of
from ..._numerics.quadrature import (
    capped,
    elementwise,
    log_rule,
    moments_from_zero,
    powers,
    shifted,
)
from ..._runtime.traced import has_fast_path
from ..cells import Line, bounds, moments_at
from ..change import BirthMoments, Change
from .fragment_moments import CONSERVED, fragment_moments, is_self_similar

Landing = tuple[BirthMoments, Float[Array, ""]]
"""The fragments of one parent: their moments, and their volume below the grid."""


class DenseCascade(eqx.Module):
    """Maps breakage events to all that they change."""

    moments: Float[Array, "events parts degree+1 cells"]
    underflows: Float[Array, " events"]

    def __call__(self, events: Array) -> Change:
        flat = events.ravel()
        born = (flat @ self.moments.reshape(len(flat), -1)).reshape(self.moments.shape[1:])
        gone = events.reshape(-1, *events.shape[-2:]).sum(axis=0)  # over any partners
        return Change(born, gone, jnp.sum(flat * self.underflows))


def dense_cascade(fragments: PyTree, cells: Line) -> tuple[DenseCascade, Code]:
    """The cascade of β(x | y), with one kind of event for each point."""
    _require_memory(cells, cells.points.size, "A general fragment distribution")
    if has_fast_path(fragments, "atoms"):
        return _from_atoms(fragments.atoms(cells.points.ravel()), cells)
    return _build(fragments, cells)


def partner_cascade(function: Function, cells: Line) -> tuple[DenseCascade, Code]:
    """The cascade of β(x | y; z), with one kind of event for each partner and each parent."""
    _require_memory(cells, cells.points.size**2, "A partner-dependent fragment distribution")
    each, status = lax.map(
        lambda z: _build(lambda x, y: function(x, y, z), cells), cells.points.ravel()
    )
    return DenseCascade(lax.collapse(each.moments, 0, 2), each.underflows.ravel()), status.max()


def _require_memory(cells: Line, events: int, what: str) -> None:
    memory.require(
        3 * events * cells.parts * (cells.degree + 1) * cells.grid.cells,
        f"{what} on {cells.grid.cells:,} cells",
        "Use fewer cells, or power-law fragments, which need no matrix.",
    )


def _from_atoms(atoms: Sequence[tuple[Number, Number]], cells: Line) -> tuple[DenseCascade, Code]:
    parents = cells.points.ravel()
    number, sizes = (
        jnp.stack([jnp.broadcast_to(a, parents.shape) for a in column])
        for column in zip(*atoms, strict=True)
    )
    cell, below = cell_of(cells.grid.edges, sizes), sizes < cells.grid.edges[0]
    lands = jax.nn.one_hot(cell, cells.grid.cells) * (number * ~below)[..., None]
    moments = jnp.einsum("pkae,aec->epkc", moments_at(cells, sizes, cell), lands)
    conserves = jnp.isclose(jnp.sum(number * sizes, axis=0) / parents, 1)
    fit = (number == 0) | ((number > 0) & (sizes >= 0) & (sizes <= parents * (1 + 1e-6)))
    status = unless(conserves & fit, Status.BAD_FRAGMENTS)
    return DenseCascade(moments, jnp.sum(number * sizes * below, axis=0)), status


def _build(fragments: Function, cells: Line) -> tuple[DenseCascade, Code]:
    # Built-in fragments say where they are steep. Others first get one Gauss rule a cell, which is
    # quick. Its error shows in the volume that it finds, as a scatter from parent to parent. Only
    # then, or before β is refused, is each parent's β searched for its peaks and jumps.
    parents = cells.points.ravel()

    def kept(landings: Landing) -> Float[Array, " parents"]:
        return (cells.born_totals(landings[0]) + landings[1]) / parents

    def scaled(landings: Landing, shares: Array) -> tuple[DenseCascade, Array]:
        """Quadrature misses the volume by a little; scaling each parent makes it exact."""
        return DenseCascade(landings[0] / shares[:, None, None, None], landings[1] / shares), shares

    def resolved() -> tuple[DenseCascade, Array]:
        landings = lax.map(jax.checkpoint(lambda y: _resolve(fragments, cells, y)), parents)
        return scaled(landings, kept(landings))

    if is_self_similar(fragments):
        cascade, shares = resolved()
        return cascade, unless(shares > 0, Status.BAD_FRAGMENTS)
    beta = elementwise(fragments)
    homes = np.tile(np.arange(cells.grid.cells), len(cells.nodes))
    quick = lax.map(lambda at: _integrate(beta, cells, *at), (parents, homes), batch_size=32)
    rough = kept(quick)
    smooth = (jnp.ptp(rough) < 1e-4) & jnp.all(jnp.abs(rough - 1) < CONSERVED)
    cascade, shares = lax.cond(unvmap_any(~smooth), resolved, lambda: scaled(quick, rough))
    return cascade, unless(_is_valid(beta, parents, shares), Status.BAD_FRAGMENTS)


def _integrate(beta: Function, cells: Line, parent: Array, home: Array) -> Landing:
    """The fragments of one parent, which sits in cell `home`, by one rule for each cell."""
    grid, (lower, upper) = cells.grid, bounds(cells)

    def moments(x: Array, w: Array, cell: Array | slice) -> Array:
        xi = 2 * (x - grid.pivots[cell]) / grid.widths[cell]
        # β is never called above its parent, where it may be anything, NaN included.
        density = jnp.where(x < parent, beta(jnp.where(x < parent, x, parent / 2), parent), 0)
        return jnp.sum(powers(xi, cells.degree) * (w * density), axis=1).swapaxes(0, 1)

    start, end = (jnp.minimum(bound[:, home], parent) for bound in (lower, upper))
    own = moments(*log_rule(start, end, nodes=20, crowd_upper=True), home)
    whole = moments(*log_rule(lower, upper), slice(None))
    result = jnp.where(jnp.arange(grid.cells) == home, own[..., None], whole)

    top = _lowest_top(cells, parent)
    lowest = moments_from_zero(lambda x: jnp.asarray(beta(x, parent)), top, cells.degree)
    return _with_lowest(cells, result, lowest, top)


def _resolve(fragments: Function, cells: Line, parent: Array) -> Landing:
    """The same, by a rule that is cut wherever β needs it."""
    grid, top = cells.grid, _lowest_top(cells, parent)
    tops = jnp.append(top, jnp.minimum(bounds(cells)[1].T.ravel(), parent))
    centres, scales = jnp.repeat(grid.pivots, cells.parts), jnp.repeat(grid.widths / 2, cells.parts)
    found = fragment_moments(fragments, parent, tops, centres, scales, cells.degree)
    born = found.others.reshape(-1, grid.cells, cells.parts).transpose(2, 0, 1)
    return _with_lowest(cells, born, capped(found.lowest), top)


def landing_between(density: Function, cells: Line, start: Number, end: Number) -> Change:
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
    top = _lowest_top(cells, jnp.asarray(end))
    if isinstance(start, float):  # from 0
        lowest = moments_from_zero(lambda x: jnp.asarray(density(x)), top, cells.degree)
        born, underflow = _with_lowest(cells, born, lowest, top)
        return Change(born, jnp.zeros(()), underflow, overflow, jnp.zeros(()))
    return Change(born, jnp.zeros(()), jnp.zeros(()), overflow, jnp.zeros(()))


def resolved_landing(density: Function, cells: Line, end: Array) -> Change:
    """The same from 0, for a density with peaks or jumps."""
    grid, top = cells.grid, _lowest_top(cells, end)
    tops = jnp.concatenate([top[None], jnp.minimum(bounds(cells)[1].T.ravel(), end), end[None]])
    centres = jnp.append(jnp.repeat(grid.pivots, cells.parts), 0)
    scales = jnp.append(jnp.repeat(grid.widths / 2, cells.parts), end)
    found = fragment_moments(lambda x, _: density(x), end, tops, centres, scales, cells.degree)
    born = found.others[:, :-1].reshape(-1, grid.cells, cells.parts).transpose(2, 0, 1)
    born, underflow = _with_lowest(cells, born, capped(found.lowest), top)
    return Change(born, jnp.zeros(()), underflow, found.others[1, -1] * end, jnp.zeros(()))


def _lowest_top(cells: Line, parent: Array) -> Float[Array, ""]:
    """The end of the interval from 0: in the first cell if the grid starts there, or below it."""
    start = cells.grid.edges[0]
    return jnp.where(start == 0, jnp.minimum(bounds(cells)[1][0, 0], parent), start)


def _with_lowest(cells: Line, born: BirthMoments, lowest: Array, top: Array) -> Landing:
    """`born` with the moments of x / `top` over the interval from 0."""
    from_zero = cells.grid.edges[0] == 0
    first = shifted(lowest, top / cells.grid.pivots[0], -1)
    born = born.at[0, :, 0].set(jnp.where(from_zero, first, born[0, :, 0]))
    return born, jnp.where(from_zero, 0, lowest[1] * top)


def _is_valid(beta: Function, parents: Array, kept: Array) -> Bool[Array, ""]:
    """Whether all parents roughly keep their volume, and a few closely and with β nonnegative."""
    chosen = np.unique(np.linspace(0, len(parents) - 1, 5).astype(int))
    y = lax.stop_gradient(parents[chosen, None])
    # Not in NumPy, since a solve with a large constant cannot run as one kernel.
    shares = jnp.append(np.geomspace(1e-3, 0.05, 96), jnp.linspace(0.05, 0.9995, 1425))
    nonnegative = jnp.all(y * beta(shares * y, y) >= -1e-9)
    error = jnp.abs(kept - 1)
    return nonnegative & jnp.all(error < 0.25) & jnp.all(error[chosen] < CONSERVED)
