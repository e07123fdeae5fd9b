"""Kernels from physics, in SI.

With a `shape`, particles touch at their collision diameters and feel drag by their mobility
diameters. For spheres both are d.
"""

import jax.numpy as jnp
from jaxtyping import Array

from .._core.parameters import parameter
from .._core.registry import built_in
from .._core.types import Number
from .._physics.diameters import AbstractShaped, collision_diameter, mobility_diameter, outer_volume
from .._physics.gas import BOLTZMANN, GRAVITY, mobility
from ..shapes import Fractal
from ._algebraic import AbstractKernel, Pairs


@built_in("kernels")
class Brownian(AbstractKernel, AbstractShaped):
    """Diffusion in a continuum.

    With a `shape`, the last bracket holds mobility diameters.

    Attributes:
        temperature: T, in K.
        viscosity: The fluid's dynamic viscosity μ, in Pa s.
    """

    equation = "K = 2 k T / (3 μ) (d₁ + d₂) (1 / d₁ + 1 / d₂)"

    temperature: Number = parameter("K", above=0, power=1)
    viscosity: Number = parameter("Pa*s", above=0, power=-1)

    def __call__(self, x: Array, y: Array) -> Array:
        mobilities = 1 / mobility_diameter(self.shape, x) + 1 / mobility_diameter(self.shape, y)
        return self._scale() * _summed_diameters(self.shape, x, y) * mobilities

    def factors(self, x: Array) -> Pairs:
        d, drag = collision_diameter(self.shape, x), mobility_diameter(self.shape, x)
        one, scale = jnp.ones_like(x), self._scale()
        crossed = [(scale * d, 1 / drag), (scale / drag, d)]
        if self.shape is None:
            return [(2 * scale * one, one), *crossed]
        return [(scale * d / drag, one), (scale * one, d / drag), *crossed]

    def _scale(self) -> Number:
        return 2 * BOLTZMANN * self.temperature / (3 * self.viscosity)


@built_in("kernels")
class Fuchs(AbstractKernel, AbstractShaped):
    """Brownian coagulation in a gas, from the free-molecular regime to the continuum.

    d and D are the pair's summed diameters and diffusivities, and c and g the root sums of squares
    of their thermal speeds and Fuchs lengths. The slip correction is 1 + Kn (1.165 + 0.483
    exp(−0.997 / Kn)), with Kn = 2 λ / d.

    A Hamaker constant A adds van der Waals attraction, after Chan and Mozurkewich (2001). It
    multiplies the continuum limit by E₁ and the free-molecular one by E₂.

    Attributes:
        temperature: In K.
        viscosity: The gas's dynamic viscosity, in Pa s.
        mean_free_path: The gas's λ, in m: 67.3 nm for air at 296 K and 101.3 kPa.
        particle_density: In kg/m³.
        hamaker_constant: A, in J: 6.4e-20 for sulphuric acid. Without one there is no attraction.
    """

    equation = (
        "K = 2π D d / (d / (d + 2 g) + 8 D / (c d)); "
        "E₁ = 1 + 0.0757 l + 0.0015 l³; "
        "E₂ = 1 + √(h / 3) / (1 + 0.0151 √h) − 0.186 l − 0.0163 l³; "
        "h = 4 A d₁ d₂ / (k T (d₁ + d₂)²), and l = ln(1 + h)"
    )

    temperature: Number = parameter("K", above=0)
    viscosity: Number = parameter("Pa*s", above=0)
    mean_free_path: Number = parameter("m", above=0)
    particle_density: Number = parameter("kg/m^3", above=0)
    hamaker_constant: Number | None = parameter("J", above=0, default=None, kw_only=True)

    def __call__(self, x: Array, y: Array) -> Array:
        (d1, diffusivity1, c1, g1), (d2, diffusivity2, c2, g2) = self._motion(x), self._motion(y)
        d, diffusivity = d1 + d2, diffusivity1 + diffusivity2
        speed, length = jnp.sqrt(c1**2 + c2**2), jnp.sqrt(g1**2 + g2**2)
        continuum, kinetic = self._enhancements(d1, d2)
        resistance = d / (d + 2 * length) / continuum + 8 * diffusivity / (speed * d) / kinetic
        return 2 * jnp.pi * diffusivity * d / resistance

    def _enhancements(self, d1: Array, d2: Array) -> tuple[Number, Number]:
        if self.hamaker_constant is None:
            return 1.0, 1.0
        h = self.hamaker_constant / BOLTZMANN / self.temperature * 4 * d1 * d2 / (d1 + d2) ** 2
        log = jnp.log1p(h)
        kinetic = 1 + jnp.sqrt(h / 3) / (1 + 0.0151 * jnp.sqrt(h)) - 0.186 * log - 0.0163 * log**3
        return 1 + 0.0757 * log + 0.0015 * log**3, kinetic

    def _motion(self, x: Array) -> tuple[Array, Array, Array, Array]:
        d, drag = collision_diameter(self.shape, x), mobility_diameter(self.shape, x)
        energy = BOLTZMANN * self.temperature
        diffusivity = energy * mobility(drag, self.viscosity, self.mean_free_path)
        speed = jnp.sqrt(8 * energy / (jnp.pi * self.particle_density * x))
        path = 8 * diffusivity / (jnp.pi * speed) / d  # the particle's free path, in diameters
        return (
            d,
            diffusivity,
            speed,
            d * (((1 + path) ** 3 - (1 + path**2) ** 1.5) / (3 * path) - 1),
        )


