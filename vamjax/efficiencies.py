"""The share E(x, y) of collisions that end in merging.

Give one to `Collisions` as its `efficiency`. Where the rest just bounce, multiply a kernel by it.
"""

import jax.numpy as jnp
from jaxtyping import Array

from ._core.parameters import AbstractParameters, parameter
from ._core.registry import built_in
from ._core.types import Kernel, Number
from ._numerics.values import value_at
from ._raindrops import AbstractDropImpact

__all__ = ["BelowSpeed", "LowList", "Straub"]


@built_in("kernels")
class BelowSpeed(AbstractParameters):
    """The share of impacts that are slower than a threshold, if their speeds are Maxwellian.

    Attributes:
        threshold: In m/s.
        velocity: The root mean square Δv, in m/s: a number, one from `vamjax.velocities`, or a
            function `(x, y)`.
    """

    equation = "E = 1 − (1 + 1.5 q) exp(−1.5 q); q = (threshold / Δv)²"

    threshold: Number = parameter("m/s", above=0)
    velocity: Number | Kernel = parameter("m/s", at_least=0, family="kernels")

    def __call__(self, x: Array, y: Array) -> Array:
        ratio = value_at(self.velocity, x, y) / self.threshold
        depth = 1.5 / jnp.maximum(ratio, 0.03) ** 2  # below that, none is faster
        return jnp.clip(-jnp.expm1(jnp.log1p(depth) - depth), 0, 1)


@built_in("kernels")
class Straub(AbstractDropImpact):
    """Straub's raindrops, with the kinetic energy T and the merged drop's surface energy S."""

    equation = "E = exp(−1.15 T / S); T = ρ Δv² x y / (2 (x + y))"

    def __call__(self, x: Array, y: Array) -> Array:
        return jnp.exp(-1.15 * self._kinetic_energy(x, y) / self._surface_energy(x + y))


@built_in("kernels")
class LowList(AbstractDropImpact):
    """Low and List's raindrops, with the merged drop's surface energy S, and d₁ ≤ d₂.

    W is the kinetic energy, plus the surface energy that merging frees. It was measured for drops
    of 0.4 to 4.6 mm, and is too low for cloud drops.
    """

    equation = "E = 0.778 (1 + d₁ / d₂)⁻² exp(−2.61e6 σ W² / S), and 0 from W = 5 µJ up"

    def __call__(self, x: Array, y: Array) -> Array:
        merged, apart = (
            self._surface_energy(x + y),
            self._surface_energy(x) + self._surface_energy(y),
        )
        energy = self._kinetic_energy(x, y) + apart - merged
        ratio = jnp.cbrt(jnp.minimum(x, y) / jnp.maximum(x, y))
        decay = jnp.exp(-2.61e6 * self.surface_tension * energy**2 / merged)
        return jnp.where(energy < 5e-6, 0.778 / (1 + ratio) ** 2 * decay, 0)
