"""Each numerical result of the paper, computed again: tables, figures and claims."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from .. import exact
from .._core.types import Numbers
from .._discretise.cells import Cells
from .._discretise.change import Change, Population
from .._discretise.finite_volume import FiniteVolume
from .._discretise.schemes import VAM, AbstractScheme, FixedPivot
from .._population.grids import AnyGrid, Grid, ProductGrid
from .._results.solution import Solution
from .._solve.entry import solve
from ..plots._style import panels
from . import published
from .convergence import convergence

CASES = {1: exact.product_collisions, 2: exact.constant_collisions, 3: exact.parabolic_fragments}
# The paper gives its geometric grid both as [1e-9, 1] and as 30 cells of ratio 1.4.
GEOMETRIC = {"geometric over 1e-9": 1e-9, "geometric over 1.4^-30": 1.4**-30}
SMOOTH, ROUGH = ["uniform", *GEOMETRIC, "locally_uniform"], ["random", "oscillatory"]
_DRAWS = 6  # one random grid is too noisy to give an order


class Table(NamedTuple):
    name: str
    title: str
    header: list[str]
    rows: Sequence[Sequence[object]]


class Picture(NamedTuple):
    name: str
    figure: Figure


class Claim(NamedTuple):
    text: str
    value: float
    lower: float = -np.inf
    upper: float = np.inf

    @property
    def holds(self) -> bool:
        return bool(self.lower <= self.value <= self.upper)


Finding = Table | Picture | Claim


def grids(kind: str, cells: int) -> list[Grid]:
    """The grids of one kind and size, from 0 and with the last pivot at the starting size."""
    if kind in GEOMETRIC:
        # All the cells share the span, and the first is then extended down to 0.
        made = [Grid.geometric(GEOMETRIC[kind] ** (1 - 1 / cells), 1.0, cells=cells)]
    elif kind == "random":
        made = [Grid.random(0.0, 1.0, cells=cells, seed=seed) for seed in range(_DRAWS)]
    else:
        made = [getattr(Grid, kind)(0.0, 1.0, cells=cells)]
    return [grid.with_last_pivot(1.0) for grid in made]


def _solved(
    problem: exact.Problem, grid: AnyGrid, times: Numbers, scheme: AbstractScheme
) -> Solution:
    return solve(problem.model, problem.initial(grid), times, scheme=scheme, rtol=1e-10)


def densities() -> Iterator[Finding]:
    """The number densities at t = 1 on 30 cells."""
    figure, axes = panels(6, size=(4.4, 3.4))
    kinds = ["geometric over 1.4^-30", "locally_uniform", "random"]
    for panel, (case, kind) in zip(axes, [(c, k) for c in (1, 2) for k in kinds], strict=True):
        problem, grid = CASES[case](), grids(kind, 30)[0]
        x = np.asarray(grid.pivots)
        panel.plot(x, problem.counts(grid, 1.0) / grid.widths, "k-", linewidth=1, label="exact")
        for scheme, marker in ((VAM(), "o"), (FixedPivot(), "x")):
            density = _solved(problem, grid, [1.0], scheme).number_density()[0]
            panel.plot(x, density, marker, fillstyle="none", label=type(scheme).__name__)
        panel.set(xscale="log", yscale="log", title=f"Case {case}, {kind.replace('_', ' ')}")
        panel.set(xlabel="Particle volume x", ylabel="Number density at t = 1")
    axes[0].legend()
    yield Picture("densities", figure)


def moments() -> Iterator[Finding]:
    """The moments' errors on 30 geometric cells."""
    figure, axes = panels(8, columns=4, size=(3.6, 3.0))
    for case, times in published.MOMENT_TIMES.items():
        problem, rows, panel_row = CASES[case](), [], axes[4 * case - 4 : 4 * case]
        truth = np.array([[problem.moment(r, t) for t in times] for r in range(4)])
        errors = {}
        for scheme, marker in ((VAM(), "o"), (FixedPivot(), "x")):
            name = type(scheme).__name__
            for kind in GEOMETRIC:
                solution = _solved(problem, grids(kind, 30)[0], times, scheme)
                ours = np.array([solution.moment(r) for r in range(4)])
                errors[name, kind] = np.abs(ours / truth - 1)
            for panel, values in zip(panel_row, ours, strict=True):
                panel.plot(times, values, marker, fillstyle="none", label=name)
            for r, paper in enumerate(published.MOMENT_ERRORS[case][name]):
                columns = (errors[name, kind][r] for kind in GEOMETRIC)
                rows += [(name, f"M{r}", *row) for row in zip(times, *columns, paper, strict=True)]
        for r, panel in enumerate(panel_row):
            panel.plot(times, truth[r], "k-", linewidth=1, label="exact")
            panel.set(
                xlabel="Time",
                ylabel=f"M{r}",
                title=f"Case {case}, ratio 1.4",
                ylim=(0, 1.15 * truth[r].max()),
            )
        header = ["scheme", "moment", "time", *GEOMETRIC, "published"]
        yield Table(
            f"moments-case{case}", f"Case {case}: relative errors of the moments", header, rows
        )
        wide = {name: errors[name, "geometric over 1e-9"] for name in ("VAM", "FixedPivot")}
        yield Claim(f"Case {case}: error of VAM in volume", wide["VAM"][1].max(), upper=1e-12)
        yield Claim(f"Case {case}: error of VAM in number", wide["VAM"][0].max(), upper=1e-7)
        ratio = wide["VAM"][2, -1] / wide["FixedPivot"][2, -1]
        yield Claim(f"Case {case}: final M2 error, VAM over fixed pivot", ratio, upper=1)
    axes[0].legend()
    yield Picture("moments", figure)


