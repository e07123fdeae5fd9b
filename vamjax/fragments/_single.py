"""Fragments of one parent."""

import abc

import jax
import jax.numpy as jnp
from jax.scipy import stats
from jaxtyping import Array

from .._core.parameters import AbstractParameters, component, parameter
from .._core.registry import built_in
from .._core.types import Function, Kernel, Number
from .._numerics.quadrature import around, landmarks


class AbstractPowerSum(AbstractParameters):
    """Fragments whose volume share below x is Σ weight (x / y)^power.

    Subclass this for a fast path: such fragments are integrated exactly and cost O(cells) a step.
    """

    @abc.abstractmethod
    def terms(self) -> list[tuple[Number, Number]]:
        """Pairs (weight, power), with weights that sum to 1 and powers above 0."""

    def __call__(self, x: Array, y: Array) -> Array:
        density = sum(weight * s * (x / y) ** (s - 2) for weight, s in self.terms()) / y
        return jnp.where(x <= y, density, 0)


@built_in("fragments")
class PowerLaw(AbstractPowerSum):
    """A power law, where ν > −2 is `exponent`.

    ν = 0 is uniform binary breakage. There are (ν + 2) / (ν + 1) fragments, and infinitely many
    for ν ≤ −1, as in real mills.
    """

    equation = "β = (ν + 2) x^ν / y^(ν+1)"

    exponent: Number = parameter(above=-2, default=0.0)

    def terms(self) -> list[tuple[Number, Number]]:
        return [(1.0, self.exponent + 2)]


@built_in("fragments")
class Parabolic(AbstractPowerSum):
    """Two fragments, most likely of equal size."""

    equation = "β = 12 x (1 − x / y) / y²"

    def terms(self) -> list[tuple[Number, Number]]:
        return [(4.0, 3.0), (-3.0, 4.0)]


@built_in("fragments")
class Austin(AbstractPowerSum):
    """For ball mills. B is the volume share below r times the parent's diameter.

    `gamma` is the slope among the fines. Both exponents are for diameters, as in the literature.
    """

    equation = "B = φ r^γ + (1 − φ) r^β"

    phi: Number = parameter(at_least=0, at_most=1)
    gamma: Number = parameter(above=0)
    beta: Number = parameter(above=0)

    def terms(self) -> list[tuple[Number, Number]]:
        return [(self.phi, self.gamma / 3), (1 - self.phi, self.beta / 3)]


@built_in("fragments")
class Beta(AbstractParameters):
    """`pieces` fragments whose shares x / y follow Beta(shape, shape (pieces − 1)).

    Two pieces are uniform for `shape` 1 and parabolic for 2, and grow more alike as it rises.
    """

    shape: Number = parameter(at_least=0.5)
    pieces: Number = parameter(at_least=2, default=2.0)

    def __call__(self, x: Array, y: Array) -> Array:
        return self.pieces * stats.beta.pdf(x / y, self.shape, self.shape * (self.pieces - 1)) / y

    def _landmarks(self) -> Array:
        """Shares x / y between which β is smooth. Whatever gives them depends on x / y alone."""
        spread = jnp.sqrt(self.pieces / (self.pieces - 1) / self.shape)  # of ln(x / (y − x))
        return jax.nn.sigmoid(around(-jnp.log(self.pieces - 1), jnp.minimum(spread, 1)))


@built_in("fragments")
class LogNormal(AbstractParameters):
    """Fragment volume that is log-normal in diameter, cut off at the parent and scaled to fill it.

    Attributes:
        median_ratio: The median diameter by volume, before the cut, over the parent's diameter.
        geometric_std: The geometric standard deviation of the diameter.
    """

    median_ratio: Number = parameter(above=0, at_most=1)
    geometric_std: Number = parameter(above=1)

    def __call__(self, x: Array, y: Array) -> Array:
        mean, spread = 3 * jnp.log(self.median_ratio), 3 * jnp.log(self.geometric_std)
        share = stats.norm.pdf(jnp.log(x / y), mean, spread) / stats.norm.cdf(0, mean, spread)
        return jnp.where(x <= y, share * (y / x) / x, 0)

    def _landmarks(self) -> Array:
        return jnp.exp(around(3 * jnp.log(self.median_ratio), 3 * jnp.log(self.geometric_std)))


@built_in("fragments")
class EqualSplit(AbstractParameters):
    """`pieces` fragments of equal volume."""

    equation = "β = pieces δ(x − y / pieces)"

    pieces: Number = parameter(above=1, default=2.0)

    def atoms(self, y: Array) -> list[tuple[Number, Number]]:
        """Pairs (number, volume) of fragments, in place of a density. Your own class may too."""
        return [(self.pieces, y / self.pieces)]


@built_in("fragments")
class PartnerDependent(AbstractParameters):
    """β(x | y; z) = `function(x, y, z)`, where z is the volume of the collision partner.

    In 2-D it is `function(x1, x2, y1, y2, z1, z2)`. Time and memory grow as cells³.
    """

    function: Function = component("fragments", particles=3)


@built_in("fragments")
class Separable(AbstractParameters):
    """A 2-D distribution that is applied one axis at a time.

    With `scale` 1 it conserves the product x₁ x₂. If both factors make n fragments, a `scale` of
    1 / n conserves x₁ and x₂ instead.
    """

    equation = "β = scale first(x₁ | y₁) second(x₂ | y₂)"

    first: Kernel = component("fragments", per_axis=True)
    second: Kernel = component("fragments", per_axis=True)
    scale: Number = parameter(above=0, default=1.0)

    def __call__(self, x1: Array, x2: Array, y1: Array, y2: Array) -> Number:
        return self.scale * self.first(x1, y1) * self.second(x2, y2)


landmarks.register(Beta, Beta._landmarks)
landmarks.register(LogNormal, LogNormal._landmarks)
