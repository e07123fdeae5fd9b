"""Particles that enter or leave: nucleation, inflow and removal."""

import jax.numpy as jnp
from jaxtyping import Array

from ..._core.status import Status, unless, worst
from ..._core.types import Function, Number
from ..._numerics.profiles import cell_of
from ..._population.density_counts import on_line
from ..._population.distribution import Distribution, cell_moments, covers, stated_share
from ..._population.shortfall import line_shortfall, missing_share
from ..cells import Line, in_one_part, tally_at
from ..change import AbstractTerm, BirthMoments, Change, Particles
from .frequency import rate_status


class SourceTerm(AbstractTerm):
    """Adds the same particles whatever the state."""

    born: BirthMoments
    volume: Array
    missing: Number = 0.0  # the share of a feed that the grid does not hold
    misplaced: Number = 0.0  # by how much `volume` differs from what was asked for

    def __call__(self, particles: Particles) -> Change:
        return Change(self.born, added=self.volume)

    def pace(self, particles: Particles) -> Array:
        return jnp.zeros_like(particles)


class SinkTerm(AbstractTerm):
    """Takes particles away at a first-order rate."""

    cells: Line
    rates: Particles

    def __call__(self, particles: Particles) -> Change:
        return self.cells.remove(self.rates * particles)

    def pace(self, particles: Particles) -> Array:
        return self.rates


def removal(rate: Number | Function, cells: Line) -> SinkTerm:
    rates = cells.evaluate(rate)
    return SinkTerm(cells, rates, status=rate_status(rates))


def nucleation(rate: Number, size: Number | None, cells: Line) -> SourceTerm:
    """Polynomials take nuclei at any size, and those on the lower edge as a flux through it."""
    grid = cells.grid
    asked, size = size, grid.edges[0] if size is None else size
    is_on_grid = (grid.edges[0] <= size) & (size <= grid.edges[-1])
    status = unless(is_on_grid | (rate == 0), Status.BAD_PARAMETER)
    size = jnp.asarray(size, dtype=float)
    size = jnp.where(is_on_grid, size, jnp.clip(size, grid.edges[0], grid.edges[-1]))
    if cells.rows == 1:  # beyond the outermost pivots, it is their number that counts
        size = jnp.clip(size, grid.pivots[0], grid.pivots[-1])
    cell = cell_of(grid.edges, size)
    born = rate * tally_at(cells, size, cell)[..., None] * (jnp.arange(grid.cells) == cell)
    misplaced = 0.0 if asked is None else rate * jnp.abs(size - asked)
    return SourceTerm(born, cells.born_totals(born), misplaced=misplaced, status=status)


def inflow(feed: Distribution | Function, rate: Number, cells: Line) -> SourceTerm:
    """The feed, brought onto the grid as an initial state would be."""
    missing: Number = 0.0
    if isinstance(feed, Distribution):
        fed, covered = feed.rebin(cells.grid), covers(cells.grid, feed)
    else:
        fed = Distribution.from_density(cells.grid, feed)
        covered = jnp.abs(stated_share(feed, fed) - 1) < 0.01
        missing = missing_share(line_shortfall(feed, cells.grid, on_line(feed, cells.grid)))
    moments = jnp.pad(fed.counts[None], [(0, cells.degree), (0, 0)])
    born = rate * in_one_part(
        cells, moments if cells.rows == 1 else cell_moments(fed)[: cells.degree + 1]
    )
    is_valid = rate_status(fed.counts + 1e-9 * fed.counts.max())
    status = worst(unless(covered | (rate == 0), Status.BAD_PARAMETER), is_valid)
    return SourceTerm(born, cells.born_totals(born), missing, status=status)
