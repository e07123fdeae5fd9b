"""Particles that are not solid spheres, for the `shape` of a kernel or a rate.

x is then the volume of a particle's solid, which collisions conserve.
"""

import jax.numpy as jnp
from jaxtyping import Array

from ._core.parameters import AbstractParameters, parameter
from ._core.registry import built_in
from ._core.sizes import sphere_diameter
from ._core.types import Number
from ._population.geometry import UNIT_DENSITY

__all__ = ["Fractal"]


@built_in("shapes")
class Fractal(AbstractParameters):
    """An aggregate of primary particles of volume x₀.

    Neither this collision diameter nor the mobility diameter falls below that of the solid sphere
    of volume x. So the smallest particles are spheres, and each diameter rises continuously and
    strictly with x. With D = 3 and f = 1, all particles are spheres.

    Attributes:
        dimension: The fractal dimension D, from above 1 for chains to 3.
        primary_diameter: d₀, in m.
        packing: The packing factor f: at D = 3, the outer volume over that of the solid.
    """

    equation = "d = d₀ (f x / x₀)^(1/D)"

    dimension: Number = parameter(above=1, at_most=3)
    primary_diameter: Number = parameter("m", above=0)
    packing: Number = parameter(above=0, default=1.0)

    def collision_diameter(self, x: Number) -> Array:
        """The outer diameter d, at which particles touch."""
        return self._diameter(x, 1.0)

    def mobility_diameter(self, x: Number) -> Array:
        """That of the sphere with the same drag in a continuum, by Naumann's (2003) fit.

        It is (−0.06483 D² + 0.6353 D − 0.4898) d.
        """
        return self._diameter(x, -0.06483 * self.dimension**2 + 0.6353 * self.dimension - 0.4898)

    def aerodynamic_diameter(self, x: Number, particle_density: Number) -> Array:
        """That of the sphere of 1000 kg/m³ that settles as fast, in Stokes flow without slip.

        Args:
            x: The volume of the solid.
            particle_density: The density of the solid, in kg/m³.
        """
        solid = sphere_diameter(x)
        return solid * jnp.sqrt(particle_density / UNIT_DENSITY * solid / self.mobility_diameter(x))

    def _diameter(self, x: Number, share: Number) -> Array:
        """A share of the fractal's diameter, or the solid sphere's if that is larger."""
        solid = sphere_diameter(x)
        size = jnp.log(solid / self.primary_diameter)
        swelling = (3 / self.dimension - 1) * size + jnp.log(self.packing) / self.dimension
        swelling += jnp.log(share)
        # The two tie at D = 3, where the derivative is that from below, the only side that D has.
        is_open = jnp.where(swelling == 0, size > 0, swelling > 0)
        return solid * jnp.exp(jnp.where(is_open, swelling, 0))
