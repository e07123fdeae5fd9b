"""The tables and files that fitting a case leaves behind."""

import csv
import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray

from .._core import units
from .._core.files import versions, write_csv, write_figure, write_netcdf
from .._estimation import storage
from .._estimation.prediction import Prediction
from .._estimation.result import Fit, Intervals
from .._results.datasets import RESULT_VERSION
from ..plots._fits import fit_figure, residual_figure
from .case import Case

INTERRUPTED = "interrupted.json"
_OF_EACH_FIT = "fit.json estimates.csv predictions.csv predictions.nc fit.png residuals.png"


def write_fit(
    folder: Path, prefix: str, case: Case, fit: Fit, intervals: Intervals, method: str
) -> None:
    stated = {"method": method, "level": 0.95, "bounds": intervals}
    path = folder / f"{prefix}fit.json"
    storage.write(fit, path, overwrite=False, intervals=stated, case=case.text)
    header = ["parameter", "estimate", "standard error", "95% lower", "95% upper", "unit"]
    estimates = [
        (n, value, fit.standard_errors.get(n, ""), *intervals.get(n, ("", "")), fit.units[n])
        for n, value in fit.estimates.items()
        if np.ndim(value) == 0
    ]
    write_csv(folder / f"{prefix}estimates.csv", header, estimates)
    header = ["experiment", "held_out", "time_s", "quantity", "diameter_m", "observed", "predicted"]
    rows = [(name, *row) for name, p in fit.predictions.items() for row in _points(p)]
    write_csv(folder / f"{prefix}predictions.csv", header, rows)
    attributes = {
        "format": "vamjax predictions",
        "format_version": RESULT_VERSION,
        "case": case.text,
        "versions": json.dumps(versions()),
    }
    columns = {
        name: ("point", np.array(c))
        for name, c in zip(header, zip(*rows, strict=True), strict=True)
    }
    write_netcdf(folder / f"{prefix}predictions.nc", xarray.Dataset(columns, attrs=attributes))


def files_of_a_fit(folder: Path) -> list[str]:
    """Those that `vamjax fit` left there, in any version. A user's copies have other names."""
    prefixes, shared = [""] * _is_a_fit(folder / "fit.json"), ["report.html"]
    if (table := folder / "comparison.csv").is_file():
        rows = list(csv.reader(table.read_text("utf-8", "replace").splitlines()))
        if rows and rows[0][:3] == ["model", "parameters", "delta_aic"]:
            prefixes += [row[0].removeprefix("'") + "-" for row in rows[1:] if row]
            shared.append(table.name)
    names = {prefix + name for prefix in prefixes for name in _OF_EACH_FIT.split()}
    found = [file.name for file in folder.glob("*") if file.name in names]
    return found + shared * bool(prefixes)


def interrupted_fits(folder: Path) -> list[str]:
    return [file.name for file in folder.glob(f"*{INTERRUPTED}") if _is_a_fit(file)]


def _is_a_fit(path: Path) -> bool:
    return path.is_file() and b'"format": "vamjax fit"' in path.read_bytes()[:100]


def write_pictures(folder: Path, prefix: str, case: Case, fit: Fit) -> dict[str, bytes]:
    """Each is drawn once, and returned as PNG for the page."""
    pictures = {}
    for name, draw in {"fit": fit_figure, "residuals": residual_figure}.items():
        path = folder / f"{prefix}{name}.png"
        write_figure(path, draw(fit.predictions, case.si))
        pictures[name] = path.read_bytes()
    return pictures


def _points(p: Prediction) -> Iterator[tuple[object, ...]]:
    for i, j in np.ndindex(p.observed.shape):
        quantity = p.statistics[j] if p.statistics else f"cumulative {p.basis} share"
        diameter = np.nan if p.diameters is None else p.diameters[j]
        yield p.held_out, p.times[i], quantity, diameter, p.observed[i, j], p.predicted[i, j]


class Estimate(NamedTuple):
    name: str
    value: float  # or an array, which has nothing else
    error: float
    interval: tuple[float, float] | None
    unit: str


def estimates_as_written(case: Case, fit: Fit, intervals: Intervals) -> Iterator[Estimate]:
    """Each in the unit that its start was written in."""
    for name, value in fit.estimates.items():
        if np.ndim(value):
            yield Estimate(name, value, np.nan, None, "")
            continue
        error, unit = fit.standard_errors.get(name, np.nan), fit.units[name]
        numbers = np.array([value, value + error, *intervals.get(name, (np.nan, np.nan))])
        if written := case.written_units.get(name):
            numbers = units.from_si(numbers, unit, written)
        value, raised, lower, upper = numbers
        interval = (lower, upper) if intervals else None
        yield Estimate(name, value, raised - value, interval, written or unit * case.si)


def readable_estimates(case: Case, fit: Fit, intervals: Intervals) -> Iterator[tuple[object, ...]]:
    """Rows for the terminal."""
    for name, value, error, ends, unit in estimates_as_written(case, fit, intervals):
        spread = (f"{error:.2g}", f"{ends[0]:.4g} to {ends[1]:.4g}") if ends else ("", "")
        yield name, f"{np.size(value)} numbers" if np.ndim(value) else value, *spread, unit
