"""Results as labelled datasets, in the layouts that are stored. A steady state has no time."""

import json
from typing import Any

import numpy as np
import xarray

from .._core.files import versions
from .._core.status import Status
from .._model.layout import Layout
from .._population.grids import cell_coordinates, named_axes
from .._population.statistics import polynomial_of
from .streams import Balance, Stream

RESULT_VERSION = 1
_MOMENTS = "sum of xi^order over the cell's particles, xi running from -1 to 1 across it"
_ACCOUNT = {
    "underflow": "volume that has left through the bottom of the grid",
    "overflow": "volume that has left through the top of the grid",
    "added": "net volume that mechanisms have brought in",
}

Entries = dict[str, tuple[list[str], Any, str]]
"""The dimensions, values and meaning of each variable."""


def vessel_dataset(result: Any, units: dict[str, str]) -> xarray.Dataset:
    """The counts, the volume account and the variables of a `Solution` or a `SteadyState`."""
    time, axes = _time_of(result), named_axes(result.grid)
    coordinates, along = dict[str, Any](time), [*time]
    for dim, axis in axes.items():
        coordinates |= {name: (dim, x) for name, x in cell_coordinates(axis, dim).items()}
    if len(axes) == 2:
        along, coordinates["moment"] = [*time, "moment"], ["M10", "M01", "M11"]

    found: Entries = {"counts": ([*time, *axes], result.counts, "particles in the cell")}
    for name, meaning in _ACCOUNT.items():
        found[name] = along, getattr(result, name), meaning + ("" if time else ", per unit time")
    if polynomial_of(result) is not None:
        found["cell_moments"] = [*time, "order", "cell"], polynomial_of(result), _MOMENTS
    taken = {*found, *coordinates, "time", "cell", "cell_1", "cell_2", "order"}
    labels = {name: f"variable_{name}" if name in taken else name for name in result.variables}
    found |= {labels[n]: ([*time], v, f"variable {n}") for n, v in result.variables.items()}

    dataset = _dataset("result" if time else "steady state", result, found, coordinates)
    for name in filter(units.get, labels):
        dataset[labels[name]].attrs["units"] = units[name]
    return dataset


def circuit_dataset(solution: Any, layout: Layout, streams: Stream) -> xarray.Dataset:
    """All streams, tanks and accounts of a `CircuitSolution`."""
    time, links = _time_of(solution), layout.wiring.links
    tanks = [(name, i) for name, span in layout.spans.items() for i in range(len(span))]
    units = layout.wiring.named("zone", "classifier")
    coordinates = {n: ("cell", x) for n, x in cell_coordinates(streams.grid).items()} | time
    coordinates |= {
        "origin": ("stream", [link.port for link in links]),
        "target": ("stream", [link.target for link in links]),
        "zone": ("tank", np.array([name for name, _ in tanks], dtype=str)),
        "unit": [*units, "(whole)"],
    }

    by_stream, by_tank = [*time, "stream"], ["tank", *time]
    found: Entries = {
        "stream_counts": ([*by_stream, "cell"], streams.counts, "particles per unit time"),
        "flow": (by_stream, streams.flow, "particle volume per unit time"),
        "P80": (by_stream, streams.p80, "diameter that 80% of the volume passes"),
        "fluid": (by_stream, streams.fluid, "fluid volume per unit time"),
    }
    for name, values in streams.variables.items():
        found[f"carried_{name}"] = by_stream, values, f"variable {name} of the fluid"
    if held := [solution.zone(*tank) for tank in tanks]:
        counts = [one.counts for one in held]
        found["counts"] = [*by_tank, "cell"], counts, "particles in the cell, per unit of space"
    if polynomial_of(streams) is not None:
        found["stream_moments"] = [*by_stream, "order", "cell"], polynomial_of(streams), _MOMENTS
        if moments := list(map(polynomial_of, held)):
            found["cell_moments"] = [*by_tank, "order", "cell"], moments, _MOMENTS
    for name in sorted({name for one in held for name in one.variables}):
        lacking = np.full(np.shape(streams.fluid)[:-1], np.nan)
        rows = [one.variables.get(name, lacking) for one in held]
        found[f"variable_{name}"] = by_tank, rows, f"variable {name}"
    balances = zip(*(solution.balance(name) for name in [*units, None]), strict=True)
    since = "since the start" if time else "per unit time"
    for name, entries in zip(Balance._fields, balances, strict=True):
        found[name] = ["unit", *time], entries, f"particle volume, {since}"
    return _dataset("circuit result", solution, found, coordinates)


def _time_of(result: Any) -> dict[str, Any]:
    return {} if result.times is None else {"time": np.asarray(result.times)}


def _dataset(kind: str, result: Any, found: Entries, coordinates: dict[str, Any]) -> xarray.Dataset:
    variables = {n: (dims, np.asarray(v), {"long_name": of}) for n, (dims, v, of) in found.items()}
    stamp = {
        "format": f"vamjax {kind}",
        "format_version": RESULT_VERSION,
        "status": Status(int(result.status)).name,
        "versions": json.dumps(versions()),
    }
    return xarray.Dataset(variables, coordinates, stamp)
