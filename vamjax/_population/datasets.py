"""Solutions as labelled datasets: the layout of a stored result."""

import json
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np
import xarray
from jaxtyping import Array

from .._core.files import versions
from .._core.status import Status
from .grids import cell_coordinates, named_axes
from .statistics import AbstractCounts, polynomial_of

RESULT_VERSION = 1
MOMENTS_MEANING = "sum of xi^order over the cell's particles, xi running from -1 to 1 across it"


def result_dataset(
    solution: AbstractCounts,
    times: Array,
    account: Mapping[str, Array],
    status: Status,
    values: Mapping[str, Array],
    units: Mapping[str, str],
) -> xarray.Dataset:
    """Counts and the volume account over time, with the grid as coordinates."""
    axes = named_axes(solution.grid)
    coordinates: dict[str, Any] = {"time": np.asarray(times)}
    for dim, axis in axes.items():
        coordinates |= {name: (dim, x) for name, x in cell_coordinates(axis, dim).items()}
    along = ["time"]
    if len(axes) == 2:
        along, coordinates["moment"] = ["time", "moment"], ["M10", "M01", "M11"]
    meanings = {
        "underflow": "volume that has left through the bottom of the grid",
        "overflow": "volume that has left through the top of the grid",
        "added": "net volume that mechanisms have brought in",
    }
    variables = {
        "counts": (
            ["time", *axes],
            np.asarray(solution.counts),
            {"long_name": "particles in the cell"},
        )
    } | {
        name: (along, np.asarray(account[name]), {"long_name": meaning})
        for name, meaning in meanings.items()
    }
    moments = polynomial_of(solution)
    if moments is not None:
        variables["cell_moments"] = (
            ["time", "order", "cell"],
            np.asarray(moments).reshape(len(times), *moments.shape[-2:]),
            {"long_name": MOMENTS_MEANING},
        )
    taken = {*variables, *coordinates, "cell", "cell_1", "cell_2", "order"}
    for name, history in values.items():
        about = {"long_name": f"variable {name}"} | (
            {"units": units[name]} if units.get(name) else {}
        )
        variables[f"variable_{name}" if name in taken else name] = (
            ["time"],
            np.asarray(history),
            about,
        )
    return xarray.Dataset(variables, coordinates, stamp("result", status))


def steady_dataset(
    state: AbstractCounts,
    account: Mapping[str, Array],
    status: Status,
    values: Mapping[str, Array],
    units: Mapping[str, str],
) -> xarray.Dataset:
    """The same with no time. The account is per unit time."""
    state = eqx.tree_at(lambda s: s.counts, state, state.counts[None])
    account, values = ({n: v[None] for n, v in d.items()} for d in (account, values))
    dataset = result_dataset(state, np.zeros(1), account, status, values, units)  # type: ignore[arg-type]
    for name in account:
        dataset[name].attrs["long_name"] += ", per unit time"
    return dataset.isel(time=0, drop=True).assign_attrs(stamp("steady state", status))


def stamp(kind: str, status: Status) -> dict[str, object]:
    return {
        "format": f"vamjax {kind}",
        "format_version": RESULT_VERSION,
        "status": status.name,
        "versions": json.dumps(versions()),
    }
