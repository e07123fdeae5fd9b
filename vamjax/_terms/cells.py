"""A grid as a scheme sees it. Whatever differs between one property and two is decided here."""

import abc
import dataclasses

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core.errors import InputError
from .._core.types import Function, Number
from .._numerics.profiles import cell_of
from .._numerics.quadrature import elementwise, powers
from .._population.grids import ACCOUNTED, AnyGrid, Grid, ProductGrid, volumes
from .._population.redistribute import Reaches, reach, redistribute, redistribute_plane
from .change import Change, Particles, Tally

Totals = Float[Array, "*accounted"]
"""What the account follows: the volume or, in 2-D, both properties and their product."""


class Unsupported(InputError):
    """A mechanism cannot be put on these cells."""


class AbstractCells(eqx.Module):
    """The side that terms and the solver see, in any number of dimensions."""

    grid: eqx.AbstractVar[AnyGrid]

    @abc.abstractmethod
    def evaluate(self, rate: Number | Function) -> Particles:
        """The value at each point of a rate that is a number, or a function of size."""

    @abc.abstractmethod
    def redistribute(self, change: Change) -> Particles:
        """The net change in the particles at the pivots, with births shared as VAM does."""

    @abc.abstractmethod
    def _totals(self, particles: Particles) -> Totals: ...

    @abc.abstractmethod
    def _tallied(self, tally: Tally) -> Totals: ...


class Cells(AbstractCells):
    """The cells of a 1-D grid, with the points where particles sit.

    Attributes:
        grid: The grid.
        parts: 1 to tally each cell as a whole, or 2 to tally its halves apart.
        degree: The highest moment that is tallied.
        nodes: Where particles sit in each cell, from −1 to 1. With more than one, a scheme's state
            is the moments 0 to `degree` of each cell; with the pivot alone, it is the counts.
    """

    grid: Grid
    parts: int = eqx.field(static=True, default=1)
    degree: int = eqx.field(static=True, default=1)
    nodes: tuple[float, ...] = eqx.field(static=True, default=(0.0,))
    _band: tuple[int, int] | None = eqx.field(static=True, default=None)  # see `merger_band`
    _lean: Number = 0.0  # for these two, see `redistribute`
    _reaches: Reaches | None = None

    def __check_init__(self) -> None:
        is_pivot = len(self.nodes) > 1 or self.nodes == (0,)
        if self.parts not in (1, 2) or not 1 <= self.degree <= 3 or not is_pivot:
            raise InputError(
                "Cells have 1 or 2 parts and a degree from 1 to 3, and a single node is at 0."
            )

    @property
    def points(self) -> Float[Array, "nodes cells"]:
        """The volumes at which particles sit."""
        return self.grid.pivots + np.array(self.nodes)[:, None] * self.grid.widths / 2

    def evaluate(self, rate: Number | Function) -> Particles:
        """The value at each point of a rate that is a number, or a function of volume."""
        return rates_at(rate, self.points)

    def add(self, numbers: ArrayLike, sizes: ArrayLike) -> Change:
        """The change in which so many particles of these volumes appear per unit time.

        The two arrays broadcast against each other. Sizes off the grid count as underflow or
        overflow, and all of the volume as added. A size of 0 or less is no particle. Below the
        first pivot and above the last, the built-in schemes keep the volume and not the number.
        """
        numbers, sizes = (jnp.ravel(values) for values in jnp.broadcast_arrays(numbers, sizes))
        edges, volumes = self.grid.edges, numbers * jnp.maximum(sizes, 0)
        below, above = sizes <= edges[0], sizes > edges[-1]
        cell = cell_of(edges, sizes)
        each = tally_at(self, jnp.clip(sizes, edges[0], edges[-1]), cell)
        born = jnp.zeros((self.parts, self.degree + 1, self.grid.cells))
        born = born.at[:, :, cell].add(each * jnp.where(below | above, 0, numbers))
        return Change(born, 0.0, volumes @ below, volumes @ above, volumes.sum())

    def remove(self, numbers: Particles) -> Change:
        """The change in which so many particles vanish from each point per unit time."""
        if jnp.shape(numbers) != self.points.shape:
            raise InputError(
                f"cells.remove takes a number for each point, in the shape {self.points.shape} of "
                f"the particles, not {jnp.shape(numbers)}."
            )
        return Change(gone=numbers, added=-self._totals(numbers))

    def net(self, change: Change) -> Tally:
        """The tally of the births less that of the particles that are gone."""
        gone = jnp.broadcast_to(change.gone, self.points.shape)
        return change.born - in_one_part(self, moments_of(self, gone))

    def redistribute(self, change: Change) -> Particles:
        """The net change at the pivots, with each part's births shared between two, as in VAM."""
        net = self.net(change)
        counts, offsets = net[:, 0].sum(axis=0), net[:, 1]
        return redistribute(self.grid, counts, offsets, self._lean, self._reaches)[None]

    def _totals(self, particles: Particles) -> Totals:
        return jnp.sum(particles * self.points)

    def _tallied(self, tally: Tally) -> Totals:
        count, offset = tally[..., 0, :], tally[..., 1, :]
        return jnp.sum(self.grid.pivots * count + self.grid.widths / 2 * offset, axis=(-2, -1))


