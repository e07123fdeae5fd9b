"""Fragments of drops and bubbles in turbulence."""

import math

import jax.numpy as jnp
from jax.scipy import stats
from jaxtyping import Array

from .._core.parameters import AbstractParameters
from .._core.registry import built_in
from .._numerics.division import divide
from .._numerics.quadrature import landmarks
from .._physics.diameters import collision_diameter
from .._physics.eddies import AbstractEddyBreakup


@built_in("fragments")
class CoulaloglouTavlarides(AbstractParameters):
    """Two fragments, normal in volume.

    After Coulaloglou and Tavlarides (1977), with 4.80027 for 4.8, which conserves volume.
    """

    equation = "β = 4.8 exp(−4.5 (2 x / y − 1)²) / y"

    def __call__(self, x: Array, y: Array) -> Array:
        share = stats.norm.pdf(divide(x, y), 1 / 2, 1 / 6) / math.erf(3 / math.sqrt(2))
        return jnp.where(x <= y, divide(2 * share, y), 0)

    def _landmarks(self) -> Array:
        return jnp.arange(1, 6) / 6


@built_in("fragments")
class LuoSvendsen(AbstractEddyBreakup):
    """Two fragments, most often a small and a large one, after Luo and Svendsen (1996).

    Ω and S are those of `rates.LuoSvendsen`, which takes the same conditions. A parent that is too
    small to break has the shares of the smallest that can.
    """

    equation = "β = Ω(x / y) / (y S)"

    def __call__(self, x: Array, y: Array) -> Array:
        eddies = self._eddies(collision_diameter(self.shape, y))
        smaller = divide(jnp.minimum(x, y - x), y)
        return jnp.where(x <= y, divide(eddies.splitting(smaller) / eddies.total(), y), 0)


landmarks.register(CoulaloglouTavlarides, CoulaloglouTavlarides._landmarks)
