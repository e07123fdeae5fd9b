"""Loss of aerosol to the walls of a stirred chamber, by diffusion and settling, in SI."""

import jax.numpy as jnp
from jaxtyping import Array

from .._core.parameters import parameter
from .._core.registry import built_in
from .._core.types import Number
from .._numerics.quadrature import gauss
from .._physics.diameters import AbstractShaped, mobility_diameter
from .._physics.gas import BOLTZMANN, GRAVITY, mobility


class AbstractWallLoss(AbstractShaped):
    """The gas and the particles, as for `kernels.Fuchs`.

    Attributes:
        temperature: In K.
        viscosity: The gas's dynamic viscosity, in Pa s.
        mean_free_path: The gas's λ, in m.
        particle_density: The density of the solid, in kg/m³.
        gravity: In m/s².
    """

    temperature: Number = parameter("K", above=0)
    viscosity: Number = parameter("Pa*s", above=0)
    mean_free_path: Number = parameter("m", above=0)
    particle_density: Number = parameter("kg/m^3", above=0)
    gravity: Number = parameter("m/s^2", above=0, default=GRAVITY, kw_only=True)

    def _transport(self, x: Array) -> tuple[Array, Array]:
        """The diffusivity and the settling speed."""
        per_force = mobility(mobility_diameter(self.shape, x), self.viscosity, self.mean_free_path)
        weight = self.particle_density * x * self.gravity
        return BOLTZMANN * self.temperature * per_force, weight * per_force


@built_in("rates")
class SphereWallLoss(AbstractWallLoss):
    """Removal in a spherical chamber, in 1/s, after Crump and Seinfeld (1981).

    The integral runs from 0 to z = π v / (2 w), with w = √(k D), for a particle's diffusivity D and
    settling speed v.

    Attributes:
        radius: The chamber's R, in m.
        eddy_coefficient: The eddy diffusivity over the squared distance from the wall, k, in 1/s.
    """

    equation = "S = 6 w / (π R z) ∫ t / (eᵗ − 1) dt + 3 v / (4 R)"

    radius: Number = parameter("m", above=0, kw_only=True, power=-1)
    eddy_coefficient: Number = parameter("1/s", above=0, kw_only=True)

    def __call__(self, x: Array) -> Array:
        diffusivity, v = self._transport(x)
        w = jnp.sqrt(self.eddy_coefficient * diffusivity)
        return (6 / jnp.pi * w * _debye(jnp.pi * v / (2 * w)) + 3 / 4 * v) / self.radius


@built_in("rates")
class BoxWallLoss(AbstractWallLoss):
    """Removal in a rectangular chamber, in 1/s, after Crump and Seinfeld (1981).

    Here w = √(k D), for a particle's diffusivity D and settling speed v.

    Attributes:
        length: L, in m.
        width: W, in m.
        height: H, in m.
        eddy_coefficient: The eddy diffusivity over the squared distance from the wall, k, in 1/s.
    """

    equation = "S = 4 w (1 / L + 1 / W) / π + v coth(π v / (4 w)) / H"

    length: Number = parameter("m", above=0, kw_only=True)
    width: Number = parameter("m", above=0, kw_only=True)
    height: Number = parameter("m", above=0, kw_only=True)
    eddy_coefficient: Number = parameter("1/s", above=0, kw_only=True)

    def __call__(self, x: Array) -> Array:
        diffusivity, v = self._transport(x)
        sideways = 4 / jnp.pi * jnp.sqrt(self.eddy_coefficient * diffusivity)
        upright = v / jnp.tanh(v / sideways)
        return sideways * (1 / self.length + 1 / self.width) + upright / self.height


@built_in("rates")
class BoundaryLayerWallLoss(AbstractWallLoss):
    """Removal in a chamber of any form, in 1/s, as in PartMC, after Naumann (2003).

    D is a particle's diffusivity, and v its settling speed.

    Attributes:
        volume: The chamber's V, in m³.
        wall_area: All the area A₁ that particles diffuse to, in m².
        floor_area: The area A₂ that they settle on, in m².
        thickness: The boundary layer's prefactor k, in m.
        exponent: The boundary layer's exponent a.
    """

    equation = "S = (D A₁ / δ + v A₂) / V; δ = k (D / 1 m² s⁻¹)^a"

    volume: Number = parameter("m^3", above=0, kw_only=True, power=-1)
    wall_area: Number = parameter("m^2", at_least=0, kw_only=True)
    floor_area: Number = parameter("m^2", at_least=0, kw_only=True)
    thickness: Number = parameter("m", above=0, kw_only=True)
    exponent: Number = parameter(at_least=0, at_most=1, kw_only=True)

    def __call__(self, x: Array) -> Array:
        diffusivity, v = self._transport(x)
        deposition = diffusivity ** (1 - self.exponent) / self.thickness
        return (deposition * self.wall_area + v * self.floor_area) / self.volume


def _debye(z: Array) -> Array:
    """The mean of t / (eᵗ − 1) from 0 to z."""
    top = jnp.minimum(z, 36.0)  # the rest is lost in rounding
    u, w = gauss(32)
    t = top[..., None] * u
    return top / z * jnp.sum(w * t / jnp.expm1(t), axis=-1)
