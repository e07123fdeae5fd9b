"""Pytree helpers: what counts as a number, and how to compile over and stack such trees."""

from collections.abc import Iterable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from .errors import InputError

T = TypeVar("T")
_NUMERIC = (float, np.ndarray, np.generic, jax.Array)


def is_numeric(leaf: object) -> bool:
    """Arrays and floats are data; functions, strings and integers are structure."""
    return isinstance(leaf, _NUMERIC)


def is_concrete(*trees: PyTree) -> bool:
    """Whether the values can be looked at now, which they cannot under `jit`, `vmap` or `grad`."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def as_floats(values: object) -> Any:
    """A float array: NumPy where possible, which is quicker to make and never rounds to float32."""
    if isinstance(values, jax.Array):
        return values if jnp.issubdtype(values.dtype, jnp.floating) else values.astype(float)
    try:
        return np.asarray(values, dtype=float)
    except jax.errors.TracerArrayConversionError:
        return jnp.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"Expected numbers, but got {values!r}.") from None
    except OverflowError:
        raise InputError("A number has over 300 digits, which is too large. Correct it.") from None


def moving_and_fixed(primals: PyTree, tangents: PyTree) -> tuple[PyTree, PyTree]:
    """The leaves that have a tangent, and those with None for one, as in Equinox's rules."""
    moves = jax.tree.map(
        lambda _, dx: dx is not None, primals, tangents, is_leaf=lambda x: x is None
    )
    return eqx.partition(primals, moves)


def stack(pytrees: Iterable[T]) -> T:
    """Stack grids, distributions or models along a new first axis, ready for `jax.vmap`.

    The members must differ in their numbers only. Grids may be of different types, but need the
    same number of cells.
    """
    members = list(pytrees)
    if not members:
        raise InputError("There is nothing to stack: give at least one member.")
    if len({jax.tree.structure(member) for member in members}) > 1:
        raise InputError(
            "Members of a stack may differ in their numbers only. Build them all the same way, "
            "from the same classes."
        )
    return jax.tree.map(_stack_leaves, *members)


def _stack_leaves(*leaves: Any) -> Any:
    if not is_numeric(leaves[0]):
        if any(leaf != leaves[0] for leaf in leaves):
            raise InputError(f"Only numbers can differ within a stack, not {leaves[0]!r}.")
        return leaves[0]
    shapes = sorted({np.shape(leaf) for leaf in leaves})
    if len(shapes) > 1:
        raise InputError(
            f"Arrays of shapes {shapes} cannot be stacked. Give every grid the same number of "
            "cells, or make one stack for each size."
        )
    return jnp.stack(leaves)


def without_derivatives(tree: T) -> T:
    """`stop_gradient`, for a tree that may hold text or functions too."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if is_numeric(x) else x, tree)
