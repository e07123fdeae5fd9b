"""Collision kernels K(x, y): collisions per time and space, per concentration of each partner.

Arguments are particle volumes; in SI, K is in m³/s. Any symmetric JAX function `(x, y)` is a
kernel too.
"""

import abc

import jax.numpy as jnp
from jaxtyping import Array, Float

from ._parameters import AbstractParameters, Number, parameter

__all__ = ["AbstractKernel", "Constant", "Product", "Sum"]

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
