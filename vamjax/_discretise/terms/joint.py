"""Collisions whose fragments come from both partners.

Each unordered pair p of pivots collides at the rate e_p = K_p N_j N_k, with K halved within a cell.
Every piece of its outcome is linear in e, and lands in two steps. First a pair adds two numbers to
one of a few *slots*, such as the count and the offset in a cell, or the volume at two neighbouring
sizes of the largest fragment; see `joint_sums.py`. Then the slots' sums land on the grid, as if
they were one event each. So a step costs cells², and not cells³.

A remnant that stays in its cell is neither a death nor a birth, but only an offset from the pivot:
a grain that is 1e-20 of its target still wears it down.
"""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core import memory
from ..._core.status import Code, Status, unless, worst
from ..._core.types import Function
from ..._numerics.division import divide
from ..._numerics.profiles import cell_of
from ...fragments._joint import AbstractJoint, outcome_of
from ...fragments._outcomes import Arbitrary, Family, Pieces, Remnant, Rubble, Spread
from ..cells import Line
from ..change import AbstractPairwise, Change, Particles
from .density_landings import arbitrary_landings, of_each_width, of_unit_volume
from .frequency import kernel_matrix
from .joint_sums import AtPartners, Counts, Pairs, Strays
from .power_cascade import PowerCascade


class Landing(eqx.Module):
    status: Code
    sums: list["AtPartners | Strays | _Tabled"]

    @abc.abstractmethod
    def _land(self, sums: list) -> Change: ...

    def __call__(self, counts: Counts) -> Change:
        return self._land([total(counts) for total in self.sums])

    def jacobian(self, counts: Counts) -> Array:
        """Of the births, by each count along a new first axis."""
        jacobians = [total.jacobian(counts) for total in self.sums]
        return jax.vmap(lambda sums: jnp.asarray(self._land(sums).born))(jacobians)


class _AtSizes(Landing):
    """A slot is a part of a cell. One more has the underflow and the overflow.

    Any sums after the first are, for each part, the offsets of remnants that stay in their cell.
    """

    parts: int = eqx.field(static=True)

    def __init__(
        self, cells: Line, pairs: Pairs, number: Array, size: Array, staying: list[AtPartners]
    ) -> None:
        grid, self.parts = cells.grid, cells.parts
        cell, outside = cell_of(grid.edges, size), cells.parts * grid.cells
        below, above = size <= grid.edges[0], size > grid.edges[-1]
        excess = number * (size - grid.pivots[cell])
        slots = cell + grid.cells * (cells.parts - 1) * (size > grid.pivots[cell])
        on_grid = jnp.stack([number, 2 * divide(excess, grid.widths[cell])])
        off_grid = jnp.stack([below, above]) * number * size
        slots = jnp.where(below | above, outside, slots)
        weights = jnp.where(below | above, off_grid, on_grid)
        self.sums = [Strays(pairs, slots, weights, outside + 1, size > 0), *staying]
        self.status = unless(jnp.isfinite(size + number) & (number >= 0), Status.BAD_FRAGMENTS)

    def _land(self, sums: list) -> Change:
        strays, *staying = sums
        numbers, offsets = strays[:, :-1].reshape(2, self.parts, -1)
        offsets += jnp.stack(staying) if staying else 0
        return Change(jnp.stack([numbers, offsets], axis=1), 0.0, strays[0, -1], strays[1, -1])


def _remnant_landing(remnant: Remnant, cells: Line, pairs: Pairs) -> tuple[Landing, Array, Array]:
    """With whether the partner leaves its cell, and its part in the decay rate."""
    grid, home = cells.grid, pairs.partners[int(not remnant.of_larger)]
    size = jnp.maximum(grid.pivots[home] + remnant.change, 0)
    stays = (grid.edges[home] < size) & (size < grid.edges[home + 1])
    offset = jnp.where(stays, 2 * divide(remnant.change, grid.widths[home]), 0)
    sides = [True] if cells.parts == 1 else [offset <= 0, offset > 0]
    shares = remnant.of_larger, not remnant.of_larger
    staying = [AtPartners(pairs, *(offset * side * share for share in shares)) for side in sides]
    landing = _AtSizes(cells, pairs, jnp.ones_like(size), jnp.where(stays, 0, size), staying)
    return landing, jnp.where(stays, 0.0, 1.0), jnp.where(stays, jnp.abs(offset), 1)


def _between(nodes: Array, values: Array, volume: Array, pairs: Pairs, where: Array) -> Strays:
    """Each volume is shared between the two nodes around its value, by their logarithms."""
    values = jnp.clip(values, nodes[0], nodes[-1])
    lower = cell_of(nodes, values)
    upper = jnp.log(values / nodes[lower]) / jnp.log(nodes[1:] / nodes[:-1])[lower]
    return Strays(pairs, lower, volume * jnp.stack([1 - upper, upper]), len(nodes) - 1, where)


def _at_nodes(sums: Float[Array, "2 nodes-1"]) -> Float[Array, " nodes"]:
    return jnp.pad(sums[0], (0, 1)) + jnp.pad(sums[1], (1, 0))


def _volume_status(volume: Array, shape: Array) -> Code:
    return unless((volume >= 0) & (volume < jnp.inf) & ~jnp.isnan(shape), Status.BAD_FRAGMENTS)


