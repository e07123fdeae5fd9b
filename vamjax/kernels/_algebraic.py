"""The base class, kernels that are plain algebra, and ways to combine kernels."""

import abc
from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core.parameters import AbstractParameters, component, parameter
from .._core.registry import built_in
from .._core.types import Kernel, Number
from .._runtime.traced import has_fast_path

Pairs = list[tuple[Float[Array, " sizes"], Float[Array, " sizes"]]]


class AbstractKernel(AbstractParameters):
    """Subclass this to give a kernel a fast path."""

    @abc.abstractmethod
    def __call__(self, x: Array, y: Array) -> Array:
        """K(x, y)."""

    def factors(self, x: Float[Array, " sizes"]) -> Pairs | None:
        """Pairs (f(x), g(x)) with K(x, y) = Σ f(x) g(y), or None if there are none.

        With them, collisional breakage costs O(cells) a step instead of O(cells²).
        """
        return None

    def __add__(self, other: Kernel) -> "Total":
        return Total((self, other))

    def __radd__(self, other: Kernel) -> "Total":
        return Total((other, self))

    def __mul__(self, multiplier: Number | Kernel) -> "Scaled":
        return Scaled(self, multiplier)

    __rmul__ = __mul__


def factors_of(kernel: Kernel, x: Array) -> Pairs | None:
    """The pairs of anything that serves as a kernel."""
    return kernel.factors(x) if has_fast_path(kernel, "factors") else None  # type: ignore[attr-defined]


@built_in("kernels")
class Constant(AbstractKernel):
    """The same for all pairs, with `rate` in m³/s."""

    equation = "K = rate"

    rate: Number = parameter("m^3/s", at_least=0, power=1)

    def __call__(self, x: Array, y: Array) -> Array:
        return self.rate * jnp.ones_like(x + y)

    def factors(self, x: Array) -> Pairs:
        return [(self.rate * jnp.ones_like(x), jnp.ones_like(x))]


@built_in("kernels")
class Product(AbstractKernel):
    """A power law. `rate`, in m³/s, is K for two reference particles."""

    equation = "K = rate (x y / reference²)^exponent"

    rate: Number = parameter("m^3/s", at_least=0, power=1)
    exponent: Number = parameter(default=1.0)
    reference: Number = parameter("m^3", above=0, default=1.0)

    def __call__(self, x: Array, y: Array) -> Array:
        return self.rate * ((x / self.reference) * (y / self.reference)) ** self.exponent

    def factors(self, x: Array) -> Pairs:
        power = (x / self.reference) ** self.exponent
        return [(self.rate * power, power)]


@built_in("kernels")
class Sum(AbstractKernel):
    """Golovin's kernel, with `rate` in 1/s."""

    equation = "K = rate (x + y)"

    rate: Number = parameter("1/s", at_least=0, power=1)

    def __call__(self, x: Array, y: Array) -> Array:
        return self.rate * (x + y)

    def factors(self, x: Array) -> Pairs:
        return [(self.rate * x, jnp.ones_like(x)), (jnp.ones_like(x), self.rate * x)]


@built_in("kernels")
class Scaled(AbstractKernel):
    """`multiplier * kernel`, where the multiplier is a number, `Free`, or a function (x, y)."""

    kernel: Kernel = component("kernels", power=1)
    multiplier: Number | Kernel = parameter(at_least=0, family="kernels", power=1)

    def __call__(self, x: Array, y: Array) -> Array:
        multiplier = self.multiplier(x, y) if callable(self.multiplier) else self.multiplier
        return jnp.asarray(multiplier * self.kernel(x, y))

    def factors(self, x: Array) -> Pairs | None:
        if callable(self.multiplier):
            return None
        inner = factors_of(self.kernel, x)
        return inner and [(self.multiplier * f, g) for f, g in inner]


@built_in("kernels")
class Total(AbstractKernel):
    """`kernel + kernel + …`: independent causes of collisions."""

    terms: Sequence[Kernel] = component("kernels")

    def __call__(self, x: Array, y: Array) -> Array:
        return jnp.asarray(sum(term(x, y) for term in self.terms))

    def factors(self, x: Array) -> Pairs | None:
        each = [factors_of(term, x) for term in self.terms]
        return None if None in each else [pair for pairs in each for pair in pairs or ()]


@built_in("kernels")
class Separable(AbstractParameters):
    """A 2-D kernel that is applied one axis at a time."""

    equation = "K = first(x₁, y₁) second(x₂, y₂)"

    first: Kernel = component("kernels", per_axis=True, power=1)
    second: Kernel = component("kernels", per_axis=True, power=1)

    def __call__(self, x1: Array, x2: Array, y1: Array, y2: Array) -> Number:
        return self.first(x1, y1) * self.second(x2, y2)
