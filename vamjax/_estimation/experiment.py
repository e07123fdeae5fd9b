"""What a user says about the data to be fitted."""

import dataclasses
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np

from .._core.errors import InputError, unknown
from .._core.parameters import Free
from .._core.trees import as_floats
from .._core.types import Number, Numbers, Rate
from .._model.variables import Variable
from .._population.distribution import Distribution
from .._population.measurement import Measurement
from .._population.summaries import Summaries
from ..noise import AbstractNoise
from ..shapes import Fractal

Initial = Distribution | Measurement | Rate
Data = Measurement | Summaries
Noises = AbstractNoise | Sequence[AbstractNoise | None] | None


@dataclasses.dataclass(frozen=True, eq=False)
class Experiment:
    """A measurement with what is particular to its run. A bare measurement takes the defaults.

    Attributes:
        data: What was measured, or a list of several kinds, such as sizes and a concentration.
        name: Its label in results, and the prefix of its own parameters.
        initial: The population at `t0`: a `Distribution`, a number density n(x), or a
            `Measurement` of one sample. By default the first sample of the first `Measurement`.
        t0: The time of `initial`, in s; by default that sample's own time, or else 0.
        concentration: The particle volume per volume of space, if the initial state is given in
            shares. The default is 1.
        conditions: Values or `Free` unknowns, by dotted name, that replace the model's in this run.
            A variable goes by its bare name, and a number for a `State` is its initial value.
        noise: Its error model, if not that of the whole fit; or a list, one for each of `data`.
        outside: Whether particles beyond the measured range are "unseen" or are "lumped" into the
            end classes. By default they are unseen in concentrations and lumped in shares.
        shape: The particles' shape, for data that report another diameter than the solid
            sphere's. By default that of the model's kernels and rates.
        particle_density: That of the solid, in kg/m³, for aerodynamic diameters; likewise.
        steady: Whether all samples are of the steady state. They then need no times, `initial` is
            only a guess, by default an empty one, and `t0` says when to hold conditions that
            change.
        stream: In a circuit, where the samples were taken, or a list with a place for each of
            `data`: a unit, or a classifier's "name.coarse" or "name.fine". By default its one
            outlet.
    """

    data: Data | Sequence[Data]
    _: dataclasses.KW_ONLY
    name: str | None = None
    initial: Initial | None = None
    t0: float | None = None
    concentration: Number | None = None
    conditions: Mapping[str, Variable | Numbers] = dataclasses.field(default_factory=dict)
    noise: AbstractNoise | Sequence[AbstractNoise | None] | None = None
    outside: Literal["unseen", "lumped"] | None = None
    shape: Fractal | None = None
    particle_density: Number | None = None
    steady: bool = False
    stream: str | Sequence[str | None] | None = None

    def __post_init__(self) -> None:
        if not kinds_of(self):
            raise InputError("An experiment needs data, but its list is empty.")
        for data in kinds_of(self):
            if not isinstance(data, Measurement | Summaries):
                raise InputError(
                    f"Expected a Measurement or Summaries, not {type(data).__name__}. "
                    "Use vamjax.read(path) for a file."
                )
            if data.times is None and not self.steady:
                raise InputError(
                    "The samples have no times. Give them: read(path, times=[...]). If they are of "
                    "a steady state, make an Experiment with steady=True."
                )
        count = len(kinds_of(self))
        for name in ("stream", "noise"):
            if len(for_each_kind(getattr(self, name), count)) != count:
                raise InputError(
                    f"Give one {name} for each kind of data, in their order, or one for all."
                )
        if self.outside not in (None, "unseen", "lumped"):
            raise unknown("value of outside", self.outside, ["unseen", "lumped"])
        if not isinstance(self.shape, Fractal | None):
            raise InputError(f"shape must be a vamjax.shapes.Fractal, not {self.shape!r}.")
        density = self.particle_density
        if not (density is None or isinstance(density, Free) or np.all(as_floats(density) > 0)):
            raise InputError(f"particle_density is in kg/m³, so it is positive, unlike {density}.")
        self._check_start()

    def _check_start(self) -> None:
        sizes, is_sampled = sizes_of(self), starts_from_a_sample(self)
        if isinstance(self.initial, Summaries) or (is_sampled and sizes is None):
            raise InputError(
                "Summaries cannot be the initial state. Give the experiment an initial: a whole "
                "measured distribution, or a density such as densities.LogNormal."
            )
        if is_sampled and sizes and len(sizes) < 2 and len(kinds_of(self)) == 1:
            raise InputError(
                "The only sample would be the initial state, which leaves nothing to fit. Add "
                "samples, or give the experiment an initial."
            )
        if self.t0 is not None and (is_sampled or not isinstance(self.t0, Real)):
            raise InputError(
                "t0 is a number, the time of initial. A first sample has its own time."
            )
        earliest = min(times_of(self, data)[0] for data in kinds_of(self))
        if earliest < start_time(self):
            raise InputError(
                f"A sample at t = {earliest:g} lies before the initial time t0 = "
                f"{start_time(self):g}. Drop it, or set an earlier t0."
            )


def for_each_kind(given: object, count: int) -> list[Any]:
    """A list has one for each kind of data already. Anything else serves all."""
    return list(given) if isinstance(given, list | tuple) else [given] * count


def kinds_of(experiment: Experiment) -> list[Data]:
    return for_each_kind(experiment.data, 1)


def fitted_data(experiment: Experiment) -> dict[int, Data]:
    """Each kind by its position, less a sample that serves as the initial state."""
    kinds = dict(enumerate(kinds_of(experiment)))
    if starts_from_a_sample(experiment):
        first = next(i for i, data in kinds.items() if isinstance(data, Measurement))
        sizes = kinds.pop(first)
        assert isinstance(sizes, Measurement)
        kinds = ({first: sizes[1:]} if len(sizes) > 1 else {}) | kinds
    return kinds


def sizes_of(experiment: Experiment) -> Measurement | None:
    """The first measured distributions."""
    return next((data for data in kinds_of(experiment) if isinstance(data, Measurement)), None)


def times_of(experiment: Experiment, data: Data) -> np.ndarray:
    """A steady state is at infinity."""
    return np.full(len(data), np.inf) if experiment.steady else np.asarray(data.times, dtype=float)


def starts_from_a_sample(experiment: Experiment) -> bool:
    """Whether the first of its own samples is the initial state."""
    return experiment.initial is None and not experiment.steady


def start_time(experiment: Experiment) -> float:
    if experiment.t0 is not None:
        return float(experiment.t0)
    times = getattr(_start(experiment), "times", None)
    return 0.0 if times is None else float(times[0])


def start_like(experiment: Experiment, data: Data) -> Measurement | None:
    """The initial state, if it is a sample like these, and so as noisy as they are."""
    start = _start(experiment)
    if experiment.steady or not (isinstance(start, Measurement) and isinstance(data, Measurement)):
        return None
    alike = (start.basis, start.is_concentration) == (data.basis, data.is_concentration)
    return start[0] if alike and np.array_equal(start.diameter_edges, data.diameter_edges) else None


def _start(experiment: Experiment) -> Initial | None:
    return sizes_of(experiment) if starts_from_a_sample(experiment) else experiment.initial
