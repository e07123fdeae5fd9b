"""Grids of cells over particle volume."""

import math
from typing import Any, ClassVar, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .._core import memory
from .._core.errors import InputError, unknown
from .._core.status import Status
from .._core.trees import as_floats, is_concrete
from .._core.types import Numbers
from .._runtime.functions import compiled, inlined

_FLOATS_PER_CELL = 100  # what the cheapest solve holds at its peak
_MOST_BLOCKS = 1000  # 2 to a higher power overflows
_FLOAT32_RANGE = 1e15  # squares, which kernels form, must stay within float32's 1e38

ACCOUNTED = [(1, 0), (0, 1), (1, 1)]
"""The moments that the account follows in 2-D."""


class Grid(eqx.Module):
    """Cells over particle volume, given by their edges.

    Particles sit at the pivots, the cells' midpoints. If the first edge is above 0, whatever
    becomes smaller leaves the grid and is reported as underflow.

    Attributes:
        edges: Strictly increasing particle volumes, one more than there are cells.
    """

    edges: Float[Array, " cells+1"]
    _names: ClassVar[tuple[str, ...]] = ("cell",)

    def __init__(self, edges: Numbers) -> None:
        edges = as_floats(edges)
        if edges.ndim != 1 or len(edges) < 2:
            raise InputError(f"A grid needs a flat list of two or more edges, not {edges.shape}.")
        if is_concrete(edges):
            _check_edges(np.asarray(edges))
        self.edges = jnp.asarray(edges, dtype=float)

    @property
    def cells(self) -> int:
        """The number of cells."""
        return self.edges.shape[-1] - 1

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the counts on this grid."""
        return (self.cells,)

    @property
    def axes(self) -> tuple["Grid", ...]:
        """The 1-D grids that this one is made of: itself."""
        return (self,)

    @property
    @inlined
    def pivots(self) -> Float[Array, " cells"]:
        """The midpoint of each cell."""
        return (self.edges[..., 1:] + self.edges[..., :-1]) / 2

    @property
    @inlined
    def widths(self) -> Float[Array, " cells"]:
        """The width of each cell."""
        return self.edges[..., 1:] - self.edges[..., :-1]

    def refine(self, k: int, *, spacing: Literal["linear", "log"] = "linear") -> "Grid":
        """Split each cell into `k`, equal in volume or in log volume (but a cell from 0 evenly)."""
        if spacing not in ("linear", "log"):
            raise unknown("spacing", spacing, ["linear", "log"])
        memory.check_whole("k", k, 1)
        _check_cells(self.cells * int(k))
        return Grid(_refined(self.edges, int(k), spacing))

    def with_last_pivot(self, size: ArrayLike) -> "Grid":
        """The grid stretched so that its last pivot is `size`, to start there without error."""
        return Grid(self.edges * (size / self.pivots[-1]))

    @classmethod
    def uniform(cls, lower: ArrayLike, upper: ArrayLike, *, cells: int) -> "Grid":
        """Cells of equal width."""
        _check_span(lower, upper, cells)
        return _from_widths(lower, upper, np.ones(cells))

    @classmethod
    def geometric(
        cls, lower: ArrayLike, upper: ArrayLike, *, cells: int, from_zero: bool = True
    ) -> "Grid":
        """Edges in a constant ratio from `lower` to `upper`.

        With `from_zero`, the first of the `cells` runs from 0 to `lower`, so nothing underflows.
        """
        _check_span(lower, upper, cells, fewest=1 + from_zero)
        if is_concrete(lower) and not float(lower) > 0:  # type: ignore[arg-type]
            raise InputError("A geometric grid needs lower > 0; it adds the cell from 0 itself.")
        xp: Any = np if is_concrete(lower, upper) else jnp
        edges = xp.geomspace(lower, upper, cells + 1 - from_zero)
        return cls(xp.append(0.0, edges) if from_zero else edges)

    @classmethod
    def locally_uniform(
        cls, lower: ArrayLike, upper: ArrayLike, *, cells: int, blocks: int = 5
    ) -> "Grid":
        """`blocks` runs of equal cells, those of each run twice as wide as the ones before."""
        _check_span(lower, upper, cells)
        memory.check_whole("blocks", blocks)
        if abs(blocks) > _MOST_BLOCKS:
            raise InputError(f"Widths double with each block, so use {_MOST_BLOCKS} at most.")
        return _from_widths(lower, upper, 2.0 ** (np.arange(cells) * blocks // cells))

    @classmethod
    def random(cls, lower: ArrayLike, upper: ArrayLike, *, cells: int, seed: int = 0) -> "Grid":
        """Cells whose widths are drawn uniformly from 1 to 4, then scaled to fit."""
        _check_span(lower, upper, cells)
        if isinstance(seed, int) and seed < 0:
            raise InputError("seed must be a whole number of at least 0.")
        return _from_widths(lower, upper, np.random.default_rng(seed).uniform(1, 4, cells))

    @classmethod
    def oscillatory(cls, lower: ArrayLike, upper: ArrayLike, *, cells: int) -> "Grid":
        """Cells whose widths alternate as 1, 2, 1, 2, …"""
        _check_span(lower, upper, cells)
        return _from_widths(lower, upper, 1.0 + np.arange(cells) % 2)


class ProductGrid(eqx.Module):
    """Rectangular cells over two additive properties, such as the volumes of two components.

    Attributes:
        first: The grid of the first property, along the first axis of the counts.
        second: That of the second; of any type and size.
    """

    first: Grid
    second: Grid
    _names: ClassVar[tuple[str, ...]] = ("cell_1", "cell_2")

    def __check_init__(self) -> None:
        if not (isinstance(self.first, Grid) and isinstance(self.second, Grid)):
            raise InputError("A ProductGrid is made of two 1-D grids: ProductGrid(Grid, Grid).")
        _check_cells(self.first.cells * self.second.cells)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the counts on this grid."""
        return self.first.cells, self.second.cells

    @property
    def axes(self) -> tuple[Grid, ...]:
        """The two grids."""
        return self.first, self.second

    def refine(self, k: int, *, spacing: Literal["linear", "log"] = "linear") -> "ProductGrid":
        """Split each cell into `k` by `k`."""
        return ProductGrid(*(axis.refine(k, spacing=spacing) for axis in self.axes))


