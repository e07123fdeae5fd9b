"""The small network behind learned kernels and rates."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core import memory
from .._core.errors import InputError
from .._core.parameters import AbstractParameters
from .._core.types import Number


class NeuralNetwork(eqx.Module):
    """A linear map, which is a power law in log sizes, plus a perceptron. It starts at 0."""

    slopes: Float[Array, " features"]
    perceptron: eqx.nn.MLP

    def __init__(self, features: int, width: int, depth: int, seed: int) -> None:
        if min(width, depth) < 1:
            raise InputError("A network's width and depth must be at least 1.")
        floats = depth * (10 * width**2 + 10**4)  # with gradients, and each layer's own objects
        memory.require(floats, "A network of this width and depth", "Make it smaller.")
        perceptron = eqx.nn.MLP(
            features, "scalar", width, depth, jnp.tanh, key=jax.random.key(seed)
        )
        last = jax.tree.map(jnp.zeros_like, perceptron.layers[-1])
        self.perceptron = eqx.tree_at(lambda p: p.layers[-1], perceptron, last)
        self.slopes = jnp.zeros(features)

    def __call__(self, features: Float[Array, " features"]) -> Float[Array, ""]:
        return self.slopes @ features + self.perceptron(features)


class AbstractNeural(AbstractParameters):
    """The shape of a learned function's network.

    Attributes:
        width: The neurons in each hidden layer.
        depth: The hidden layers.
        seed: The random seed of their first weights.
    """

    _: dataclasses.KW_ONLY
    width: int = eqx.field(static=True, default=16, kw_only=True)
    depth: int = eqx.field(static=True, default=2, kw_only=True)
    seed: int = eqx.field(static=True, default=0, kw_only=True)
    network: Any = eqx.field(default=None, kw_only=True, metadata={"derived": True})

    _features: eqx.AbstractClassVar[int]

    def __post_init__(self) -> None:
        self.network = self.network or NeuralNetwork(
            self._features, self.width, self.depth, self.seed
        )

    def _multiplier(self, *features: Array) -> Array:
        network = jnp.vectorize(self.network.__call__, signature="(f)->()")
        return jnp.exp(network(jnp.stack(features, axis=-1)))


def log_size(x: Array, reference: Number) -> Array:
    """The log of the diameter ratio, which is of order 1 across most data."""
    return jnp.log(x / reference) / 3
