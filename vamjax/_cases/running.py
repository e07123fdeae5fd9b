"""Run a case, and the tables and files that this leaves behind."""

import contextlib
import re
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray

from .. import plots
from .._accuracy.estimate import error_between, on_finer, relative
from .._accuracy.runs import Runs
from .._core.errors import InputError, SolveError, quietly, warn
from .._core.files import write_csv, write_figure, write_netcdf
from .._model.model import piles_up
from .._population.grids import ACCOUNTED
from .._results.circuit import CircuitSolution, wiring_in
from .._results.solution import Solution, histories_of
from .._results.steady_state import SteadyState
from .._solve.steady.entry import Result
from ..plots._style import length_unit, time_unit
from .case import Case

Columns = dict[str, np.ndarray]

_LARGE = 0.03
_ACCOUNT = "underflow", "overflow", "added"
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


# By a dataset's format: the array for counts.csv, the summary's file, and the plots.
_OUTPUTS = {
    "vamjax result": ("counts", "summary.csv", ["distributions", "moments", "variables"]),
    "vamjax steady state": ("counts", "summary.csv", ["distributions"]),
    "vamjax circuit result": ("stream_counts", "streams.csv", ["flowsheet", "streams"]),
}


class Ran(NamedTuple):
    result: Result
    errors: Columns  # relative, by the grid, for those columns of the summary that have one


class Summary(NamedTuple):
    """A row for each time or, in a circuit, for each stream."""

    columns: Columns
    variables: Collection[str] = ()  # among the columns
    remarks: Collection[str] = ()
    ends_empty: bool = False


def run(case: Case, *, with_errors: bool, say: Callable[[str], object]) -> Ran:
    model, options, (times, when) = case.model(), case.solver(), case.schedule()
    if case.is_steady and "max_step" in options:
        raise InputError("solver: A steady state takes no steps in time. Leave out max_step.")
    if case.tolerance_table() is not None:
        say("Choosing a grid, which compiles for several")
        case = case.with_grid_chosen()
        say(f"Solving on {case.grid().cells:,} cells")  # type: ignore[union-attr]
    is_by_classes = "grid" not in case.tables and case.chosen_grid is None
    with quietly() if is_by_classes else contextlib.nullcontext():  # the start is made again
        grid = case.initial().grid if is_by_classes else case.grid()
    runs = Runs(model, case.start_on_any_grid(), times, options | when)
    if not with_errors:
        return Ran(runs.on(grid), {})
    # XLA leaves a core and the interpreter free, so the two compile side by side.
    with ThreadPoolExecutor(1) as pool:
        finer = pool.submit(on_finer, runs, grid)
        result = runs.on(grid)
    try:
        return Ran(result, _errors(result, finer.result(), case.si, piles_up(model)))
    except SolveError as error:
        warn(str(error))
        return Ran(result, {})


def _errors(result: Result, finer: Result, si: bool, has_fines: bool) -> Columns:
    (values, variables, *_), better = summary(result, si), summary(finer, si).columns
    exact = ("time", "from", "to", "fluid", *_ACCOUNT)
    names = [name for name in values if name.split(" (")[0] not in exact]
    scales = values | {name: np.abs(values[name]).max() for name in variables}
    errors = {n: relative(error_between(values[n], better[n]), scales[n]) for n in names}
    # How many fines a mill makes is never resolved, and nobody asks.
    judged = {
        n: e.max() for n, e in errors.items() if not (has_fines and n.startswith(("number", "M00")))
    }
    worst = max(judged, key=judged.__getitem__)
    if judged[worst] > _LARGE:
        warn(
            f"The grid is too coarse or too short: it puts an error of about {judged[worst]:.0%} "
            f"into {worst.split(' (')[0]}. Give it more cells or, in their place, a tolerance."
        )
    return errors


