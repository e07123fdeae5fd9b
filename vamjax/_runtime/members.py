"""Under `vmap`, a CPU takes the members one by one.

In lockstep every member waits for the slowest, and short loops over cells become strided ones, so
that is several times slower there. An accelerator keeps the lockstep.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jax.interpreters import batching
from jaxtyping import Array, PyTree

from .contexts import is_mapped, is_on_cpu, is_outermost
from .functions import compiled

T = TypeVar("T")


def are_mapped(*args: PyTree) -> bool:
    """Whether the call is directly under a `vmap` over some of these, and is meant for a CPU."""
    return not is_outermost() and any(map(is_mapped, jax.tree.leaves(args))) and is_on_cpu()


def member_by_member(function: Callable[..., T], *args: PyTree) -> T:
    """`function(*args)`, for arguments that `are_mapped`. All of the result is then mapped."""
    mapped, common = eqx.partition(args, is_mapped)
    leaves, structure = jax.tree.flatten(mapped)
    results = []

    def call(operands: list[Array]) -> list[Array]:
        results.append(_over_rows(function, jax.tree.unflatten(structure, operands), common))
        return jax.tree.leaves(results[0])

    found = _mapped_p.bind(*leaves, call=call)
    return jax.tree.unflatten(jax.tree.structure(results[0]), found)


@compiled
def _over_rows(function: Callable[..., T], rows: PyTree, common: PyTree) -> T:
    return lax.map(lambda row: function(*eqx.combine(row, common)), rows)


def _batch(operands: Any, axes: Any, *, call: Any) -> tuple[list[Array], list[int]]:
    pairs = zip(operands, axes, strict=True)
    found = call([jnp.moveaxis(x, axis, 0) if axis else x for x, axis in pairs])
    return found, [0] * len(found)


# It is bound only directly under a `vmap`, so it needs no other rule.
_mapped_p = core.Primitive("vamjax_members")
_mapped_p.multiple_results = True
batching.primitive_batchers[_mapped_p] = _batch
