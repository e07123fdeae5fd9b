"""The unknowns of a fit: their names, which are rate constants, and their coordinates."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike
from scipy import special

from .._core.errors import InputError, unknown
from .._core.parameters import Domain, Free, Leaf, domain_at, entry_names, leaves
from .._core.paths import dotted, steps_along
from .._core.registry import is_built_in
from .._formulas.algebra import multiplicands
from .._model.expansion import ANY_SIZE, Expansion
from .._model.model import Model, stated_mechanisms, variables_of, vessels
from .._model.sites import Site, sites
from .experiment import Experiment
from .scales import Scales, bounds_of, guess, is_an_amount
from .trial import Setup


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
    is_rate_constant: np.ndarray
    is_guessed: np.ndarray  # whether it was given no start
    is_amount: np.ndarray  # a rate constant that says how many particles there are, or arrive
    typical: np.ndarray  # of a rate constant, by its unit alone; else the start
    limits: np.ndarray  # two rows: the range of the field itself, which no bound can widen
    poles: np.ndarray  # two rows: the values at which a coordinate is infinite
    skews: np.ndarray | float = 0.0  # the standard error of a value grows as this power of it

    @classmethod
    def of(
        cls, leaves: Mapping[str, Leaf], rate_constants: Mapping[str, str], scales: Scales
    ) -> "Unknowns":
        """From `Free` leaves by name."""
        if not leaves:
            raise InputError("Nothing is free to fit. Mark a number as Free() in the model.")
        rows, shapes = [], {}
        for name, leaf in leaves.items():
            (lower, upper), given = bounds_of(leaf), leaf.value.value
            start = guess(leaf, scales, rate_constants.get(name)) if given is None else given
            shapes[name], start = np.shape(start), np.ravel(start).astype(float)
            if not np.all((lower < start) & (start < upper)):
                raise InputError(
                    f"The start of {name}, {given}, must lie strictly between its bounds "
                    f"{lower:g} and {upper:g}. Start from a rough guess inside them, or give none."
                )
            size = np.abs(start).max()
            scale = size if size and (leaf.domain.unit or not 1e-2 < size < 10) else 1.0
            is_amount = name in rate_constants and is_an_amount(name, rate_constants[name])
            typical = guess(leaf, scales, rate_constants[name]) if name in rate_constants else start
            flags = name in rate_constants, given is None, is_amount
            limits = leaf.domain.lower, leaf.domain.upper
            rows.append(np.broadcast_arrays(start, lower, upper, scale, *flags, typical, *limits))
        table = np.concatenate(rows, axis=1)
        units = {name: leaf.domain.unit for name, leaf in leaves.items()}
        return cls(shapes, units, *table[:4], *(table[4:7] > 0), table[7], table[8:], table[1:3])  # type: ignore[call-arg]

    def starting_at(self, values: np.ndarray) -> "Unknowns":
        """With another start. A rate constant that has no bound moves in steps of its new size."""
        is_resized = self.is_rate_constant & (values != self.start) & (values != 0)
        scale = np.where(is_resized, np.abs(values), self.scale)
        return dataclasses.replace(self, start=values, scale=scale)

    def rescaled(self, is_log: np.ndarray, scale: np.ndarray, skews: np.ndarray) -> "Unknowns":
        """With coordinates that ignore the bounds: log(value − floor), or value / scale."""
        poles = np.array([np.where(is_log, self.floor, -np.inf), np.full(len(scale), np.inf)])
        return dataclasses.replace(self, scale=scale, poles=poles, skews=skews)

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
        return entry_names(self.shapes)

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

    def derivatives(self, z: np.ndarray) -> np.ndarray:
        """The derivative of each value by its coordinate."""
        below, above, lower, upper = self._bounds()
        distance = np.exp(np.clip(z, -300, 300))
        between = (upper - lower) * special.expit(z) * special.expit(-z)
        one_sided = np.where(below, distance, -distance)
        return np.where(below & above, between, np.where(below | above, one_sided, self.scale))

    def _bounds(self) -> tuple[np.ndarray, ...]:
        is_finite = np.isfinite(self.poles)
        return *is_finite, *np.where(is_finite, self.poles, 0)


class Naming:
    """Collects the unknowns of one experiment after another, each under the first name it has."""

    def __init__(self, model: Model) -> None:
        self._in_model = {id(leaf) for leaf in jax.tree.leaves(model)}
        self.leaves: dict[str, Leaf] = {}
        self.rate_constants: dict[str, str] = {}  # with the unit of the rate that each multiplies
        self._names: dict[int, str] = {}
        self._conditions: set[int] = set()

    def name_of(self, free: Free) -> str | None:
        return self._names.get(id(free))

    def add(self, marked: Setup, label: str, experiment: Experiment) -> list[str]:
        """The name for each `Free` place in an experiment's setup."""
        rate_constants = rate_constants_in(marked)
        if id(experiment.conditions) in self._conditions:
            self._forget(experiment.conditions)
        self._conditions.add(id(experiment.conditions))
        names = []
        frees = [leaf for leaf in leaves(marked) if isinstance(leaf.value, Free)]
        for place, free, domain in frees:
            name = self._names.setdefault(id(free), _public_name(place, label, experiment))
            if place in rate_constants and np.ndim(free.value) == 0:
                self.rate_constants[name] = rate_constants[place].unit
                is_positive = place == "concentration" or free.value is None or free.value > 0
                if is_positive and rate_constants[place].lower >= 0:
                    domain = domain._replace(lower=max(domain.lower, 0))
            earlier = self.leaves.get(name, Leaf(name, free, domain))
            if earlier.value is not free:
                raise InputError(
                    f"Two different unknowns are both called {name}. Rename the variable."
                )
            self.leaves[name] = earlier._replace(domain=_within_both(earlier.domain, domain))
            names.append(name)
        return names

    def _forget(self, conditions: Mapping[str, object]) -> None:
        """One dict of conditions for several experiments gives each its own unknowns."""
        for free in jax.tree.leaves(dict(conditions)):
            if id(free) not in self._in_model:
                self._names.pop(id(free), None)