def summary(result: Result, si: bool, *, readable: bool = False) -> Summary:
    """In SI or, if `readable`, in whatever units suit their size."""
    if isinstance(result, CircuitSolution):
        return Summary(_streams(result, si, readable), remarks=_on_streams(result))
    variables, last = _variables(result), np.reshape(result.counts, (-1, *result.grid.shape))[-1]
    columns = _statistics(result, si, readable) | variables
    columns = {name: np.atleast_1d(column) for name, column in columns.items()}
    return Summary(columns, variables, ends_empty=not last.any())


def _statistics(result: Solution | SteadyState, si: bool, readable: bool) -> Columns:
    times = np.zeros(1) if result.times is None else result.times
    time, second = time_unit(times, si) if readable else (" (s)" * si, 1.0)
    columns = {f"time{time}": np.asarray(times) / second} if isinstance(result, Solution) else {}
    if len(result.grid.axes) == 2:
        moments = [(0, 0), *ACCOUNTED]
        return columns | {f"M{r}{s}": np.asarray(result.moment((r, s))) for r, s in moments}
    quantiles = np.asarray(result.diameter_quantile(np.array([0.1, 0.5, 0.9]), basis="volume"))
    length, metre = _length(quantiles, si, readable)
    columns["number" + " (1/m³)" * si] = np.asarray(result.moment(0))
    columns["volume" + " (m³/m³)" * si] = np.asarray(result.moment(1))
    for share, diameters in zip((10, 50, 90), quantiles.T, strict=True):
        columns[f"D{share} by volume{length}"] = diameters / metre
    if not readable:
        columns |= {name: getattr(result, name) for name in _ACCOUNT}
    return columns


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


def _on_streams(solution: CircuitSolution) -> list[str]:
    """With the circulating load of each classifier that sends its coarse stream back."""
    wiring = wiring_in(solution)

    def returns(name: str) -> bool:
        coarse = [target for _, port, target in wiring.links if port == f"{name}.coarse"]
        return name in wiring.reached(coarse)

    is_in_time = solution.times is not None
    remarks = ["These are the streams at the last time; counts.csv has all times."] * is_in_time
    for name in filter(returns, wiring.named("classifier")):
        load = np.ravel(solution.circulating_load(name))[-1]
        remarks.append(f"The circulating load of {name} is {load:.0%}.")
    return remarks


def write_result(folder: Path, case: Case, ran: Ran) -> None:
    result = ran.result
    dataset = result.to_xarray()
    units = {name: _SI_UNITS.get(re.sub(r"_\d$", "", str(name))) for name in dataset.variables}
    for name, unit in units.items():
        if unit and case.si:
            dataset[name].attrs["units"] = unit
    write_netcdf(folder / "result.nc", dataset.assign_attrs(case=case.text))
    counts, table, figures = _OUTPUTS[dataset.attrs["format"]]
    _write_table(folder / "counts.csv", dataset, counts)
    columns, variables, *_ = summary(result, case.si)
    columns |= {f"relative grid error of {n.split(' (')[0]}": e for n, e in ran.errors.items()}
    write_csv(folder / table, columns, zip(*columns.values(), strict=True))
    for name in figures:
        if variables or name != "variables":
            write_figure(folder / f"{name}.png", getattr(plots, name)(result, si=case.si))


def files_of_a_run(folder: Path) -> list[str]:
    """Those that `write_result` left there, going by its dataset, in any version."""
    try:
        with xarray.open_dataset(folder / "result.nc", engine="h5netcdf") as dataset:
            _, table, figures = _OUTPUTS[dataset.attrs["format"]]
            meanings = [array.attrs.get("long_name", "") for array in dataset.values()]
    except (OSError, ValueError, KeyError):
        return []
    has_variables = any(meaning.startswith("variable ") for meaning in meanings)
    pictures = [f"{name}.png" for name in figures if has_variables or name != "variables"]
    return ["result.nc", "counts.csv", table, *pictures]


def _write_table(path: Path, dataset: xarray.Dataset, name: str) -> None:
    table = dataset[name].to_dataframe().reset_index()
    units = {column: dataset[column].attrs.get("units") for column in table}
    header = [f"{column} ({unit})" if unit else column for column, unit in units.items()]
    write_csv(path, header, table.itertuples(index=False))
