"""Fragments of a pair, which pools its volume. Throughout, y ≥ z are the partners' volumes."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from .._core.parameters import AbstractParameters, component, parameter
from .._core.registry import built_in
from .._core.types import Function, Kernel, Number, Rate
from .._numerics.values import value_at
from ._outcomes import Arbitrary, Outcome, Pieces, Remnant, Rubble, Spread


class AbstractJoint(AbstractParameters):
    @abc.abstractmethod
    def _outcome(self, y: Array, z: Array) -> Outcome:
        """What becomes of each pair. A partner without a `Remnant` is gone."""


def outcome_of(fragments: AbstractJoint, y: Array, z: Array) -> Outcome:
    return fragments._outcome(y, z)


@built_in("fragments")
class Joint(AbstractJoint):
    """All that a pair y ≥ z breaks into. Time and memory grow as cells³.

    Attributes:
        function: The density of fragments. It is read beyond the pair's volume only if it needs
            that to hold all of it.
        remnant: The volume of one more fragment, as a function of the larger and the smaller
            partner, which a `Formula` calls x and y; 0 where there is none.
    """

    equation = "∫ x function(x, y, z) dx + remnant(y, z) = y + z"

    function: Function = component("fragments", particles=3)
    remnant: Kernel | None = parameter("m^3", at_least=0, family="kernels", default=None)

    def _outcome(self, y: Array, z: Array) -> Outcome:
        if self.remnant is None:
            return [Arbitrary(y + z, self.function)]
        remnant = value_at(self.remnant, y, z)
        change = jnp.where(remnant >= -1e-9 * y, remnant - y, jnp.nan)  # which is refused
        return [Arbitrary(z - change, self.function), Remnant(change)]


@built_in("fragments")
class Feingold(AbstractJoint):
    """Exponential fragments of a pair, which may exceed it.

    Attributes:
        mean_volume: Their mean, 1 / γ, in m³.
    """

    equation = "β = (y + z) exp(−x / mean_volume) / mean_volume²"

    mean_volume: Number = parameter("m^3", above=0)

    def _outcome(self, y: Array, z: Array) -> Outcome:
        return [Spread(y + z, lambda x: jnp.exp(-x / self.mean_volume))]


@built_in("fragments")
class FixedSize(AbstractJoint):
    """Srivastava's fragments of a pair, all of one volume."""

    equation = "β = (y + z) δ(x − size) / size"

    size: Number = parameter("m^3", above=0)

    def _outcome(self, y: Array, z: Array) -> Outcome:
        return [Pieces((y + z) / self.size, self.size)]


@built_in("fragments")
class Erosion(AbstractJoint):
    """Like partners shatter, and a small one chips a large one. Fragments go as x^exponent.

    If y / z ≤ ratio, y + z becomes fragments up to y. Otherwise (1 + χ) z does, up to z, and the
    remnant is left.

    Attributes:
        exponent: That of the fragments' density, −ξ.
        eroded: χ: a number, or a function `(x, y)`. Below 0 the projectile leaves that share of
            itself on the target, which is mass transfer.
        ratio: It cannot be fitted, since a sharp switch has no derivative.
    """

    equation = "remnant = y − χ z"

    exponent: Number = parameter(above=-2, default=-11 / 6)
    eroded: Number | Kernel = parameter(at_least=-1, family="kernels", default=1.0)
    ratio: int = eqx.field(static=True, default=10)

    def _outcome(self, y: Array, z: Array) -> Outcome:
        shatters = y <= self.ratio * z * (1 + 1e-6)  # on some grids pairs lie exactly on the switch
        lost = jnp.where(shatters, y, jnp.minimum(value_at(self.eroded, y, z) * z, y))
        return [Rubble(z + lost, jnp.where(shatters, y, z), self.exponent), Remnant(-lost)]


@built_in("fragments")
class KobayashiTanaka(AbstractJoint):
    """Smooth from chipping to shattering. Each partner a, hit by b, ejects fragments as x^exponent.

    Attributes:
        velocity: Δv, in m/s: a number, one from `vamjax.velocities`, or a function `(x, y)`.
        strength: Q*, in J/kg: a number, or a function `(x)` of the partner that is hit.
        exponent: That of the fragments' density, −ξ.
        largest: The largest fragment, as a share of what is ejected.
    """

    equation = "ejected = a ψ / (1 + ψ); ψ = Δv² b / (2 Q* (a + b))"

    velocity: Number | Kernel = parameter("m/s", at_least=0, family="kernels")
    strength: Number | Rate = parameter("J/kg", above=0, family="rates")
    exponent: Number = parameter(above=-2, default=-11 / 6)
    largest: Number = parameter(above=0, at_most=1, default=0.0204)

    def _outcome(self, y: Array, z: Array) -> Outcome:
        hit, by = jnp.stack([y, z]), jnp.stack([z, y])
        energy = value_at(self.velocity, y, z) ** 2 / 2 * by / (y + z)
        ejected = hit * energy / (energy + value_at(self.strength, hit))
        rubble = Rubble(ejected, self.largest * ejected, self.exponent)
        return [rubble, Remnant(-ejected[0]), Remnant(-ejected[1], of_larger=False)]
