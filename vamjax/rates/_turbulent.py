"""How often turbulence breaks drops, bubbles and flocs, in SI."""

import jax.numpy as jnp
from jax.scipy.special import erfc
from jaxtyping import Array

from .._core.parameters import parameter
from .._core.registry import built_in
from .._core.types import Number
from .._physics.diameters import AbstractShaped, collision_diameter, outer_volume
from .._physics.eddies import AbstractEddyBreakup, stirred


@built_in("rates")
class CoulaloglouTavlarides(AbstractShaped):
    """Breakage of drops in a stirred tank, in 1/s, after Coulaloglou and Tavlarides (1977).

    The defaults belong to this form in volumes, with ε = N³ D² for an impeller of diameter D that
    turns N times a second. Constants for a form in diameters do not fit it.

    Attributes:
        dissipation_rate: ε, in m²/s³.
        surface_tension: σ, in N/m.
        dispersed_density: The drops' density ρ, in kg/m³.
        volume_fraction: The drops' share φ of the volume, which damps the turbulence.
        c1: C₁.
        c2: C₂.
    """

    equation = "S = C₁ ε^⅓ x^(−2/9) / (1 + φ) · exp(−C₂ σ (1 + φ)² / (ρ ε^⅔ x^(5/9)))"

    dissipation_rate: Number = parameter("m^2/s^3", at_least=0)
    surface_tension: Number = parameter("N/m", above=0)
    dispersed_density: Number = parameter("kg/m^3", above=0)
    volume_fraction: Number = parameter(at_least=0, at_most=1, default=0.0, kw_only=True)
    c1: Number = parameter(at_least=0, default=0.4, kw_only=True, power=1)
    c2: Number = parameter(at_least=0, default=0.08, kw_only=True)

    def __call__(self, x: Array) -> Array:
        length = jnp.cbrt(outer_volume(self.shape, x))
        speed = jnp.cbrt(stirred(self.dissipation_rate) * length) / (1 + self.volume_fraction)
        weber = self.dispersed_density * speed**2 * length / self.surface_tension
        return self.c1 * speed / length * jnp.exp(-self.c2 / weber)


@built_in("rates")
class AlopaeusLaakkonen(AbstractShaped):
    """Breakage against surface tension and viscosity, in 1/s, after Alopaeus and Laakkonen.

    The defaults are for bubbles.

    Attributes:
        dissipation_rate: ε, in m²/s³.
        surface_tension: σ, in N/m.
        continuous_density: The liquid's density ρ₁, in kg/m³.
        dispersed_density: The bubbles' density ρ₂, in kg/m³.
        viscosity: The liquid's dynamic viscosity μ, in Pa s.
        c1: C₁, as a plain number of m^(−2/3). OpenFOAM has 2.25.
        c2: C₂.
        c3: C₃.
    """

    equation = "S = C₁ ε^⅓ erfc √(C₂ σ / (ρ₁ ε^⅔ d^(5/3)) + C₃ μ / (√(ρ₁ ρ₂) ε^⅓ d^(4/3)))"

    dissipation_rate: Number = parameter("m^2/s^3", at_least=0)
    surface_tension: Number = parameter("N/m", above=0)
    continuous_density: Number = parameter("kg/m^3", above=0)
    dispersed_density: Number = parameter("kg/m^3", above=0)
    viscosity: Number = parameter("Pa*s", above=0)
    c1: Number = parameter(at_least=0, kw_only=True, power=1)
    c2: Number = parameter(above=0, default=0.04, kw_only=True)
    c3: Number = parameter(at_least=0, default=0.01, kw_only=True)

    def __call__(self, x: Array) -> Array:
        d = collision_diameter(self.shape, x)
        speed = jnp.cbrt(stirred(self.dissipation_rate) * d)
        weber = self.continuous_density * speed**2 * d / self.surface_tension
        density = jnp.sqrt(self.continuous_density * self.dispersed_density)
        reynolds = density * speed * d / self.viscosity
        share = erfc(jnp.sqrt(self.c2 / weber + self.c3 / reynolds))
        return self.c1 * jnp.cbrt(stirred(self.dissipation_rate)) * share


@built_in("rates")
class LuoSvendsen(AbstractEddyBreakup):
    """Breakage by eddies no larger than the drop or bubble, in 1/s, after Luo and Svendsen (1996).

    The eddies' sizes ξ d run from the smallest up to d, so smaller drops do not break. Use it with
    `fragments.LuoSvendsen`.

    Attributes:
        volume_fraction: The dispersed share φ of the volume.
    """

    equation = (
        "S = ∫ Ω(f) df, over the shares f from 0 to ½ that may split off; "
        "Ω(f) = 0.923 (1 − φ) (ε / d²)^⅓ ∫ (1 + ξ)² ξ^(−11/3) exp(−b ξ^(−11/3)) dξ; "
        "b = 12 σ (f^⅔ + (1 − f)^⅔ − 1) / (2.05 ρ ε^⅔ d^(5/3))"
    )

    volume_fraction: Number = parameter(at_least=0, at_most=1, default=0.0, kw_only=True)

    def __call__(self, x: Array) -> Array:
        d = collision_diameter(self.shape, x)
        scale = (
            0.923 * (1 - self.volume_fraction) * jnp.cbrt(stirred(self.dissipation_rate) * d) / d
        )
        return jnp.where(d > self._smallest_eddy(), scale * self._eddies(d).total(), 0)


@built_in("rates")
class Kusters(AbstractShaped):
    """Breakage of flocs, in 1/s, after Kusters (1991).

    Attributes:
        dissipation_rate: ε, in m²/s³.
        kinematic_viscosity: ν, in m²/s.
        strength: B, in m³/s³: the critical dissipation rate times the collision radius.
    """

    equation = "S = √(4 ε / (15 π ν)) exp(−2 B / (ε d))"

    dissipation_rate: Number = parameter("m^2/s^3", at_least=0)
    kinematic_viscosity: Number = parameter("m^2/s", above=0, power=-0.5)
    strength: Number = parameter("m^3/s^3", at_least=0)

    def __call__(self, x: Array) -> Array:
        critical = 2 * self.strength / collision_diameter(self.shape, x)
        shear = jnp.sqrt(
            4 * stirred(self.dissipation_rate) / (15 * jnp.pi * self.kinematic_viscosity)
        )
        return shear * jnp.exp(-critical / stirred(self.dissipation_rate))
