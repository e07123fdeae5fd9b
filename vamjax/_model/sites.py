"""The places in a mechanism that hold formulas, and the sizes that each may see."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
from jax.tree_util import KeyPath
from jaxtyping import PyTree

from .._core.parameters import Domain, domain_at
from .._core.paths import Signature, dotted, signature_at, steps_along
from .._core.registry import is_built_in, is_formula
from .._formulas.formula import Formula
from .._formulas.nodes import Node, number


class Site(NamedTuple):
    path: KeyPath
    name: str
    formula: Formula
    signature: Signature | None  # None where only a number may stand
    domain: Domain | None  # None where only a function may, or nothing is declared
    power: float | None  # the mechanism's rate goes as this power of the formula, if any

    @property
    def sizes(self) -> dict[str, Node]:
        """The names for sizes here. Fragments may name a partner, and then depend on it."""
        if self.signature is None:
            return {}
        family, particles, axes = self.signature
        letters = "xyz"[: particles + (family == "fragments" and self.may_have_partner)]
        if len(axes) == 2:
            names = [letter + axis for letter in letters for axis in "12"]
            return {name: Node("size", value=i) for i, name in enumerate(names)}
        volumes = {letter: Node("size", value=i) for i, letter in enumerate(letters)}
        names = ["d"] if len(letters) == 1 else ["d1", "d2", "d3"]
        return volumes | dict(zip(names, map(_diameter, volumes.values()), strict=False))

    @property
    def is_per_axis(self) -> bool:
        """Whether it is one of the two halves of a `Separable`."""
        return self.name.rpartition(".")[2] in ("first", "second")

    @property
    def may_have_partner(self) -> bool:
        return len(self.path) == 1


Formulas = list[tuple[Site, Node]]
"""Each place, with its formula written out."""


def sites(mechanism: PyTree, dimensions: int, prefix: str = "") -> Iterator[Site]:
    for path, node in jax.tree.leaves_with_path(mechanism, is_leaf=is_formula):
        if isinstance(node, Formula):
            name = f"{prefix}.{dotted(mechanism, path)}".lstrip(".")
            signature = signature_at(mechanism, path, dimensions)
            yield Site(
                path, name, node, signature, domain_at(mechanism, path), _power(mechanism, path)
            )


def _power(mechanism: PyTree, path: KeyPath) -> float | None:
    """A subclass may use an inherited field in any way, so only its own declarations count."""
    powers = [
        field.metadata.get("power")
        for owner, field, _ in steps_along(mechanism, path)
        if is_built_in(owner) or field.name in type(owner).__annotations__
    ]
    return math.prod(powers) if len(powers) == len(path) and None not in powers else None  # type: ignore[arg-type]


def _diameter(volume: Node) -> Node:
    return Node("cbrt", (Node("*", (number(6 / math.pi), volume)),))
