"""What a scheme decides: where particles sit, how births are tallied, and how they settle."""

import abc
import copy
from typing import ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from .._core.errors import InputError
from .._core.trees import is_concrete
from .._model.mechanisms import AbstractMechanism, Aggregation, Collisions
from .._model.model import Model, mechanisms, stated_mechanisms
from .._numerics.polynomials import completed
from .._population.distribution import Distribution, cell_moments, with_moments
from .._population.grids import AnyGrid, Grid, ProductGrid, merger_band
from .._terms.cells import AbstractCells, Cells, Plane, at_pivots, banded
from .._terms.change import AbstractTerm, Change, Particles

Population = Float[Array, " rows *cells"]
"""What a scheme integrates. The first row is always the counts."""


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
        """How finely to tally, and where particles sit. By default: whole cells, and pivots."""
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
    axes = [banded(scheme.cells(axis), getattr(scheme, "_band", None)) for axis in grid.axes]
    return axes[0] if len(axes) == 1 else Plane(ProductGrid(*grid.axes), *axes)


def population_of(cells: AbstractCells, distribution: Distribution) -> Population:
    """The state that stands for a distribution."""
    if at_pivots(cells):
        return distribution.counts[None]
    assert isinstance(cells, Cells)
    return cell_moments(distribution)[: cells.degree + 1]


def distribution_of(cells: AbstractCells, population: Population) -> Distribution:
    """The distribution that a state stands for."""
    if at_pivots(cells):
        return Distribution(cells.grid, population[0])
    assert isinstance(cells, Cells)
    return with_moments(cells.grid, population[0], completed(population), resolved=True)
