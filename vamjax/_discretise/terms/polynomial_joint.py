"""Joint fragments of a density that is a polynomial in each cell.

Each pair of cells gets a product of Gauss rules over its partners y ≥ z, and each point collides
at the rate K n(y) n(z). That is linear in the products M[a, j] M[b, k] of the cells' moments, which
are the *events*. Every piece of the outcome puts a few numbers into *slots* for each point, and a
matrix takes the slots to the grid:

- fragments of known sizes or densities go straight to the cell moments;
- rubble puts its volume at the size of its largest fragment, from where it cascades;
- a density that all pairs share, or a family of them, takes the volume for each of its widths.

The first two have slots in every cell, so their tables grow as cells³.

A remnant that stays in its cell counts as φ(y + change) − φ(y). Those that leave come from a sliver
at the edge, which may be far thinner than the rounding of y. So the rule is cut where remnants pass
an edge, and each point knows its distance from both ends of its cell.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ..._core import memory
from ..._core.status import Code, Status, unless, worst
from ..._core.types import Function
from ..._numerics.polynomials import duals, gram, rises
from ..._numerics.quadrature import elementwise, gauss, powers
from ...fragments._joint import AbstractJoint, outcome_of
from ...fragments._outcomes import Arbitrary, Family, Pieces, Remnant, Rubble, Spread
from ..cells import Line, moments_of
from ..change import AbstractPairwise, Change, Particles
from .density_landings import arbitrary_landings, of_each_width, of_unit_volume
from .frequency import kernel_matrix, rate_status
from .polynomial_aggregation import AtHome, as_change, as_jacobian, events_of
from .power_cascade import PowerCascade

Piece = Pieces | Remnant | Rubble | Spread | Family | Arbitrary
Events = Float[Array, "a*b points"]
Slots = Float[Array, "a*b slots"]


class PolynomialJoint(AbstractPairwise):
    """Changes are flat here: the cell moments, and then the underflow and the overflow."""

    cells: Line
    partners: Int[Array, "2 pairs"]
    at_home: AtHome
    table: Float[Array, "pairs*a*b slots"]
    landings: Float[Array, "slots changes"]

    def __init__(self, kernel: Function, fragments: AbstractJoint, cells: Line) -> None:
        n, rows, x = cells.grid.cells, cells.degree + 1, cells.grid.pivots
        self.landings = _landings(outcome_of(fragments, x, x), cells)
        memory.require(
            2 * rows**2 * n**2 * (len(self.landings) + 2 * rows),
            f"Joint fragments under Galerkin on {n:,} cells",
            "Use fewer cells, a lower degree, or VAM.",
        )
        larger, smaller = self.partners = jnp.stack(jnp.tril_indices(n)).astype(jnp.int32)
        tables = jax.checkpoint(lambda pair: _tables(kernel, fragments, cells, *pair))
        at_home, slots, statuses = lax.map(tables, (larger, smaller))
        self.cells, self.at_home = cells, AtHome(larger, smaller, at_home, n)
        self.table = lax.collapse(slots, 0, 2)
        is_finite = unless(jnp.isfinite(self.landings), Status.BAD_FRAGMENTS)
        self.status = worst(kernel_matrix(kernel, x)[1], statuses.max(), is_finite)

    def __call__(self, particles: Particles) -> Change:
        moments = moments_of(self.cells, particles)
        flat = events_of(moments, self.partners).ravel() @ self.table @ self.landings
        net = flat[:-2].reshape(moments.shape) + self.at_home(moments)
        return as_change(self.cells, net) + Change(underflow=flat[-2], overflow=flat[-1])

    def jacobian(self, particles: Particles) -> Change:
        moments = moments_of(self.cells, particles)
        (larger, smaller), (rows, n) = moments.T[self.partners], moments.shape
        table = self.table.reshape(len(larger), rows, rows, -1)
        slots = jnp.zeros((n, rows, table.shape[-1]))
        slots = slots.at[self.partners[0]].add(jnp.einsum("pabs,pb->pas", table, smaller))
        slots = slots.at[self.partners[1]].add(jnp.einsum("pabs,pa->pbs", table, larger))
        landed = (slots.swapaxes(0, 1) @ self.landings[:, :-2]).reshape(rows, n, rows, n)
        return as_jacobian(self.cells, landed + self.at_home.jacobian(moments))

    def pace(self, particles: Particles) -> Array:
        return self.at_home.decay_rates(moments_of(self.cells, particles))


class _Points(NamedTuple):
    """The places of one partner."""

    size: Array
    above: Array  # its cell's lower edge
    below: Array  # its cell's upper edge
    xi: Array
    weights: Array  # for dξ


def _rule(cells: Line, cell: Array, least: Array, change: Function | None) -> _Points:
    """For sizes from `least` above the cell's lower edge, whose remnants differ by `change`."""
    edges, width, (u, w) = cells.grid.edges, cells.grid.widths[cell], gauss(cells.degree + 2)
    length = width - least
    if change is None:
        above, below, weights = least + length * u, length * (1 - u), length * w
    else:
        first, last = edges[cell] + least, edges[cell + 1]
        at_first, at_last = change(jnp.where(first > 0, first, 1e-6 * last)), change(last)
        stretch = jnp.maximum(1 + (at_last - at_first) / length, 1e-3)
        # From the remnant of either end to the next edge inwards.
        gaps = jnp.stack([(edges - first) - at_first, at_last - (edges - last)]) / stretch
        low, high = jnp.min(jnp.where(gaps > 0, jnp.minimum(gaps, length / 2), length / 2), axis=1)
        spans = jnp.stack([low, length - low - high, high])[:, None]
        before, after = (
            jnp.stack(ends)[:, None]
            for ends in ([0 * low, low, length - high], [length - low, high, 0 * high])
        )
        above, below, weights = least + before + spans * u, after + spans * (1 - u), spans * w
    found = edges[cell] + above, above, below, 2 * above / width - 1, 2 * weights / width
    return _Points(*map(jnp.ravel, found))


