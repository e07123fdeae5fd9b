"""The way to a place in a pytree: the fields that it passes, its name and its signature."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import jax
from jax.tree_util import KeyPath
from jaxtyping import PyTree

_PARTICLES = {"kernels": 2, "fragments": 2, "rates": 1, "densities": 1, "partitions": 1}


class Step(NamedTuple):
    """A declared field on the way to a place in a tree."""

    owner: object
    field: dataclasses.Field[object]
    position: int  # in the path


def steps_along(node: PyTree, path: KeyPath) -> Iterator[Step]:
    for position, key in enumerate(path):
        if isinstance(key, jax.tree_util.GetAttrKey):
            if field := getattr(node, "__dataclass_fields__", {}).get(key.name):
                yield Step(node, field, position)
            node = getattr(node, key.name)
        elif isinstance(key, jax.tree_util.SequenceKey):
            node = node[key.idx]
        elif isinstance(key, jax.tree_util.DictKey):
            node = node[key.key]
        else:  # a container that does not name its children
            return


def dotted(tree: PyTree, path: KeyPath) -> str:
    """The name of a place in a tree. Fields that declare themselves "unnamed" do not show."""
    hidden = {s.position for s in steps_along(tree, path) if s.field.metadata.get("unnamed")}
    shown = tuple(key for position, key in enumerate(path) if position not in hidden)
    return jax.tree_util.keystr(shown, simple=True, separator=".")


class Signature(NamedTuple):
    """How a function of sizes is called."""

    family: str
    particles: int
    axes: range  # the properties that it sees of each


def signature_at(tree: PyTree, path: KeyPath, dimensions: int) -> Signature | None:
    """As the field at that place declares; None if it takes no function of sizes."""
    fields = [step.field for step in steps_along(tree, path)]
    family = fields[-1].metadata.get("family") if fields else "densities"
    if family not in _PARTICLES:
        return None
    particles = (fields and fields[-1].metadata.get("particles")) or _PARTICLES[family]
    own_axis = [int(field.name == "second") for field in fields if field.metadata.get("per_axis")]
    axes = range(own_axis[0], own_axis[0] + 1) if own_axis else range(dimensions)
    return Signature(family, particles, axes)
