"""Particles that enter or leave: nucleation, inflow and removal."""

import jax.numpy as jnp
from jaxtyping import Array

from ..._core.status import Status, unless, worst
from ..._core.types import Function, Number
from ..._model.mechanisms import Inflow, Nucleation, Removal, term_for
from ..._numerics.profiles import cell_of
from ..._population.density_counts import on_line
from ..._population.distribution import Distribution, covers, stated_share
from ..._population.shortfall import line_shortfall, missing_share
from ..cells import Line, Pivots, Polynomials, in_one_part, moments_at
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


@term_for(Removal, Line)
class SinkTerm(AbstractTerm):
    """Takes particles away at a first-order rate."""

    cells: Line
    rates: Particles

    def __init__(self, mechanism: Removal, cells: Line) -> None:
        self.cells, self.rates = cells, cells.evaluate(mechanism.rate)
        self.status = rate_status(self.rates)

    def __call__(self, particles: Particles) -> Change:
        return self.cells.remove(self.rates * particles)

    def pace(self, particles: Particles) -> Array:
        return self.rates


@term_for(Nucleation, Polynomials)
def _nucleation(mechanism: Nucleation, cells: Line, span: Array | None = None) -> SourceTerm:
    """Nuclei of any size within `span`. Those on the lower edge are a flux through it."""
    grid, rate, asked = cells.grid, mechanism.rate, mechanism.size
    size = jnp.asarray(grid.edges[0] if asked is None else asked, dtype=float)
    is_on_grid = (grid.edges[0] <= size) & (size <= grid.edges[-1])
    status = unless(is_on_grid | (rate == 0), Status.BAD_PARAMETER)
    size = jnp.where(is_on_grid, size, jnp.clip(size, grid.edges[0], grid.edges[-1]))
    if span is not None:
        size = jnp.clip(size, span[0], span[-1])
    cell = cell_of(grid.edges, size)
    born = rate * moments_at(cells, size, cell)[..., None] * (jnp.arange(grid.cells) == cell)
    misplaced = 0.0 if asked is None else rate * jnp.abs(size - asked)
    return SourceTerm(born, cells.born_totals(born), misplaced=misplaced, status=status)


@term_for(Nucleation, Pivots)
def _nucleation_at_pivots(mechanism: Nucleation, cells: Pivots) -> SourceTerm:
    """Beyond the outermost pivots it is the number of nuclei that is kept, not their volume."""
    return _nucleation(mechanism, cells, span=cells.grid.pivots)


@term_for(Inflow, Line)
def _inflow(mechanism: Inflow, cells: Line) -> SourceTerm:
    return inflow(mechanism.feed, mechanism.rate, cells)


def inflow(feed: Distribution | Function, rate: Number, cells: Line) -> SourceTerm:
    """The feed, brought onto the grid as an initial state would be."""
    missing: Number = 0.0
    if isinstance(feed, Distribution):
        fed, covered = feed.rebin(cells.grid), covers(cells.grid, feed)
    else:
        fed = Distribution.from_density(cells.grid, feed)
        covered = jnp.abs(stated_share(feed, fed) - 1) < 0.01
        missing = missing_share(line_shortfall(feed, cells.grid, on_line(feed, cells.grid)))
    moments = jnp.pad(cells.population_of(fed), [(0, cells.degree + 1 - cells.rows), (0, 0)])
    born = rate * in_one_part(cells, moments)
    is_valid = rate_status(fed.counts + 1e-9 * fed.counts.max())
    status = worst(unless(covered | (rate == 0), Status.BAD_PARAMETER), is_valid)
    return SourceTerm(born, cells.born_totals(born), missing, status=status)
