"""Growth and shrinkage, as upwind fluxes through the edges of cells."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.status import Status, unless
from ..._core.types import Function, Number
from ..._model.mechanisms import Growth, term_for
from ..._numerics.limiter import Limiter
from ..._numerics.polynomials import gram
from ..cells import Line, Pivots, Polynomials, in_one_part, moments_of, rates_at
from ..change import AbstractFlux, Change, Particles


def _speeds_at_edges(rate: Number | Function, cells: Line, in_first: Array) -> Array:
    """A rate such as x^⅔ all but vanishes near size 0, yet empties the first cell in finite time.

    So the nearer that cell's bottom is to 0, the more its speed is `in_first`, one from within it.
    """
    edges = cells.grid.edges
    speeds = rates_at(rate, jnp.where(edges > 0, edges, cells.grid.pivots[0]))
    nearness = jnp.maximum(1 - 5 * edges[0] / edges[1], 0)
    return speeds.at[0].add(nearness * (in_first - speeds[0]))


@term_for(Growth, Pivots)
class Advection(AbstractFlux):
    """Second order. It keeps number, and its limiter makes no new extremum at a front."""

    cells: Line
    speeds: Float[Array, " cells+1"]
    limiter: Limiter
    per_width: Float[Array, " cells"]

    def __init__(self, mechanism: Growth, cells: Pivots) -> None:
        rate = mechanism.rate
        self.speeds = _speeds_at_edges(rate, cells, rates_at(rate, cells.grid.pivots[:1])[0])
        self.limiter, self.per_width = Limiter(cells.grid.widths), 1 / cells.grid.widths
        self.cells, self.status = cells, unless(jnp.isfinite(self.speeds), Status.BAD_RATE)

    def __call__(self, particles: Particles) -> Change:
        return self._moving_at(self.speeds, particles)

    def scaled(self, particles: Particles, factor: Array) -> Change:
        return self._moving_at(factor * self.speeds, particles)  # its sign decides what is upwind

    def pace(self, particles: Particles) -> Array:
        speeds = jnp.maximum(jnp.abs(self.speeds[1:]), jnp.abs(self.speeds[:-1]))
        return 3 * speeds * self.per_width

    def switches(self, particles: Particles) -> Array:
        return self.limiter.switches(particles[0]) * self.pace(particles) / 3

    def _moving_at(self, speeds: Array, particles: Particles) -> Change:
        grid = self.cells.grid
        counts = particles[0]
        density, rise = counts * self.per_width, self.limiter.tilts(counts) * self.per_width / 2
        upwind = jnp.where(
            speeds > 0, jnp.pad(density + rise, (1, 0)), jnp.pad(density - rise, (0, 1))
        )
        flux = speeds * upwind
        distances = jnp.diff(grid.pivots, prepend=grid.edges[0], append=grid.edges[-1])
        return Change(
            gone=jnp.diff(flux)[None],
            underflow=-flux[0] * grid.edges[0],
            overflow=flux[-1] * grid.edges[-1],
            added=jnp.sum(flux * distances),
        )


class Dissolving(AbstractFlux):
    """A flux whose particles, on leaving the bottom of the grid, give their volume back."""

    flux: AbstractFlux

    def __call__(self, particles: Particles) -> Change:
        return self.scaled(particles, jnp.ones(()))

    def scaled(self, particles: Particles, factor: Array) -> Change:
        change = self.flux.scaled(particles, factor)
        return dataclasses.replace(change, underflow=0.0, added=change.added - change.underflow)

    def pace(self, particles: Particles) -> Array | None:
        return self.flux.pace(particles)

    def switches(self, particles: Particles) -> Array:
        return self.flux.switches(particles)


@term_for(Growth, Polynomials)
class PolynomialAdvection(AbstractFlux):
    """Discontinuous Galerkin: d/dt ∫ φ n = ∫ φ' G n − [φ G n] for each power φ of ξ in a cell.

    The density at an edge is that of the cell from which particles come. Nothing enters the grid
    from outside. φ = 1 keeps the number, and φ = x makes ∫ G n the volume that is added.
    """

    cells: Line
    at_points: Particles
    at_edges: Float[Array, " cells+1"]
    per_width: Float[Array, " cells"]  # dξ/dx

    def __init__(self, mechanism: Growth, cells: Polynomials) -> None:
        rate = mechanism.rate
        self.at_points = cells.evaluate(rate)
        # The polynomial through the first cell's points is right at its bottom for a smooth rate.
        to_zero = np.linalg.solve(np.vander(np.add(cells.nodes, 1)).T, np.eye(len(cells.nodes))[-1])
        self.at_edges = _speeds_at_edges(rate, cells, jnp.sum(to_zero * self.at_points[:, 0]))
        self.cells, self.per_width = cells, 2 / cells.grid.widths
        is_finite = jnp.isfinite(self.at_edges).all() & jnp.isfinite(self.at_points).all()
        self.status = unless(is_finite, Status.BAD_RATE)

    def __call__(self, particles: Particles) -> Change:
        return self.scaled(particles, jnp.ones(()))

    def scaled(self, particles: Particles, factor: Array) -> Change:
        cells, edges, speeds = self.cells, self.cells.grid.edges, factor * self.at_edges
        order = np.arange(cells.degree + 1)[:, None]
        ends = np.linalg.solve(gram(cells.degree), np.array([-1.0, 1.0]) ** order)
        moments = moments_of(cells, particles)
        bottom, top = jnp.sum(ends[:, :, None] * moments[:, None], axis=0) * self.per_width
        flux = speeds * jnp.where(speeds > 0, jnp.pad(top, (1, 0)), jnp.pad(bottom, (0, 1)))
        swelling = moments_of(cells, factor * self.at_points * particles)
        within = order * jnp.pad(swelling[:-1], [(1, 0), (0, 0)]) * self.per_width
        return Change(
            in_one_part(cells, within + (-1.0) ** order * flux[:-1] - flux[1:]),
            underflow=-flux[0] * edges[0],
            overflow=flux[-1] * edges[-1],
            added=swelling[0].sum(),
        )

    def pace(self, particles: Particles) -> Array:
        """On equal cells the largest eigenvalues are 6, 11.8 and 19.2 times speed over width."""
        speeds, degree = jnp.abs(self.at_edges), self.cells.degree
        fastest = jnp.maximum(jnp.maximum(speeds[1:], speeds[:-1]), jnp.abs(self.at_points))
        return (degree + 1) * (degree + 2) / 2 * fastest * self.per_width

    def switches(self, particles: Particles) -> Array:
        return jnp.zeros((0, self.cells.grid.cells))
