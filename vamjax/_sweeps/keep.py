"""What is kept of each solution."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
from jaxtyping import Array, ArrayLike

from .._core.errors import InputError, unknown
from .._model.circuit import wiring_of, zones_of
from .._model.model import Model, reported_units, states_of, variables_of
from .._population.statistic_names import Statistic, reads_as_statistic
from .._results.circuit import sampled
from .._results.solution import Solution

FIELDS = {
    "counts": "particles in the cell",
    "underflow": "volume that has left through the bottom of the grid",
    "overflow": "volume that has left through the top of the grid",
    "added": "net volume that mechanisms have brought in",
}
_EXAMPLES = [*FIELDS, "M0", "M[1,0]", "D[3,2]", "D50_volume", "D50_number"]

Quantity = (
    str | Callable[[Solution], ArrayLike] | tuple[Iterable[str], Callable[[Solution], ArrayLike]]
)
Keep = Quantity | Iterable[Quantity] | Mapping[str, Quantity]


class Kept(NamedTuple):
    """A function of a solution, with the labels of its result."""

    function: Callable[[Solution], ArrayLike]
    meaning: str = ""
    unit: str | None = None  # if the problem is in SI
    dims: tuple[str, ...] | None = None
    is_account: bool = False


class Reading(eqx.Module):
    """Something that a solution has. Unlike closures these compare equal, so none recompiles."""

    what: str | Statistic = eqx.field(static=True)
    is_variable: bool = eqx.field(static=True, default=False)
    place: str | None = eqx.field(static=True, default=None)  # in a circuit

    def __call__(self, solution: Any) -> Array:
        solution = solution if self.place is None else sampled(solution, self.place)
        if isinstance(self.what, Statistic):
            return self.what.of(solution)
        return solution.variables[self.what] if self.is_variable else getattr(solution, self.what)


def kept(keep: Keep, model: Model, swept: Collection[str] = ()) -> dict[str, Kept]:
    """The `keep` argument of `sweep`, checked."""
    if not isinstance(keep, Mapping):
        items = keep if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]
        named = {getattr(item, "__name__", str(item)): item for item in items}
        variables = variables_of(model)
        keep = {history_name(n, swept) if n in variables else n: item for n, item in named.items()}
    for name in keep:
        if not isinstance(name, str) or not re.fullmatch(r"[^\W_][\w\[\],.+ -]*", name):
            raise InputError(
                f"{name!r} cannot name a result. Choose a plain name, as in "
                'keep={"tail": function}.'
            )
    return {name: _one(name, item, model) for name, item in keep.items()}


def kept_by_default(model: Model) -> list[str]:
    return kept_of_streams(model) or [*FIELDS, *states_of(model)]


def kept_of_streams(model: Model) -> list[str]:
    """The products and the circulating loads. A vessel has none."""
    wiring = wiring_of(model)
    ends = wiring.named("outlet") or wiring.named("zone")
    loads = [f"{name}.circulating_load" for name in wiring.named("classifier")]
    return [*(f"{end}.{what}" for end in ends for what in ("P80", "flow", "counts")), *loads]


def history_name(variable: str, swept: Collection[str]) -> str:
    """A swept variable's own name is taken by the values that it starts from."""
    return f"{variable}_history" if variable in swept else variable


def _one(name: str, item: Any, model: Model) -> Kept:
    match item:
        case str() if places := wiring_of(model).places:
            return _at_a_place(item, places, model)
        case str():
            return _built_in(item, reported_units(model))
        case (dims, function) if callable(function):
            return Kept(function, dims=(dims,) if isinstance(dims, str) else tuple(dims))
        case _ if callable(item):
            return Kept(item)
    raise InputError(
        f'Cannot keep {name}: give a name such as "M0", a function of the solution, or '
        "(dimensions, function)."
    )


def _built_in(name: str, variables: Mapping[str, str], place: str | None = None) -> Kept:
    if name == "counts":
        return Kept(Reading(name, place=place), FIELDS[name], "1/m^3")
    if name in FIELDS:
        return Kept(Reading(name), FIELDS[name], is_account=True)
    if name in variables:
        return Kept(Reading(name, True, place), f"variable {name}", variables[name], ("time",))
    if not reads_as_statistic(name):
        raise unknown("quantity", name, [*_EXAMPLES, *variables])
    statistic = Statistic.named(name)
    kind = "moment" if statistic.kind == "moment" else "mean diameter"
    meaning = name.replace("_", " by ") if statistic.basis else f"{kind} {name}"
    unit = None if statistic.is_planar else statistic.unit
    return Kept(Reading(statistic, place=place), meaning, unit)


def _at_a_place(name: str, places: list[str], circuit: Model) -> Kept:
    place = max((place for place in places if name.startswith(f"{place}.")), key=len, default=None)
    if place is None:
        raise InputError(
            f'In a circuit, say where to read {name}, as in "{places[-1]}.D50_volume". The places '
            f"are {', '.join(places)}."
        )
    what, variables = name.removeprefix(f"{place}."), reported_units(circuit, place)
    if what != "counts" and what not in variables and not reads_as_statistic(what):
        raise unknown(f"quantity of {place}", what, ["counts", "M0", "D50_volume", *variables])
    item = _built_in(what, variables, place)
    if place not in zones_of(circuit) and what not in variables:
        unit = "1/s" if what == "counts" else Statistic.named(what).unit_in_a_stream
        item = item._replace(unit=unit)
    meaning = item.meaning.removeprefix("variable ").replace("_", " ")
    return item._replace(meaning=f"{meaning} of {place}")
