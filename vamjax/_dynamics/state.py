"""What is integrated, and its place in the one flat vector that Diffrax steps."""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._discretise.change import Population
from .._discretise.instant import Account

Time = Float[Array, ""]
Vector = Float[Array, " entries"]


class FullState(NamedTuple):
    """Each member has its own unit (see `Tank`) and its own allowed error (see `Tolerance`)."""

    population: Population
    account: Account
    variables: Float[Array, " variables"]
    faults: Float[Array, ""]  # rises while a rate is not finite, where a NaN would spoil gradients


def flattened(state: FullState) -> Vector:
    """One array costs a step far fewer operations than seven, and has one Jacobian."""
    population = state.population.ravel()
    rest = jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(state[1:])])
    # Measured: XLA runs one concatenation of all a third slower.
    return jnp.pad(population, (0, len(rest))) + jnp.pad(rest, (len(population), 0))


def structured(vector: Vector, like: FullState) -> FullState:
    """The inverse of `flattened`."""
    leaves, structure = jax.tree.flatten(like)
    shapes = [jnp.shape(leaf) for leaf in leaves]
    spans = itertools.pairwise(itertools.accumulate(map(math.prod, shapes), initial=0))
    pieces = [vector[a:b].reshape(shape) for (a, b), shape in zip(spans, shapes, strict=True)]
    return jax.tree.unflatten(structure, pieces)
