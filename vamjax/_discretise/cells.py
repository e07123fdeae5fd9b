"""A grid as a scheme sees it. Whatever differs between the kinds of cells is decided here.

A scheme states its public `Cells`. From those follows the kind that the package works with:
`Pivots`, `Polynomials` or, for two properties, a `Plane`. The term of a mechanism is then looked up
by the classes of the mechanism and of the cells; see `mechanisms.term_for`.
"""

import abc
import dataclasses
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core.errors import InputError
from .._core.types import Function, Number
from .._model.mechanisms import TERMS, AbstractMechanism, term_for
from .._numerics.polynomials import completed
from .._numerics.profiles import cell_of
from .._numerics.quadrature import elementwise, powers
from .._population.distribution import Distribution, cell_moments, with_moments
from .._population.grids import ACCOUNTED, AnyGrid, Grid, ProductGrid, volumes
from .._population.vam import Weights, redistribute, redistribute_plane, weights_of
from .change import AbstractTerm, BirthMoments, Change, Particles, Population

Totals = Float[Array, "*accounted"]
"""What the account follows: the volume or, in 2-D, both properties and their product."""


class Unsupported(InputError):
    """A mechanism cannot be put on these cells."""


class Cells(eqx.Module):
    """The cells of a 1-D grid, with the points where particles sit.

    Attributes:
        grid: The grid.
        parts: 1 to sum the births in each cell as a whole, or 2 to sum those in its halves apart.
        degree: The highest moment of the births that is kept.
        nodes: Where particles sit in each cell, from −1 to 1. With more than one, a scheme's state
            is the moments 0 to `degree` of each cell; with the pivot alone, it is the counts.
    """

    grid: Grid
    parts: int = eqx.field(static=True, default=1)
    degree: int = eqx.field(static=True, default=1)
    nodes: tuple[float, ...] = eqx.field(static=True, default=(0.0,))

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
        each = moments_at(self, jnp.clip(sizes, edges[0], edges[-1]), cell)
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
        return Change(gone=numbers, added=-jnp.sum(numbers * self.points))

    def net(self, change: Change) -> BirthMoments:
        """The moments of the births less those of the particles that are gone."""
        gone = jnp.broadcast_to(change.gone, self.points.shape)
        return change.born - in_one_part(self, moments_of(self, gone))

    def redistribute(self, change: Change) -> Particles:
        """The net change at the pivots, with each part's births shared between two, as in VAM."""
        return line_of(self).redistribute(change)


class AbstractCells(eqx.Module):
    """What terms and the solver may ask of any kind of cells. The defaults are for counts.

    Attributes:
        keeps_totals: Whether redistribution keeps all `totals`, whatever the births.
    """

    keeps_totals: ClassVar[bool] = True

    grid: eqx.AbstractVar[AnyGrid]

    @property
    def rows(self) -> int:
        """How many numbers the population has in each cell."""
        return 1

    def population_of(self, distribution: Distribution) -> Population:
        return distribution.counts[None]

    def distribution_of(self, population: Population) -> Distribution:
        return Distribution(self.grid, population[0])

    @abc.abstractmethod
    def evaluate(self, rate: Number | Function) -> Particles:
        """The value at each point of a rate that is a number, or a function of size."""

    @abc.abstractmethod
    def totals(self, particles: Particles) -> Totals:
        """What the account follows, summed over the particles at the points."""

    @abc.abstractmethod
    def born_totals(self, born: BirthMoments) -> Totals:
        """The same, summed over births."""

    def volume_in_cells(self, particles: Particles) -> Float[Array, " *cells"]:
        """The volume that each cell holds; in 2-D, the product of the two properties."""
        return jnp.sum(particles * volumes(self.grid), axis=0)

    def unplaced(self, change: Change, rates: Population) -> Number:
        """The totals that redistribution had no room for."""
        return 0.0

    def offsets(self, change: Change) -> Float[Array, "parts cells"] | None:
        """The flows by whose signs redistribution picks a neighbour, if it takes a tie-break."""
        return None

    def with_tie_break(self, tie_break: Number) -> Self:
        return self

    def for_a_loop(self) -> Self:
        """With what every evaluation needs computed beforehand, which XLA would not do."""
        return self


class Line(Cells, AbstractCells):
    """Any cells in 1-D. Unless they are `Polynomials`, the population is the counts."""

    grid: Grid
    band: tuple[int, int] = eqx.field(static=True, kw_only=True)  # see `merger_band`
    tie_break: Number = 0.0  # see `vam.redistribute`
    weights: Weights | None = None

    def redistribute(self, change: Change) -> Particles:
        net, weights = self.net(change), self.weights or weights_of(self.grid)
        return redistribute(weights, net[:, 0].sum(axis=0), net[:, 1], self.tie_break)[None]

    def totals(self, particles: Particles) -> Totals:
        return jnp.sum(particles * self.points)

    def born_totals(self, born: BirthMoments) -> Totals:
        count, offset = born[..., 0, :], born[..., 1, :]
        return jnp.sum(self.grid.pivots * count + self.grid.widths / 2 * offset, axis=(-2, -1))

    def volume_in_cells(self, particles: Particles) -> Float[Array, " cells"]:
        return jnp.sum(particles * self.points, axis=0)

    def offsets(self, change: Change) -> Float[Array, "parts cells"] | None:
        return self.net(change)[:, 1]

    def with_tie_break(self, tie_break: Number) -> Self:
        return dataclasses.replace(self, tie_break=tie_break)

    def for_a_loop(self) -> Self:
        return dataclasses.replace(self, weights=weights_of(self.grid))


