from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from .._core.parameters import parameter
from .._core.registry import built_in
from .._core.types import Number
from .._numerics.network import AbstractNeural, log_size
from ._algebraic import AbstractKernel


@built_in("kernels")
class Neural(AbstractKernel, AbstractNeural):
    """A kernel to be learned, symmetric and positive by construction.

    It starts as the constant `rate`. Mark it with `Free.weights(kernel)` and fit with Optax.

    Attributes:
        rate: A typical value of K, in m³/s.
        reference: A typical particle volume.
    """

    equation = "K = rate exp(network)"

    rate: Number = parameter("m^3/s", above=0, power=1)
    reference: Number = parameter("m^3", above=0, default=1.0)

    _features: ClassVar[int] = 2

    def __call__(self, x: Array, y: Array) -> Array:
        a, b = log_size(x, self.reference), log_size(y, self.reference)
        # Both features are symmetric; the second is a smooth |a − b|.
        return self.rate * self._multiplier(a + b, jnp.logaddexp(a - b, b - a))
