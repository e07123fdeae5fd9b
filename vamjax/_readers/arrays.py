"""DataFrames, xarray objects, NetCDF files and measurements, written out as labelled pages."""

import io
import math
import numbers
import warnings
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._core.errors import InputError
from .._population.measurement import Measurement
from .._population.summaries import Summaries
from . import words
from .page import Page, Row, check_size, wanted

if TYPE_CHECKING:
    import pandas
    import xarray

CLASSIC_NETCDF, HDF5 = (b"CDF\x01", b"CDF\x02"), b"\x89HDF"
_PER_SPACE = {"number": "1/m3", "area": "m2/m3", "volume": "m3/m3", "mass": "kg/m3"}
_Column = tuple[str, np.ndarray]  # a heading and what stands under it


def object_pages(table: object, sheet: str | None, source: str = "") -> list[Page]:
    """The pages of a table in memory."""
    import pandas
    import xarray

    source = source or f"the {type(table).__name__}"
    if isinstance(table, Measurement):
        return [_measurement_page(table, source)]
    if isinstance(table, Summaries):
        return [_summaries_page(table, source)]
    if isinstance(table, pandas.DataFrame | pandas.Series):
        return [_frame_page(pandas.DataFrame(table), table.attrs, source)]
    if isinstance(table, xarray.DataArray):
        table = table.to_dataset(name=table.name or "values")
    if isinstance(table, xarray.Dataset):
        return _dataset_pages(table, sheet, source)
    raise InputError(
        f"{source} cannot be read. Give the path of a file, a pandas DataFrame, an xarray "
        "object, or a list of at least one."
    )


def netcdf_pages(path: Path, raw: bytes, sheet: str | None) -> list[Page]:
    """The pages of a NetCDF file."""
    import h5py
    import xarray

    def check(name: str, item: object) -> None:
        if isinstance(item, h5py.Dataset):
            check_size(f"{path}, variable {name!r},", item.size or 0, 1)

    try:
        if raw.startswith(HDF5):  # compressed, and xarray loads coordinates on opening
            with h5py.File(io.BytesIO(raw)) as file:
                file.visititems(check)
        engine = "h5netcdf" if raw.startswith(HDF5) else "scipy"
        with (
            warnings.catch_warnings(action="ignore"),  # about conventions that do not matter here
            xarray.open_dataset(io.BytesIO(raw), engine=engine, decode_timedelta=False) as dataset,
        ):
            return _dataset_pages(dataset, sheet, str(path))
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in more ways than the libraries list
        raise InputError(f"{path} is not a readable NetCDF file. Write it again.") from error


def _cell(value: object) -> str | float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        return number if math.isfinite(number) else "" if math.isnan(number) else str(number)
    return "" if value is None or str(value) in ("NaT", "<NA>") else str(value)


def _row(*parts: Iterable[object]) -> Row:
    return [_cell(value) for part in parts for value in part]


def _frame_page(frame: "pandas.DataFrame", attributes: dict, source: str) -> Page:
    check_size(source, len(frame), frame.shape[1])
    index, columns = frame.index, frame.columns
    # An index of whole numbers with no name only numbers the rows, perhaps after a selection.
    has_index = any(index.names) or index.dtype.kind not in "iu"
    names = list(index.names)
    if index.dtype.kind == "m":
        index, names = index.total_seconds(), ["time (s)"]
    elif index.dtype.kind == "M":
        names = ["date time"]
    labels = index.to_frame().to_numpy(object) if has_index else np.empty((len(frame), 0))
    rows = [_row(pair) for pair in attributes.items() if np.isscalar(pair[1])]
    is_unnamed = columns.dtype.kind == "i" and list(columns) == list(range(len(columns)))
    for level in range(0 if is_unnamed else columns.nlevels):
        corner = names if level == columns.nlevels - 1 else [""] * index.nlevels
        if columns.names[level] and has_index:
            rows.append(_row([""] * index.nlevels, [columns.names[level]]))
        headings = [
            "" if str(h).startswith("Unnamed: ") else h for h in columns.get_level_values(level)
        ]
        rows.append(_row(corner if has_index else [], headings))
    rows += map(_row, labels, frame.to_numpy(object))
    return Page(source, rows, "a pandas table")


def _measurement_page(measurement: Measurement, source: str) -> Page:
    edges, basis = measurement.diameter_edges, measurement.basis
    unit = f" ({_PER_SPACE[basis]})" * measurement.is_concentration
    labels: list[_Column] = [("sample name", np.array(measurement.names))]
    if measurement.times is not None:
        labels.append(("time (s)", measurement.times))
    sizes = [("lower diameter (m)", edges[:-1]), ("upper diameter (m)", edges[1:])]
    rows = _laid_out(labels, sizes, f"{basis} per class{unit}", measurement.values.T)
    return Page(source, rows, "a measurement")


def _summaries_page(summaries: Summaries, source: str) -> Page:
    headings = [f"{name} (m)" if name[0] == "D" else name for name in summaries.values]
    table = np.array([summaries.times, *summaries.values.values()], float).T
    rows = [_row(["basis", summaries.basis]), _row(["time (s)"], headings), *map(_row, table)]
    return Page(source, rows, "a table of summaries")


