"""Run a case, and the tables and files that this leaves behind."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray
from matplotlib.figure import Figure

from .. import plots
from .._core.errors import InputError
from .._io.files import write_csv
from .._population.distribution import Distribution
from .._population.grids import ACCOUNTED
from .._solve.circuit_solution import CircuitSolution, wiring_in
from .._solve.entry import solve
from .._solve.solution import Solution, histories_of
from .._steady.entry import Result, steady_state
from .._steady.state import SteadyState
from ..plots._style import length_unit, time_unit
from .case import Case

Columns = dict[str, np.ndarray]

_SI_UNITS = {
    "time": "s",
    "counts": "1/m^3",
    "pivot": "m^3",
    "lower_edge": "m^3",
    "upper_edge": "m^3",
    "stream_counts": "1/s",
    "flow": "m^3/s",
    "fluid": "m^3/s",
    "P80": "m",
}


def run(case: Case, initial: Distribution | dict[str, Distribution]) -> Result:
    model, options = case.model(), case.solver()
    if not case.is_steady:
        times, t0 = case.times()
        return solve(model, initial, times, t0=t0, **options)
    if "max_step" in options:
        raise InputError("solver: A steady state takes no steps in time. Leave out max_step.")
    return steady_state(model, initial, **case.held_at(), **options)  # type: ignore[arg-type]


def summary(result: Result, si: bool, *, readable: bool = False) -> Columns:
    """In SI or, if `readable`, in whatever units suit their size."""
    if isinstance(result, CircuitSolution):
        return _streams(result, si, readable)
    times = getattr(result, "times", np.zeros(1))
    time, second = time_unit(times, si) if readable else (" (s)" * si, 1.0)
    columns = {f"time{time}": np.asarray(times) / second} if isinstance(result, Solution) else {}
    if len(result.grid.axes) == 2:
        columns |= {f"M{r}{s}": np.asarray(result.moment((r, s))) for r, s in [(0, 0), *ACCOUNTED]}
        return columns | _variables(result)
    quantiles = np.asarray(result.diameter_quantile(np.array([0.1, 0.5, 0.9]), basis="volume"))
    length, metre = _length(quantiles, si, readable)
    columns["number" + " (1/m³)" * si] = np.asarray(result.moment(0))
    columns["volume" + " (m³/m³)" * si] = np.asarray(result.moment(1))
    for share, diameters in zip((10, 50, 90), quantiles.T, strict=True):
        columns[f"D{share} by volume{length}"] = diameters / metre
    if not readable:
        columns |= {name: getattr(result, name) for name in ("underflow", "overflow", "added")}
    return {name: np.atleast_1d(column) for name, column in (columns | _variables(result)).items()}


def _length(diameters: np.ndarray, si: bool, readable: bool) -> tuple[str, float]:
    return length_unit(np.median(np.nan_to_num(diameters)), si) if readable else (" (m)" * si, 1.0)


def _variables(result: Solution | SteadyState) -> Columns:
    return {
        f"{name} ({unit or '–'})": np.asarray(result.variables[name])
        for name, unit in histories_of(result).items()
    }


def _streams(solution: CircuitSolution, si: bool, readable: bool) -> Columns:
    table = solution.streams()
    length, metre = _length(table["P80"].to_numpy(), si, readable)
    table[["D50", "P80"]] /= metre
    units = {"flow": " (m³/s)" * si, "fluid": " (m³/s)" * si, "number": " (1/s)" * si}
    units |= {"D50": f" by volume{length}", "P80": length}
    return {name + units.get(name, ""): column.to_numpy() for name, column in table.items()}


def circulating_loads(solution: CircuitSolution) -> dict[str, float]:
    """Of the classifiers that send their coarse stream back, at the end."""
    wiring = wiring_in(solution)

    def returns(name: str) -> bool:
        coarse = [target for _, port, target in wiring.links if port == f"{name}.coarse"]
        return name in wiring.reached(coarse)

    names = filter(returns, wiring.named("classifier"))
    return {name: float(np.ravel(solution.circulating_load(name))[-1]) for name in names}


def write_result(folder: Path, case: Case, result: Result, more: Columns) -> None:
    """`more` columns go into the summary."""
    dataset = result.to_xarray()
    units = {name: _SI_UNITS.get(re.sub(r"_\d$", "", str(name))) for name in dataset.variables}
    for name, unit in units.items():
        if unit and case.si:
            dataset[name].attrs["units"] = unit
    dataset.assign_attrs(case=case.text).to_netcdf(folder / "result.nc", engine="h5netcdf")
    is_circuit = isinstance(result, CircuitSolution)
    _write_table(folder / "counts.csv", dataset, "stream_counts" if is_circuit else "counts")
    columns = summary(result, case.si) | more
    name = "streams.csv" if is_circuit else "summary.csv"
    write_csv(folder / name, columns, zip(*columns.values(), strict=True))

    figures: dict[str, Callable[..., Figure]] = {"distributions": plots.distributions}
    if is_circuit:
        figures = {"flowsheet": plots.flowsheet, "streams": plots.streams}
    elif isinstance(result, Solution):
        figures["moments"] = plots.moments
        figures |= {"variables": plots.variables} if histories_of(result) else {}
    for name, draw in figures.items():
        draw(result, si=case.si).savefig(folder / f"{name}.png")


def _write_table(path: Path, dataset: xarray.Dataset, name: str) -> None:
    table = dataset[name].to_dataframe().reset_index()
    units = {column: dataset[column].attrs.get("units") for column in table}
    header = [f"{column} ({unit})" if unit else column for column, unit in units.items()]
    write_csv(path, header, table.itertuples(index=False))
