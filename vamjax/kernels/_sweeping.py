"""Kernels for particles that sweep each other up, as in rain and in dust."""

import jax.numpy as jnp
from jaxtyping import Array

from .._core.errors import InputError
from .._core.parameters import parameter
from .._core.registry import built_in
from .._core.sizes import sphere_volume
from .._core.types import Kernel, Number
from .._numerics.values import value_at
from .._physics.diameters import AbstractShaped, collision_diameter
from ..velocities import Falling
from ._algebraic import AbstractKernel

_AS_RAIN = Falling()


@built_in("kernels")
class Ballistic(AbstractKernel, AbstractShaped):
    """Straight paths. By default, the gravitational kernel of raindrops.

    Attributes:
        velocity: Δv, in m/s: a number, one from `vamjax.velocities`, or a function `(x, y)`.
    """

    equation = "K = π / 4 (d₁ + d₂)² Δv"

    velocity: Number | Kernel = parameter(
        "m/s", at_least=0, family="kernels", power=1, default=_AS_RAIN
    )

    def __check_init__(self) -> None:
        if self.shape is not None and self.velocity is _AS_RAIN:
            raise InputError(
                "Ballistic: the default velocity is that of raindrops, which has no shape. Give a "
                "velocity, or use DifferentialSettling for aggregates that settle."
            )

    def __call__(self, x: Array, y: Array) -> Array:
        reach = collision_diameter(self.shape, x) + collision_diameter(self.shape, y)
        return jnp.pi / 4 * reach**2 * value_at(self.velocity, x, y)


@built_in("kernels")
class Long(AbstractKernel):
    """Long's fit to the gravitational kernel of cloud drops, efficiency included, in SI."""

    equation = "K = 9.44e15 (x² + y²) if the larger radius is below 50 µm, and else 5.78e3 (x + y)"

    def __call__(self, x: Array, y: Array) -> Array:
        is_cloud = jnp.maximum(x, y) < sphere_volume(100e-6)
        return jnp.where(is_cloud, 9.44e15 * (x**2 + y**2), 5.78e3 * (x + y))