class _AsParents(Landing):
    """Rubble is what parents of its largest size would break into.

    That size is a partner's, or lies between two pivots. A first node lies below them all.
    """

    cascade: PowerCascade
    pivots: Array
    is_open: Array  # whether volume can leave through the bottom

    def __init__(self, rubble: Rubble, cells: Line, pairs: Pairs) -> None:
        self.pivots, self.is_open = cells.grid.pivots, cells.grid.edges[0] > 0
        lowest = jnp.where(self.is_open, cells.grid.edges[0], self.pivots[0] / 2)
        volume, largest = (jnp.atleast_2d(part) for part in rubble[:2])
        larger, smaller = (largest == self.pivots[cell] for cell in pairs.partners)
        own = (jnp.where(at, volume, 0).sum(axis=0) for at in (larger, smaller & ~larger))
        strays = _between(
            jnp.append(lowest, self.pivots), largest, volume, pairs, ~larger & ~smaller
        )
        self.sums, self.status = [strays, AtPartners(pairs, *own)], _volume_status(volume, largest)
        self.cascade = PowerCascade([(1.0, rubble.exponent + 2)], cells)

    def _land(self, sums: list) -> Change:
        volumes = _at_nodes(sums[0])
        lost = volumes[0] * self.is_open
        parents = (volumes[1:].at[0].add(volumes[0] - lost) + sums[1]) / self.pivots
        change = self.cascade(parents[None])
        return Change(change.born, 0.0, change.underflow + lost)


class _Alike(Landing):
    """All pairs spread their fragments alike, so only their whole volume matters."""

    per_volume: Change

    def __init__(self, spread: Spread, cells: Line, pairs: Pairs) -> None:
        self.per_volume = of_unit_volume(spread.density, cells)
        self.sums = [AtPartners(pairs, spread.volume)]
        self.status = unless(jnp.isfinite(self.per_volume.born), Status.BAD_FRAGMENTS)

    def _land(self, sums: list) -> Change:
        return self.per_volume * sums[0].sum()


class _ByWidth(Landing):
    """The densities of a family are tabled at a few widths."""

    per_volume: Change

    def __init__(self, family: Family, cells: Line, pairs: Pairs) -> None:
        nodes, volume = jnp.asarray(family.nodes), family.volume
        self.per_volume = of_each_width(family, cells)
        self.sums = [_between(nodes, family.width, volume, pairs, volume > 0)]
        is_finite = unless(jnp.isfinite(self.per_volume.born), Status.BAD_FRAGMENTS)
        self.status = worst(is_finite, _volume_status(volume, family.width))

    def _land(self, sums: list) -> Change:
        return _combined(_at_nodes(sums[0]), self.per_volume)


def _combined(weights: Array, table: Change) -> Change:
    return jax.tree.map(lambda rows: jnp.tensordot(weights, rows, 1), table)


class _Tabled(eqx.Module):
    """The sum of each pair's own change."""

    pairs: Pairs
    table: Change

    def __call__(self, counts: Counts) -> Change:
        return _combined(self.pairs.events(counts), self.table)

    def jacobian(self, counts: Counts) -> Change:
        def by_cell(rows: Array) -> Array:
            each = jnp.einsum("sp,p...->sp...", self.pairs.per_partner(counts), rows)
            return jnp.zeros((len(counts), *rows.shape[1:])).at[self.pairs.partners].add(each)

        return jax.tree.map(by_cell, self.table)


class _ForEachPair(Landing):
    """An arbitrary density, by quadrature. The sums are the change itself."""

    def __init__(self, piece: Arbitrary, cells: Line, pairs: Pairs) -> None:
        n = cells.grid.cells
        memory.require(
            6 * cells.parts * n**3,
            f"Joint(function) on {n:,} cells",
            "Use fewer cells, or built-in joint fragments, which need no such table.",
        )
        table, self.status = arbitrary_landings(piece, cells, cells.grid.pivots[pairs.partners])
        self.sums = [_Tabled(pairs, table)]

    def _land(self, sums: list[Change]) -> Change:
        return sums[0]


_LANDINGS = {Rubble: _AsParents, Spread: _Alike, Family: _ByWidth, Arbitrary: _ForEachPair}


class JointBreaking(AbstractPairwise):
    landings: list[Landing]
    losses: AtPartners  # the particles that leave their cell
    decay_rates: AtPartners

    def __init__(self, kernel: Function, fragments: AbstractJoint, cells: Line) -> None:
        x, n = cells.grid.pivots, cells.grid.cells
        memory.require(40 * n**2, f"Joint fragments on {n:,} cells", "Use fewer cells.")
        matrix, status = kernel_matrix(kernel, x)
        pairs = Pairs(matrix)
        leaves, stirs = ([jnp.ones(())] * 2 for _ in range(2))
        self.landings = []
        for piece in outcome_of(fragments, *x[pairs.partners]):
            if isinstance(piece, Remnant):
                role = int(not piece.of_larger)
                landing, leaves[role], stirs[role] = _remnant_landing(piece, cells, pairs)
            elif isinstance(piece, Pieces):
                number, size, _ = jnp.broadcast_arrays(*piece, pairs.kernel)
                landing = _AtSizes(cells, pairs, number, size, [])
            else:
                landing = _LANDINGS[type(piece)](piece, cells, pairs)
            self.landings.append(landing)
        self.losses, self.decay_rates = AtPartners(pairs, *leaves), AtPartners(pairs, *stirs)
        self.status = worst(status, *(landing.status for landing in self.landings))

    def __call__(self, particles: Particles) -> Change:
        born = (landing(particles[0]) for landing in self.landings)
        return sum(born, Change(gone=self.losses(particles[0])[None]))

    def pace(self, particles: Particles) -> Array:
        return self.decay_rates.per_particle(particles[0])

    def jacobian(self, particles: Particles) -> Change:
        born = sum(landing.jacobian(particles[0]) for landing in self.landings)
        return Change(born, self.losses.jacobian(particles[0])[:, None])
