from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from .._network import Network, log_size
from .._parameters import Number, parameter
from ._algebraic import AbstractKernel


class Neural(AbstractKernel):
    """A kernel to be learned: K = rate exp(network), symmetric and positive by construction.

    It starts as the constant `rate`. Mark it with `Free.weights(kernel)` and fit with Optax.

    Attributes:
        rate: A typical value of K, in m³/s.
        reference: A typical particle volume.
        width: The neurons in each hidden layer.
        depth: The hidden layers.
        seed: The random seed of their first weights.
    """

    rate: Number = parameter("m^3/s", above=0)
    reference: Number = parameter("m^3", above=0, default=1.0)
    width: int = eqx.field(static=True, default=16)
    depth: int = eqx.field(static=True, default=2)
    seed: int = eqx.field(static=True, default=0)
    network: Any = eqx.field(default=None, kw_only=True, metadata={"derived": True})

    def __post_init__(self) -> None:
        self.network = self.network or Network(2, self.width, self.depth, self.seed)

    def __call__(self, x: Array, y: Array) -> Array:
        a, b = log_size(x, self.reference), log_size(y, self.reference)
        # Both features are symmetric; the second is a smooth |a − b|.
        features = jnp.stack([a + b, jnp.logaddexp(a - b, b - a)], axis=-1)
        return self.rate * jnp.exp(
            jnp.vectorize(self.network.__call__, signature="(f)->()")(features)
        )
