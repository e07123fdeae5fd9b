"""Pytrees of one form, which are traced and compiled once however many they are."""

from collections.abc import Callable
from typing import Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

T = TypeVar("T")
U = TypeVar("U")


class Stack(eqx.Module, Generic[T]):
    """Its arrays have a first axis over the members. A single member is held as it is.

    With a `count` of None it is single, and what is mapped has no such axis either.
    """

    members: T
    count: int | None = eqx.field(static=True)

    def map(self, function: Callable[..., U], *rows: PyTree) -> U:
        """`function(member, *row)` for each. All arrays of `rows` and the result have that axis."""
        if self.count is None:
            return function(self.members, *rows)
        if self.count > 1:
            return eqx.filter_vmap(function, in_axes=_first_axis)(self.members, *rows)
        return on_arrays(lambda x: jnp.asarray(x)[None], function(self.members, *row_of(rows, 0)))

    def derive(self, function: Callable[..., U], *rows: PyTree) -> "Stack[U]":
        """The same, as a stack."""
        if self.count != 1:
            return Stack(self.map(function, *rows), self.count)
        return Stack(function(self.members, *row_of(rows, 0)), 1)

    def repeated(self, positions: list[int]) -> "Stack[T]":
        """The members at these positions."""
        if positions == list(range(self.count or 1)):
            return self
        return Stack(row_of(self.map(lambda member: member), jnp.array(positions)), len(positions))


def on_arrays(function: Callable[[jax.Array], jax.Array], tree: T) -> T:
    return jax.tree.map(lambda leaf: function(leaf) if eqx.is_array(leaf) else leaf, tree)


def row_of(tree: T, index: PyTree) -> T:
    return on_arrays(lambda x: x[index] if x.ndim else x, tree)


def _first_axis(leaf: PyTree) -> int | None:
    """A Python number is common to all members, and stays so once JAX has made it an array."""
    return 0 if eqx.is_array(leaf) and leaf.ndim else None
