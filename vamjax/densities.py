"""Number densities n(x) over particle volume, for `Distribution.from_density` and `Inflow`.

Give each either its `number` (per m³) or its particle `volume` (m³ per m³).
"""

import abc
import dataclasses

import equinox as eqx
import jax.numpy as jnp
from jax.scipy import stats
from jaxtyping import Array

from ._core.errors import InputError
from ._core.parameters import AbstractParameters, parameter
from ._core.registry import built_in
from ._core.sizes import Basis, sphere_diameter, sphere_volume, volume_power
from ._core.types import Number
from ._numerics.quadrature import around, landmarks

__all__ = ["AbstractDensity", "Exponential", "Gamma", "LogNormal", "RosinRammler"]


class AbstractDensity(AbstractParameters):
    """A shape, scaled to a total number or to a total volume."""

    _: dataclasses.KW_ONLY
    number: Number = parameter("1/m^3", at_least=0, default=None, kw_only=True, power=1)
    volume: Number = parameter(at_least=0, default=None, kw_only=True, power=1)

    def __check_init__(self) -> None:
        if (self.number is None) == (self.volume is None):
            raise InputError(f"Give {type(self).__name__} its number or its volume, and not both.")

    @abc.abstractmethod
    def per_volume(self, x: Array) -> Array:
        """n(x) for a total particle volume of 1."""

    @abc.abstractmethod
    def mean(self) -> Number:
        """The mean particle volume."""

    def __call__(self, x: Array) -> Array:
        return self.per_volume(x) * (
            self.number * self.mean() if self.volume is None else self.volume
        )


@built_in("densities")
class LogNormal(AbstractDensity):
    """Log-normal in diameter, with this median (in m) on `basis`, and this geometric deviation."""

    median_diameter: Number = parameter("m", above=0)
    geometric_std: Number = parameter(above=1)
    basis: Basis = eqx.field(static=True, kw_only=True)

    def __check_init__(self) -> None:
        volume_power(self.basis)

    def per_volume(self, x: Array) -> Array:
        centre, spread = self._log_volume()
        return stats.norm.pdf(jnp.log(x), centre, spread) / x / self.mean()

    def mean(self) -> Number:
        centre, spread = self._log_volume()
        return jnp.exp(centre + spread**2 / 2)

    def _landmarks(self) -> Array:
        return jnp.exp(around(*self._log_volume()))

    def _log_volume(self) -> tuple[Array, Array]:
        """The mean and standard deviation of ln x, by number."""
        spread = 3 * jnp.log(self.geometric_std)
        centre = jnp.log(sphere_volume(self.median_diameter)) - volume_power(self.basis) * spread**2
        return centre, spread


@built_in("densities")
class RosinRammler(AbstractDensity):
    """Given by its `volume`, since its number is infinite for the usual exponents."""

    equation = "volume share above d = exp(−(d / diameter)^exponent)"

    diameter: Number = parameter("m", above=0)
    exponent: Number = parameter(above=0)

    def per_volume(self, x: Array) -> Array:
        depth = (sphere_diameter(x) / self.diameter) ** self.exponent
        return self.exponent / 3 * depth * jnp.exp(-depth) / x / x

    def mean(self) -> Number:
        raise InputError(
            "Give RosinRammler its volume: its number is infinite for exponents up to 3."
        )

    def _landmarks(self) -> Array:
        return sphere_volume(self.diameter) * jnp.exp(around(0, jnp.minimum(3 / self.exponent, 1)))


@built_in("densities")
class Gamma(AbstractDensity):
    """A gamma distribution in volume."""

    equation = "n ∝ x^(shape − 1) exp(−shape x / mean_volume)"

    mean_volume: Number = parameter("m^3", above=0)
    shape: Number = parameter(above=0)

    def per_volume(self, x: Array) -> Array:
        return (
            stats.gamma.pdf(x, self.shape, scale=self.mean_volume / self.shape) / self.mean_volume
        )

    def mean(self) -> Number:
        return self.mean_volume

    def _landmarks(self) -> Array:
        return self.mean_volume * jnp.exp(around(0, jnp.minimum(self.shape**-0.5, 1)))


@built_in("densities")
class Exponential(AbstractDensity):
    """Exponential in volume."""

    equation = "n ∝ exp(−x / mean_volume)"

    mean_volume: Number = parameter("m^3", above=0)

    def per_volume(self, x: Array) -> Array:
        return jnp.exp(-x / self.mean_volume) / self.mean_volume**2

    def mean(self) -> Number:
        return self.mean_volume

    def _landmarks(self) -> Array:
        return self.mean_volume * jnp.exp(around(0, 1))


landmarks.register(LogNormal, LogNormal._landmarks)
landmarks.register(RosinRammler, RosinRammler._landmarks)
landmarks.register(Gamma, Gamma._landmarks)
landmarks.register(Exponential, Exponential._landmarks)
