"""What flows through a circuit, and the account of its volume."""

from typing import NamedTuple

import equinox as eqx
from jaxtyping import Array, Float

from .._population.grids import HeldGrid
from .._population.statistics import AbstractCounts


class Stream(AbstractCounts):
    """Particles per unit time, with the statistics of a population.

    Attributes:
        grid: The cells.
        counts: The particles in each cell that pass in a second; after `solve`, at each time.
        fluid: The volume of the fluid that passes with them, in m³/s.
        variables: The value of each `State` that this fluid carries.
    """

    grid: HeldGrid
    counts: Float[Array, "*times cells"]
    fluid: Float[Array, " *times"]
    variables: dict[str, Float[Array, " *times"]]
    _moments: Float[Array, "*times 4 cells"] | None = eqx.field(default=None, repr=False)

    @property
    def flow(self) -> Float[Array, " *times"]:
        """The volume of the particles, in m³/s."""
        return self.moment(1)

    @property
    def p80(self) -> Float[Array, " *times"]:
        """The diameter that 80% of that volume passes."""
        return self.diameter_quantile(0.8, basis="volume")

    def _polynomial(self) -> Array | None:
        return self._moments


class Balance(NamedTuple):
    """Particle volume: per second in a steady state, and since the start after `solve`.

    Attributes:
        inflow: What streams brought.
        added: What mechanisms brought in; negative if they took it away.
        outflow: What streams took.
        lost: What left through the ends of the grid.
        stored: By how much the hold-up grew.
    """

    inflow: Array
    added: Array
    outflow: Array
    lost: Array
    stored: Array

    @property
    def error(self) -> Array:
        """inflow + added − outflow − lost − stored, which is 0 but for rounding."""
        return self.inflow + self.added - self.outflow - self.lost - self.stored
