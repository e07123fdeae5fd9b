"""Coalescence of drops and bubbles in turbulence, in SI. Each includes its efficiency."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from .._core.parameters import parameter
from .._core.registry import built_in
from .._core.types import Number
from .._physics.diameters import AbstractShaped, collision_diameter, outer_volume
from .._physics.eddies import stirred
from .._physics.gas import GRAVITY
from ._algebraic import AbstractKernel


@built_in("kernels")
class CoulaloglouTavlarides(AbstractKernel, AbstractShaped):
    """Drops merge if the film between them drains in time: Coulaloglou and Tavlarides (1977).

    Attributes:
        dissipation_rate: ε, in m²/s³.
        surface_tension: σ, in N/m.
        continuous_density: The liquid's density ρ, in kg/m³.
        viscosity: The liquid's dynamic viscosity μ, in Pa s.
        volume_fraction: The drops' share φ of the volume, which damps the turbulence.
        c3: C₃. Published values differ by six decades, so fit it.
        c4: C₄, in 1/m². Published values differ by four.
    """

    equation = (
        "K = C₃ ε^⅓ (x^⅔ + y^⅔) √(x^(2/9) + y^(2/9)) λ / (1 + φ); "
        "λ = exp(−C₄ μ ρ ε h⁴ / (σ² (1 + φ)³)); "
        "h = (x y)^⅓ / (x^⅓ + y^⅓)"
    )

    dissipation_rate: Number = parameter("m^2/s^3", at_least=0)
    surface_tension: Number = parameter("N/m", above=0)
    continuous_density: Number = parameter("kg/m^3", above=0)
    viscosity: Number = parameter("Pa*s", above=0)
    volume_fraction: Number = parameter(at_least=0, at_most=1, default=0.0, kw_only=True)
    c3: Number = parameter(at_least=0, kw_only=True, power=1)
    c4: Number = parameter("1/m^2", at_least=0, kw_only=True)

    def __call__(self, x: Array, y: Array) -> Array:
        a, b = jnp.cbrt(outer_volume(self.shape, x)), jnp.cbrt(outer_volume(self.shape, y))
        damped = stirred(self.dissipation_rate) / (1 + self.volume_fraction) ** 3
        drainage = self.viscosity * self.continuous_density * damped / self.surface_tension**2
        efficiency = jnp.exp(-self.c4 * drainage * (a * b / (a + b)) ** 4)
        return self.c3 * (a**2 + b**2) * _eddy_speed(damped, a, b) * efficiency


@built_in("kernels")
class PrinceBlanch(AbstractKernel, AbstractShaped):
    """Bubbles meet by turbulence, buoyancy and shear, and may merge: Prince and Blanch (1990).

    Attributes:
        dissipation_rate: ε, in m²/s³.
        surface_tension: σ, in N/m.
        continuous_density: The liquid's density ρ, in kg/m³.
        c1: C₁. Both 0.089 and 0.356 are in use.
        film_ratio: The film's first thickness h₀ over that at which it breaks, h₁. Both 1e3 and
            1e4 are in use.
        shear_rate: The mean flow's G, in 1/s.
        gravity: g, in m/s².
        buoyancy: Whether the rise speeds u count.
    """

    equation = (
        "K = (d₁ + d₂)² (C₁ π ε^⅓ √(d₁^⅔ + d₂^⅔) + π |u₁ − u₂| / 4 + G (d₁ + d₂) / 6) λ; "
        "u = √(2.14 σ / (ρ d) + 0.505 g d); "
        "λ = exp(−√(ρ r³ / (16 σ)) ln(h₀ / h₁) ε^⅓ / r^⅔); "
        "r = d₁ d₂ / (d₁ + d₂)"
    )

    dissipation_rate: Number = parameter("m^2/s^3", at_least=0)
    surface_tension: Number = parameter("N/m", above=0)
    continuous_density: Number = parameter("kg/m^3", above=0)
    c1: Number = parameter(at_least=0, kw_only=True)
    film_ratio: Number = parameter(at_least=1, kw_only=True)
    shear_rate: Number = parameter("1/s", at_least=0, default=0.0, kw_only=True)
    gravity: Number = parameter("m/s^2", at_least=0, default=GRAVITY, kw_only=True)
    buoyancy: bool = eqx.field(default=True, static=True, kw_only=True)

    def __call__(self, x: Array, y: Array) -> Array:
        d1, d2 = collision_diameter(self.shape, x), collision_diameter(self.shape, y)
        speed = self.c1 * jnp.pi * _eddy_speed(stirred(self.dissipation_rate), d1, d2)
        speed += self.shear_rate * (d1 + d2) / 6
        if self.buoyancy:
            speed += jnp.pi / 4 * jnp.abs(self._rise_speed(d1) - self._rise_speed(d2))
        return (d1 + d2) ** 2 * speed * self._efficiency(d1 * d2 / (d1 + d2))

    def _rise_speed(self, d: Array) -> Array:
        capillary = 2.14 * self.surface_tension / (self.continuous_density * d)
        return jnp.sqrt(capillary + 0.505 * self.gravity * d)

    def _efficiency(self, r: Array) -> Array:
        thinning = jnp.sqrt(self.continuous_density * r**3 / (16 * self.surface_tension))
        contact = r / jnp.cbrt(stirred(self.dissipation_rate) * r)
        return jnp.exp(-thinning * jnp.log(self.film_ratio) / contact)


def _eddy_speed(dissipation_rate: Number, a: Array, b: Array) -> Array:
    """The relative speed of two eddies of these lengths, in the inertial range."""
    return jnp.cbrt(dissipation_rate) * jnp.sqrt(a ** (2 / 3) + b ** (2 / 3))
