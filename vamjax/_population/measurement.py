"""Measured size distributions, in SI. Plain NumPy, so that looking at a file needs no JAX."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.sizes import Basis, Diameter, check_diameter, volume_power


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Measurement:
    """Samples of a size distribution that share their classes.

    `measurement[i]` picks samples by index, slice or mask.

    Attributes:
        diameter_edges: Increasing class edges in m. The first may be 0 (a pan) and the last `inf`.
        values: The amount in each class, one row for each sample; NaN for a missing class.
        basis: What is counted: "number", "area", "volume" or "mass".
        times: The process time of each sample in s, not decreasing; None if unknown.
        is_concentration: Whether values are per m³ of space (1, m², m³ or kg). If not, only their
            shares within a sample matter, so percentages, grams and raw counts all do.
        names: A label for each sample.
        notes: In plain words, how a file was understood.
        diameter: Which diameter the edges are: "volume" (of the solid sphere), "collision",
            "mobility" or "aerodynamic". None if that is not known.
    """

    diameter_edges: np.ndarray
    values: np.ndarray
    _: dataclasses.KW_ONLY
    basis: Basis
    times: np.ndarray | None = None
    is_concentration: bool = False
    names: Sequence[str] = ()
    notes: Sequence[str] = ()
    diameter: Diameter | None = None

    def __post_init__(self) -> None:
        volume_power(self.basis)
        check_diameter(self.diameter)
        values = np.array(self.values, dtype=float, ndmin=2)
        tidy = {
            "diameter_edges": np.array(self.diameter_edges, dtype=float),
            "values": values,
            "times": None if self.times is None else np.array(self.times, dtype=float, ndmin=1),
            "names": tuple(self.names) or tuple(f"sample {i + 1}" for i in range(len(values))),
            "notes": tuple(self.notes),
        }
        for name, value in tidy.items():
            object.__setattr__(self, name, value)
        self._check()

    def _check(self) -> None:
        edges, values = self.diameter_edges, self.values
        if (
            edges.ndim != 1
            or len(edges) < 2
            or not (edges[0] >= 0 and np.all(edges[1:] > edges[:-1]))
        ):
            raise InputError("Class edges must be nonnegative and increasing, without repeats.")
        if values.ndim != 2 or values.shape[1] != len(edges) - 1 or not len(values):
            raise InputError(
                f"{len(edges)} edges make {len(edges) - 1} classes, but the values have shape "
                f"{values.shape}. Give one row for each sample and one column for each class."
            )
        if len(self.names) != len(values):
            raise InputError(f"There are {len(values)} samples but {len(self.names)} names.")
        if np.any(bad := (values < 0) | np.isinf(values)):
            sample, column = np.argwhere(bad)[0]
            raise InputError(
                f"Class {column + 1} of {self.names[sample]!r} holds {values[sample, column]:g}. "
                "Amounts must be finite and nonnegative; mark a missing one as NaN."
            )
        if self.times is not None:
            check_times(self.times, len(values))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, samples: Any) -> "Measurement":
        chosen = np.atleast_1d(np.arange(len(self))[samples])
        return dataclasses.replace(
            self,
            values=self.values[chosen],
            times=None if self.times is None else self.times[chosen],
            names=[self.names[i] for i in chosen],
        )

    def __repr__(self) -> str:
        edges, kind = self.diameter_edges, "concentration" if self.is_concentration else "share"
        return (
            f"<Measurement: {len(self)} samples of {self.basis} {kind} in {len(edges) - 1} classes "
            f"from {edges[0]:.4g} to {edges[-1]:.4g} m>"
        )

    def fractions(self) -> np.ndarray:
        """Each class's share of its sample, on the measurement's basis; NaN for an empty sample."""
        with np.errstate(invalid="ignore"):
            return self.values / np.nansum(self.values, axis=1, keepdims=True)

    def diameter_quantile(self, share: float) -> np.ndarray:
        """For each sample, the diameter below which `share` lies, interpolated in log size.

        It is NaN where that falls in a pan or an open class, whose sizes are unknown.
        """
        if not 0 < share < 1:
            raise InputError(f"A quantile's share lies between 0 and 1 (0.5 for D50), not {share}.")
        fractions, edges = np.nan_to_num(self.fractions()), self.diameter_edges
        passing, rows = fractions.cumsum(axis=1), np.arange(len(self))
        i = np.argmax(passing >= share, axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            above = (passing[rows, i] - share) / fractions[rows, i]
            diameters = edges[i + 1] * (edges[i] / edges[i + 1]) ** above
        return np.where(
            (edges[i] > 0) & np.isfinite(diameters) & (diameters > 0), diameters, np.nan
        )

    def mean_diameter(self, p: float, q: float) -> np.ndarray:
        """D[p, q] of each sample, from the classes' geometric mid-sizes (see `closed_edges`)."""
        if p == q:
            raise InputError("D[p, q] needs p ≠ q: try (3, 2) or (4, 3).")
        edges = self.closed_edges()
        middles = np.sqrt(edges[1:] * edges[:-1])
        numbers = np.nan_to_num(self.values) / middles ** (3 * volume_power(self.basis))
        with np.errstate(invalid="ignore"):
            return (numbers @ middles**p / (numbers @ middles**q)) ** (1 / (p - q))

    def closed_edges(self) -> np.ndarray:
        """The edges, with a pan or an open class taken to span a factor of 2 in diameter."""
        edges = self.diameter_edges.copy()
        if edges[0] == 0 and edges[1] == np.inf:
            raise InputError(
                "One class from 0 to infinity says nothing of sizes. Merge fewer classes."
            )
        edges[0] = edges[0] or edges[1] / 2
        edges[-1] = edges[-1] if np.isfinite(edges[-1]) else 2 * edges[-2]
        return edges

    def merge_classes(self, k: int) -> "Measurement":
        """Every `k` neighbouring classes as one: less noise, and a smaller grid to fit on."""
        if not isinstance(k, int) or k < 1:
            raise InputError(f"Classes merge in groups of a whole number of at least 1, not {k!r}.")
        starts = np.arange(0, self.values.shape[1], min(k, self.values.shape[1]))
        return dataclasses.replace(
            self,
            diameter_edges=np.append(self.diameter_edges[starts], self.diameter_edges[-1]),
            values=np.add.reduceat(self.values, starts, axis=1),
        )


def check_times(times: np.ndarray, samples: int) -> None:
    """Raise unless there is one finite time for each sample, in order."""
    if times.shape != (samples,):
        raise InputError(f"There are {samples} samples but {times.size} times. Give one for each.")
    if not np.all(np.isfinite(times)) or np.any(np.diff(times) < 0):
        raise InputError("Sample times must be finite and must not decrease. Sort the samples.")
