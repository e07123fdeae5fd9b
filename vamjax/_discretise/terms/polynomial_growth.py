"""Growth of a density that is a polynomial in each cell: discontinuous Galerkin, upwind.

For each power φ of the position in a cell,

    d/dt ∫ φ n = ∫ φ' G n − [φ G n],

where the density at an edge is that of the cell from which particles come. Nothing enters the grid
from outside. φ = 1 keeps the number, and φ = x makes ∫ G n the volume that is added.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.status import Status, unless
from ..._core.types import Function, Number
from ..._numerics.polynomials import gram
from ..cells import Line, in_one_part, moments_of
from ..change import AbstractFlux, Change, Particles
from .growth import speeds_at_edges


class PolynomialAdvection(AbstractFlux):
    cells: Line
    at_points: Particles
    at_edges: Float[Array, " cells+1"]
    per_width: Float[Array, " cells"]  # dξ/dx

    def __init__(self, rate: Number | Function, cells: Line) -> None:
        self.at_points = cells.evaluate(rate)
        # The polynomial through the first cell's points is right at its bottom for a smooth rate.
        to_zero = np.linalg.solve(np.vander(np.add(cells.nodes, 1)).T, np.eye(len(cells.nodes))[-1])
        self.at_edges = speeds_at_edges(rate, cells, jnp.sum(to_zero * self.at_points[:, 0]))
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
