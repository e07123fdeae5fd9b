"""Collisions whose fragments come from both partners.

Each unordered pair p of pivots collides at the rate e_p = K_p N_j N_k, with K halved within a cell.
Every piece of its outcome is linear in e, and lands by one of the maps in `joint_landings.py`.
A remnant that stays in its cell is neither a death nor a birth, but only an offset from the pivot:
a grain that is 1e-20 of its target still wears it down.
"""

import jax.numpy as jnp
from jaxtyping import Array

from ..._core import memory
from ..._core.status import worst
from ..._core.types import Function
from ...fragments._joint import AbstractJoint, outcome_of
from ...fragments._outcomes import Remnant
from ..cells import Line
from ..change import AbstractPairwise, Change, Particles
from .frequency import kernel_matrix
from .joint_landings import Landing, landing_of, remnant_landing
from .joint_sums import AtPartners, Pairs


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
                landing, leaves[role], stirs[role] = remnant_landing(piece, cells, pairs)
            else:
                landing = landing_of(piece, cells, pairs)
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
