"""Luo and Svendsen's integral over the eddies that hit a drop, for their rate and fragments.

An eddy of ξ diameters splits off the share f with the probability exp(−b ξ^(−11/3)), where
b = barrier (f^⅔ + (1 − f)^⅔ − 1). Both integrals, over ξ and over f, end where that is negligible,
so a fixed number of nodes serves drops of any size.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from .._core.parameters import parameter
from .._core.types import Number
from .._numerics.quadrature import gauss, rule_from_zero
from .diameters import AbstractShaped

_NODES = 32
_NEGLIGIBLE = 30.0  # an exponent
_NARROWEST = 1e-6
_CALM = 1e-9  # m²/s³, at which the smallest eddy in water is 6 cm


def stirred(dissipation_rate: Number, least: float = 1e-30) -> Array:
    """A stirrer may be off, and the formulas divide by ε."""
    return jnp.maximum(dissipation_rate, least)


class Eddies(NamedTuple):
    """Those that can break a drop."""

    barrier: Array  # the drop's surface energy over the energy of an eddy of its own size
    span: Array  # ln of the largest over the smallest

    def splitting(self, share: Array) -> Array:
        """The integral over ξ, for a share of at most ½."""
        share = jnp.maximum(share, jnp.finfo(float).tiny ** 0.25)
        b = self.barrier * (share ** (2 / 3) + jnp.expm1(2 / 3 * jnp.log1p(-share)))
        span = jnp.minimum(self.span, 3 / 11 * jnp.log1p(_NEGLIGIBLE / lax.stop_gradient(b)))
        u, w = gauss(_NODES)
        depth = span[..., None] * u  # −ln ξ
        exponent = 8 / 3 * depth - b[..., None] * jnp.exp(11 / 3 * depth)
        return span * jnp.sum(w * (1 + jnp.exp(-depth)) ** 2 * jnp.exp(exponent), axis=-1)

    def total(self) -> Array:
        """The integral of that over all shares up to ½."""
        barrier, span = self.barrier[..., None], self.span[..., None]
        # Up to ½, b is at least 0.4 barrier f^⅔.
        top = jnp.minimum(0.5, (_NEGLIGIBLE / (0.4 * lax.stop_gradient(barrier))) ** 1.5)
        shares, w = rule_from_zero(top, _NODES)
        return jnp.sum(w * Eddies(barrier, span).splitting(shares), axis=-1)


class AbstractEddyBreakup(AbstractShaped):
    """The conditions of Luo and Svendsen's model.

    Attributes:
        dissipation_rate: ε, in m²/s³.
        surface_tension: σ, in N/m.
        continuous_density: The liquid's density ρ, in kg/m³.
        kinematic_viscosity: The liquid's ν, in m²/s.
        eddy_ratio: The smallest eddy that breaks, in Kolmogorov lengths (ν³ / ε)^¼.
    """

    dissipation_rate: Number = parameter("m^2/s^3", at_least=0)
    surface_tension: Number = parameter("N/m", above=0)
    continuous_density: Number = parameter("kg/m^3", above=0)
    kinematic_viscosity: Number = parameter("m^2/s", above=0)
    eddy_ratio: Number = parameter(above=0, default=11.4, kw_only=True)

    def _smallest_eddy(self) -> Number:
        return (
            self.eddy_ratio
            * self.kinematic_viscosity**0.75
            / stirred(self.dissipation_rate, _CALM) ** 0.25
        )

    def _eddies(self, d: Array) -> Eddies:
        """A drop that is too small to break is taken as the smallest that can."""
        span = jnp.maximum(jnp.log(d / self._smallest_eddy()), _NARROWEST)
        d = self._smallest_eddy() * jnp.exp(span)
        inertia = 2.05 * self.continuous_density * stirred(self.dissipation_rate, _CALM) ** (2 / 3)
        return Eddies(12 * self.surface_tension / inertia * d ** (-5 / 3), span)
