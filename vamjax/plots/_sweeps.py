"""Kept quantities against what was swept. No JAX."""

import itertools
import json
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.figure import Figure

from .._core.errors import InputError, unknown
from ._style import COLOURS, length_unit, literal, panels, time_unit

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_FAILED: dict[str, Any] = {"marker": "x", "color": COLOURS[1], "linestyle": "", "label": "failed"}
_MOST_POINTS = 20_000


def sweep(dataset: "Dataset", *quantities: "str | DataArray") -> Figure:
    """Each quantity, at the last time, against the swept axes. Crosses mark failed members.

    One axis gives a curve, and two give a map, or a curve for each label. With more, each axis
    gets a scatter plot. Choose a time or fix an axis first, with `dataset.sel`.

    Args:
        dataset: The result of `vamjax.sweep`.
        *quantities: Names of its variables, or arrays derived from them.
    """
    names = json.loads(dataset.attrs.get("swept", "[]"))
    swept = [name for name in names if name in dataset.coords and dataset[name].ndim]
    if not swept or not quantities:
        raise InputError('Give a sweep with at least one axis, and a quantity to plot, as in "M0".')
    groups = [[name] for name in swept] if len(swept) > 2 else [swept]
    figure, axes = panels(len(groups) * len(quantities), len(groups) if len(groups) > 1 else 2)
    for quantity in quantities:
        values = _one_per_member(dataset, quantity)
        for names in groups:
            # Labels come last, where they become a legend.
            along = sorted((dataset[name] for name in names), key=_is_labels)
            _draw(axes.pop(0), along, values, dataset["status"] != 0)
    return figure


def _one_per_member(dataset: "Dataset", quantity: "str | DataArray") -> "DataArray":
    if isinstance(quantity, str) and quantity not in dataset:
        raise unknown("quantity", quantity, map(str, dataset))
    values = dataset[quantity] if isinstance(quantity, str) else quantity
    values = values.isel(time=-1, missing_dims="ignore")
    if extra := [dim for dim in values.dims if dim not in dataset["status"].dims]:
        raise InputError(
            f"{values.name} has a value for each {extra[0]}. Select one, or sum over them."
        )
    if values.attrs.get("units") == "m":
        unit, metre = length_unit(float(values.fillna(0).median()))
        values = values.copy(data=values.values / metre).assign_attrs(units=unit.strip(" ()"))
    return values.where(dataset["status"] == 0).transpose(*dataset["status"].dims)


def _draw(axes: Axes, along: list["DataArray"], values: "DataArray", failed: "DataArray") -> None:
    x, other = along[0], along[-1]
    lost = _flat(failed, failed)
    mapped = len(along) == 2 and not _is_labels(other)
    draw = _map if mapped else _curves
    draw(axes, x, other, values)
    if lost.any():
        where = _flat(other, failed)[lost] if mapped else np.full(lost.sum(), 0.03)
        frame = axes.transData if mapped else axes.get_xaxis_transform()
        axes.plot(_flat(x, failed)[lost], where, transform=frame, **_FAILED)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=9)
    axes.set(xlabel=_label(x))
    if _is_logarithmic(x):
        axes.set_xscale("log")
        if x.max() < 300 * x.min():  # the default would label every minor tick, and overlap
            axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter("")
    elif isinstance(formatter := axes.xaxis.get_major_formatter(), ticker.ScalarFormatter):
        formatter.set_powerlimits((-3, 5))  # longer labels would overlap
    if "time" in values.coords:
        unit, second = time_unit(values["time"].values, "units" in values["time"].attrs)
        axes.set_title(f"Time{unit}: {float(values['time']) / second:.4g}", size=10)


def _curves(axes: Axes, x: "DataArray", other: "DataArray", values: "DataArray") -> None:
    """One curve if `other` is `x`, and otherwise one for each of its labels."""
    positions, groups, heights = (_flat(array, values) for array in (x, other, values))
    labels = [None] if other is x else list(dict.fromkeys(groups.tolist()))
    for label, style in zip(labels, itertools.cycle(["-", "--", ":", "-."])):
        chosen = slice(None) if label is None else groups == label
        xs, ys = positions[chosen], heights[chosen]
        joined = not _is_labels(x) and {*values.dims} == {*x.dims, *other.dims}
        order = np.argsort(xs) if joined else slice(None)
        axes.plot(
            xs[order],
            ys[order],
            marker="." if joined or len(xs) > 50 else "o",
            markersize=6 if len(xs) <= 200 else 2,
            linestyle=style if joined else "",
            label=None if label is None else literal(f"{other.name} {label}"),
        )
    axes.set(ylabel=_label(values), yscale="log" if _is_wide(heights) else "linear")


def _map(axes: Axes, x: "DataArray", y: "DataArray", values: "DataArray") -> None:
    heights = _flat(values, values)
    norm = "log" if _is_wide(heights) else "linear"
    image: Collection
    if x.dims != y.dims and min(x.size, y.size) > 1:
        table = values.sortby([x.name, y.name]).transpose(*y.dims, *x.dims)
        image = axes.pcolormesh(_edges(table[x.name]), _edges(table[y.name]), table, norm=norm)
        axes.grid(False)
    else:
        image = axes.scatter(_flat(x, values), _flat(y, values), c=heights, s=12, norm=norm)
    axes.figure.colorbar(image, ax=axes, label=_label(values))
    axes.set(ylabel=_label(y), yscale="log" if _is_logarithmic(y) else "linear")


def _edges(centres: "DataArray") -> np.ndarray:
    """Halfway between the centres, on the scale that they are drawn on."""
    logarithmic = _is_logarithmic(centres)
    at = np.log(centres.values) if logarithmic else centres.values
    at = np.pad(at, 1, "reflect", reflect_type="odd")
    edges = (at[1:] + at[:-1]) / 2
    return np.exp(edges) if logarithmic else edges


def _flat(array: "DataArray", members: "DataArray") -> np.ndarray:
    """A value for each member, or for a fixed random choice of them if there are very many."""
    flat = array.variable.set_dims(members.sizes).values.ravel()
    if flat.size <= _MOST_POINTS:
        return flat
    return flat[np.random.default_rng(0).choice(flat.size, _MOST_POINTS, replace=False)]


def _is_labels(array: "DataArray") -> bool:
    return array.dtype.kind != "f"


def _is_logarithmic(array: "DataArray") -> bool:
    """Whether the values lie more evenly on a log scale."""
    values = np.unique(array.values)
    if _is_labels(array) or len(values) < 3 or not 0 < 8 * values[0] < values[-1]:
        return False
    middle, ends = np.median(values), values[[0, -1]]
    return bool(abs(middle - np.sqrt(ends.prod())) < abs(middle - ends.mean()))


def _is_wide(values: np.ndarray) -> bool:
    known = values[np.isfinite(values)]
    return bool(known.size and 0 < 30 * known.min() < known.max())


def _label(array: "DataArray") -> str:
    unit = array.attrs.get("units")
    name = array.attrs.get("long_name", array.name or "")
    return literal(f"{name} ({unit})" if unit else str(name))
