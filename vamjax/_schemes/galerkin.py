import equinox as eqx
import numpy as np

from .._core.errors import InputError
from .._core.registry import built_in
from .._numerics import polynomials
from .._numerics.quadrature import gauss
from .._population.grids import Grid
from .._terms.cells import Cells
from .._terms.change import Change, Particles
from .base import AbstractScheme, Population


@built_in("schemes")
class Galerkin(AbstractScheme):
    """A polynomial density in each cell, for any mechanism in 1-D.

    It keeps as its state the moments that VAM spends on redistribution. Number and volume are exact
    on any grid. From a smooth start the order is 2 `degree` + 2, or one less with growth, and from
    a single size `degree` + 1. Steep tails and fronts can dip below zero; `solve` warns if that
    matters.

    Attributes:
        degree: 1, 2 or 3.
    """

    degree: int = eqx.field(static=True, default=2)

    def __check_init__(self) -> None:
        if self.degree not in (1, 2, 3) or not isinstance(self.degree, int):
            raise InputError(f"Galerkin's degree is 1, 2 or 3, not {self.degree!r}.")

    def cells(self, grid: Grid) -> Cells:
        return Cells(grid, degree=self.degree, nodes=tuple(self._rule()[0].tolist()))

    def settle(self, cells: Cells, change: Change) -> Population:
        return cells.net(change)[0]

    def particles(self, state: Population) -> Particles:
        nodes, weights = self._rule()
        values = np.vander(nodes, self.degree + 1, increasing=True)
        shares = weights[:, None] * values @ np.linalg.inv(polynomials.gram(self.degree))
        return sum(shares[:, k, None] * moment for k, moment in enumerate(state))  # type: ignore[return-value]

    def _rule(self) -> tuple[np.ndarray, np.ndarray]:
        """Parents sit at Gauss nodes, enough of them to keep the order with a smooth rate."""
        nodes, weights = gauss(self.degree + 3)
        return 2 * nodes - 1, 2 * weights
