"""Where fragments land, for any fragment distribution: a matrix, built once by quadrature."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from .. import _memory
from .._profiles import cell_of
from .._quadrature import elementwise, log_rule, moments_from_zero, powers, shifted
from .._status import Status, unless, worst
from .base import Cells, Tally


class DenseCascade(eqx.Module):
    """Maps breakage events to the tally of their fragments, and the underflow."""

    tallies: Float[Array, "events parts degree+1 cells"]
    underflows: Float[Array, " events"]

    def __call__(self, events: Array) -> tuple[Tally, Float[Array, ""]]:
        events = events.ravel()
        tally = events @ self.tallies.reshape(len(events), -1)
        return tally.reshape(self.tallies.shape[1:]), jnp.sum(events * self.underflows)


def dense_cascade(fragments: Any, cells: Cells) -> tuple[DenseCascade, Int[Array, ""]]:
    """The cascade of β(x | y), with one kind of event for each point."""
    _require_memory(cells, cells.points.size, "A general fragment distribution")
    if hasattr(fragments, "atoms"):
        return _from_atoms(fragments.atoms(cells.points.ravel()), cells)
    return _build(fragments, cells)


def partner_cascade(
    function: Callable[..., Any], cells: Cells
) -> tuple[DenseCascade, Int[Array, ""]]:
    """The cascade of β(x | y; z), with one kind of event for each partner and each parent."""
    _require_memory(cells, cells.points.size**2, "A partner-dependent fragment distribution")
    each, status = lax.map(
        lambda z: _build(lambda x, y: function(x, y, z), cells), cells.points.ravel()
    )
    return DenseCascade(lax.collapse(each.tallies, 0, 2), each.underflows.ravel()), status.max()


def _require_memory(cells: Cells, events: int, what: str) -> None:
    _memory.require(
        3 * events * cells.parts * (cells.degree + 1) * cells.grid.cells,
        f"{what} on {cells.grid.cells:,} cells",
        "Use fewer cells, or power-law fragments, which need no matrix.",
    )


def _from_atoms(atoms: list[tuple[Any, Any]], cells: Cells) -> tuple[DenseCascade, Int[Array, ""]]:
    parents = cells.points.ravel()
    number, sizes = (
        jnp.stack([jnp.broadcast_to(a, parents.shape) for a in column])
        for column in zip(*atoms, strict=True)
    )
    cell, below = cell_of(cells.grid.edges, sizes), sizes < cells.grid.edges[0]
    lands = jax.nn.one_hot(cell, cells.grid.cells) * (number * ~below)[..., None]
    tallies = jnp.einsum("pkae,aec->epkc", cells.tally_at(sizes, cell), lands)
    status = unless(jnp.isclose(jnp.sum(number * sizes, axis=0) / parents, 1), Status.BAD_FRAGMENTS)
    return DenseCascade(tallies, jnp.sum(number * sizes * below, axis=0)), status


def _build(fragments: Any, cells: Cells) -> tuple[DenseCascade, Int[Array, ""]]:
    parents = cells.points.ravel()
    homes = np.tile(np.arange(cells.grid.cells), len(cells.nodes))
    beta = elementwise(fragments)
    tallies, underflows = lax.map(
        lambda parent: _integrate(beta, cells, *parent), (parents, homes), batch_size=32
    )
    # Quadrature misses the volume by a little; scaling each parent's fragments makes it exact.
    kept = (cells.volume(tallies) + underflows) / parents
    status = worst(unless(jnp.abs(kept - 1) < 0.25, Status.BAD_FRAGMENTS), _audit(beta, parents))
    return DenseCascade(tallies / kept[:, None, None, None], underflows / kept), status


def _integrate(
    beta: Callable[..., Array], cells: Cells, parent: Array, home: Array
) -> tuple[Tally, Float[Array, ""]]:
    """The fragments of one parent, which sits in cell `home`."""
    grid, (lower, upper) = cells.grid, cells.bounds

    def tally(x: Array, w: Array, cell: Any) -> Array:
        xi = 2 * (x - grid.pivots[cell]) / grid.widths[cell]
        # β is never called above its parent, where it may be anything, NaN included.
        density = jnp.where(x < parent, beta(jnp.where(x < parent, x, parent / 2), parent), 0)
        return jnp.sum(powers(xi, cells.degree) * (w * density), axis=1).swapaxes(0, 1)

    start, end = (jnp.minimum(bound[:, home], parent) for bound in (lower, upper))
    own = tally(*log_rule(start, end, nodes=20, crowd_upper=True), home)
    whole = tally(*log_rule(lower, upper), slice(None))
    result = jnp.where(jnp.arange(grid.cells) == home, own[..., None], whole)

    # The interval from 0 is the first cell if the grid starts there, and the underflow if not.
    starts_at_zero = grid.edges[0] == 0
    top = jnp.where(starts_at_zero, jnp.minimum(upper[0, 0], parent), grid.edges[0])
    raw = moments_from_zero(lambda x: beta(x, parent), top, cells.degree)
    first = shifted(raw, top / grid.pivots[0], -1)
    result = result.at[0, :, 0].set(jnp.where(starts_at_zero, first, result[0, :, 0]))
    return result, jnp.where(starts_at_zero, 0, raw[1] * top)


def _audit(beta: Callable[..., Array], parents: Array) -> Int[Array, ""]:
    """Check a few parents on a fine rule, which tells a wrong β from a coarse grid."""
    cuts = np.append(np.geomspace(1e-3, 0.05, 32, endpoint=False), np.linspace(0.05, 0.998, 475))
    body, end = log_rule(cuts[:-1], cuts[1:], 3), log_rule(cuts[-1:], 1.0, 3, crowd_upper=True)
    z, w = (jnp.concatenate(pair, axis=1) for pair in zip(body, end, strict=True))

    def valid(y: Array) -> Array:
        density = y * beta(z * y, y)
        smallest = moments_from_zero(lambda z: y * beta(z * y, y), jnp.asarray(cuts[0]), 1)
        volume = jnp.sum(w * z * density) + cuts[0] * smallest[1]
        return (jnp.abs(volume - 1) < 3e-3) & jnp.all(density >= -1e-9)

    chosen = np.unique(np.linspace(0, len(parents) - 1, 5).astype(int))
    return unless(lax.map(valid, lax.stop_gradient(parents[chosen])), Status.BAD_FRAGMENTS)
