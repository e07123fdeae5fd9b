"""Growth and shrinkage as upwind fluxes through the edges, second order with a limiter."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._mechanisms import Growth
from .._profiles import limited_slopes
from .._status import Status, unless
from .base import AbstractTerm, Cells, Change
from .frequency import rates_at


class Advection(AbstractTerm):
    """Keeps the number of particles, and makes no new extremum of the density at a front."""

    cells: Cells
    speeds: Float[Array, " cells+1"]

    def __init__(self, mechanism: Growth, cells: Cells) -> None:
        edges = cells.grid.edges
        # A rate such as x^⅔ is 0 at size 0, yet empties the first cell in finite time.
        self.speeds = rates_at(mechanism.rate, jnp.where(edges > 0, edges, cells.grid.pivots[0]))
        self.cells, self.status = cells, unless(jnp.isfinite(self.speeds), Status.BAD_RATE)

    def __call__(self, particles: Array) -> Change:
        grid = self.cells.grid
        density = particles[0] / grid.widths
        rise = limited_slopes(density, grid.widths) * grid.widths / 2
        upwind = jnp.where(
            self.speeds > 0, jnp.pad(density + rise, (1, 0)), jnp.pad(density - rise, (0, 1))
        )
        flux = self.speeds * upwind
        distances = jnp.diff(grid.pivots, prepend=grid.edges[0], append=grid.edges[-1])
        return Change(
            self.cells.tally(-jnp.diff(flux)[None]),
            underflow=-flux[0] * grid.edges[0],
            overflow=flux[-1] * grid.edges[-1],
            added=jnp.sum(flux * distances),
        )
