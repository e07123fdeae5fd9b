"""The speed Δv(x, y) at which two particles meet, in m/s.

Kernels, efficiencies and fragments take one as their `velocity`. So may a number, or any symmetric
JAX function `(x, y)`.
"""

import jax.numpy as jnp
from jaxtyping import Array

from ._core.parameters import AbstractParameters, parameter
from ._core.registry import built_in
from ._core.types import Kernel, Number, Rate
from ._numerics.values import value_at
from ._physics.gas import BOLTZMANN
from .rates import Beard

__all__ = ["Combined", "Falling", "Thermal"]


@built_in("kernels")
class Falling(AbstractParameters):
    """One overtakes the other.

    Attributes:
        speed: v, in m/s: a function `(x)`, by default that of raindrops.
    """

    equation = "Δv = |v(x) − v(y)|"

    speed: Rate = parameter("m/s", family="rates", default=Beard())

    def __call__(self, x: Array, y: Array) -> Array:
        return jnp.abs(value_at(self.speed, x) - value_at(self.speed, y))


@built_in("kernels")
class Thermal(AbstractParameters):
    """The mean speed of Brownian motion in a thin gas.

    Attributes:
        temperature: T, in K.
        particle_density: ρ, in kg/m³.
    """

    equation = "Δv = √(8 k T (1 / x + 1 / y) / (π ρ))"

    temperature: Number = parameter("K", above=0, power=0.5)
    particle_density: Number = parameter("kg/m^3", above=0, power=-0.5)

    def __call__(self, x: Array, y: Array) -> Array:
        energy = BOLTZMANN * self.temperature
        return jnp.sqrt(8 * energy / (jnp.pi * self.particle_density) * (1 / x + 1 / y))


@built_in("kernels")
class Combined(AbstractParameters):
    """Independent motions."""

    equation = "Δv = √(first² + second²)"

    first: Number | Kernel = parameter("m/s", at_least=0, family="kernels")
    second: Number | Kernel = parameter("m/s", at_least=0, family="kernels")

    def __call__(self, x: Array, y: Array) -> Array:
        squares = value_at(self.first, x, y) ** 2 + value_at(self.second, x, y) ** 2
        return jnp.where(squares > 0, jnp.sqrt(jnp.where(squares > 0, squares, 1)), 0)