class Plane(AbstractCells):
    """The cells of a 2-D grid, with particles at their pivots."""

    grid: ProductGrid
    first: Cells
    second: Cells

    @property
    def sizes(self) -> list[Float[Array, "n m"]]:
        """Both properties at every pivot."""
        return jnp.meshgrid(self.first.grid.pivots, self.second.grid.pivots, indexing="ij")

    def evaluate(self, rate: Number | Function) -> Particles:
        return rates_at(rate, *self.sizes)[None]

    def redistribute(self, change: Change) -> Particles:
        return redistribute_plane(self.grid, jnp.asarray(change.born))[None] - change.gone

    def _totals(self, particles: Particles) -> Totals:
        x, y = self.sizes
        return jnp.stack([jnp.sum(particles * x**r * y**s) for r, s in ACCOUNTED])

    def _tallied(self, tally: Tally) -> Totals:
        sums = tally.sum(axis=(0, 2))
        one, two = (
            jnp.array([[jnp.ones_like(g.pivots), 0 * g.pivots], [g.pivots, g.widths / 2]])
            for g in self.grid.axes
        )
        return jnp.stack(
            [jnp.sum(sums * one[r][:, None, :, None] * two[s][:, None]) for r, s in ACCOUNTED]
        )


def rates_at(rate: Number | Function, *sizes: Array) -> Array:
    """The values of a rate that is a number, or a function of size."""
    return elementwise(rate)(*sizes) if callable(rate) else jnp.broadcast_to(rate, sizes[0].shape)


# What follows is for this package's own terms and solver, and is no part of the promise.


def totals(cells: AbstractCells, particles: Particles) -> Totals:
    """What the account follows, summed over particles at the points."""
    return cells._totals(particles)


def volume_in_cells(cells: AbstractCells, particles: Particles) -> Float[Array, " *cells"]:
    """The volume that each cell holds; in 2-D, the product of the two properties."""
    sizes = cells.points if isinstance(cells, Cells) else volumes(cells.grid)
    return jnp.sum(particles * sizes, axis=0)


def tallied(cells: AbstractCells, tally: Tally) -> Totals:
    """The same, summed over a tally."""
    return cells._tallied(tally)


def places_everything(cells: AbstractCells) -> bool:
    """Whether redistribution always has room. Four pivots around a mean can lack it."""
    return not isinstance(cells, Plane)


def unplaced(cells: AbstractCells, change: Change, rates: Particles) -> Number:
    """What redistribution had no room for."""
    if places_everything(cells):
        return 0.0
    return cells._tallied(jnp.asarray(change.born)) - totals(cells, rates + change.gone)


def offsets(cells: AbstractCells, change: Change) -> Float[Array, "parts cells"] | None:
    """The flows by whose signs redistribution picks a neighbour, where it takes a `lean`."""
    return cells.net(change)[:, 1] if at_pivots(cells) and isinstance(cells, Cells) else None


def leaning(cells: AbstractCells, lean: Number) -> AbstractCells:
    return eqx.tree_at(lambda c: c._lean, cells, lean) if isinstance(cells, Cells) else cells


def for_a_loop(cells: AbstractCells) -> AbstractCells:
    """With what every evaluation needs computed beforehand, which XLA would not do."""
    if not isinstance(cells, Cells):
        return cells
    return dataclasses.replace(cells, _reaches=reach(cells.grid))


def banded(cells: Cells, band: tuple[int, int] | None) -> Cells:
    return Cells(cells.grid, cells.parts, cells.degree, cells.nodes, band)


def band_of(cells: Cells) -> tuple[int, int]:
    return cells._band or (cells.grid.cells, cells.grid.cells)


def at_pivots(cells: AbstractCells) -> bool:
    return not isinstance(cells, Cells) or len(cells.nodes) == 1


def require_pivots(cells: Cells) -> None:
    if not at_pivots(cells) or cells.degree != 1:
        raise Unsupported


def bounds(cells: Cells) -> tuple[Float[Array, "parts cells"], Float[Array, "parts cells"]]:
    """The lower and upper end of each part: a whole cell, or its halves."""
    edges = cells.grid.edges
    cuts = [edges[:-1], *[cells.grid.pivots] * (cells.parts - 1), edges[1:]]
    return jnp.stack(cuts[:-1]), jnp.stack(cuts[1:])


def moments_of(cells: Cells, particles: Particles) -> Float[Array, "degree+1 cells"]:
    """Σ ξ^k over the particles at the points of each cell."""
    values = np.vander(cells.nodes, cells.degree + 1, increasing=True).T
    return jnp.sum(values[:, :, None] * particles, axis=1)


def in_one_part(cells: Cells, moments: Float[Array, "degree+1 cells"]) -> Tally:
    """A tally from moments over whole cells."""
    return jnp.pad(moments[None], [(0, cells.parts - 1), (0, 0), (0, 0)])


def tally_at(cells: Cells, sizes: Array, cell: Array) -> Float[Array, "parts degree+1 ..."]:
    """The tally of one particle of each of `sizes`, each within its own `cell`."""
    xi = 2 * (sizes - cells.grid.pivots[cell]) / cells.grid.widths[cell]
    sides = [jnp.ones_like(xi)] if cells.parts == 1 else [xi <= 0, xi > 0]
    return jnp.stack([side * powers(xi, cells.degree) for side in sides])
