"""Growth and shrinkage as upwind fluxes through the edges, second order with a limiter."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.status import Status, unless
from ..._core.types import Function, Number
from ..._numerics.limiter import Limiter
from ..cells import Line, rates_at
from ..change import AbstractFlux, Change, Particles


def speeds_at_edges(rate: Number | Function, cells: Line, in_first: Array) -> Array:
    """A rate such as x^⅔ all but vanishes near size 0, yet empties the first cell in finite time.

    So the nearer that cell's bottom is to 0, the more its speed is `in_first`, one from within it.
    """
    edges = cells.grid.edges
    speeds = rates_at(rate, jnp.where(edges > 0, edges, cells.grid.pivots[0]))
    nearness = jnp.maximum(1 - 5 * edges[0] / edges[1], 0)
    return speeds.at[0].add(nearness * (in_first - speeds[0]))


class Advection(AbstractFlux):
    """Keeps the number of particles, and makes no new extremum of the density at a front."""

    cells: Line
    speeds: Float[Array, " cells+1"]
    limiter: Limiter
    per_width: Float[Array, " cells"]

    def __init__(self, rate: Number | Function, cells: Line) -> None:
        self.speeds = speeds_at_edges(rate, cells, rates_at(rate, cells.grid.pivots[:1])[0])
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
