"""Fragments of two raindrops that collide."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core.registry import built_in
from .._core.sizes import sphere_diameter, sphere_volume
from .._raindrops import AbstractDropImpact
from ._joint import AbstractJoint
from ._outcomes import Family, Outcome, Pieces, Remnant

_FIRST, _SECOND = 4e-4, 9.5e-4  # the mean diameters of two groups
_WIDEST = 46.0  # the C beyond which their spreads are held
# Spreads are deviations over the mean. A narrower group would fall between the points of a rule.
_SPREADS = np.geomspace(0.02, 0.62, 64)


@built_in("fragments")
class Straub(AbstractDropImpact, AbstractJoint):
    """Straub's raindrops: three groups of fragments, and one drop with what is left.

    g is the ratio of the diameters, and T and S are as in `efficiencies.Straub`. In diameter the
    first group is log-normal and the others normal. Their means are 0.4 mm, 0.95 mm and 0.9 times
    the smaller drop's.

    Where the groups would need more than the pair's volume, they are scaled down. At real fall
    speeds the larger drop does not shrink, so rain settles only if drops also break on their own.
    """

    equation = (
        "numbers = 0.088 max(g C − 7, 0), 0.22 max(C − 21, 0), and 0.04 (46 − C) within 0 and 1; "
        "√12 deviations = 0.125 √C, 0.07 (C − 21) and 0.1 (1 + 0.76 √C) mm, with C at most 46; "
        "C = T² / (S µJ)"
    )

    def _outcome(self, y: Array, z: Array) -> Outcome:
        root = self._kinetic_energy(y, z) / jnp.sqrt(self._surface_energy(y + z) * 1e-6)  # of C
        c, small = root**2, sphere_diameter(z)
        numbers = (
            0.088 * jnp.maximum(jnp.cbrt(y / z) * c - 7, 0),
            0.22 * jnp.maximum(c - 21, 0),
            jnp.clip(0.04 * (46 - c), 0, 1),
        )
        # Left to widen, the second group would soon be of drops larger than the pair.
        root = jnp.minimum(root, np.sqrt(_WIDEST))
        widths = 1.25e-4 * root, 7e-5 * (root**2 - 21), 1e-4 * (1 + 0.76 * root)
        deviations = [width / np.sqrt(12) for width in widths]
        first = jnp.maximum(deviations[0] / _FIRST, _SPREADS[0])
        second = jnp.maximum(deviations[1] / _SECOND, _SPREADS[0])
        shares, sizes = _five_drops(0.9 * small, deviations[2])
        volumes = (
            numbers[0] * sphere_volume(_FIRST) * (1 + first**2) ** 3,
            numbers[1] * sphere_volume(_SECOND) * (1 + 3 * second**2),
            numbers[2] * jnp.sum(shares * sizes, axis=0),
        )
        needed = sum(volumes) / (y + z)
        fits = 1 / jnp.maximum(needed, 1)
        return [
            Family(fits * volumes[0], _log_normal, first, _SPREADS),
            Family(fits * volumes[1], _normal, second, _SPREADS),
            Pieces(fits * numbers[2] * shares, sizes),
            Remnant(jnp.where(needed < 1, z - sum(volumes), -y)),
        ]


def _five_drops(mean: Array, deviation: Array) -> tuple[np.ndarray, Array]:
    """Shares and volumes with the first nine moments of a normal diameter, kept clear of 0."""
    nodes, weights = (a[:, None] for a in np.polynomial.hermite_e.hermegauss(5))
    return weights / weights.sum(), sphere_volume(mean + nodes * jnp.minimum(deviation, mean / 3))


def _log_normal(x: Array, spread: Array) -> Array:
    variance, logarithm = jnp.log1p(spread**2), jnp.log(sphere_diameter(x) / _FIRST)
    return jnp.exp(-((logarithm + variance / 2) ** 2) / (2 * variance)) / x


def _normal(x: Array, spread: Array) -> Array:
    diameter = sphere_diameter(x) / _SECOND
    return jnp.exp(-(((diameter - 1) / spread) ** 2) / 2) * diameter / x