def _laid_out(
    labels: list[_Column], sizes: list[_Column], heading: str, values: np.ndarray
) -> list[Row]:
    """A column for each sample, under its labels."""
    rows = [_row([label], [""] * (len(sizes) - 1), cells) for label, cells in labels]
    rows.append(_row((name for name, _ in sizes), [heading] * values.shape[1]))
    return rows + list(map(_row, zip(*(cells for _, cells in sizes), strict=True), values))


def _heading(variable: "xarray.DataArray") -> str:
    unit = str(variable.attrs.get("units", "1"))
    names = dict.fromkeys(map(str, [variable.name, variable.attrs.get("long_name", "")]))
    return " ".join(names).strip() + f" ({unit})" * (unit not in ("1", ""))


def _dataset_pages(dataset: "xarray.Dataset", sheet: str | None, source: str) -> list[Page]:
    """A page for each variable that runs along sizes; one for all, if none has more dimensions."""
    check_size(source, max((v.size for v in dataset.variables.values()), default=0), 1)
    variables = {str(name): dataset[name] for name in dataset.variables}
    sizes = {dim: _sizes_along(dim, dataset) for dim in dataset.dims}
    along = {
        name: dim
        for name, variable in variables.items()
        if variable.ndim > 1 and variable.dtype.kind in "iuf" and not _is_ancillary(variable)
        for dim in variable.dims
        if sizes[dim]
    }
    pages, cells = [], 0
    for name in wanted(along, sheet) if along else []:
        variable = variables[name].transpose(along[name], ...)
        cells += variable.size
        check_size(source, cells, 1)
        values = variable.to_numpy().reshape(len(variable), -1)
        rows = _laid_out(_labels(variable), sizes[along[name]], _heading(variable), values)
        pages.append(Page(f"{source}, variable {name!r}", rows, "a labelled array", name))
    if pages:
        return pages
    dim = next((dim for dim in sizes if sizes[dim]), None)
    if dim is None:
        raise InputError(
            f"{source} has no variable of sizes among {', '.join(variables) or 'none'}. Name one "
            '"diameter", and give it an attribute "units".'
        )
    lines = [v for v in variables.values() if v.dims == (dim,)]
    check_size(source, dataset.sizes[dim], len(lines))
    columns = dict(sizes[dim]) | {_heading(line): line.to_numpy() for line in lines}
    rows = [_row(columns), *map(_row, zip(*columns.values(), strict=True))]
    return [Page(source, rows, "a labelled array")]


def _is_ancillary(variable: "xarray.DataArray") -> bool:
    """Whether a variable holds the edges of classes, or quality flags."""
    name = words.plain(str(variable.name))
    is_bounds = variable.ndim == 2 and 2 in variable.shape and name.endswith(("bounds", "bnds"))
    return is_bounds or bool({"qc", "flag", "flags"} & set(name.split()))


def _sizes_along(dim: Hashable, dataset: "xarray.Dataset") -> list[_Column]:
    """The variables of sizes along a dimension, with the edges of the classes if there are any."""
    columns: list[_Column] = []
    length = dataset.sizes[dim]
    for name in dataset.variables:
        variable = dataset[name]
        heading = _heading(variable)
        if variable.ndim != 1 or variable.dtype.kind not in "iuf" or not words.is_size(heading):
            continue
        edges = None
        if variable.dims == (dim,):
            columns.append((heading, variable.to_numpy()))
            bounds = variable.attrs.get("bounds", variable.encoding.get("bounds"))
            if bounds in dataset.variables and dataset[bounds].size == 2 * length:
                edges = np.sort(dataset[bounds].transpose(dim, ...).to_numpy()).T
        elif len(variable) == length + 1 and "edge" in heading.lower():
            edges = np.sort([variable[:-1], variable[1:]], axis=0)
        if edges is not None:
            measure = "radius" if "radius" in heading.lower() else "size"
            unit = variable.attrs.get("units", "")
            return [
                (f"lower {measure} ({unit})", edges[0]),
                (f"upper {measure} ({unit})", edges[1]),
            ]
    return columns


def _labels(variable: "xarray.DataArray") -> list[_Column]:
    """The times and names of the samples, which lie along all dimensions but the first."""
    import xarray

    first = variable[0].drop_vars([c for c in variable.coords if variable[c].ndim == 0])
    labels, names = [], []
    for coordinate in first.coords.values():
        if coordinate.ndim == 0:
            continue
        cells = xarray.broadcast(coordinate, first)[0].transpose(*first.dims).to_numpy().ravel()
        if cells.dtype.kind == "M":
            labels.append(("date time", np.datetime_as_string(cells, "ms")))
        elif cells.dtype.kind == "m":
            labels.append(("time (s)", cells / np.timedelta64(1, "s")))
        elif words.TIME.fullmatch(words.plain(str(coordinate.name))):
            unit = coordinate.attrs.get("units")
            labels.append((f"time ({unit})" if unit else "time", cells))
        else:
            names.append(cells.astype(str))
    if names:
        labels.append(("sample name", np.array(list(map(" ".join, zip(*names, strict=True))))))
    return labels
