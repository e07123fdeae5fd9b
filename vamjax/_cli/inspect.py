"""Say how a measured file is understood, and give the quantiles and means of its samples."""

import argparse
import dataclasses
import functools
import json
import math
import shlex
from pathlib import Path
from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.files import new_file
from .._population.measurement import Measurement
from .._population.summaries import Summaries
from .._readers.hints import Answer, Hints
from .._readers.read import read
from .._readers.refusal import AmbiguousFile
from .terminal import print_table, printable

_DIAMETERS = {"d10_m": "D10", "d50_m": "D50", "d90_m": "D90", "d32_m": "D[3,2]", "d43_m": "D[4,3]"}
_PICTURES = (".png", ".pdf", ".svg")


def main(options: argparse.Namespace) -> None:
    hints = {field.name: getattr(options, field.name) for field in dataclasses.fields(Hints)}
    try:
        data: Measurement | Summaries = read(options.files, **hints)
    except AmbiguousFile as error:
        raise InputError(error.worded(functools.partial(_command, options))) from None
    if options.plot:
        _plot(data, options.plot, options.overwrite)
    report = _summaries_report(data) if isinstance(data, Summaries) else _report(data)
    if options.json:
        print(json.dumps(report, indent=2))
        return
    for note in data.notes:
        print(printable(note))
    (_print_summaries if isinstance(data, Summaries) else _print)(report)
    if options.plot:
        print(f"The plot is in {options.plot}")


def _command(options: argparse.Namespace, hints: Answer) -> str:
    """The command that reads the same files with these hints."""
    words = ["vamjax", "inspect", *options.files]
    for name, value in hints.items():
        values: list = list(value) if isinstance(value, list | tuple) else [value]
        for own in values if name == "exclude" else [values]:
            words += [f"--{name.replace('_', '-')}", *own]
    words += ["--json"] * options.json + ["--overwrite"] * options.overwrite
    return shlex.join(map(str, words + ["--plot", options.plot] * bool(options.plot)))


def _report(measurement: Measurement) -> dict[str, Any]:
    nothing = [math.nan] * len(measurement)
    totals = np.nansum(measurement.values, 1) if measurement.is_concentration else nothing
    columns: dict[str, Any] = {
        "time_s": nothing if measurement.times is None else measurement.times,
        **{f"d{p}_m": measurement.diameter_quantile(p / 100) for p in (10, 50, 90)},
        **{f"d{p}{q}_m": measurement.mean_diameter(p, q) for p, q in ((3, 2), (4, 3))},
        "total_per_m3": totals,
    }
    return {
        "basis": measurement.basis,
        "is_concentration": measurement.is_concentration,
        "notes": measurement.notes,
        "diameter_edges_m": [_finite(edge) for edge in measurement.diameter_edges],
        "samples": [
            {"name": name} | {key: _finite(column[i]) for key, column in columns.items()}
            for i, name in enumerate(measurement.names)
        ],
    }


def _summaries_report(summaries: Summaries) -> dict[str, Any]:
    return {
        "basis": summaries.basis,
        "notes": summaries.notes,
        "times_s": [float(time) for time in summaries.times],  # type: ignore[union-attr]
        "statistics_m": {
            name: [_finite(float(value)) for value in column]
            for name, column in summaries.values.items()
        },
    }


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _print(report: dict[str, Any]) -> None:
    from ..plots._style import length_unit, time_unit

    samples, basis, edges = report["samples"], report["basis"], report["diameter_edges_m"]
    suffix, unit = length_unit(max(sample["d50_m"] or sample["d43_m"] or 0 for sample in samples))
    columns = {key: (title + suffix, unit) for key, title in _DIAMETERS.items()}
    if samples[0]["time_s"] is not None:
        suffix, unit = time_unit([sample["time_s"] for sample in samples])
        columns = {"time_s": (f"time{suffix}", unit)} | columns
    if report["is_concentration"]:
        amount = {"number": "1", "area": "m²", "volume": "m³", "mass": "kg"}[basis]
        columns["total_per_m3"] = (f"total ({amount}/m³)", 1.0)
    rows = [
        [sample["name"]]
        + ["-" if sample[key] is None else sample[key] / unit for key, (_, unit) in columns.items()]
        for sample in samples
    ]
    print(f"\nSamples: {len(samples)}. Classes: {len(edges) - 1}. Quantiles are by {basis}.")
    print_table(["sample", *(title for title, _ in columns.values())], rows)
    if any("-" in row[1:] for row in rows):
        print("A dash stands for a size in an open-ended class, or for an empty sample.")


def _print_summaries(report: dict[str, Any]) -> None:
    from ..plots._style import length_unit, time_unit

    times, statistics = report["times_s"], report["statistics_m"]
    clock, tick = time_unit(times)
    suffix, unit = length_unit(max(size or 0 for own in statistics.values() for size in own))
    rows = [
        [time / tick, *("-" if size is None else size / unit for size in sizes)]
        for time, *sizes in zip(times, *statistics.values(), strict=True)
    ]
    print(
        f"\nSamples: {len(times)}. There is no distribution, so these cannot be an initial state."
    )
    print_table([f"time{clock}", *(name + suffix for name in statistics)], rows)


def _plot(data: Measurement | Summaries, path: Path, overwrite: bool) -> None:
    from ..plots._measurements import plot_measurement, plot_summaries

    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"The plot's name must end in one of {', '.join(_PICTURES)}.")
    with new_file(path, overwrite=overwrite) as scratch:
        if isinstance(data, Summaries):
            plot_summaries(data).savefig(scratch)
        else:
            plot_measurement(data, [printable(name) for name in data.names]).savefig(scratch)
