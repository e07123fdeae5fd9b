"""One measured sample, as particles to start from or to feed."""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.errors import InputError
from .._core.sizes import Basis, Diameter, sphere_diameter, sphere_volume, volume_power
from .._core.trees import is_concrete
from .._core.types import Number
from .._numerics import polynomials
from .._numerics.division import divide
from .._numerics.profiles import amount_below
from .._runtime.functions import compiled
from .distribution import Distribution, with_moments
from .geometry import SPHERES, Geometry, is_solid
from .grids import Grid
from .measurement import Measurement

_AREA_OF_UNIT_VOLUME = (36 * math.pi) ** (1 / 3)
_ROUNDING = 1e-6


def per_amount(measurement: Measurement) -> float:
    """Measured values per Σ x^p N."""
    if measurement.is_concentration and measurement.basis == "mass":
        raise InputError(
            "The model knows volumes, not masses. Read the file with a particle_density hint, "
            "which converts mass concentrations; or divide by the density, and say basis='volume'."
        )
    return _AREA_OF_UNIT_VOLUME if measurement.basis == "area" else 1.0


class Histogram(eqx.Module):
    _edges: Float[Array, " classes+1"]  # the volumes of spheres with the reported diameters
    _amounts: Float[Array, " classes"]
    basis: Basis = eqx.field(static=True)
    is_concentration: bool = eqx.field(static=True)
    diameter: Diameter | None = eqx.field(static=True)

    @classmethod
    def of(cls, sample: Measurement, role: str = "initial state") -> "Histogram":
        if len(sample) != 1:
            raise InputError(f"The {role} is one sample, not {len(sample)}: use measurement[0].")
        if not np.all(np.isfinite(sample.values)) or not sample.values.any():
            raise InputError(
                f"{sample.names[0]!r} is empty or has missing classes, so it cannot be the {role}. "
                "Take another sample, or fill its gaps."
            )
        values = sample.values if sample.is_concentration else sample.fractions()
        edges, amounts = sphere_volume(sample.closed_edges()), values[0] / per_amount(sample)
        return cls(edges, amounts, sample.basis, sample.is_concentration, sample.diameter)

    @property
    def edges(self) -> Array:
        return self._edges

    @property
    def amounts(self) -> Array:
        return self._amounts

    def holding(self, amounts: np.ndarray) -> "Histogram":
        return eqx.tree_at(lambda h: h._amounts, self, amounts)

    def check_on(self, grid: Grid, geometry: Geometry = SPHERES) -> None:
        """Raise if `grid` would drop some of the sample."""
        outside = self.share_outside(grid, geometry)
        if is_concrete(outside) and (lost := float(outside)) > 1e-9:
            ends = sphere_diameter(np.asarray(self.edges)[[0, -1]])
            lower, upper = sphere_volume(geometry.solid_diameters(ends, self.diameter))
            raise InputError(
                f"{lost:.2g} of the measured sample lies outside the grid. Let the grid cover "
                f"particle volumes from {lower:.3g} to {upper:.3g} m³."
            )

    @compiled
    def share_outside(self, grid: Grid, geometry: Geometry) -> Array:
        edges = geometry.apparent(grid, self.diameter).edges
        ends = amount_below(self.edges, self.amounts, edges[np.array([0, -1])])
        return 1 - (ends[1] - ends[0]) / self.amounts.sum()

    @compiled
    def on(
        self, grid: Grid, concentration: Number = 1.0, geometry: Geometry = SPHERES
    ) -> Distribution:
        """The sample on `grid`, each class's amount kept; shares get this total volume."""
        apparent, power = geometry.apparent(grid, self.diameter), volume_power(self.basis)
        amounts = jnp.maximum(jnp.diff(amount_below(self.edges, self.amounts, apparent.edges)), 0)
        if geometry.alters(self.diameter):  # a fit moves the sample over the grid, and maybe off it
            amounts *= jnp.where(self.share_outside(grid, geometry) > _ROUNDING, jnp.nan, 1)
        weighed = grid if is_solid(self.diameter, self.basis) else apparent
        counts = amounts / weighed.pivots**power
        # For `Galerkin`: sloped within each cell, and scaled so that the cell keeps its amount.
        moments = polynomials.sloped(counts, grid.widths)
        held = polynomials.amounts(weighed.edges, moments, power)
        moments *= divide(amounts, jnp.where(held > 0, held, 1))
        if not self.is_concentration:
            counts *= concentration / (counts @ grid.pivots)
            moments *= concentration / polynomials.amounts(grid.edges, moments, 1).sum()
        return with_moments(grid, counts, moments)
