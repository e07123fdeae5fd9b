"""Where the cells of a chosen grid lie, and those of the finer one that checks a grid.

Plain halving shows an error only if that falls with it. It does not at the ends of the grid, at a
sharp cut, where it depends on the cut's place within its cell, or at particles of one size.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from .._core.errors import warn
from .._core.parameters import at_start
from .._core.registry import holds_formula
from .._core.sizes import sphere_volume
from .._core.trees import is_numeric
from .._discretise.drivers import Drivers
from .._formulas.algebra import sharp_cuts
from .._formulas.nodes import Node
from .._formulas.roots import crossings
from .._model.circuit import screen_cuts
from .._model.mechanisms import Growth, Nucleation
from .._model.model import Model, formulas_of_flows, grows, mechanisms, piles_up, states_of, vessels
from .._model.written_out import WrittenOut
from .._population.grids import Grid

_DEEPER, _HIGHER = 1e3, 8.0  # in volume
_SAME_CUT = 1e-9  # relative


class Span(NamedTuple):
    """The sizes that a problem needs, as volumes."""

    lower: float
    upper: float
    knee: float | None = None  # with growth, below which the cells are even in diameter
    top_width: float | None = None  # relative, of a last cell around a start of one size
    has_single_sizes: bool = False  # elsewhere
    counts_all: bool = True  # whether the number of particles converges

    def grid(self, cells: int, refinement: float = 1.0) -> Grid:
        """The first cell's diameter is refined as the others are."""
        if self.knee is not None:
            steps = np.linspace(0, np.log1p(np.cbrt(self.upper / self.knee)), cells + 1)
            return Grid(self.knee * np.expm1(steps) ** 3)
        lower = self.lower / refinement**3
        if self.top_width is None:
            return Grid.geometric(lower, self.upper, cells=cells)
        bottom, top = self.upper * (1 + self.top_width * np.array([-0.5, 0.5]))
        return Grid(np.append(Grid.geometric(lower, bottom, cells=cells - 1).edges, top))


def finer(grid: Grid, model: Model, single_sizes: list[float]) -> Grid:
    """With each cell halved, and reaching further wherever particles could."""
    given, edges = np.asarray(grid.edges), np.asarray(grid.refine(2, spacing="log").edges)
    if grid.cells > 1 and (given[0] == 0 or _may_pass_the_bottom(model)):
        edges = edges[edges >= given[given > 0][0]]
        edges = np.append(_below(edges[0], edges[1], model, grid), edges)
    if grows(model):
        edges = np.append(edges, _onward(edges[-1], edges[-1] / edges[-2], _HIGHER, grid.cells))
    for size in single_sizes:
        edges = _centred_on(edges, size)
    return ending_at_cuts(Grid(edges), model)


def ending_at_cuts(grid: Grid, model: Model) -> Grid:
    """With the nearest inner edge moved to each cut. Cuts that are too close get another."""
    edges = np.asarray(grid.edges)
    sharp = [size for _, sizes in _cuts(model) for size in sizes or ()]
    cuts = np.unique([cut for cut in sharp if edges[0] < cut < edges[-1]])
    cuts = cuts[np.diff(cuts, prepend=0) > _SAME_CUT * cuts]
    if grid.cells > 1:
        edges = np.delete(edges, [1 + np.abs(edges[1:-1] - cut).argmin() for cut in cuts])
    return Grid(np.union1d(edges, cuts))


def has_growth(model: Model) -> bool:
    return any(isinstance(mechanism, Growth) for mechanism in mechanisms(model))


def _may_pass_the_bottom(model: Model) -> bool:
    """Unless nuclei enter there, which makes that edge a part of the model."""
    is_door = any(isinstance(m, Nucleation) and m.size is None for m in mechanisms(model))
    return (piles_up(model) or has_growth(model)) and not is_door


