"""The energies in a collision of two drops, on which its outcome is fitted."""

import jax.numpy as jnp
from jaxtyping import Array

from ._core.parameters import AbstractParameters, parameter
from ._core.sizes import sphere_diameter
from ._core.types import Kernel, Number
from ._numerics.values import value_at
from .velocities import Falling


class AbstractDropImpact(AbstractParameters):
    """The defaults are for rain near the ground.

    Attributes:
        velocity: Δv, in m/s: a number, one from `vamjax.velocities`, or a function `(x, y)`.
        surface_tension: σ, in N/m.
        density: The liquid's ρ, in kg/m³.
    """

    velocity: Number | Kernel = parameter("m/s", at_least=0, family="kernels", default=Falling())
    surface_tension: Number = parameter("N/m", above=0, default=0.0728)
    density: Number = parameter("kg/m^3", above=0, default=1000.0)

    def _kinetic_energy(self, x: Array, y: Array) -> Array:
        return self.density / 2 * x * (y / (x + y)) * value_at(self.velocity, x, y) ** 2

    def _surface_energy(self, x: Array) -> Array:
        return jnp.pi * self.surface_tension * sphere_diameter(x) ** 2
