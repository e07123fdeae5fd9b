"""A circuit's solution as a labelled dataset: the layout of its stored result."""

from typing import Any, Protocol

import numpy as np
import xarray
from jaxtyping import Array

from .._core.status import Status
from .._model.layout import Layout
from .._population.datasets import MOMENTS_MEANING, stamp
from .._population.grids import cell_coordinates
from .._population.statistics import polynomial_of
from .streams import Balance, Stream


class _Solved(Protocol):
    @property
    def times(self) -> Array | None: ...

    @property
    def status(self) -> Array: ...

    def zone(self, name: str, tank: int) -> Any: ...

    def balance(self, name: str | None) -> Balance: ...


def circuit_dataset(solution: _Solved, layout: Layout, streams: Stream) -> xarray.Dataset:
    """A steady state has no time."""
    time, links = [] if solution.times is None else ["time"], layout.wiring.links
    tanks = [(name, i) for name, span in layout.spans.items() for i in range(len(span))]
    units = layout.wiring.named("zone", "classifier")
    coordinates: dict[str, Any] = {
        n: ("cell", x) for n, x in cell_coordinates(streams.grid).items()
    }
    coordinates |= {name: np.asarray(solution.times) for name in time}
    coordinates |= {
        "origin": ("stream", [link.port for link in links]),
        "target": ("stream", [link.target for link in links]),
        "zone": ("tank", np.array([name for name, _ in tanks], dtype=str)),
        "unit": [*units, "(whole)"],
    }
    found: dict[str, tuple[list[str], Any, str]] = {
        "stream_counts": ([*time, "stream", "cell"], streams.counts, "particles per unit time"),
        "flow": ([*time, "stream"], streams.flow, "particle volume per unit time"),
        "P80": ([*time, "stream"], streams.p80, "diameter that 80% of the volume passes"),
        "fluid": ([*time, "stream"], streams.fluid, "fluid volume per unit time"),
    }
    for name, values in streams.variables.items():
        found[f"carried_{name}"] = [*time, "stream"], values, f"variable {name} of the fluid"
    held = [solution.zone(*tank) for tank in tanks]
    if held:
        counts = [one.counts for one in held]
        found["counts"] = (
            ["tank", *time, "cell"],
            counts,
            "particles in the cell, per unit of space",
        )
    if polynomial_of(streams) is not None:
        dims = [*time, "stream", "order", "cell"]
        found["stream_moments"] = dims, polynomial_of(streams), MOMENTS_MEANING
        if held:
            dims = ["tank", *time, "order", "cell"]
            found["cell_moments"] = dims, list(map(polynomial_of, held)), MOMENTS_MEANING
    for name in sorted({name for one in held for name in one.variables}):
        lacking = np.full(np.shape(streams.fluid)[:-1], np.nan)
        rows = [one.variables.get(name, lacking) for one in held]
        found[f"variable_{name}"] = ["tank", *time], rows, f"variable {name}"
    balances = zip(*(solution.balance(name) for name in [*units, None]), strict=True)
    for name, entries in zip(Balance._fields, balances, strict=True):
        since = "since the start" if time else "per unit time"
        found[name] = ["unit", *time], entries, f"particle volume, {since}"
    variables = {
        n: (dims, np.asarray(v), {"long_name": said}) for n, (dims, v, said) in found.items()
    }
    return xarray.Dataset(
        variables, coordinates, stamp("circuit result", Status(int(solution.status)))
    )