def _below(edge: float, above: float, model: Model, grid: Grid) -> np.ndarray:
    """More edges: in the same ratio for fragments, and else in the same steps of diameter."""
    if piles_up(model):
        return np.append(0, _onward(edge, edge / above, 1 / _DEEPER, grid.cells)[::-1])
    # A grid may stop short of 0 because a rate has no limit there, as with the Kelvin effect.
    lowest = 0.5 if grid.edges[0] > 0 else 0
    count = np.clip(round((1 - lowest) / (np.cbrt(above / edge) - 1)), 2, max(grid.cells // 2, 2))
    return edge * np.linspace(lowest, 1, count, endpoint=False) ** 3


def _onward(edge: float, ratio: float, reach: float, cells: int) -> np.ndarray:
    """More edges in this ratio, up to `reach` times as far; at most half as many as `cells`."""
    count = min(np.ceil(np.log(reach) / np.log(ratio)), max(cells // 2, 1))
    return edge * ratio ** np.arange(1, count + 1)


def _centred_on(edges: np.ndarray, size: float) -> np.ndarray:
    """With a cell of the local width whose pivot is that size."""
    above = np.searchsorted(edges, size).clip(1, len(edges) - 1)
    half = min(edges[above] - edges[above - 1], size) / 2
    if not edges[0] + 1.5 * half < size < edges[-1] - 1.5 * half:
        return edges
    inner = edges[1:-1][np.abs(edges[1:-1] - size) > 1.5 * half]
    return np.sort(np.concatenate([edges[[0, -1]], inner, [size - half, size + half]]))


def warn_of_moving_cuts(model: Model) -> None:
    for text in dict.fromkeys(text for text, sizes in _cuts(model) if sizes is None):
        warn(
            f"The cut {text} moves during the run, or cannot be solved for the size, so no edge "
            "of a grid can lie on it. The grid's error may then be as large as a cell's content, "
            "whatever its estimate says. Make the cut smooth over a cell or more, as in "
            "(1 + tanh(log(d / cut) / 0.1)) / 2."
        )


def _cuts(model: Model) -> Iterator[tuple[str, list[float] | None]]:
    """The cuts of screens, and of comparisons in formulas: each by its text, with its volumes.

    Those are None if they cannot be known. A cut that changes in steps has each of its values.
    """
    model = at_start(model)
    for name, diameter in screen_cuts(model).items():
        yield from [(name, [float(sphere_volume(diameter))])] if is_numeric(diameter) else ()
    if not holds_formula(model):
        return
    for vessel in vessels(model).values():
        written = WrittenOut(vessel, dimensions=1)
        yield from _cuts_in(written.in_use, Drivers(written.given, tuple(written.states)))
    given, formulas = formulas_of_flows(model)
    drivers = Drivers(given, tuple(states_of(model)))
    yield from _cuts_in([node for _, node in formulas], drivers)
    for site, node in formulas:
        if site.name.removesuffix(".cut_diameter") in screen_cuts(model):
            diameters = _values([node], drivers)
            yield site.name, diameters and list(map(sphere_volume, diameters))


def _cuts_in(nodes: list[Node], drivers: Drivers) -> Iterator[tuple[str, list[float] | None]]:
    for cut in (cut for node in nodes for cut in sharp_cuts(node) if len(cut.sizes) == 1):
        size = next(leaf for leaf in cut.leaves if leaf.op == "size")
        roots = crossings(cut.args[0], cut.args[1], size)
        yield cut.text, roots and _values(roots, drivers)  # type: ignore[misc]


def _values(nodes: list[Node], drivers: Drivers) -> list[float] | None:
    drivers = drivers.with_timers(nodes)
    if any(drivers.causes(node) - {"steps"} for node in nodes):
        return None
    times = np.append(-np.inf, drivers.jumps(nodes))
    return np.ravel(jax.vmap(lambda t: list(map(drivers.values({}, t), nodes)))(times)).tolist()
