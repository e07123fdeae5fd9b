"""The [variables] section of a case file, and the units of its formulas."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Mapping

import jax

from .._core import units as si
from .._core.describe import located
from .._core.errors import InputError, warn
from .._core.registry import is_formula
from .._formulas.dimensions import in_words, unit_in
from .._formulas.formula import Formula
from .._formulas.syntax import parse, pointing_at
from .._formulas.temperatures import names_as_differences
from .._model.circuit import zones_of
from .._model.model import (
    Model,
    formulas_of_flows,
    restated,
    stated_mechanisms,
    units_of,
    variables_of,
    vessels,
)
from .._model.sites import Site, sites
from .._model.unit_operations import with_variables
from .._model.variables import SIZE_NAMES, State, Variable
from .quantities import free_unit

_NAMES_A_DIFFERENCE = re.compile(
    r"d_?T(?![a-z])|(?i:delta|Δ|.*(?:under|sub|super)_?(?:cool|heat)|(?:cool|heat)ing$"
    r"|.*(?:drop|rise|offset|diff|difference|margin|amplitude|width|span)$)"
)


def unit_as_written(written: object) -> str:
    """The SI unit of a variable: that of the first of its values that has one."""
    return next(filter(None, (si.in_base_units(text)[1] for text in _quantities(written))), "")


def _quantities(written: object) -> Iterator[str]:
    if isinstance(written, str):
        unit = free_unit(written)
        yield written if unit is None else f"1 {unit}"
    if isinstance(written, Mapping):
        written = [written.get(key) for key in ("start", "lower", "upper", "initial", "values")]
    for item in written if isinstance(written, list) else ():
        yield from _quantities(item)


def temperature_in(written: object) -> str | None:
    """The first of a variable's values that is in °C or °F."""
    return next(filter(si.has_offset, _quantities(written)), None)


def check_temperatures(model: Model, points: Mapping[str, str]) -> None:
    """Warn of those variables in °C or °F that are named or used as differences are."""
    suspects = set(filter(_NAMES_A_DIFFERENCE.match, points))
    for formula in filter(is_formula, jax.tree.leaves(model, is_leaf=is_formula) if points else ()):
        found = names_as_differences(parse(formula.text), lambda node: node.value in points)
        suspects |= {str(leaf.value) for leaf in found}
    for name in sorted(suspects):
        warn(f"variables.{name}: {si.doubt_about_temperature(points[name])}")


class Units:
    """The units of all variables, from those of the ones that are not formulas."""

    def __init__(self, variables: Mapping[str, Variable], stated: Mapping[str, str]) -> None:
        self._variables = variables
        self._known: dict[str, str | None] = {"t": "s"}
        self._known |= {name: "m" if name[0] == "d" else "m^3" for name in SIZE_NAMES}
        self._known |= {n: stated.get(n, "") for n in variables if self._formula(n) is None}

    def of(self, name: str) -> str | None:
        if name not in self._known:
            self._known[name] = self.found_in(self._formula(name), f"variables.{name}")  # type: ignore[arg-type]
        return self._known[name]

    def found_in(self, formula: Formula, where: str) -> str | None:
        for leaf in parse(formula.text).leaves:  # so that an error in one of them is its own
            if leaf.op == "name":
                self.of(str(leaf.value))
        with located(where):
            return unit_in(formula.text, self.of)

    def require(self, formula: Formula, wanted: list[str], where: str) -> None:
        found = self.found_in(formula, where)
        if found is not None and found not in map(_spelt, wanted):
            message = f"{where}: This has {in_words(found)}, but needs {in_words(wanted[0])}."
            raise pointing_at(formula.text, (0, len(formula.text)), message)

    def _formula(self, name: str) -> Formula | None:
        value = self._variables[name]
        value = value.initial if isinstance(value, State) else value
        return value if isinstance(value, Formula) else None


def with_units_found(model: Model) -> Model:
    """With the unit of each variable that is a formula."""

    def units(names: Iterable[str], within: Model) -> dict[str, str]:
        found = Units(variables_of(within), units_of(within))
        return {name: found.of(name) or "" for name in names}

    models, variables = vessels(model), variables_of(model)
    zones = {
        name: with_variables(zone, zone.variables, units(zone.variables, models[name]))
        for name, zone in zones_of(model).items()
    }
    return restated(model, variables, units(variables, model), zones)


def check_units(model: Model, dimensions: int) -> None:
    """Raise unless each formula has the unit of its place."""
    for name, vessel in vessels(model).items():
        with located(f"circuit.{name}") if name else contextlib.nullcontext():
            _check_units_within(vessel, dimensions)
    units = Units(variables_of(model), units_of(model))
    for site, _ in formulas_of_flows(model)[1]:
        _, is_carried, state = site.name.partition(".carries.")
        wanted = [units_of(model).get(state, "")] if is_carried else _wanted(site)
        units.require(site.formula, wanted, f"circuit.{site.name}")


def _check_units_within(model: Model, dimensions: int) -> None:
    variables, stated = variables_of(model), units_of(model)
    units = Units(variables, stated)
    for name, variable in variables.items():
        unit = units.of(name)
        if name in stated and unit is not None and unit != _spelt(stated[name]):
            raise InputError(
                f"{name} has {in_words(stated[name])}, so it cannot get {in_words(unit)}."
            )
        if isinstance(variable, State):
            units.require(variable.change, [_spelt(f"{unit or 1}/s")], f"variables.{name}.change")
    for name, mechanism in stated_mechanisms(model).items():
        for site in sites(mechanism, dimensions, name):
            if wanted := _wanted(site):
                units.require(site.formula, wanted, f"model.{site.name}")


def _wanted(site: Site) -> list[str]:
    if site.domain or not site.signature:
        return [site.domain.unit] if site.domain else []
    family, _, axes = site.signature
    return {
        "kernels": ["m^3/s", *[""] * site.is_per_axis],
        "fragments": [f"1/m^{3 * len(axes)}"],
        "densities": ["1/m^6"],
        "rates": [""],
        "partitions": [""],
    }[family]


def _spelt(unit: str) -> str:
    return si.unit_of(si.dimensions_of(unit))
