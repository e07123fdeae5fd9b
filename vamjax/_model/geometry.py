"""The shape and the density that a model gives its particles."""

from collections.abc import Mapping

import jax
import numpy as np
from jaxtyping import PyTree

from .._core.errors import InputError, warn
from .._core.parameters import Free
from .._core.registry import is_formula
from .._core.sizes import Diameter
from .._core.trees import is_numeric
from .._core.types import Number
from .._formulas.nodes import Node
from .._formulas.operations import evaluate
from .._population.geometry import SPHERES, Geometry
from ..shapes import Fractal
from .expansion import Expansion
from .model import Model, variables_of
from .variables import Variable


def geometry_of(
    model: Model,
    diameter: Diameter | None,
    shape: Fractal | None = None,
    particle_density: Number | None = None,
) -> Geometry:
    """What such a diameter needs: as given, or else as the model's parts have it."""
    if diameter in (None, "volume"):
        return SPHERES
    shape = next(iter(_shapes(model)), None) if shape is None else shape
    density = next(iter(_densities(model)), None) if particle_density is None else particle_density
    needed = shape, density if diameter == "aerodynamic" else None
    return Geometry(*_worked_out(needed, variables_of(model)))


def check_geometry(
    model: Model,
    diameter: Diameter | None,
    shape: Fractal | None = None,
    particle_density: Number | None = None,
) -> None:
    """Raise or warn unless it is clear what such a diameter is in this model."""
    shapes = _shapes(model) if shape is None else [shape]
    densities = _densities(model) if particle_density is None else [particle_density]
    if diameter is None and shapes:
        warn(
            "The particles are not spheres, but the data do not say which diameter they report, so "
            'it is taken as that of the solid sphere. Give diameter="collision" (cameras, laser '
            'diffraction), "mobility", "aerodynamic" or "volume" (Coulter counters).'
        )
    if diameter == "aerodynamic" and not densities:
        warn(
            "The data are aerodynamic diameters, and the particles' density is taken as 1000 "
            "kg/m³. Give the experiment a particle_density."
        )
    needed: dict[str, list[PyTree]] = {"shape": shapes * (diameter not in (None, "volume"))}
    needed["particle_density"] = densities * (diameter == "aerodynamic")
    for name, found in needed.items():
        if len(set(map(_identity, found))) > 1:
            raise InputError(
                f"The model's parts differ in their {name}, so its {diameter} diameter is open. "
                f"Give them all the same, with one Free or one variable for an unknown; or give "
                f"the experiment a {name}."
            )


def _shapes(model: Model) -> list[Fractal]:
    nodes = jax.tree.leaves(model, is_leaf=lambda node: isinstance(node, Fractal))
    return [node for node in nodes if isinstance(node, Fractal)]


def _densities(model: Model) -> list[PyTree]:
    field, found = jax.tree_util.GetAttrKey("particle_density"), jax.tree.leaves_with_path
    return [node for path, node in found(model, is_leaf=is_formula) if path[-1] == field]


def _identity(tree: PyTree) -> tuple[object, ...]:
    def of(leaf: PyTree) -> object:
        if isinstance(leaf, Free):
            return id(leaf)
        return leaf.text if is_formula(leaf) else np.asarray(leaf).item()

    return tuple(map(of, jax.tree.leaves(tree, is_leaf=is_formula)))


def _worked_out(tree: PyTree, variables: Mapping[str, Variable]) -> PyTree:
    def constant(leaf: Node) -> PyTree:
        value = variables.get(str(leaf.value))
        if not is_numeric(value):
            raise InputError(
                "The shape and density by which data are sized must not change during a run. Give "
                "the experiment a shape and a particle_density of plain numbers."
            )
        return value

    def value(node: PyTree) -> PyTree:
        if not is_formula(node):
            return node
        return evaluate(Expansion(variables, ())(node, "shape"), constant, {})

    return jax.tree.map(value, tree, is_leaf=is_formula)
