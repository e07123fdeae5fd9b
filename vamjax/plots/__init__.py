"""Figures of solutions and fits. Each function returns a Matplotlib `Figure`."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .._core.errors import InputError, unknown
from .._core.sizes import Basis, sphere_diameter
from ._circuits import flowsheet, streams
from ._fits import fit_figure, residual_figure
from ._style import curves, labelled, length_unit, log_diameters, panels, time_unit
from ._sweeps import sweep

if TYPE_CHECKING:
    from .._estimation.result import Fit
    from .._population.distribution import Distribution
    from .._results.solution import Solution

__all__ = [
    "distributions",
    "fit",
    "flowsheet",
    "moments",
    "residuals",
    "streams",
    "sweep",
    "variables",
]


def distributions(
    solution: "Solution | Distribution", *, basis: Basis = "volume", si: bool = True
) -> Figure:
    """The distribution over log diameter at up to eight times; in 2-D, heat maps at three.

    It takes a single distribution too, such as a steady state. `si=False` leaves out the units.
    """
    if not hasattr(solution, "counts"):
        raise InputError("Of a circuit, plot one .zone(name), or use plots.streams.")
    times = getattr(solution, "times", None)
    if len(solution.grid.axes) == 2:
        return _heat_maps(solution, si)  # type: ignore[arg-type]
    edges = sphere_diameter(np.asarray(solution.grid.edges))
    first = int(edges[0] == 0)  # a cell from 0 has no place on a log axis
    middles = np.sqrt(edges[first:-1] * edges[first + 1 :])
    decades = np.diff(np.log10(edges[first:]))
    shares = np.atleast_2d(solution.fractions(basis=basis))[:, first:] / decades
    visible = middles[np.nan_to_num(shares / np.nanmax(shares, initial=1e-300)).max(axis=0) > 1e-3]
    visible = visible if len(visible) else middles
    length, metre = length_unit(np.median(visible), si)
    figure, (axes,) = panels(1, size=(6.8, 4.2))
    chosen = curves(len(shares))
    lines = [axes.plot(middles / metre, shares[i], color=colour)[0] for i, colour in chosen]
    axes.set(
        xlim=(visible[0] / metre / 1.5, visible[-1] / metre * 1.5),
        ylabel=f"Share of {basis} per decade of diameter",
    )
    log_diameters(axes, length, "Sphere diameter")
    if times is not None:
        time, second = time_unit(times, si)
        labels = [f"{np.asarray(times)[i] / second:.4g}" for i, _ in chosen]
        figure.legend(lines, labels, title=f"Time{time}", loc="outside right upper")
    return figure


def moments(solution: "Solution", *, si: bool = True) -> Figure:
    """The number of particles, the volume account and typical diameters, over time."""
    time, second = time_unit(solution.times, si)
    t = np.asarray(solution.times) / second
    if len(solution.grid.axes) == 2:
        figure, all_axes = panels(4, columns=2, size=(4.4, 3.0))
        for axes, (r, s) in zip(all_axes, [(0, 0), (1, 1), (1, 0), (0, 1)], strict=True):
            axes.plot(t, solution.moment((r, s)), marker=".")
            axes.set(xlabel=f"Time{time}", ylabel=f"M{r}{s}" + " (SI)" * si)
            axes.set_ylim(0, 1.1 * np.nanmax(solution.moment((r, s))))
        return figure
    figure, (number, volume, sizes) = panels(3, size=(4.4, 3.6))
    number.plot(t, solution.moment(0), marker=".")
    number.set(ylabel="Number of particles, M0" + " (1/m³)" * si)
    _log_if_wide(number, solution.moment(0))
    volume.plot(t, solution.moment(1), marker=".", label="on the grid")
    for name, style in (("underflow", "--"), ("overflow", ":")):
        volume.plot(t, getattr(solution, name), style, label=name)
    volume.set(ylabel="Particle volume, M1" + " (m³/m³)" * si)
    diameters = np.asarray(solution.diameter_quantile(np.array([0.9, 0.5, 0.1]), basis="volume"))
    length, metre = length_unit(np.median(np.nan_to_num(diameters)), si)
    for name, column, style in zip(
        ("D90", "D50", "D10"), diameters.T, ("--", "-", ":"), strict=True
    ):
        sizes.plot(t, column / metre, style, marker=".", label=name)
    sizes.set(ylabel=f"Sphere diameter by volume{length}")
    _log_if_wide(sizes, diameters)
    for axes in (number, volume, sizes):
        axes.set_xlabel(f"Time{time}")
    volume.legend()
    sizes.legend()
    return figure


def variables(solution: "Solution", *names: str, si: bool = True) -> Figure:
    """The named variables of a `Process` over time; by default, all that change."""
    from .._results.solution import histories_of  # the rest of this package needs no JAX

    units = histories_of(solution)
    for name in set(names) - solution.variables.keys():
        raise unknown("variable", name, solution.variables)
    if not (names or units):
        raise InputError("This model has no variable that changes. Name one, or use plots.moments.")
    time, second = time_unit(solution.times, si)
    t = np.asarray(solution.times) / second
    figure, all_axes = panels(len(names or units), size=(4.4, 3.0))
    for axes, name in zip(all_axes, names or units, strict=True):
        axes.plot(t, solution.variables[name], marker=".", markersize=4)
        axes.set(xlabel=f"Time{time}", ylabel=labelled(name, units.get(name, "")))
    return figure


def fit(result: "Fit") -> Figure:
    """Data (dots) against the model (lines, with 95% confidence bands) for each experiment.

    Size classes get the cumulative curve, the density over log diameter, and against time the
    total concentration or, for shares, D10, D50 and D90. `Summaries` get a panel for each unit.
    """
    return fit_figure(result.predictions)


def residuals(result: "Fit") -> Figure:
    """Model minus data for each experiment. A pattern here is something that the model lacks."""
    return residual_figure(result.predictions)


def _heat_maps(solution: "Solution", si: bool) -> Figure:
    chosen = np.unique(np.linspace(len(solution) > 3, len(solution) - 1, 3).round().astype(int))
    density = np.asarray(solution.number_density())[chosen]
    top = np.nanquantile(density[density > 0], 0.995)
    norm = LogNorm(max(top * 1e-5, density[density > 0].min()), top, clip=True)
    time, second = time_unit(solution.times, si)
    figure, all_axes = panels(len(chosen), size=(4.2, 3.7))
    for axes, i, values in zip(all_axes, chosen, density, strict=True):
        first, other = (np.asarray(axis.edges) for axis in solution.grid.axes)
        mesh = axes.pcolormesh(first, other, np.ma.masked_less_equal(values.T, 0), norm=norm)
        for name, edges, label in (("x", first, "x₁"), ("y", other, "x₂")):
            axes.set(**{f"{name}label": f"Property {label}" + " (m³)" * si})
            if edges[-1] > 1e3 * edges[1]:
                axes.set(**{f"{name}scale": "log", f"{name}lim": (edges[1], edges[-1])})
        axes.set_title(f"t = {np.asarray(solution.times)[i] / second:.4g}{time}")
        axes.grid(False)
    figure.colorbar(mesh, ax=all_axes, label="Number density n(x₁, x₂)" + " (SI)" * si)
    return figure


def _log_if_wide(axes: Axes, values: ArrayLike) -> None:
    positive = np.asarray(values)[np.asarray(values) > 0]
    if len(positive) and positive.max() > 30 * positive.min():
        axes.set_yscale("log")