class Pivots(Line):
    """Counts at the pivots, with births known by their number and volume alone."""


class Polynomials(Line):
    """The population is the moments 0 to `degree` of each cell, with particles at several nodes."""

    @property
    def rows(self) -> int:
        return self.degree + 1

    def population_of(self, distribution: Distribution) -> Population:
        return cell_moments(distribution)[: self.rows]

    def distribution_of(self, population: Population) -> Distribution:
        return with_moments(self.grid, population[0], completed(population), resolved=True)

    def offsets(self, change: Change) -> None:
        return None


def line_of(cells: Cells, band: tuple[int, int] | None = None) -> Line:
    """The kind that a scheme's cells stand for. The default band fits any edges."""
    kind = Polynomials if len(cells.nodes) > 1 else Pivots if cells.degree == 1 else Line
    band = band or (cells.grid.cells,) * 2
    return kind(cells.grid, cells.parts, cells.degree, cells.nodes, band=band)


@term_for(AbstractMechanism, object)
def _unlisted(mechanism: AbstractMechanism, cells: Cells | AbstractCells) -> AbstractTerm:
    if not isinstance(cells, AbstractCells):
        return AbstractMechanism.term(mechanism, line_of(cells))
    if any(isinstance(mechanism, kind) for kind, _ in TERMS if kind is not AbstractMechanism):
        raise Unsupported
    raise InputError(
        f"{type(mechanism).__name__} has no term of its own. Give it a method term(cells) or, if "
        "it consists of other mechanisms as Collisions does, elements()."
    )


class Plane(AbstractCells):
    """The cells of a 2-D grid, with particles at their pivots."""

    keeps_totals: ClassVar[bool] = False  # the four pivots around a mean can lack room

    grid: ProductGrid
    first: Line
    second: Line

    @property
    def sizes(self) -> list[Float[Array, "n m"]]:
        """Both properties at every pivot."""
        return jnp.meshgrid(self.first.grid.pivots, self.second.grid.pivots, indexing="ij")

    def evaluate(self, rate: Number | Function) -> Particles:
        return rates_at(rate, *self.sizes)[None]

    def redistribute(self, change: Change) -> Particles:
        return redistribute_plane(self.grid, self._born(change))[None] - change.gone

    def totals(self, particles: Particles) -> Totals:
        x, y = self.sizes
        return jnp.stack([jnp.sum(particles * x**r * y**s) for r, s in ACCOUNTED])

    def born_totals(self, born: BirthMoments) -> Totals:
        sums = born.sum(axis=(0, 2))
        one, two = (
            jnp.array([[jnp.ones_like(g.pivots), 0 * g.pivots], [g.pivots, g.widths / 2]])
            for g in self.grid.axes
        )
        return jnp.stack(
            [jnp.sum(sums * one[r][:, None, :, None] * two[s][:, None]) for r, s in ACCOUNTED]
        )

    def unplaced(self, change: Change, rates: Population) -> Totals:
        return self.born_totals(self._born(change)) - self.totals(rates + change.gone)

    def _born(self, change: Change) -> BirthMoments:
        """In full, since a term that has no births reports a plain 0."""
        shape = self.first.parts, 2, self.second.parts, 2, *self.grid.shape
        return jnp.broadcast_to(change.born, shape)


def rates_at(rate: Number | Function, *sizes: Array) -> Array:
    """The values of a rate that is a number, or a function of size."""
    return elementwise(rate)(*sizes) if callable(rate) else jnp.broadcast_to(rate, sizes[0].shape)


def bounds(cells: Cells) -> tuple[Float[Array, "parts cells"], Float[Array, "parts cells"]]:
    """The lower and upper end of each part: a whole cell, or its halves."""
    edges = cells.grid.edges
    cuts = [edges[:-1], *[cells.grid.pivots] * (cells.parts - 1), edges[1:]]
    return jnp.stack(cuts[:-1]), jnp.stack(cuts[1:])


def moments_of(cells: Cells, particles: Particles) -> Float[Array, "degree+1 cells"]:
    """Σ ξ^k over the particles at the points of each cell."""
    values = np.vander(cells.nodes, cells.degree + 1, increasing=True).T
    return jnp.sum(values[:, :, None] * particles, axis=1)


def in_one_part(cells: Cells, moments: Float[Array, "degree+1 cells"]) -> BirthMoments:
    """Moments over whole cells, in the shape of those over parts."""
    return jnp.pad(moments[None], [(0, cells.parts - 1), (0, 0), (0, 0)])


def moments_at(cells: Cells, sizes: Array, cell: Array) -> Float[Array, "parts degree+1 ..."]:
    """The moments of one particle of each of `sizes`, each within its own `cell`."""
    xi = 2 * (sizes - cells.grid.pivots[cell]) / cells.grid.widths[cell]
    sides = [jnp.ones_like(xi)] if cells.parts == 1 else [xi <= 0, xi > 0]
    return jnp.stack([side * powers(xi, cells.degree) for side in sides])