AnyGrid = Grid | ProductGrid
HeldGrid = Grid | Any
"""The same as a field. A type checker would refuse `.edges` on the plain union."""


def agree(one: AnyGrid, other: AnyGrid, rtol: float = 1e-6) -> bool:
    """As far as is known: traced grids show only their shapes."""
    if one.shape != other.shape or not is_concrete(one, other):
        return one.shape == other.shape
    pairs = zip(one.axes, other.axes, strict=True)
    return all(np.allclose(a.edges, b.edges, rtol=rtol, atol=0) for a, b in pairs)


def volumes(grid: AnyGrid) -> Float[Array, "*cells"]:
    """The volume of a particle at each pivot; in 2-D, the product of its properties."""
    return math.prod(jnp.ix_(*(axis.pivots for axis in grid.axes)))  # type: ignore[return-value]


def named_axes(grid: AnyGrid) -> dict[str, Grid]:
    """Each axis under the name of its dimension in results and sweeps."""
    return dict(zip(grid._names, grid.axes, strict=True))


def cell_coordinates(axis: Grid, name: str = "cell") -> dict[str, np.ndarray]:
    """Pivots and edges, named after their axis: that of `cell_1` has `pivot_1`."""
    edges, pivots = np.asarray(axis.edges), np.asarray(axis.pivots)
    sizes = {"pivot": pivots, "lower_edge": edges[..., :-1], "upper_edge": edges[..., 1:]}
    return {name.replace("cell", kind, 1): values for kind, values in sizes.items()}


def in_first_cells(amounts: Float[Array, "*cells"]) -> Float[Array, ""]:
    """The amount in the cells that are first along some axis, whose sizes are not resolved."""
    return amounts[0] if amounts.ndim == 1 else amounts[0].sum() + amounts[1:, 0].sum()


def merger_band(edges: np.ndarray) -> tuple[int, int]:
    """The most cells that merging can lift a particle, and the most that hold such partners."""
    x, cell = (edges[1:] + edges[:-1]) / 2, np.arange(len(edges) - 1)
    slack = 1e-5 * edges[1:]  # more than any rounding
    hops = np.searchsorted(edges, 2 * (x + slack), "right") - 1 - cell
    lags = cell + 1 - np.searchsorted(x, edges[1:] - x - slack)
    return int(hops.max()), int(lags.max())


def is_ordered(grid: Grid) -> Bool[Array, ""]:
    """The check of `Grid`, for edges that were traced when it ran."""
    return jnp.all(grid.widths > 0) & (grid.edges[0] >= 0) & jnp.isfinite(grid.edges[-1])


@compiled
def _refined(edges: Array, k: int, spacing: str) -> Array:
    lower, upper, steps = edges[:-1, None], edges[1:, None], np.arange(k) / k
    finer = lower + (upper - lower) * steps
    if spacing == "log":
        ratio = upper / jnp.where(lower > 0, lower, upper)
        finer = jnp.where(lower > 0, lower * ratio**steps, finer)
    return jnp.append(finer.ravel(), edges[-1])


def _from_widths(lower: Any, upper: Any, widths: np.ndarray) -> Grid:
    position = np.append(0.0, np.cumsum(widths))
    position /= position[-1]
    return Grid(lower * (1 - position) + upper * position)


def _check_span(lower: Any, upper: Any, cells: int, fewest: int = 1) -> None:
    _check_cells(cells, fewest)
    if as_floats([lower, upper]).shape != (2,) or isinstance(lower, str) or isinstance(upper, str):
        raise InputError("A grid's lower and upper ends are single numbers: particle volumes.")
    if is_concrete(lower, upper) and not lower < upper:
        raise InputError(f"A grid needs lower < upper, but they are {lower:g} and {upper:g}.")


def _check_cells(cells: int, fewest: int = 1) -> None:
    memory.check_whole("cells", cells, fewest)
    memory.require(_FLOATS_PER_CELL * int(cells), f"A grid of {cells:,} cells", "Use fewer cells.")


def _check_edges(edges: np.ndarray) -> None:
    if not np.all(np.isfinite(edges)) or edges[0] < 0:
        raise InputError("Grid edges are particle volumes, so they must be finite and nonnegative.")
    steps = np.diff(edges)
    if np.any(steps <= 0):
        i = int(np.argmax(steps <= 0))
        fault = "repeated" if steps[i] == 0 else "unsorted"
        raise InputError(
            f"Grid edges are {fault}: edge {i} is {edges[i]:g} and edge {i + 1} is "
            f"{edges[i + 1]:g}. Sort them in increasing order and drop repeats."
        )
    held = edges.astype(jnp.result_type(float))
    in_range = edges[1] > 1 / _FLOAT32_RANGE and edges[-1] < _FLOAT32_RANGE
    if held.dtype == np.float32 and not (in_range and np.all(np.diff(held) > 0)):
        raise InputError(Status.NEEDS_FLOAT64.message)
