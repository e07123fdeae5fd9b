"""What `solve`, `fit` and `sweep` take as a model, and what they ask of one."""

from collections.abc import Mapping
from types import UnionType
from typing import Any

from .._core.errors import unknown
from .._core.parameters import as_parameter, replace
from .._formulas.formula import Formula
from .circuit import (
    Circuit,
    carried_by,
    flow_formulas,
    flowsheet_of,
    wiring_of,
    zone_models,
    zones_of,
)
from .expansion import ANY_SIZE, Expansion
from .mechanisms import (
    AbstractMechanism,
    Aggregation,
    Breakage,
    CollisionalBreakage,
    Factor,
    Growth,
    Inflow,
    Mechanisms,
    Nucleation,
    by_name,
    elements_of,
    enlarges,
)
from .process import Process
from .sites import Formulas
from .unit_operations import Feed, Outlet, Unit, Zone, with_variables
from .variables import State, Variable

Vessel = Mechanisms | Process
"""The model of one well-mixed space."""

Model = Vessel | Circuit


def vessels(model: Model) -> Mapping[str, Vessel]:
    """Those of a circuit's zones by name; or else the model itself, which has none."""
    return zone_models(model) if isinstance(model, Circuit) else {"": model}


def formulas_of_flows(model: Model) -> tuple[dict[str, Factor], Formulas]:
    """The numbers, tables and functions that a circuit's flows may name, and their formulas."""
    variables = variables_of(model).items()
    given: dict[str, Factor] = {n: v for n, v in variables if not isinstance(v, State | Formula)}
    return given, flow_formulas(model)


def stated_mechanisms(model: Model) -> dict[str, AbstractMechanism]:
    """The mechanisms as the user gave them."""
    if not isinstance(model, Circuit):
        return by_name(model.mechanisms if isinstance(model, Process) else model)
    return {
        f"{zone}.{name}".rstrip("."): mechanism
        for zone, unit in zones_of(model).items()
        for name, mechanism in ({} if unit.model is None else by_name(unit.model)).items()
    }


def variables_of(model: Model) -> Mapping[str, Variable]:
    return getattr(model, "variables", {})


def units_of(model: Model) -> Mapping[str, str]:
    return getattr(model, "units", {})


def variable_units(model: Model) -> dict[str, str]:
    """Those of all variables, by the names that conditions know them by."""
    zones = zones_of(model)
    own = {f"{z}.{n}": zone.units.get(n, "") for z, zone in zones.items() for n in zone.variables}
    return {name: units_of(model).get(name, "") for name in variables_of(model)} | own


def reported_units(model: Model, place: str | None = None) -> dict[str, str]:
    """What a solution has besides statistics, with units: the variables that are free of sizes.

    A circuit has them only at a `place`.
    """
    if place is None:
        expansion = Expansion(variables_of(model), stated_mechanisms(model), ANY_SIZE)
        names = (name for name in variables_of(model) if not expansion.variable(name).sizes)
        return {name: units_of(model).get(name, "") for name in names}
    wiring = wiring_of(model)
    if place not in wiring.places:
        raise unknown("zone or stream", place, wiring.places)
    carried = {name: units_of(model).get(name, "") for name in carried_by(model)}
    found = {"flow": "m^3/s", "P80": "m"} | carried
    if place in wiring.named("zone"):
        return found | reported_units(zone_models(model)[place])
    return found | ({"circulating_load": ""} if place in wiring.named("classifier") else {})


def states_of(model: Model) -> dict[str, State]:
    return {name: v for name, v in variables_of(model).items() if isinstance(v, State)}


def mechanisms(model: Model) -> list[AbstractMechanism]:
    """The elementary mechanisms of a model."""
    return [
        element for whole in stated_mechanisms(model).values() for element in elements_of(whole)
    ]


def under_conditions(model: Model, conditions: Mapping[str, object]) -> Model:
    """A number for a state is its initial value. Other variables, and feeds, are replaced whole."""
    left = dict(conditions)

    def changed(variables: Mapping[str, Variable], prefix: str = "") -> dict[str, Variable]:
        return {
            name: _varied(old, left.pop(prefix + name)) if prefix + name in left else old
            for name, old in variables.items()
        }

    def unit_under(name: str, unit: Unit) -> Unit:
        if isinstance(unit, Feed) and f"{name}.particles" in left:
            return Feed(left.pop(f"{name}.particles"), unit.flow, unit.to, carries=unit.carries)  # type: ignore[arg-type]
        if isinstance(unit, Zone):
            return with_variables(unit, changed(unit.variables, f"{name}."), unit.units)
        return unit

    flowsheet = {name: unit_under(name, unit) for name, unit in flowsheet_of(model).items()}
    if flowsheet or left.keys() & variables_of(model).keys():
        model = restated(model, changed(variables_of(model)), units_of(model), flowsheet)
    return replace(model, left)


def restated(
    model: Model,
    variables: Mapping[str, Variable],
    units: Mapping[str, str],
    operations: Mapping[str, Unit] | None = None,
) -> Model:
    """With other variables; in a circuit, with these unit operations in place of its own."""
    if isinstance(model, Circuit):
        return Circuit({**flowsheet_of(model), **(operations or {})}, variables, units=units)
    mechanisms = model.mechanisms if isinstance(model, Process) else model
    return Process(mechanisms, variables, units=units)


def _varied(old: Variable, new: Any) -> Variable:
    is_start = isinstance(old, State) and not (isinstance(new, State) or callable(new))
    return State(as_parameter(new), old.change) if is_start else new  # type: ignore[arg-type, union-attr]


def grows(model: Model) -> bool:
    """Whether particles can become larger than any there are."""
    return any(map(enlarges, mechanisms(model)))


def piles_up(model: Model) -> bool:
    """Whether volume that gathers in the first cell can only be fragments too small to resolve."""
    return _has(model, Breakage | CollisionalBreakage) and not _has(model, Growth | Nucleation)


def can_run_away(model: Model) -> bool:
    """Whether a pile in the first cell means that collisions have outrun the grid."""
    return piles_up(model) and _has(model, CollisionalBreakage) and not _has(model, Inflow)


def is_closed(model: Model) -> bool:
    """Whether it only moves volume between sizes and zones."""
    has_ends = any(isinstance(unit, Feed | Outlet) for unit in flowsheet_of(model).values())
    moving = Breakage | CollisionalBreakage | Aggregation
    return not has_ends and all(isinstance(m, moving) for m in mechanisms(model))


def _has(model: Model, kind: type | UnionType) -> bool:
    return any(isinstance(mechanism, kind) for mechanism in mechanisms(model))
