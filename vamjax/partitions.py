"""The share c of the particles of each size that a `Classifier` sends to its coarse stream.

With a `bypass` R, that share goes there unclassified: c = R + (1 − R) c₀(d), for the diameter d.
Any JAX function of the volume `(x)` is a partition too, and so is a `Formula`.
"""

import abc
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ._core.errors import InputError
from ._core.parameters import AbstractParameters, at_start, component, parameter
from ._core.registry import built_in
from ._core.sizes import sphere_diameter, sphere_volume
from ._core.trees import as_floats, is_concrete
from ._core.types import Number, Numbers, Rate
from ._numerics.quadrature import around, landmarks

__all__ = ["Logistic", "MolerusHoffmann", "Plitt", "Screen", "Table", "Whiten", "WithBypass"]

_SATURATED = 700.0  # the largest exponent that is needed, or finite


class AbstractPartition(AbstractParameters):
    """A curve, and a share that passes it by.

    Attributes:
        bypass: R, which in a hydrocyclone is about the share of the water that leaves as underflow.
    """

    bypass: Number = parameter(at_least=0, at_most=1, default=0.0, kw_only=True)

    @abc.abstractmethod
    def _corrected(self, d: Array) -> Number: ...

    def __call__(self, x: Array) -> Array:
        return jnp.asarray(self.bypass + (1 - self.bypass) * self._corrected(sphere_diameter(x)))


class AbstractCurve(AbstractPartition):
    """A curve in u = d / d₅₀.

    Attributes:
        cut_diameter: d₅₀, in m: where c₀ is ½.
        sharpness: The larger, the more like a screen.
    """

    cut_diameter: Number = parameter("m", above=0)
    sharpness: Number = parameter(above=0)

    def _landmarks(self) -> Array:
        return sphere_volume(self.cut_diameter) * jnp.exp(around(0.0, 3 / (2 + self.sharpness)))


@built_in("partitions")
class Plitt(AbstractCurve):
    """For hydrocyclones, with u = d / d₅₀ and the sharpness m."""

    equation = "c₀ = 1 − exp(−ln 2 u^m)"

    def _corrected(self, d: Array) -> Array:
        exponent = jnp.minimum(
            self.sharpness * jnp.log(d / self.cut_diameter), math.log(_SATURATED)
        )
        return -jnp.expm1(-math.log(2) * jnp.exp(exponent))


@built_in("partitions")
class Whiten(AbstractCurve):
    """Also Lynch and Rao's, with u = d / d₅₀ and the sharpness α."""

    equation = "c₀ = (e^(αu) − 1) / (e^(αu) + e^α − 2)"

    def _corrected(self, d: Array) -> Array:
        def log_expm1(z: Number) -> Array:
            return z + jnp.log(-jnp.expm1(-z))

        alpha = self.sharpness
        return jax.nn.sigmoid(log_expm1(alpha * d / self.cut_diameter) - log_expm1(alpha))


@built_in("partitions")
class MolerusHoffmann(AbstractCurve):
    """For air classifiers, with u = d / d₅₀ and the sharpness α."""

    equation = "c₀ = 1 / (1 + exp(α (1 − u²)) / u²)"

    def _corrected(self, d: Array) -> Array:
        u = d / self.cut_diameter
        return jax.nn.sigmoid(2 * jnp.log(u) + self.sharpness * (u**2 - 1))


@built_in("partitions")
class Logistic(AbstractPartition):
    """A logistic curve in diameter.

    Attributes:
        cut_diameter: d₅₀, in m.
        probable_error: E, in m: half of the way from where c₀ is ¼ to where it is ¾.
    """

    equation = "c₀ = 1 / (1 + exp(ln 3 (d₅₀ − d) / E))"

    cut_diameter: Number = parameter("m", above=0)
    probable_error: Number = parameter("m", above=0)

    def _corrected(self, d: Array) -> Array:
        return jax.nn.sigmoid(math.log(3) * (d - self.cut_diameter) / self.probable_error)

    def _landmarks(self) -> Array:
        diameters = around(self.cut_diameter, self.probable_error)
        return sphere_volume(jnp.maximum(diameters, 1e-3 * self.cut_diameter))


@built_in("partitions")
class Screen(AbstractPartition):
    """A perfect cut: c₀ = 1 above `cut_diameter`, in m, and 0 below."""

    cut_diameter: Number = parameter("m", above=0)

    def _corrected(self, d: Array) -> Array:
        return jnp.where(d > self.cut_diameter, 1.0, 0.0)


@built_in("partitions")
class Table(AbstractPartition):
    """A measured c₀: straight in ln d between its points, and level beyond them.

    Attributes:
        diameters: Increasing, in m.
        shares: c₀ at each, from 0 to 1.
    """

    diameters: Numbers = parameter("m", above=0, table=True)
    shares: Numbers = parameter(at_least=0, at_most=1, table=True)

    def __check_init__(self) -> None:
        diameters, shares = map(as_floats, at_start((self.diameters, self.shares)))
        if diameters.ndim != 1 or diameters.shape != shares.shape or diameters.size < 2:
            raise InputError("Table needs a list of two or more diameters, and as many shares.")
        if is_concrete(diameters) and np.any(np.diff(diameters) <= 0):
            raise InputError("The diameters of Table must increase. Sort them, and drop repeats.")

    def _corrected(self, d: Array) -> Array:
        return jnp.interp(jnp.log(d), jnp.log(as_floats(self.diameters)), as_floats(self.shares))

    def _landmarks(self) -> Array:
        return sphere_volume(jnp.asarray(self.diameters))


@built_in("partitions")
class WithBypass(AbstractPartition):
    """Your own c₀: a `function` of the volume `(x)`, or a `Formula`."""

    function: Rate = component("partitions")

    def _corrected(self, d: Array) -> Number:
        return self.function(sphere_volume(d))


landmarks.register(AbstractCurve, AbstractCurve._landmarks)
landmarks.register(Logistic, Logistic._landmarks)
landmarks.register(Table, Table._landmarks)