@built_in("kernels")
class LaminarShear(AbstractKernel, AbstractShaped):
    """Smoluchowski's uniform shear, with the `shear_rate` G in 1/s."""

    equation = "K = G (d₁ + d₂)³ / 6"

    shear_rate: Number = parameter("1/s", at_least=0, power=1)

    def __call__(self, x: Array, y: Array) -> Array:
        return self.shear_rate / 6 * _summed_diameters(self.shape, x, y) ** 3

    def factors(self, x: Array) -> Pairs:
        return _summed_diameters_cubed(self.shear_rate / 6, collision_diameter(self.shape, x))


@built_in("kernels")
class TurbulentShear(AbstractKernel, AbstractShaped):
    """Saffman and Turner's kernel, below the Kolmogorov scale.

    Attributes:
        dissipation_rate: ε, in m²/s³.
        kinematic_viscosity: ν, in m²/s.
    """

    equation = "K = √(π ε / (120 ν)) (d₁ + d₂)³"

    dissipation_rate: Number = parameter("m^2/s^3", above=0, power=0.5)
    kinematic_viscosity: Number = parameter("m^2/s", above=0, power=-0.5)

    def __call__(self, x: Array, y: Array) -> Array:
        return self._scale() * _summed_diameters(self.shape, x, y) ** 3

    def factors(self, x: Array) -> Pairs:
        return _summed_diameters_cubed(self._scale(), collision_diameter(self.shape, x))

    def _scale(self) -> Number:
        return jnp.sqrt(jnp.pi * self.dissipation_rate / (120 * self.kinematic_viscosity))


@built_in("kernels")
class DifferentialSettling(AbstractKernel, AbstractShaped):
    """One sphere overtakes another.

    The speed is Stokes', so it holds for Reynolds numbers below 1. With a `shape`, Δρ is that of
    the solid, and the d² in u is the solid sphere's d³ over the mobility diameter.

    Attributes:
        density_difference: The magnitude Δρ between particle and fluid, in kg/m³.
        viscosity: μ, in Pa s.
        gravity: g, in m/s².
    """

    equation = "K = π / 4 (d₁ + d₂)² |u₁ − u₂|; u = Δρ g d² / (18 μ)"

    density_difference: Number = parameter("kg/m^3", at_least=0, power=1)
    viscosity: Number = parameter("Pa*s", above=0, power=-1)
    gravity: Number = parameter("m/s^2", at_least=0, default=GRAVITY, power=1)

    def __call__(self, x: Array, y: Array) -> Array:
        area = jnp.pi / 4 * _summed_diameters(self.shape, x, y) ** 2
        return area * jnp.abs(self._speed(x) - self._speed(y))

    def _speed(self, x: Array) -> Array:
        weight = self.density_difference * self.gravity * x
        return weight / (3 * jnp.pi * self.viscosity * mobility_diameter(self.shape, x))


@built_in("kernels")
class Equipartition(AbstractKernel, AbstractShaped):
    """Equal kinetic energy for all, as in fluid beds.

    Here a and b are the volumes over `reference`, so that `rate` is in m³/s. With a `shape`, the
    first bracket holds the volumes within the collision diameters.
    """

    equation = "K = rate (a^⅓ + b^⅓)² √(1 / a + 1 / b)"

    rate: Number = parameter("m^3/s", at_least=0, power=1)
    reference: Number = parameter("m^3", above=0, default=1.0)

    def __call__(self, x: Array, y: Array) -> Array:
        a, b = (outer_volume(self.shape, size) / self.reference for size in (x, y))
        speed = jnp.sqrt(self.reference / x + self.reference / y)
        return self.rate * (jnp.cbrt(a) + jnp.cbrt(b)) ** 2 * speed


def _summed_diameters(shape: Fractal | None, x: Array, y: Array) -> Array:
    return collision_diameter(shape, x) + collision_diameter(shape, y)


def _summed_diameters_cubed(scale: Number, d: Array) -> Pairs:
    return [(scale * binomial * d**k, d ** (3 - k)) for k, binomial in enumerate((1, 3, 3, 1))]
