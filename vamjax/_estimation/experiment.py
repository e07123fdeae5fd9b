"""What a user says about the data to be fitted."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from .._errors import InputError, unknown
from .._measurement import Measurement, check_times
from .._sizes import Basis, volume_power
from .._statistic_names import parse_statistic
from ..noise import AbstractNoise


@dataclasses.dataclass(frozen=True, eq=False)
class Summaries:
    """Data that are not whole distributions, such as D50 against time.

    Attributes:
        values: For each statistic, its value in SI at each time, or NaN. Keys are quantiles
            ("D50"), mean diameters ("D[3,2]") or moments of volume ("M0").
        times: The process times in s.
        basis: The basis of the quantiles.
    """

    values: Mapping[str, Any]
    _: dataclasses.KW_ONLY
    times: Any
    basis: Basis

    def __post_init__(self) -> None:
        volume_power(self.basis)
        if not self.values:
            raise InputError('Summaries need at least one statistic, such as {"D50": [...]}.')
        for name, column in self.values.items():
            parse_statistic(name)
            check_times(np.asarray(self.times, dtype=float), len(column))
            if np.any(np.asarray(column, dtype=float) <= 0):
                raise InputError(f"{name} must be positive; mark a missing value as NaN.")


@dataclasses.dataclass(frozen=True, eq=False)
class Experiment:
    """A measurement with what is particular to its run. A bare measurement takes the defaults.

    Attributes:
        data: What was measured.
        name: Its label in results, and the prefix of its own parameters.
        initial: The population at `t0`: a `Distribution`, a number density n(x), or a
            `Measurement` of one sample. By default the first sample of `data`, at its own time.
        t0: The time of `initial`, in s.
        concentration: The particle volume per volume of space, if the initial state is given in
            shares. The default is 1.
        conditions: Values or `Free` unknowns, by dotted name, that replace the model's in this run.
        noise: Its error model, if not that of the whole fit.
        outside: Whether particles beyond the measured range are "unseen" or are "lumped" into the
            end classes. By default they are unseen in concentrations and lumped in shares.
    """

    data: Measurement | Summaries
    _: dataclasses.KW_ONLY
    name: str | None = None
    initial: Any = None
    t0: float = 0.0
    concentration: Any = None
    conditions: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    noise: AbstractNoise | None = None
    outside: Literal["unseen", "lumped"] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.data, Measurement | Summaries):
            raise InputError(
                f"Expected a Measurement or Summaries, not {type(self.data).__name__}. "
                "Use vamjax.read(path) for a file."
            )
        if self.outside not in (None, "unseen", "lumped"):
            raise unknown("value of outside", self.outside, ["unseen", "lumped"])
        if self.data.times is None:
            raise InputError("The samples have no times. Give them: read(path, times=[...]).")
        if self.initial is None and isinstance(self.data, Summaries):
            raise InputError(
                "Summaries cannot be the initial state: use Experiment(data, initial=...)."
            )
        if self.initial is None and len(self.data.times) < 2:
            raise InputError(
                "The only sample would be the initial state, which leaves nothing to fit. Add "
                "samples, or use Experiment(data, initial=...)."
            )
        if self.initial is not None and self.data.times[0] < self.t0:
            raise InputError(
                f"A sample at t = {self.data.times[0]:g} lies before the initial time t0 = "
                f"{self.t0:g}. Drop it, or set an earlier t0."
            )
