"""The unknowns of a fit, and the unbounded coordinates in which optimisers move them."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike
from scipy import special

from .._core.errors import InputError, unknown
from .._core.parameters import Leaf
from .guesses import Scales, bounds_of, guess, is_an_amount


@dataclasses.dataclass(frozen=True)
class Unknowns:
    """All `Free` numbers as one vector.

    A coordinate is the logarithm of the distance to one pole, or of the ratio of the distances to
    two. During the search the poles are the bounds, so no step can cross a bound and a rate of
    1e-15 moves as readily as a rate of 1. Error bars have other coordinates: see `rescaled`.
    """

    shapes: dict[str, tuple[int, ...]]
    units: dict[str, str]
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    scale: np.ndarray  # the step in an unbounded value for one unit of its coordinate
    is_magnitude: np.ndarray
    is_guessed: np.ndarray  # whether it was given no start
    is_amount: np.ndarray  # a magnitude that says how many particles there are, or arrive
    typical: np.ndarray  # of a magnitude, by its unit alone; else the start
    limits: np.ndarray  # two rows: the range of the field itself, which no bound can widen
    poles: np.ndarray  # two rows: the values at which a coordinate is infinite

    @classmethod
    def of(
        cls, leaves: Mapping[str, Leaf], magnitudes: Mapping[str, str], scales: Scales
    ) -> "Unknowns":
        """From `Free` leaves by name."""
        if not leaves:
            raise InputError("Nothing is free to fit. Mark a number as Free() in the model.")
        rows, shapes = [], {}
        for name, leaf in leaves.items():
            (lower, upper), given = bounds_of(leaf), leaf.value.value
            start = guess(leaf, scales, magnitudes.get(name)) if given is None else given
            shapes[name], start = np.shape(start), np.ravel(start).astype(float)
            if not np.all((lower < start) & (start < upper)):
                raise InputError(
                    f"The start of {name}, {given}, must lie strictly between its bounds "
                    f"{lower:g} and {upper:g}. Start from a rough guess inside them, or give none."
                )
            size = np.abs(start).max()
            scale = size if size and (leaf.domain.unit or not 1e-2 < size < 10) else 1.0
            is_amount = name in magnitudes and is_an_amount(name, magnitudes[name])
            typical = guess(leaf, scales, magnitudes[name]) if name in magnitudes else start
            flags = name in magnitudes, given is None, is_amount
            limits = leaf.domain.lower, leaf.domain.upper
            rows.append(np.broadcast_arrays(start, lower, upper, scale, *flags, typical, *limits))
        table = np.concatenate(rows, axis=1)
        units = {name: leaf.domain.unit for name, leaf in leaves.items()}
        return cls(shapes, units, *table[:4], *(table[4:7] > 0), table[7], table[8:], table[1:3])  # type: ignore[call-arg]

    def starting_at(self, values: np.ndarray) -> "Unknowns":
        """With another start. A magnitude that has no bound moves in steps of its new size."""
        is_resized = self.is_magnitude & (values != self.start) & (values != 0)
        scale = np.where(is_resized, np.abs(values), self.scale)
        return dataclasses.replace(self, start=values, scale=scale)

    def rescaled(self, is_log: np.ndarray, scale: np.ndarray) -> "Unknowns":
        """With coordinates that ignore the bounds: log(value − floor), or value / scale."""
        poles = np.array([np.where(is_log, self.floor, -np.inf), np.full(len(scale), np.inf)])
        return dataclasses.replace(self, scale=scale, poles=poles)

    @property
    def floor(self) -> np.ndarray:
        """The lowest value that has a meaning, as 0 has for a rate; −inf if there is none."""
        return np.where(np.isinf(self.limits[0]) & (self.lower >= 0), 0, self.limits[0])

    @functools.cached_property
    def box(self) -> np.ndarray:
        """The coordinates of the bounds, in two rows. A model may fail on a bound itself."""
        ends = np.sort([self.coordinates(self.lower), self.coordinates(self.upper)], axis=0)
        return ends + np.array([[1e-9], [-1e-9]]) * (ends[1] - ends[0]).clip(max=1)

    @property
    def origin(self) -> np.ndarray:
        """The coordinates of the start."""
        return self.coordinates(self.start)

    @property
    def labels(self) -> list[str]:
        """A name for each entry of the vector."""
        return [
            name + (str(list(index)) if index else "")
            for name, shape in self.shapes.items()
            for index in np.ndindex(shape)
        ]

    def unpack(self, vector: ArrayLike) -> dict[str, Any]:
        """The vector by name, with floats for scalars."""
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        pieces = zip(self.shapes.items(), np.split(np.asarray(vector), ends[:-1]), strict=True)
        return {name: p.reshape(shape) if shape else p.item() for (name, shape), p in pieces}

    def pack(self, values: Mapping[str, ArrayLike]) -> jax.Array:
        """The inverse of `unpack`, for values that may be traced."""
        for name in values.keys() - self.shapes.keys():
            raise unknown("parameter", name, self.shapes)
        if missing := self.shapes.keys() - values.keys():
            raise InputError(f"Give a value for every free parameter; {sorted(missing)} have none.")
        return jnp.concatenate([jnp.ravel(values[name]) for name in self.shapes])

    def values(self, z: Any, xp: Any = np) -> Any:
        """The unknowns at coordinates `z`. Pass `xp=jax.numpy` to trace this."""
        below, above, lower, upper = self._bounds()
        distance = xp.exp(xp.clip(xp.where(below | above, z, 0), -300, 300))
        between = (lower + upper * distance) / (1 + distance)
        one_sided = xp.where(below, lower + distance, upper - distance)
        return xp.where(below & above, between, xp.where(below | above, one_sided, z * self.scale))

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `values`."""
        below, above, lower, upper = self._bounds()
        with np.errstate(divide="ignore"):
            from_lower = np.log(np.where(below, values - lower, 1))
            from_upper = np.log(np.where(above, upper - values, 1))
        bounded = from_lower + np.where(below, -from_upper, from_upper)
        return np.where(below | above, bounded, values / self.scale)

    def slopes(self, z: np.ndarray) -> np.ndarray:
        """The derivative of each value by its coordinate."""
        below, above, lower, upper = self._bounds()
        distance = np.exp(np.clip(z, -300, 300))
        between = (upper - lower) * special.expit(z) * special.expit(-z)
        one_sided = np.where(below, distance, -distance)
        return np.where(below & above, between, np.where(below | above, one_sided, self.scale))

    def _bounds(self) -> tuple[np.ndarray, ...]:
        is_finite = np.isfinite(self.poles)
        return *is_finite, *np.where(is_finite, self.poles, 0)
