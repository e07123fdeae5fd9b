"""How fast particles fall, in m/s."""

import jax.numpy as jnp
from jaxtyping import Array

from .._core.parameters import AbstractParameters, parameter
from .._core.registry import built_in
from .._core.sizes import sphere_diameter
from .._core.types import Number
from .._physics.gas import GRAVITY

# Beard's polynomials, from the highest power down.
_ROUND = (-3.27815e-6, 8.55176e-5, -5.78878e-4, -9.87059e-4, -1.53193e-3, 0.992696, -3.18657)
_FLATTENED = (2.38449e-3, -5.42819e-2, 0.475294, -2.04914, 5.23778, -5.00015)


@built_in("rates")
class Beard(AbstractParameters):
    """The fall speed of a drop in air, after Beard (1976). For water it levels off at 9.1 m/s.

    Re is Stokes' below 19 µm, with no slip. Up to 1.07 mm, log Re is a polynomial in the logarithm
    of the drop's weight, and above that of its Bond number. Drops over 7 mm fall as those of 7 mm.
    The defaults are for rain near the ground at 20 °C.

    Attributes:
        air_density: ρₐ, in kg/m³.
        viscosity: The air's μ, in Pa s.
        surface_tension: In N/m.
        density: The liquid's, in kg/m³.
    """

    equation = "v = μ Re / (ρₐ d)"

    air_density: Number = parameter("kg/m^3", above=0, default=1.204)
    viscosity: Number = parameter("Pa*s", above=0, default=1.818e-5)
    surface_tension: Number = parameter("N/m", above=0, default=0.0728)
    density: Number = parameter("kg/m^3", above=0, default=1000.0)

    def __call__(self, x: Array) -> Array:
        d, weight = (
            jnp.minimum(sphere_diameter(x), 7e-3),
            (self.density - self.air_density) * GRAVITY,
        )
        kinematic, tension = self.viscosity / self.air_density, self.surface_tension
        # Each polynomial is read only within its range, so that none overflows.
        davies = 4 / 3 * weight * jnp.clip(d, 19e-6, 1.07e-3) ** 3 / (self.viscosity * kinematic)
        bond = 4 / 3 * weight * jnp.maximum(d, 1.07e-3) ** 2 / tension
        fluids = jnp.sqrt(tension / jnp.cbrt((self.viscosity * kinematic) ** 2 * weight))
        reynolds = jnp.where(
            d < 1.07e-3, _fitted(_ROUND, davies), fluids * _fitted(_FLATTENED, bond * fluids)
        )
        stokes = weight * d**2 / (18 * self.viscosity)
        return jnp.where(d < 19e-6, stokes, kinematic * reynolds / jnp.maximum(d, 19e-6))


def _fitted(coefficients: tuple[float, ...], number: Array) -> Array:
    return jnp.exp(jnp.polyval(jnp.array(coefficients), jnp.log(number)))


@built_in("rates")
class RogersYau(AbstractParameters):
    """The fall speed of a water drop of radius r in air near the ground, in SI.

    It jumps between the pieces. Real drops level off at 9.2 m/s, which this passes at r = 2.1 mm.
    """

    equation = "v = 1.19e8 r² below 35 µm, 8e3 r below 600 µm, and then 201 √r"

    def __call__(self, x: Array) -> Array:
        r = sphere_diameter(x) / 2
        return jnp.where(
            r < 35e-6, 1.19e8 * r**2, jnp.where(r < 600e-6, 8e3 * r, 201 * jnp.sqrt(r))
        )
