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
from ..._numerics.division import divide
from ..._numerics.profiles import cell_of
from ..._numerics.quadrature import (
    DEEPEST,
    SplitMoments,
    capped,
    elementwise,
    landmarks,
    log_rule,
    moments_from_zero,
    powers,
    shifted,
    split_moments,
)
from ..._numerics.survey import survey
from ..._runtime.traced import has_fast_path
from ..cells import Line, bounds, moments_at
from ..change import BirthMoments, Change

CONSERVED = 3e-3
"""Fragments conserve an amount if they miss it by less than this share."""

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
        landings = lax.map(jax.checkpoint(lambda y: resolve(fragments, cells, y)), parents)
        return scaled(landings, kept(landings))

    if landmarks(fragments) is not None:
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

    top = lowest_top(cells, parent)
    lowest = moments_from_zero(lambda x: jnp.asarray(beta(x, parent)), top, cells.degree)
    return with_lowest(cells, result, lowest, top)


def resolve(
    fragments: Function, cells: Line, parent: Array, overflows: bool = False
) -> tuple[Array, ...]:
    """The same, by a rule that is cut wherever β needs it; if asked, with the overflow too."""
    grid, top, parts = cells.grid, lowest_top(cells, parent), cells.parts * cells.grid.cells
    tops = jnp.append(top, jnp.minimum(bounds(cells)[1].T.ravel(), parent))
    centres, scales = jnp.repeat(grid.pivots, cells.parts), jnp.repeat(grid.widths / 2, cells.parts)
    if overflows:
        tops, scales = jnp.append(tops, parent), jnp.append(scales, parent)
        centres = jnp.append(centres, 0)
    found = _fragment_moments(fragments, parent, tops, centres, scales, cells.degree)
    born = found.others[:, :parts].reshape(-1, grid.cells, cells.parts).transpose(2, 0, 1)
    landing = with_lowest(cells, born, capped(found.lowest), top)
    return (*landing, found.others[1, -1] * parent) if overflows else landing


def lowest_top(cells: Line, parent: Array) -> Float[Array, ""]:
    """The end of the interval from 0: in the first cell if the grid starts there, or below it."""
    start = cells.grid.edges[0]
    return jnp.where(start == 0, jnp.minimum(bounds(cells)[1][0, 0], parent), start)


def with_lowest(cells: Line, born: BirthMoments, lowest: Array, top: Array) -> Landing:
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


def _fragment_moments(
    fragments: Function,
    parent: Float[Array, ""],
    tops: Float[Array, " intervals+1"],
    centres: Float[Array, " intervals"],
    scales: Float[Array, " intervals"],
    degree: int,
) -> SplitMoments:
    """`split_moments` of β(x | parent), for intervals of which the last ends at the parent."""
    # In shares z = x / y the cuts follow the parent when it moves, and no units are left.
    # Fragments with landmarks are built in, and depend on z alone.
    beta, known = elementwise(fragments), landmarks(fragments)
    y = parent if known is None else jnp.ones(())
    tops = jnp.where(tops < parent, divide(tops, parent), 1)

    def density(z: Array) -> Array:
        return y * beta(z * y, y)

    if known is not None:
        smallest = jnp.finfo(tops.dtype).tiny ** 0.25  # derivatives of β go as z⁻³
        cuts, nodes = jnp.maximum(lax.stop_gradient(known), smallest), 10
    else:
        # Shares from 4e-18 to 1 − 2e-8. Chips and the cores that they leave are sampled alike.
        scan = 1 / (1 + np.exp(-2.5 * np.sinh(np.linspace(-3.47, 2.66, 513))))
        within = jnp.clip(scan, DEEPEST * tops[0], 1 - jnp.finfo(tops.dtype).eps ** 0.5)
        cuts, nodes = survey(density, within).cuts, 6
    centres, scales = divide(centres, parent), divide(scales, parent)
    return split_moments(density, tops, centres, scales, cuts, degree, nodes)


def number_of(fragments: PyTree, parent: Float[Array, ""]) -> Float[Array, ""]:
    """How many fragments a parent breaks into, which may be infinitely many."""
    if has_fast_path(fragments, "atoms"):
        return jnp.asarray(sum(number for number, _ in fragments.atoms(parent)))
    if has_fast_path(fragments, "terms"):
        weights, powers = jnp.array(fragments.terms()).T
        countless = jnp.any((powers <= 1) & (weights != 0))
        number = jnp.sum(jnp.where(weights != 0, weights * powers / (powers - 1), 0))
        return jnp.where(countless, jnp.inf, number)
    found = _fragment_moments(fragments, parent, parent[None], jnp.zeros(0), jnp.zeros(0), 1)
    return jnp.where(found.countless, jnp.inf, found.lowest[0] / found.lowest[1])
