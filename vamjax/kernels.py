"""Collision kernels K(x, y): collisions per time and space, per concentration of each partner.

Arguments are particle volumes; in SI, K is in m³/s. Any symmetric JAX function `(x, y)` is a
kernel too.
"""

import abc
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from ._parameters import AbstractParameters, Number, component, parameter

__all__ = ["AbstractKernel", "Constant", "Product", "Separable", "Sum"]

Factors = list[tuple[Float[Array, " sizes"], Float[Array, " sizes"]]]


class AbstractKernel(AbstractParameters):
    """Subclass this to give a kernel a fast path."""

    @abc.abstractmethod
    def __call__(self, x: Array, y: Array) -> Array:
        """K(x, y)."""

    def factors(self, x: Float[Array, " sizes"]) -> Factors | None:
        """Pairs (f(x), g(x)) with K(x, y) = Σ f(x) g(y), or None if there are none.

        With them, collisional breakage costs O(cells) a step instead of O(cells²).
        """
        return None


class Constant(AbstractKernel):
    """K = rate, in m³/s."""

    rate: Number = parameter("m^3/s", at_least=0)

    def __call__(self, x: Array, y: Array) -> Array:
        return self.rate * jnp.ones_like(x + y)

    def factors(self, x: Array) -> Factors:
        return [(self.rate * jnp.ones_like(x), jnp.ones_like(x))]


class Product(AbstractKernel):
    """K = rate (x y / reference²)^exponent. `rate`, in m³/s, is K for two reference particles."""

    rate: Number = parameter("m^3/s", at_least=0)
    exponent: Number = parameter(default=1.0)
    reference: Number = parameter("m^3", above=0, default=1.0)

    def __call__(self, x: Array, y: Array) -> Array:
        return self.rate * ((x / self.reference) * (y / self.reference)) ** self.exponent

    def factors(self, x: Array) -> Factors:
        power = (x / self.reference) ** self.exponent
        return [(self.rate * power, power)]


class Sum(AbstractKernel):
    """K = rate (x + y), Golovin's kernel, with `rate` in 1/s."""

    rate: Number = parameter("1/s", at_least=0)

    def __call__(self, x: Array, y: Array) -> Array:
        return self.rate * (x + y)

    def factors(self, x: Array) -> Factors:
        return [(self.rate * x, jnp.ones_like(x)), (jnp.ones_like(x), self.rate * x)]


class Separable(AbstractParameters):
    """The 2-D kernel K = first(x₁, y₁) second(x₂, y₂), which is applied one axis at a time."""

    first: Callable[..., Any] = component("kernels")
    second: Callable[..., Any] = component("kernels")

    def __call__(self, x1: Array, x2: Array, y1: Array, y2: Array) -> Array:
        return self.first(x1, y1) * self.second(x2, y2)
