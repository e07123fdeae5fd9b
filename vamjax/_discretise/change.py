"""What a term is, and what it reports.

Every term takes particles away from the points where they sit, and gives birth to others anywhere.
Births are reported as *birth moments*: Σ ξ^k over the new particles in each cell, where ξ runs
from −1 to 1 across it. In 2-D they are Σ ξ^j η^k. A scheme says how finely they are summed, and
turns the sum of all terms' changes into the rate of change of its state.
"""

import abc
import operator

import equinox as eqx
import jax
from jaxtyping import Array, Float, Int

from .._core.types import Number

BirthMoments = Float[Array, "parts degree+1 *cells"]
Population = Float[Array, " rows *cells"]
"""What a scheme integrates. The first row is always the counts."""
Particles = Float[Array, " nodes *cells"]
"""How many particles sit at each point."""


class Change(eqx.Module):
    """What a mechanism does per unit time. Changes add, and multiply by a number.

    Attributes:
        born: The moments in each cell of the particles that appear on the grid.
        gone: The particles that leave each point.
        underflow: The volume that passes the lower end of the grid.
        overflow: The volume that passes its upper end.
        added: The net volume that the mechanism brings in.
    """

    born: Number = 0.0
    gone: Number = 0.0
    underflow: Number = 0.0
    overflow: Number = 0.0
    added: Number = 0.0

    def __add__(self, other: "Change") -> "Change":
        return jax.tree.map(operator.add, self, other)

    def __radd__(self, other: int) -> "Change":  # for `sum`
        return self if other == 0 else NotImplemented

    def __sub__(self, other: "Change") -> "Change":
        return self + -1.0 * other

    def __mul__(self, multiplier: Number) -> "Change":
        return jax.tree.map(lambda value: multiplier * value, self)

    __rmul__ = __mul__


class AbstractTerm(eqx.Module):
    """One mechanism on one grid. Its fields hold whatever does not change in time.

    Attributes:
        status: A `Status` code other than 0 refuses the solve. So does that of any term in its
            fields.
    """

    status: Int[Array, ""] | int = eqx.field(default=0, kw_only=True)

    @abc.abstractmethod
    def __call__(self, particles: Particles) -> Change:
        """The change for these numbers of particles at the points."""

    def pace(self, particles: Particles) -> Array | None:
        """For each point, occupied or not, the fastest rate at which a disturbance there decays.

        It limits explicit steps when derivatives are taken. With None, the default, it is read off
        the Jacobian, which takes as long as one call of the term for each cell.
        """
        return None


class AbstractFlux(AbstractTerm):
    """A term that moves particles through the edges of cells, in a direction that can reverse."""

    @abc.abstractmethod
    def scaled(self, particles: Particles, factor: Array) -> Change:
        """The change under a factor of either sign."""

    @abc.abstractmethod
    def switches(self, particles: Particles) -> Float[Array, "switches cells"]:
        """Flows of particles at whose zeros the change has a kink."""


class AbstractCollector(AbstractTerm):
    """A term whose particles collect others, and so come to lie above their own cell's pivot."""

    @abc.abstractmethod
    def runaway_size(self) -> Float[Array, ""]:
        """The size up to which larger particles grow ever faster for their size; 0 if none do."""


class AbstractPairwise(AbstractTerm):
    """A term over pairs, whose Jacobian would take cells³ to differentiate."""

    @abc.abstractmethod
    def jacobian(self, particles: Particles) -> Change:
        """Of the births and deaths, by each entry of the population along a new first axis."""


def terms_within(term: AbstractTerm) -> list[AbstractTerm]:
    """The term, and all that it wraps."""

    def is_inner(node: object) -> bool:
        return isinstance(node, AbstractTerm) and node is not term

    inner = filter(is_inner, jax.tree.leaves(term, is_leaf=is_inner))
    return [term, *(found for one in inner for found in terms_within(one))]