def _pair_rule(fragments: AbstractJoint, cells: Line, j: Array, k: Array) -> list[_Points]:
    """The larger partners, and the smaller ones."""
    pivot = cells.grid.pivots[j]

    def change(y: Array, z: Array, of_larger: bool) -> Array | None:
        pieces = outcome_of(fragments, jnp.maximum(y, z)[None], jnp.minimum(y, z)[None])
        own = (p.change[0] for p in pieces if isinstance(p, Remnant) and p.of_larger == of_larger)
        return next(own, None)

    def along(cell: Array, least: Array, other: Array, of_larger: bool) -> _Points:
        leaves_none = change(pivot, other, of_larger) is None
        against = functools.partial(change, other, of_larger=of_larger)
        return _rule(cells, cell, least, None if leaves_none else against)  # type: ignore[arg-type]

    smaller = along(k, jnp.zeros(()), pivot, False)
    # A cut can leave a panel empty, and a point on the upper edge would leave no room above it.
    least = jnp.where(j == k, jnp.minimum(smaller.above, (1 - 1e-6) * cells.grid.widths[k]), 0)
    larger = jax.vmap(lambda least, z: along(j, least, z, True))(least, smaller.size)
    repeated = (jnp.repeat(values, larger.size.shape[1]) for values in smaller)
    return [_Points(*map(jnp.ravel, larger)), _Points(*repeated)]


def _tables(
    kernel: Function, fragments: AbstractJoint, cells: Line, j: Array, k: Array
) -> tuple[Float[Array, "2 m a b"], Slots, Code]:
    """For one pair of cells: what happens in each of the two, and what goes into the slots."""
    degree, partners = cells.degree, _pair_rule(fragments, cells, j, k)
    y, z = partners
    rates = elementwise(kernel)(y.size, z.size)
    events = duals(y.xi, degree)[:, None] * duals(z.xi, degree) * (rates * y.weights * z.weights)
    at_home = [-powers(points.xi, degree) for points in partners]
    direct, others, statuses = list[Slots](), list[Slots](), [rate_status(rates)]
    for piece in outcome_of(fragments, y.size, z.size):
        if isinstance(piece, Remnant):
            role = int(not piece.of_larger)
            at_home[role], piece = _remnant(cells, (j, k)[role], partners[role], piece.change)
        slots, status = _slots(
            piece, cells, jnp.stack([y.size, z.size]), lax.collapse(events, 0, 2)
        )
        (direct if _is_direct(piece) else others).append(slots)
        statuses.append(status)
    slots = jnp.concatenate([sum(direct)] * bool(direct) + others, axis=1)  # type: ignore[arg-type]
    return jnp.einsum("rmq,abq->rmab", jnp.stack(at_home), events), slots, worst(*statuses)


def _remnant(cells: Line, cell: Array, points: _Points, change: Array) -> tuple[Array, Pieces]:
    """The change in the moments of the partner's cell, and the remnants that leave that cell."""
    edges, size = cells.grid.edges, points.size + change
    falls, climbs = points.above + change <= 0, change > points.below
    stays, margin = ~(falls | climbs), 4 * jnp.finfo(size.dtype).eps
    step = 2 * jnp.where(stays, change, 0) / cells.grid.widths[cell]
    moments = jnp.where(
        stays, rises(points.xi, step, cells.degree), -powers(points.xi, cells.degree)
    )
    outside = jnp.where(
        falls,
        jnp.minimum(size, edges[cell] * (1 - margin)),
        jnp.maximum(size, edges[cell + 1] * (1 + margin)),
    )
    return moments, Pieces(1.0 * ~stays, size + lax.stop_gradient(outside - size))


