"""One kind of data from one experiment, as the table that a solution is held against."""

import dataclasses
from collections.abc import Hashable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core.errors import InputError, unknown
from .._core.registry import is_built_in
from .._core.sizes import Basis, Diameter, sphere_volume
from .._model.circuit import wiring_of
from .._model.model import Model, reported_units, vessels
from .._numerics.division import divide_or_nan
from .._population.geometry import SPHERES, Geometry
from .._population.histogram import per_amount
from .._population.measurement import Measurement
from .._population.statistic_names import Statistic, reads_as_statistic
from .._results.solution import Solution
from .._results.streams import Stream
from ..noise import Absolute, AbstractNoise, Cumulative, Multinomial, Poisson, Relative
from .experiment import Data, Summaries
from .levels import for_samples, with_levels_checked

Rows = np.ndarray | slice
Sampled = Solution | Stream
"""What is sampled, with an axis of time."""

_ALL = slice(None)
Table = Float[Array, "samples columns"]


class ClassView(eqx.Module):
    """What an instrument with these classes would report of a solution."""

    edges: Float[Array, " classes+1"]
    scale: float | None  # None for shares
    basis: Basis = eqx.field(static=True)
    diameter: Diameter | None = eqx.field(static=True)

    def __init__(self, measurement: Measurement, outside: str | None) -> None:
        edges = sphere_volume(measurement.diameter_edges)
        self.edges, self.basis, self.diameter = edges, measurement.basis, measurement.diameter
        if (outside or ("unseen" if measurement.is_concentration else "lumped")) == "lumped":
            edges[0], edges[-1] = 0.0, np.inf
        self.scale = per_amount(measurement) if measurement.is_concentration else None

    def __call__(
        self, solution: Sampled, seen: ArrayLike, rows: Rows = _ALL, geometry: Geometry = SPHERES
    ) -> Float[Array, "rows classes"]:
        sized = geometry.seen(solution, self.diameter, self.basis)
        below = sized.amount_below(self.edges, basis=self.basis)[rows]
        amounts = jnp.where(seen, jnp.diff(below), 0)
        if self.scale is not None:
            return amounts * self.scale
        return jnp.where(seen, divide_or_nan(amounts, amounts.sum(1, keepdims=True)), 0)


class SummaryView(eqx.Module):
    """The named statistics and variables of a solution."""

    names: tuple[str, ...] = eqx.field(static=True)
    basis: Basis | None = eqx.field(static=True)
    diameter: Diameter | None = eqx.field(static=True, default=None)

    def __call__(
        self, solution: Sampled, seen: ArrayLike, rows: Rows = _ALL, geometry: Geometry = SPHERES
    ) -> Float[Array, "rows names"]:
        def column(name: str) -> Array:
            if name in solution.variables:
                return solution.variables[name]
            statistic = Statistic.named(name, self.basis)
            diameter = None if statistic.kind == "moment" else self.diameter
            return statistic.of(geometry.seen(solution, diameter, statistic.basis))

        return jnp.where(seen, jnp.stack(list(map(column, self.names)), axis=1)[rows], 0)


class Misfit(NamedTuple):
    """A series at one point. The Jacobians, where present, have a last axis over the unknowns."""

    residuals: Table
    predicted: Table
    residual_jacobian: Any = None
    predicted_jacobian: Any = None


class Series(eqx.Module):
    rows: np.ndarray  # the positions of its samples among the trial's times
    view: ClassView | SummaryView
    observed: np.ndarray
    seen: np.ndarray
    noise: AbstractNoise
    place: str | None = eqx.field(static=True, default=None)  # in a circuit
    start_noise: AbstractNoise | None = None  # that of the first sample, fitted or not

    @property
    def kind(self) -> Hashable:
        """Samples of one kind are replicates: of the same quantities, at the same place."""
        return self.place, getattr(self.view, "names", None)

    def misfit(self, solution: Sampled, geometry: Geometry) -> Misfit:
        predicted = self.view(solution, self.seen, self.rows, geometry)
        residuals = self.noise.residuals(predicted, jnp.asarray(self.observed)) * self.seen
        return Misfit(residuals, predicted)

    @property
    def data_points(self) -> int:
        """Independent values: shares that sum to 1 have one fewer a sample."""
        used = self.observed > 0 if isinstance(self.noise, Relative) else self.seen
        in_shares = isinstance(self.view, ClassView) and self.view.scale is None
        return int(used.sum() - len(self.rows) * in_shares)

    def padded(self, samples: int, columns: int) -> "Series":
        """With its last sample repeated, and with empty classes on top, until there are so many."""
        shape, view = self.observed.shape, self.view
        if not (isinstance(view, ClassView) and is_built_in(self.noise)):
            columns = shape[1]
        elif columns > shape[1]:
            edges = np.pad(view.edges, (0, columns - shape[1]), mode="edge")
            view = eqx.tree_at(lambda one: one.edges, view, edges)
        rows = np.minimum(np.arange(samples), shape[0] - 1)
        extra = (0, 0), (0, columns - shape[1])

        def level(x: np.ndarray) -> np.ndarray:
            if np.shape(x) == shape:
                return np.pad(x[rows], extra, mode="edge")
            return x[rows] if np.shape(x) == (shape[0], 1) else x

        observed, seen = (np.pad(table[rows], extra) for table in (self.observed, self.seen))
        noise = jax.tree.map(level, self.noise)
        return Series(self.rows[rows], view, observed, seen, noise, self.place)


