"""Measured statistics against time, in SI. Plain NumPy, so that looking at a file needs no JAX."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.errors import InputError
from .._core.sizes import Basis, Diameter, check_diameter, volume_power
from .measurement import check_times
from .statistic_names import Statistic, reads_as_statistic

if TYPE_CHECKING:
    from .._core.types import Numbers


@dataclasses.dataclass(frozen=True, eq=False)
class Summaries:
    """Data that are not whole distributions, such as D50 against time.

    `summaries[i]` picks samples by index, slice or mask.

    Attributes:
        values: For each statistic, its value in SI at each time, or NaN. Keys are quantiles
            ("D50", or "D50_number" with a basis of its own), mean diameters ("D[3,2]"), moments
            of volume ("M0"), or variables of a `Process`. A reading of 0 or below needs
            `noise.Absolute`.
        times: The process times in s; None for samples of a steady state.
        basis: The basis of the quantiles, if there are any.
        notes: In plain words, how a file was understood.
        diameter: Which diameter the statistics are of, as for a `Measurement`.
    """

    values: Mapping[str, "Numbers"]
    _: dataclasses.KW_ONLY
    times: "Numbers | None" = None
    basis: Basis | None = None
    notes: Sequence[str] = ()
    diameter: Diameter | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", tuple(self.notes))
        volume_power(self.basis or "number")
        check_diameter(self.diameter)
        if not self.values:
            raise InputError('Summaries need at least one statistic, such as {"D50": [...]}.')
        for name, column in self.values.items():
            if reads_as_statistic(name) or not name.isidentifier():  # else it is a variable
                Statistic.named(name, self.basis)
            if not hasattr(column, "__len__"):
                raise InputError(f"{name} must be a list, with one value for each sample.")
            times = np.zeros(len(self)) if self.times is None else self.times
            check_times(np.asarray(times, dtype=float), len(column))
            try:
                numbers = np.asarray(column, dtype=float)
            except (TypeError, ValueError):
                raise InputError(f"Expected numbers, but got {column!r}.") from None
            if np.any(np.isinf(numbers)):
                raise InputError(f"{name} must be finite; mark a missing value as NaN.")

    def __len__(self) -> int:
        return len(next(iter(self.values.values())) if self.times is None else self.times)

    def __getitem__(self, samples: Any) -> "Summaries":
        if isinstance(samples, str):
            raise InputError(f"An index picks samples. For a statistic, use .values[{samples!r}].")
        chosen = np.atleast_1d(np.arange(len(self))[samples])
        values = {name: np.asarray(column, float)[chosen] for name, column in self.values.items()}
        times = None if self.times is None else np.asarray(self.times, float)[chosen]
        return dataclasses.replace(self, values=values, times=times)