def _is_direct(piece: Piece) -> bool:
    return isinstance(piece, Pieces | Remnant | Arbitrary)


def _slots(piece: Piece, cells: Line, sizes: Array, events: Events) -> tuple[Slots, Code]:
    def at_sizes(amounts: Array, sizes: Array) -> Slots:
        return jax.vmap(lambda rates: _flat(cells.add(rates * amounts, sizes)))(events)

    if isinstance(piece, Arbitrary):
        table, status = arbitrary_landings(piece, cells, sizes)
        return events @ jax.vmap(_flat)(table), status
    assert not isinstance(piece, Remnant)
    amount, place = jnp.asarray(piece[0]), jnp.zeros(())  # a number, or a volume
    if isinstance(piece, Pieces):
        place = jnp.asarray(piece.size)
        slots = at_sizes(amount, place)
    elif isinstance(piece, Rubble):
        place = jnp.minimum(piece.largest, cells.grid.edges[-1])
        is_lost = place <= cells.grid.edges[0]
        lost = jnp.sum(events[:, None] * jnp.atleast_2d(amount * is_lost), axis=(1, 2))
        slots = jnp.column_stack([at_sizes(amount, place)[:, :-2], lost])
    else:
        shares = jnp.ones(1)
        if isinstance(piece, Family):  # between the two nearest widths, by their logarithms
            place, nodes = piece.width, piece.nodes
            logarithm = jnp.log(jnp.clip(place, nodes[0], nodes[-1]))
            index = jnp.interp(logarithm, np.log(nodes), np.arange(len(nodes), dtype=float))
            shares = jnp.maximum(1 - jnp.abs(index[..., None] - np.arange(len(nodes))), 0)
        slots = jnp.einsum("eq,...qs->es", events, amount[..., None] * shares)
    is_valid = (amount >= 0) & (amount < jnp.inf) & ~jnp.isnan(place)
    return slots, unless(is_valid, Status.BAD_FRAGMENTS)


def _landings(outcome: list[Piece], cells: Line) -> Float[Array, "slots changes"]:
    changes = (cells.degree + 1) * cells.grid.cells + 2
    blocks = [jnp.eye(changes)] if any(map(_is_direct, outcome)) else []
    for piece in outcome:
        if isinstance(piece, Rubble):
            blocks += [_cascading(piece, cells), jnp.eye(1, changes, changes - 2)]
        elif isinstance(piece, Spread):
            blocks.append(_flat(of_unit_volume(piece.density, cells))[None])
        elif isinstance(piece, Family):
            blocks.append(jax.vmap(_flat)(of_each_width(piece, cells)))
    return jnp.concatenate(blocks)


def _cascading(rubble: Rubble, cells: Line) -> Float[Array, "moments changes"]:
    """For each moment of the rubble's volume over the size of its largest fragment."""
    cascade, nodes = PowerCascade([(1.0, rubble.exponent + 2)], cells), np.array(cells.nodes)
    rows, values = cells.degree + 1, np.vander(nodes, increasing=True)
    weights = np.linalg.solve(values.T, gram(len(nodes) - 1)[0])
    at_points = weights[:, None] * values[:, :rows] @ np.linalg.inv(gram(cells.degree))

    # Countless fragments in a cell from 0 would make a polynomial with large negative lobes, which
    # feed on each other. They keep their volume, in the steepest line that is nowhere negative.
    steepness = jnp.clip(-2 * rubble.exponent - 1, 0, 1) * (cells.grid.edges[0] == 0)
    line = gram(cells.degree)[0] - gram(cells.degree)[1]

    def landing(moments: Array) -> Array:
        change = cascade(at_points @ moments.reshape(rows, -1) / cells.points)
        first = jnp.asarray(change.born)[0, :, 0]
        tamed = line * (first[0] + first[1]) / (line[0] + line[1])
        born = jnp.asarray(change.born).at[0, :, 0].add(steepness * (tamed - first))
        return _flat(Change(born, underflow=change.underflow))

    return jax.vmap(landing)(jnp.eye(rows * cells.grid.cells))


def _flat(change: Change) -> Float[Array, " changes"]:
    return jnp.hstack([jnp.sum(change.born, axis=0).ravel(), change.underflow, change.overflow])