def _public_name(place: str, label: str, experiment: Experiment) -> str:
    """Shared unknowns go by their name in the model, the others under their experiment's."""
    dotted = place.removeprefix("model.")
    is_condition = any(f"{dotted}.".startswith(f"{key}.") for key in experiment.conditions)
    return dotted if dotted != place and not is_condition else f"{label}.{dotted}"


def _within_both(one: Domain, other: Domain) -> Domain:
    return one._replace(lower=max(one.lower, other.lower), upper=min(one.upper, other.upper))


def rate_constants_in(marked: Setup) -> dict[str, Domain]:
    """By place, each with the unit and range of the rate that it multiplies."""
    found = {"concentration": Domain(lower=0)}
    for path, leaf in jax.tree.leaves_with_path(marked):
        for owner, field, _ in list(steps_along(marked, path))[-1:] * isinstance(leaf, Free):
            domain = domain_at(marked, path) or Domain()
            is_own_rate = not is_built_in(owner) and domain.unit.endswith("/s")
            if (field.metadata.get("power") or 0) > 0 or field.name == "factor" or is_own_rate:
                found[dotted(marked, path)] = domain
    return found | {f"model.{name}": domain for name, domain in _multipliers(marked["model"])}


def _multipliers(model: Model) -> Iterator[tuple[str, Domain]]:
    """Variables that multiply a rate, or anything else that must not be negative."""
    for zone, vessel in vessels(model).items():
        stated = stated_mechanisms(vessel)
        expansion = Expansion(variables_of(vessel), stated, ANY_SIZE)
        for site in (site for mechanism in stated.values() for site in sites(mechanism, 1)):
            if domain := _rate_at(site):
                pieces = multiplicands(expansion(site.formula, site.name))
                for name in (str(piece.value) for piece in pieces if piece.op == "name"):
                    yield name if name in variables_of(model) else f"{zone}.{name}", domain


def _rate_at(site: Site) -> Domain | None:
    if site.domain is None:
        return Domain(lower=0) if site.signature else None
    is_signed_rate = site.power or site.name.endswith("factor")
    return site.domain if site.domain.lower >= 0 or is_signed_rate else None
