"""A first value for an unknown that has no start, from its unit and the data's own scales."""

import dataclasses
import math
from typing import NamedTuple, TypeVar

import numpy as np

from .._core.errors import InputError
from .._core.parameters import Free, Leaf, has_no_start, leaves, replace
from .._core.sizes import sphere_diameter, sphere_volume, volume_power
from .._model.mechanisms import Removal
from .._model.model import Model, stated_mechanisms
from .._population.distribution import Distribution
from .._population.grids import Grid
from .._population.measurement import Measurement
from .._population.statistic_names import reads_as_statistic
from .experiment import Experiment, Summaries, kinds_of, start_time, times_of

T = TypeVar("T")

EXPONENTS = (0.6, 1.2, 0.0)
"""What a plain number with no bound is tried at, one after another. Most are exponents of size."""

_DILUTE = 1e-3  # the particle volume where the data do not give it


class Scales(NamedTuple):
    """What is typical of an experiment, in SI."""

    time: float
    diameter: float
    volume_fraction: float | None  # None if all data are shares or sizes
    number: float | None

    @classmethod
    def of(cls, experiment: Experiment, grid: Grid | None, model: Model) -> "Scales":
        kinds = kinds_of(experiment)
        span = max(times_of(experiment, data)[-1] for data in kinds) - start_time(experiment)
        span = _residence_time(model) if experiment.steady else span
        if isinstance(experiment.initial, Distribution):
            grid = grid or experiment.initial.grid
        middle = 1.0 if grid is None else sphere_diameter(float(np.median(grid.edges)))
        diameter = next(filter(None, map(_diameter, kinds)), middle)
        x = sphere_volume(diameter)
        volume, number = (
            next(filter(None, (_total(d, x, p) for d in kinds)), None) for p in (1, 0)
        )
        return cls(float(span) or 1.0, diameter, volume, number)

    def typical(self, unit: str) -> float | None:
        volume = sphere_volume(self.diameter)
        number = self.number or _DILUTE / volume
        amounts = {"m": self.diameter, "m^3": volume, "1/m^3": number, "1": 1.0}
        rates = {f"{name}/s": amount / self.time for name, amount in amounts.items()}
        return (amounts | rates | {"s": self.time / 2}).get(unit)


def bounds_of(leaf: Leaf) -> tuple[float, float]:
    """A field's own range narrows the bounds that were given."""
    _, free, domain = leaf
    lower = max(domain.lower, -math.inf if free.lower is None else free.lower)
    return lower, min(domain.upper, math.inf if free.upper is None else free.upper)


def guess(leaf: Leaf, scales: Scales, scaled_unit: str | None = None) -> float:
    """For a rate constant, `scaled_unit` is the unit of the rate that it multiplies."""
    (lower, upper), unit = bounds_of(leaf), leaf.domain.unit
    if not lower < upper:
        raise InputError(f"{leaf.name} must be {leaf.domain}, so its bounds leave it no room.")
    typical = scales.typical(unit or scaled_unit or "")
    if leaf.name.endswith("initial.volume"):
        typical = scales.volume_fraction
    if typical is not None and lower < typical < upper:
        return typical
    if math.isfinite(upper - lower):
        return math.sqrt(lower * upper) if lower > 0 else (lower + upper) / 2
    if typical is None and unit and scaled_unit is None:
        raise InputError(
            f"The data give no scale for {leaf.name}, in {unit}. Give it a rough start, or a lower "
            "and an upper bound."
        )
    if math.isfinite(lower):
        return lower + ((abs(lower) if unit else 0) or 1)
    return upper - ((abs(upper) if unit else 0) or 1) if math.isfinite(upper) else EXPONENTS[0]


def is_an_amount(name: str, scaled_unit: str) -> bool:
    return scaled_unit.startswith("1/m^3") or name.endswith((".concentration", "initial.volume"))


def with_stand_ins(tree: T, scales: Scales) -> T:
    """`tree` with a valid start for each unknown, so that it can be laid out."""
    startless = (leaf for leaf in leaves(tree) if has_no_start(leaf.value))
    starts = {leaf.name: Free(guess(leaf, scales, "")) for leaf in startless}
    return replace(tree, starts) if starts else tree


def _residence_time(model: Model) -> float:
    """As far as the model states it; else 0."""
    stated = {leaf.name: getattr(leaf.value, "value", leaf.value) for leaf in leaves(model)}
    if zones := [name for name in stated if name.endswith(".residence_time")]:
        return sum(float(stated[name] or 0) for name in zones)
    outflows = (f"{n}.rate" for n, m in stated_mechanisms(model).items() if isinstance(m, Removal))
    return next((1 / float(stated[name]) for name in outflows if stated.get(name)), 0.0)


def diameters_in(data: Measurement | Summaries) -> np.ndarray:
    """Those that were measured; for classes, D10 and D90."""
    if isinstance(data, Measurement):
        closed = dataclasses.replace(data, diameter_edges=data.closed_edges())
        columns: list[object] = [closed.diameter_quantile(share) for share in (0.1, 0.9)]
    else:
        columns = [
            c for name, c in data.values.items() if name[0] == "D" and reads_as_statistic(name)
        ]
    values = np.array(columns, dtype=float)
    return values[values > 0]


def _diameter(data: Measurement | Summaries) -> float | None:
    if isinstance(data, Measurement):
        edges, shares = np.log(data.closed_edges()), np.nan_to_num(data.fractions()).mean(axis=0)
        return float(np.exp(np.average((edges[1:] + edges[:-1]) / 2, weights=shares + 1e-12)))
    return float(np.median(sizes)) if len(sizes := diameters_in(data)) else None


def _total(data: Measurement | Summaries, particle: float, power: int) -> float | None:
    """The number or the volume, as if all particles had this volume."""
    if isinstance(data, Measurement):
        total = np.nansum(data.values, axis=1).mean() * data.is_concentration
        return float(total * particle ** (power - volume_power(data.basis)))
    for order in (power, 1 - power):
        if f"M{order}" in data.values:
            total = np.nanmean(np.abs(np.asarray(data.values[f"M{order}"], dtype=float)))
            return float(total * particle ** (power - order))
    return None
