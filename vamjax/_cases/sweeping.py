"""The [sweep] section of a case file, and the files that a sweep leaves beside its store."""

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray
from scipy import stats

from .. import plots
from .._core import memory
from .._core.describe import check_keys, located
from .._core.errors import InputError, unknown
from .._core.files import new_folder, write_csv, write_figure
from .._core.parameters import leaves
from .._core.status import Status
from .._model.model import Model, states_of
from .._population.grids import AnyGrid
from .._sweeps.design import STARTS
from .._sweeps.keep import FIELDS, Kept, kept, kept_of_streams
from .._sweeps.lock import Writer
from .._sweeps.store import annotate, open_store
from .case import Case
from .fitting import by_dotted_name
from .quantities import typed

_OPTIONS = {"combine": str, "samples": int, "seed": int, "chunk_size": int}
_SPAN = ("lower", "upper", "cells", "last_pivot")
_SIZES = ("pivot", "lower_edge", "upper_edge")
_MOST_PLOTTED = 4
REPORTS = "members.csv", "sweep.png"


def sweep_arguments(case: Case) -> dict[str, Any]:
    """All the arguments of `sweep` that a case file can give."""
    model, table = case.model(), case.section("sweep")
    units = {leaf.name: leaf.domain.unit for leaf in leaves(model)}
    with located("sweep"):
        check_keys(table, ["over", "keep", "gradient", *_OPTIONS], ["over"])
        arguments = typed(table, _OPTIONS)
        arguments |= {key: _names(key, table[key]) for key in ("keep", "gradient") if key in table}
        written = dict(by_dotted_name(typed(table, {"over": dict})["over"], [*units, *STARTS]))

    with located("sweep.over.initial"):
        starts = list(_labelled(written["initial"]).values()) if "initial" in written else []
    times, when = case.schedule(starts)
    case = case if "grid" in written else case.with_grid_chosen()

    def state(table: object = None) -> Any:
        return functools.partial(case.initial, table) if "grid" in written else case.initial(table)

    over: dict[str, Any] = {}
    for name, entry in written.items():
        with located(f"sweep.over.{name}"):
            if name == "grid":
                over[name] = {k: _grid(case, item) for k, item in _labelled(entry).items()}
            elif name == "initial":
                over[name] = {k: state(item) for k, item in _labelled(entry).items()}
            else:
                over[name] = _values(case, entry, units[name], arguments.get("combine") == "sobol")
    initial = None if "initial" in over else state()
    if "keep" not in arguments:
        arguments["keep"] = kept_of_streams(model) or _kept_of_a_vessel(model, initial, over)
    problem = {"model": model, "initial": initial, "times": times, "over": over, **when}
    return problem | arguments | case.solver()


def _kept_of_a_vessel(model: Model, initial: Any, over: dict[str, Any]) -> list[str]:
    example = next(iter(over["initial"].values())) if initial is None else initial
    grid = next(iter(over["grid"].values())) if "grid" in over else example.grid
    statistics = ["M0", "D50_volume"] if len(grid.axes) == 1 else ["M[0,0]"]
    return [*statistics, *states_of(model), *FIELDS]


def _names(key: str, written: object) -> list[str]:
    if not isinstance(written, list) or not all(isinstance(name, str) for name in written):
        raise InputError(f'{key} must be a list of names, such as ["M0"], not {written!r}.')
    return written


def _values(case: Case, written: Any, unit: str, sampled: bool) -> object:
    if isinstance(written, list) and not sampled:
        return case.quantity(written, unit)
    required = ["lower", "upper"] if sampled else ["lower", "upper", "points"]
    check_keys(written, [*required, "spacing"], required)
    ends = case.scalars(written, lower=unit, upper=unit)
    lower, upper = ends["lower"], ends["upper"]
    if (spacing := written.get("spacing", "linear")) not in ("linear", "log"):
        raise unknown("spacing", spacing, ["linear", "log"])
    if not (0 if spacing == "log" else -np.inf) < lower < upper < np.inf:
        raise InputError("A range needs lower < upper, and with log spacing lower > 0.")
    if sampled:
        return stats.loguniform(lower, upper) if spacing == "log" else (lower, upper)
    if (points := typed(written, {"points": int})["points"]) < 2:
        raise InputError("A range needs at least 2 points. Write a single value as a list.")
    memory.require(4 * points, f"A range of {points:,} points", "Ask for fewer.")
    return (np.geomspace if spacing == "log" else np.linspace)(lower, upper, points)


def _labelled(written: object) -> dict[Any, Any]:
    """Entries under their own labels; those of a list under their types, if these differ."""
    if isinstance(written, dict) and "type" not in written:
        return written
    if not isinstance(written, list) or not written:
        raise InputError("Expected a list of one or more tables, or tables under labels.")
    kinds = [str(item.get("type") if isinstance(item, dict) else item) for item in written]
    labels = kinds if len(set(kinds)) == len(kinds) else range(len(kinds))
    return dict(zip(labels, written, strict=True))


def _grid(case: Case, written: object) -> AnyGrid:
    """A grid whose span and cells, unless it states them, are those of the [grid] section."""
    table = {"type": written} if isinstance(written, str) else written
    base = case.tables.get("grid")
    if isinstance(table, dict) and isinstance(base, dict) and table.get("type") != "edges":
        table = {key: base[key] for key in _SPAN if key in base} | table
    return case.grid(table)


def write_reports(
    writer: Writer, case: Case, arguments: dict[str, Any], dataset: xarray.Dataset
) -> xarray.Dataset:
    """Label a finished store, and write a table and a figure of it. Returns what they show."""
    store = writer.path
    keep = kept(arguments["keep"], arguments["model"], arguments["over"])
    annotate(writer, _units(arguments["model"], keep, dataset) if case.si else {}, case=case.text)
    dataset = open_store(store, [str(name) for name in dataset])
    final = dataset.isel(time=-1, missing_dims="ignore")
    dims = final["status"].dims
    final = final.drop_dims([dim for dim in final.dims if dim not in (*dims, "parameter")])
    columns = {name: final[name] for name in [*arguments["over"], *final]}
    for name in [name for name in map(str, final) if "parameter" in final[name].dims]:
        for column in columns.pop(name).transpose("parameter", ...):
            columns[f"d {name.removesuffix('_gradient')} / d {column['parameter'].item()}"] = column
    flat = {
        k: v.variable.set_dims(final["status"].sizes).values.ravel() for k, v in columns.items()
    }
    flat["status"] = (Status(code).name for code in flat["status"])
    shown = [name for name in keep if name in final]
    sizes = [name for name in shown if not keep[name].is_account]
    with new_folder(store.parent, overwrite=True) as folder:
        table, picture = (folder / name for name in REPORTS)
        header = [heading(k, v) for k, v in columns.items()]
        write_csv(table, header, zip(*flat.values(), strict=True))
        write_figure(picture, plots.sweep(final, *(sizes[:_MOST_PLOTTED] or shown or ["steps"])))
    return final[shown]


def heading(name: Hashable, array: xarray.DataArray) -> str:
    return f"{name} ({array.attrs['units']})" if "units" in array.attrs else str(name)


def _units(model: Model, keep: dict[str, Kept], dataset: xarray.Dataset) -> dict[str, str]:
    units = {leaf.name: leaf.domain.unit for leaf in leaves(model)}
    units |= {name: item.unit or "" for name, item in keep.items()}
    units |= {"time": "s", "reached": "s"}
    units |= {name + axis: "m^3" for name in _SIZES for axis in ("", "_1", "_2")}
    return {name: unit for name, unit in units.items() if unit and name in dataset.variables}
