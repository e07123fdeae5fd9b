"""The schemes. Each says where particles sit, and how births change its state."""

import abc
import copy
from typing import ClassVar

import equinox as eqx
import numpy as np

from .._core.errors import InputError
from .._core.registry import built_in
from .._core.trees import is_concrete
from .._model.mechanisms import AbstractMechanism, Aggregation, Collisions
from .._model.model import Model, mechanisms, stated_mechanisms
from .._numerics.polynomials import gram
from .._numerics.quadrature import gauss
from .._population.grids import AnyGrid, Grid, ProductGrid, merger_band
from .cells import AbstractCells, Cells, Plane, line_of
from .change import AbstractTerm, Change, Particles, Population


class AbstractScheme(eqx.Module):
    """A way to discretise a population balance in particle size.

    Attributes:
        nonnegative: Declare this true if counts stay nonnegative in exact arithmetic. The solver
            then treats a negative one as its own error.
        dimensions: The numbers of properties that it handles.
    """

    nonnegative: ClassVar[bool] = False
    dimensions: ClassVar[tuple[int, ...]] = (1,)

    _band: tuple[int, int] | None = eqx.field(
        static=True, default=None, kw_only=True, repr=False, metadata={"derived": True}
    )

    def cells(self, grid: Grid) -> Cells:
        """Where particles sit, and how finely births are summed. By default: pivots and cells."""
        return Cells(grid)

    @abc.abstractmethod
    def settle(self, cells: Cells, change: Change) -> Population:
        """The rate of change of the state, from the summed change of all terms.

        It has the state's shape: (1, cells) for counts, or (degree + 1, cells) for moments.
        """

    def particles(self, state: Population) -> Particles:
        """How many particles sit at each point. By default the state itself."""
        return state

    def term(self, mechanism: AbstractMechanism, cells: Cells) -> AbstractTerm:
        """The term for a mechanism. By default the mechanism's own."""
        return mechanism.term(cells)


@built_in("schemes")
class VAM(AbstractScheme):
    """The volume average method of Kushwah, Ghorai and Saha. The default.

    All particles born in a cell are shared between the two pivots around their mean volume, which
    keeps number and volume. At least first order on any grid, rough ones included.
    """

    nonnegative: ClassVar[bool] = True
    dimensions: ClassVar[tuple[int, ...]] = (1, 2)

    def settle(self, cells: Cells, change: Change) -> Population:
        return cells.redistribute(change)  # `_population/vam.py` has the paper's equations


@built_in("schemes")
class FixedPivot(AbstractScheme):
    """The fixed pivot technique of Kumar and Ramkrishna.

    Each new particle is shared between the two pivots around it, which is VAM with the halves of a
    cell averaged apart. Second order on smooth grids; on rough ones it does not converge.
    """

    nonnegative: ClassVar[bool] = True
    dimensions: ClassVar[tuple[int, ...]] = (1, 2)

    def cells(self, grid: Grid) -> Cells:
        return Cells(grid, parts=2)

    def settle(self, cells: Cells, change: Change) -> Population:
        return cells.redistribute(change)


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
        shares = weights[:, None] * values @ np.linalg.inv(gram(self.degree))
        return sum(shares[:, k, None] * moment for k, moment in enumerate(state))  # type: ignore[return-value]

    def _rule(self) -> tuple[np.ndarray, np.ndarray]:
        """Parents sit at Gauss nodes, enough of them to keep the order with a smooth rate."""
        nodes, weights = gauss(self.degree + 3)
        return 2 * nodes - 1, 2 * weights


def tuned(scheme: AbstractScheme, model: Model, grid: AnyGrid) -> AbstractScheme:
    """The scheme with array sizes cut to fit a grid, or a stack, if its edges are known."""
    if not isinstance(scheme, AbstractScheme):
        raise InputError(f"scheme must be a scheme such as VAM(), not {scheme!r}.")
    # Taking `Collisions` apart would cost a fifth of a small solve.
    merges = any(isinstance(whole, Collisions) for whole in stated_mechanisms(model).values())
    merges = merges or any(isinstance(mechanism, Aggregation) for mechanism in mechanisms(model))
    if not (merges and isinstance(grid, Grid) and is_concrete(grid)):
        return scheme
    stacked = np.asarray(grid.edges).reshape(-1, grid.cells + 1)
    hops, lags = np.max([merger_band(edges) for edges in stacked], axis=0)
    return scheme if scheme._band == (grid.cells,) * 2 else _with_band(scheme, int(hops), int(lags))


def for_any_edges(scheme: AbstractScheme, cells: int) -> AbstractScheme:
    """Such that all grids of so many cells share their compiled code."""
    return _with_band(scheme, cells, cells)


def _with_band(scheme: AbstractScheme, hops: int, lags: int) -> AbstractScheme:
    scheme = copy.copy(scheme)
    object.__setattr__(scheme, "_band", (hops, lags))
    return scheme


def cells_of(scheme: AbstractScheme, grid: AnyGrid) -> AbstractCells:
    """The grid as the scheme sees it."""
    axes = [line_of(scheme.cells(axis), getattr(scheme, "_band", None)) for axis in grid.axes]
    return axes[0] if len(axes) == 1 else Plane(ProductGrid(*grid.axes), *axes)
