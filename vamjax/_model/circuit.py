"""Zones, and the streams between them."""

import copy
import re
from collections.abc import Mapping
from typing import Any

import equinox as eqx

from .._core.describe import located
from .._core.errors import InputError, unknown
from .._core.parameters import check_ranges
from .._core.types import Number
from ..partitions import Screen
from .expansion import Expansion
from .mechanisms import Mechanisms, Removal
from .process import Process, StatedUnits, check_names, checked_variables, variables_field
from .sites import Formulas, sites
from .unit_operations import Classifier, Feed, Unit, Zone
from .variables import State, Variable
from .wiring import KINDS, Wiring, check_wiring


class Circuit(eqx.Module):
    """Feeds, zones, classifiers and outlets, joined by streams. It goes wherever a model does.

    Fits, sweeps and conditions know a number by its unit's name and its own, as in
    "mill.residence_time", "mill.fragments.exponent" or "cyclone.cut_diameter".

    Args:
        flowsheet: Each `Feed`, `Zone`, `Classifier` and `Outlet` under a name of your choice.
        variables: Those that all units share, as for a `Process`. A `State` here is a
            concentration or a temperature that the fluid carries from zone to zone.
        units: The SI units of those variables.
    """

    flowsheet: dict[str, Unit] = eqx.field(metadata={"unnamed": True})
    _units: StatedUnits = eqx.field(static=True, repr=False)
    _wiring: Wiring = eqx.field(static=True, repr=False)
    variables: dict[str, Variable] = variables_field()

    def __init__(
        self,
        flowsheet: Mapping[str, Unit],
        variables: Mapping[str, Variable] | None = None,
        *,
        units: Mapping[str, str] | None = None,
    ) -> None:
        if not (isinstance(flowsheet, Mapping) and flowsheet):
            raise InputError('A flowsheet is a dict of units by name, such as {"mill": Zone(…)}.')
        for name, unit in flowsheet.items():
            if not (isinstance(name, str) and re.fullmatch(r"[^\W_][\w -]*", name)):
                raise InputError(f"{name!r} cannot name a unit. Use letters, digits and _.")
            if type(unit) not in KINDS:
                raise InputError(
                    f"{name} must be a Feed, a Zone, a Classifier or an Outlet, not {unit!r}. A "
                    "model goes into a Zone."
                )
        check_wiring(flowsheet)
        self.flowsheet, self._wiring = dict(flowsheet), Wiring.of(flowsheet)
        self.variables, self._units = checked_variables(variables, units)

    @property
    def units(self) -> dict[str, str]:
        """The units that were stated."""
        return dict(self._units)

    def __check_init__(self) -> None:
        check_ranges(self)
        check_names(self)
        zone_models(self)
        flow_formulas(self)
        carried = carried_by(self)
        for name, feed in self.flowsheet.items():
            with located(name):
                _check_carries(feed.carries if isinstance(feed, Feed) else carried, carried)


def wiring_of(model: object) -> Wiring:
    """That of a vessel is empty: it has no units, streams or places."""
    return getattr(model, "_wiring", Wiring((), ()))


def flowsheet_of(model: Any) -> dict[str, Unit]:
    """The units as the user listed them, since a pytree sorts its keys. A vessel has none."""
    return {name: model.flowsheet[name] for name, _ in wiring_of(model).units}


def zones_of(model: object) -> dict[str, Zone]:
    return {name: unit for name, unit in flowsheet_of(model).items() if isinstance(unit, Zone)}


def screen_cuts(model: object) -> dict[str, Number]:
    """The cut diameter of each sharp screen."""
    return {
        name: unit.partition.cut_diameter
        for name, unit in flowsheet_of(model).items()
        if isinstance(unit, Classifier) and isinstance(unit.partition, Screen)
    }


def recycled_cuts(model: Any) -> dict[str, Number]:
    """Those of the screens that particles can pass more than once."""
    cuts = screen_cuts(model)
    return {name: cuts[name] for name in cuts if name in wiring_of(model).reached([name])}


def carried_by(circuit: Any) -> list[str]:
    return sorted(name for name, value in circuit.variables.items() if isinstance(value, State))


def mechanisms_in(zone: Zone) -> Mechanisms:
    return Removal(0.0) if zone.model is None else zone.model


def zone_models(circuit: Any) -> dict[str, Process]:
    """Each with its own variables and the shared ones."""
    models = {}
    for name, zone in zones_of(circuit).items():
        for shared in zone.variables.keys() & circuit.variables.keys():
            if not all(isinstance(owner.variables[shared], State) for owner in (zone, circuit)):
                raise InputError(
                    f"{shared} is a variable both of the circuit and of {name}. Give it to each "
                    "zone, or to the circuit alone."
                )
        variables = dict(sorted((circuit.variables | zone.variables).items()))
        with located(name):
            models[name] = Process(mechanisms_in(zone), variables, units=circuit.units | zone.units)
    return models


def flows_of(model: object) -> dict[str, Unit]:
    """The units without what happens within zones."""

    def bare(zone: Zone) -> Zone:
        copied = copy.copy(zone)
        vars(copied).update(model=None, variables={})
        return copied

    return {n: bare(u) if isinstance(u, Zone) else u for n, u in flowsheet_of(model).items()}


def flow_formulas(circuit: Any) -> Formulas:
    """Those in `flows_of`, written out."""
    found = sites(flows_of(circuit), 1)
    return [(s, Expansion(circuit.variables, (), s.sizes)(s.formula, s.name)) for s in found]


def _check_carries(given: Mapping[str, object] | list[str], carried: list[str]) -> None:
    for name in set(given) - set(carried):
        raise unknown("State of the circuit", name, carried)
    if missing := sorted(set(carried) - set(given)):
        raise InputError(
            f"The fluid carries {' and '.join(missing)}, so say how much this feed has: carries="
            f'{{"{missing[0]}": …}}.'
        )