def series_of(
    data: Data,
    rows: np.ndarray,
    noise: AbstractNoise | None,
    outside: str | None,
    model: Model,
    place: str | None,
    starts_the_run: bool,
) -> Series:
    """If the first sample `starts_the_run`, it has a noise level but is not fitted."""
    if not isinstance(noise, AbstractNoise | None):
        raise InputError(f"noise must be an error model such as noise.Classes(), not {noise!r}.")
    view: ClassView | SummaryView
    if isinstance(data, Measurement):
        _check_classes(data, model, place)
        view, noise = ClassView(data, outside), _for_classes(noise or Cumulative(), data)
        observed = data.values if data.is_concentration else data.fractions()
    else:
        view = SummaryView(tuple(data.values), data.basis, data.diameter)
        noise = noise or Relative()
        _check_summaries(data, noise, model, place)
        observed = np.array(list(data.values.values()), dtype=float).T
    noise = with_levels_checked(noise, observed.shape, starts_the_run)
    fitted = slice(int(starts_the_run), None)
    observed, own, first = observed[fitted], for_samples(noise, fitted), for_samples(noise, [0])
    return Series(rows, view, np.nan_to_num(observed), np.isfinite(observed), own, place, first)


def unit_of_summary(name: str, model: Model, place: str | None = None) -> str:
    variables = reported_units(model, place)
    if name in variables:
        return variables[name]
    if name.isidentifier() and not reads_as_statistic(name):
        raise unknown("statistic or variable", name, [*variables, "D50", "D[3,2]", "M0"])
    statistic = Statistic.named(name, "number")
    is_stream = place not in (None, *vessels(model))
    return statistic.unit_in_a_stream if is_stream else statistic.unit


def place_in(model: Model, stream: str | None) -> str | None:
    """Where samples were taken: by default at the one outlet. None in a vessel."""
    places, outlets = wiring_of(model).places, wiring_of(model).named("outlet")
    if stream is None and places and len(outlets) != 1:
        raise InputError(f"Give the stream that was sampled: one of {', '.join(places)}.")
    if stream is not None and not places:
        raise InputError(f"The model is no Circuit, so it has no stream {stream!r}.")
    if stream not in (None, *places):
        raise unknown("stream", stream, places)
    return stream or next(iter(outlets), None)


def _check_classes(data: Measurement, model: Model, place: str | None) -> None:
    empty = np.flatnonzero(np.nansum(data.values, axis=1) == 0)
    if len(empty):
        raise InputError(
            f"{data.names[empty[0]]!r} is all zero, so it has no distribution to fit. Leave it out."
        )
    if data.is_concentration and place not in (None, *vessels(model)):
        raise InputError(
            f"The data are concentrations, but {place} is a flow of particles. As the stream, name "
            "the zone that the samples come from."
        )


def _check_summaries(
    data: Summaries, noise: AbstractNoise, model: Model, place: str | None
) -> None:
    units = {unit_of_summary(name, model, place) for name in data.values}
    if not isinstance(noise, Relative | Absolute):
        raise InputError(
            "Summaries need noise.Relative or Absolute: the other error models are for classes."
        )
    if isinstance(noise, Absolute) and len(units) > 1:
        raise InputError(
            f"One absolute noise cannot suit {' and '.join(data.values)}, which differ in unit. "
            "Give the experiment a list of Summaries, and a noise for each."
        )
    for name, column in data.values.items():
        if isinstance(noise, Relative) and np.any(np.asarray(column, dtype=float) <= 0):
            raise InputError(
                f"{name} is not positive throughout. If that is noise, use noise.Absolute(sigma); "
                "mark a missing value as NaN."
            )


def _for_classes(noise: AbstractNoise, data: Measurement) -> AbstractNoise:
    if isinstance(noise, Absolute):
        raise InputError("noise.Absolute is for Summaries. For classes use noise.Classes.")
    if isinstance(noise, Poisson | Multinomial) and data.basis != "number":
        raise InputError(f"Counting noise needs data by number, but these are by {data.basis}.")
    if isinstance(noise, Poisson) and not data.is_concentration:
        raise InputError("noise.Poisson needs concentrations. For shares use noise.Multinomial.")
    if isinstance(noise, Multinomial) and noise.counted is None:
        if data.is_concentration or np.nanmax(np.abs(data.values - np.rint(data.values))) > 1e-6:
            raise InputError("The values are not raw counts: use noise.Multinomial(counted=...).")
        return dataclasses.replace(noise, counted=np.nansum(data.values, axis=1, keepdims=True))
    return noise
