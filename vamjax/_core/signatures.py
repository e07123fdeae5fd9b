"""How a function of sizes is called, as the field that holds it declares."""

from typing import NamedTuple

import jax
from jaxtyping import PyTree

from .paths import steps_along

_PARTICLES = {"kernels": 2, "fragments": 2, "rates": 1, "densities": 1, "partitions": 1}


class Signature(NamedTuple):
    """How a function of sizes is called."""

    family: str
    particles: int
    axes: range  # the properties that it sees of each


def signature_at(tree: PyTree, path: jax.tree_util.KeyPath, dimensions: int) -> Signature | None:
    """As the field at that place declares; None if it takes no function of sizes."""
    fields = [step.field for step in steps_along(tree, path)]
    family = fields[-1].metadata.get("family") if fields else "densities"
    if family not in _PARTICLES:
        return None
    particles = (fields and fields[-1].metadata.get("particles")) or _PARTICLES[family]
    own_axis = [int(field.name == "second") for field in fields if field.metadata.get("per_axis")]
    axes = range(own_axis[0], own_axis[0] + 1) if own_axis else range(dimensions)
    return Signature(family, particles, axes)
