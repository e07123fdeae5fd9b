"""The dataset that a sweep fills: its variables, dimensions and labels, and its summary."""

import json
from typing import Any

import jax
import numpy as np
import xarray

from .._core.errors import InputError, warn
from .._core.files import versions
from .._core.parameters import entry_names
from .._core.status import Status
from .._population.grids import cell_coordinates, named_axes
from .._results.diagnostics import DIAGNOSTICS, percent
from .design import Design
from .job import Job
from .keep import Kept

FORMAT, VERSION = "vamjax sweep", 1

ALWAYS: dict[str, Any] = {
    "status": {
        "long_name": "how the solve ended",
        "flag_values": [code.value for code in Status],
        "flag_meanings": " ".join(code.name for code in Status),
    },
    "reached": {"long_name": "time at which the solve ended"},
    "steps": {"long_name": "steps taken, rejected ones included"},
} | {
    name: {"long_name": f"largest share of the volume that {d.fate}"}
    for name, d in DIAGNOSTICS.items()
}


def template(
    design: Design, job: Job, keep: dict[str, Kept], shapes: dict[str, jax.ShapeDtypeStruct]
) -> xarray.Dataset:
    """The result with placeholders for its values, which take no memory."""
    grid = job.initial.grid
    cells = dict(zip(named_axes(grid), grid.shape, strict=True))
    coordinates: dict[str, Any] = dict(design.coordinates)
    times = None if job.times is None else len(job.times)
    if times:
        coordinates["time"] = job.times
    coordinates |= _grid_coordinates(design)
    own = {name: _dims(name, keep[name], shapes[name], times, cells) for name in keep}
    if any("moment" in dims for dims in own.values()) and len(cells) == 2:
        coordinates["moment"] = ["M10", "M01", "M11"]
    notes = {name: {"long_name": item.meaning or name} for name, item in keep.items()}
    for name in job.gradient:
        own[f"{name}_gradient"] = (*own[name], "parameter")
        notes[f"{name}_gradient"] = {"long_name": f"derivative of {notes[name]['long_name']}"}
        swept = {n: design.values[n].tree.shape[1:] for n in sorted(design.values)}
        coordinates["parameter"] = entry_names(swept)

    def placeholder(row: jax.ShapeDtypeStruct) -> np.ndarray:
        return np.broadcast_to(np.zeros((), row.dtype), design.shape + row.shape)

    variables = {
        name: ((*design.sizes, *own.get(name, ())), placeholder(shapes[name]), note)
        for name, note in (notes | ALWAYS).items()
    }
    taken = {*ALWAYS, *coordinates, *design.sizes, *cells, *(f"{n}_gradient" for n in job.gradient)}
    if clash := taken & keep.keys():
        raise InputError(f"The result already has a {min(clash)!r}. Keep it under another name.")
    attributes = {
        "format": FORMAT,
        "format_version": VERSION,
        "swept": json.dumps(list(design.coordinates)),
        "versions": json.dumps(versions()),
    }
    try:
        return xarray.Dataset(variables, coordinates, attributes)
    except ValueError as error:
        raise InputError(f"The dimensions named in keep do not fit: {error}.") from error


def _dims(
    name: str, item: Kept, row: jax.ShapeDtypeStruct, times: int | None, cells: dict[str, int]
) -> tuple[str, ...]:
    """As stated, or else by length: a leading axis may be time, and the next ones cells."""
    if item.is_account:
        return ("time", "moment")[: row.ndim]
    if item.dims == ("time",) and not (times or row.ndim):
        return ()
    if item.dims is not None:
        if len(item.dims) != row.ndim:
            raise InputError(f"{name} has shape {row.shape}. Name one dimension for each axis.")
        return item.dims
    sides = tuple(cells.values())
    dims = ["time"] if row.shape[:1] == (times,) else []
    if row.shape[len(dims) :][: len(sides)] == sides:
        dims += cells
    return (*dims, *(f"{name}_axis{i}" for i in range(len(dims), row.ndim)))


def _grid_coordinates(design: Design) -> dict[str, Any]:
    """Pivots and edges, along those swept dimensions in which the grids differ."""
    grid, dims = design.start.tree.grid, design.start.dims
    for i in reversed(range(len(dims))):
        if all((x == x.take([0], i)).all() for x in jax.tree.leaves(grid)):
            grid = jax.tree.map(lambda x, i=i: x.take(0, i), grid)
            dims = dims[:i] + dims[i + 1 :]
    coordinates: dict[str, Any] = {}
    for dim, axis in named_axes(grid).items():
        coordinates |= {name: ((*dims, dim), x) for name, x in cell_coordinates(axis, dim).items()}
    return coordinates


def status_counts(dataset: xarray.Dataset) -> dict[Status, int]:
    """The number of members with each status that occurs."""
    status = dataset["status"].to_numpy()
    return {code: n for code in Status if (n := int(np.count_nonzero(status == code)))}


def summarised(dataset: xarray.Dataset) -> xarray.Dataset:
    """`dataset` with a count of the outcomes. Warns of failures, and of volume that went astray."""
    counts, members = status_counts(dataset), dataset["status"].size
    for code, count in counts.items():
        if code:
            warn(f"{count:,} of {members:,} members have status {code.name}. {code.message}")
    ok = dataset["status"].to_numpy() == Status.OK
    for name, (limit, fate, remedy) in DIAGNOSTICS.items():
        shares = dataset[name].to_numpy()
        doubtful = shares[ok & (shares > limit)]
        if doubtful.size:
            warn(
                f"In {doubtful.size:,} of {members:,} members, up to {percent(doubtful.max())} of "
                f"the volume {fate}. {remedy} See the variable {name}."
            )
    return dataset.assign_attrs(summary=", ".join(f"{n} {code.name}" for code, n in counts.items()))
