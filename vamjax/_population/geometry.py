"""A population as an instrument sizes it, which for aggregates is not by their solid volume."""

from typing import Protocol, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._core.sizes import Basis, Diameter, sphere_diameter, sphere_volume
from .._core.types import Number
from .grids import Grid
from .statistics import AbstractCounts, polynomial_of

C = TypeVar("C", bound=AbstractCounts)

UNIT_DENSITY = 1000.0  # kg/m³, which defines the aerodynamic diameter


class Shape(Protocol):
    def collision_diameter(self, x: Number) -> Array: ...

    def mobility_diameter(self, x: Number) -> Array: ...

    def aerodynamic_diameter(self, x: Number, particle_density: Number) -> Array: ...


class Geometry(eqx.Module):
    """By default, that of solid spheres of unit density, whose diameters are all the same."""

    shape: Shape | None = None
    particle_density: Number | None = None

    def alters(self, diameter: Diameter | None) -> bool:
        is_weighed = diameter == "aerodynamic" and self.particle_density is not None
        return is_weighed or (self.shape is not None and diameter not in (None, "volume"))

    def apparent(self, grid: Grid, diameter: Diameter | None) -> Grid:
        """The same cells, over the volume of the sphere with the reported diameter."""
        if not self.alters(diameter):
            return grid
        x = jnp.where(grid.edges > 0, grid.edges, grid.edges[-1])
        return Grid(jnp.where(grid.edges > 0, sphere_volume(self._reported(x, diameter)), 0))

    def seen(self, population: C, diameter: Diameter | None, basis: Basis | None) -> C:
        """On the apparent grid, for sums on this `basis`."""
        if not self.alters(diameter):
            return population
        grid = self.apparent(population.grid, diameter)  # type: ignore[arg-type]
        weights = population.grid.pivots / grid.pivots if is_solid(diameter, basis) else 1.0  # type: ignore[union-attr]
        moments = polynomial_of(population)
        seen = eqx.tree_at(
            lambda p: (p.grid, p.counts), population, (grid, population.counts * weights)
        )
        return seen if moments is None else eqx.tree_at(polynomial_of, seen, moments * weights)

    def solid_diameters(self, reported: np.ndarray, diameter: Diameter | None) -> np.ndarray:
        """The inverse of the reported diameter, closely enough to lay out a grid."""
        if not self.alters(diameter):
            return reported
        solid = np.geomspace(reported[0] / 1e4, reported[-1] * 1e3, 999)
        table = np.log(self._reported(sphere_volume(solid), diameter))
        return np.exp(np.interp(np.log(reported), table, np.log(solid)))

    def _reported(self, x: Array, diameter: Diameter | None) -> Array:
        density = UNIT_DENSITY if self.particle_density is None else self.particle_density
        if self.shape is None:
            return sphere_diameter(x) * (density / UNIT_DENSITY) ** 0.5
        if diameter == "aerodynamic":
            return self.shape.aerodynamic_diameter(x, density)
        is_outer = diameter == "collision"
        return self.shape.collision_diameter(x) if is_outer else self.shape.mobility_diameter(x)


SPHERES = Geometry()


def is_solid(diameter: Diameter | None, basis: Basis | None) -> bool:
    """Whether particles count by their solid, as on a balance, and not by their apparent size."""
    return basis == "mass" or (basis, diameter) == ("volume", "aerodynamic")