def orders() -> Iterator[Finding]:
    """The three convergence tables, and the first case again for the rival schemes."""
    studies = [(case, VAM()) for case in CASES] + [(1, FixedPivot()), (1, FiniteVolume())]
    figure, axes = panels(len(studies), size=(4.4, 3.6))
    for panel, (case, scheme) in zip(axes, studies, strict=True):
        problem, name, rows = CASES[case](), type(scheme).__name__, []
        for kind, marker in zip(SMOOTH + ROUGH, "osD^vx", strict=True):
            levels = [grids(kind, cells) for cells in published.CELLS]
            study = convergence(
                problem.model, problem.initial, 1.0, levels, exact=problem.counts, scheme=scheme
            )
            paper = published.CONVERGENCE[case].get(kind.split()[0]) if name == "VAM" else None
            unpublished: Any = [""] * 5, [""] * 4
            errors, paper_orders = paper or unpublished
            ours, theirs = (study.errors, ["", *study.orders]), (errors, ["", *paper_orders])
            rows += [(kind, *row) for row in zip(published.CELLS, *ours, *theirs, strict=True)]
            panel.loglog(study.cells, study.errors, marker=marker, label=kind.replace("_", " "))
            if bounds := _expected_order(case, name, kind):
                yield Claim(f"Case {case}: order of {name}, {kind}", study.order, *bounds)
        panel.set(xlabel="Cells", ylabel="Relative L1 error at t = 1", title=f"Case {case}, {name}")
        panel.set_xticks(published.CELLS, map(str, published.CELLS))
        panel.set_xticks([], minor=True)
        header = ["grid", "cells", "L1 error", "order", "published error", "published order"]
        yield Table(
            f"convergence-case{case}-{name}", f"Case {case}: convergence of {name}", header, rows
        )
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="lower right",
        bbox_to_anchor=(0.95, 0.15),
        title="Grid",
    )
    yield Picture("convergence", figure)


def _expected_order(case: int, scheme: str, kind: str) -> tuple[float, float] | None:
    if scheme == "FixedPivot":
        return (-np.inf, 0.25) if kind in ROUGH else None
    if scheme != "VAM":
        return None
    if case == 3:
        return (0.75, 1.25) if kind in ROUGH else (1.75, np.inf)
    return (0.75 if kind == "random" else 0.9), np.inf


def two_dimensions() -> Iterator[Finding]:
    """Both 2-D cases. The paper prints no numbers for them, so ours stand beside the exact ones."""
    times, sizes = np.linspace(0, 3, 7), [32, 64, 128, 256]
    mixed = [(0, 0), (1, 0), (0, 1), (1, 1), (2, 0)]
    figure, axes = panels(2)
    for panel, (pieces, conserved, limit) in zip(
        axes, [(4, [(1, 1)], 1e-8), (2, [(1, 0), (0, 1)], 1e-10)], strict=True
    ):
        problem, rows = exact.two_properties(pieces), []
        planes = [ProductGrid(*grids("geometric over 1.4^-30", n) * 2) for n in sizes]
        solutions = [_solved(problem, plane, times, VAM()) for plane in planes]
        rival = _solved(problem, planes[1], times, FixedPivot())
        for order in mixed:
            name = "M{}{}".format(*order)
            truth = np.array([problem.moment(order, t) for t in times])
            errors = [np.abs(s.moment(order) / truth - 1).max() for s in [*solutions, rival]]
            rows.append((name, truth[-1], *errors))
            if order in conserved:
                yield Claim(f"2-D, {pieces} pieces: drift of {name}", max(errors[:-1]), upper=limit)
            elif (pieces, order) == (4, (0, 0)):  # exact but for the first cells, as in 1-D
                yield Claim("2-D, 4 pieces: error of M00", errors[2], upper=1e-6)
            else:
                yield Claim(
                    f"2-D, {pieces} pieces: order of {name}, 128² to 256² cells",
                    np.log2(errors[2] / errors[3]),
                    lower=0.75,
                )
            if order != (0, 1):
                (line,) = panel.plot(times, truth, linewidth=1, label=name)
                panel.plot(
                    times, solutions[0].moment(order), "o", fillstyle="none", color=line.get_color()
                )
        panel.set(
            xlabel="Time",
            ylabel="Moment",
            yscale="log",
            title=f"{pieces} pieces: exact (lines), VAM on 32² cells",
        )
        panel.legend()
        header = ["moment", "exact at t = 3", *(f"VAM {n}²" for n in sizes), "FixedPivot 64²"]
        yield Table(
            f"plane-{pieces}-pieces", f"2-D, {pieces} pieces: largest relative error", header, rows
        )
    yield Picture("plane", figure)


class _Unmodified(AbstractScheme):
    """The paper's equation (2.4): births go to their cell's pivot, whatever their size."""

    def settle(self, cells: Cells, change: Change) -> Population:
        return cells.net(change)[:, 0]


def unmodified() -> Iterator[Finding]:
    """Why births must be redistributed at all."""
    problem, grid = CASES[2](), grids("geometric over 1.4^-30", 30)[0]
    volume = _solved(problem, grid, [1.0], _Unmodified()).moment(1)[0]
    yield Claim("Case 2: change in volume under scheme (2.4)", abs(float(volume) - 1), lower=1e-3)


STUDIES = [densities, moments, unmodified, orders, two_dimensions]
