"""Circuits as plain tables, and back, for case files and saved fits."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core.describe import (
    ReadNumber,
    build,
    build_model,
    check_keys,
    describe,
    is_formula_table,
    kind_of,
    located,
    named,
)
from .._core.errors import InputError
from .._core.parameters import Domain
from .._population.distribution import Distribution
from .._population.grids import Grid
from .._population.histogram import Histogram
from .circuit import Circuit, flowsheet_of
from .unit_operations import SHARE, Classifier, Feed, Outlet, Unit, Zone, is_rest
from .variables import Variable

Table = Mapping[str, Any]
Variables = tuple[dict[str, Variable], dict[str, str]]
"""With their units."""

_KEYS = {  # those that are required, and the others
    "Feed": (["flow", "to"], ["particles", "carries"]),
    "Zone": (["residence_time", "volume", "to"], ["model", "tanks", "plug_flow", "variables"]),
    "Classifier": (["partition", "coarse", "fine"], []),
    "Outlet": ([], []),
}


class CircuitReader(NamedTuple):
    """How a kind of file writes what is not the same in all."""

    number: ReadNumber
    variables: Callable[[Any, str], Variables]
    particles: Callable[[Any, str], Any]

    def circuit(self, tables: object, shared: Variables) -> Circuit:
        if not isinstance(tables, Mapping):
            raise InputError("Give each unit of the circuit a table, such as [circuit.mill].")
        units = {name: self._unit(t, f"circuit.{name}", shared[1]) for name, t in tables.items()}
        with located("circuit"):
            return Circuit(units, shared[0], units=shared[1])

    def _unit(self, table: Table, where: str, units: Mapping[str, str]) -> Unit:
        with located(where):
            kind = kind_of(table, _KEYS)
            required, others = _KEYS[kind]
            check_keys(table, ["type", *required, *others], required)
        given = {
            key: self._field(key, written, f"{where}.{key}", units)
            for key, written in table.items()
            if key != "type" and written is not None
        }
        with located(where):
            if kind == "Feed":
                return Feed(given.pop("particles", None), **given)
            if kind == "Zone":
                variables, own = given.pop("variables", ({}, {}))
                return Zone(given.pop("model", None), **given, variables=variables, units=own)
            return Classifier(**given) if kind == "Classifier" else Outlet()

    def _field(self, key: str, written: Any, where: str, units: Mapping[str, str]) -> Any:
        if key in ("flow", "residence_time", "volume"):
            unit = {"flow": "m^3/s", "residence_time": "s", "volume": "m^3"}[key]
            return self._value(written, Domain(unit, is_scalar=True), where)
        if key in ("to", "coarse", "fine", "carries") and isinstance(written, Mapping):
            domains = {n: Domain(units.get(n, "")) if key == "carries" else SHARE for n in written}
            return {n: self._value(v, domains[n], f"{where}.{n}") for n, v in written.items()}
        if key == "carries" or (key == "plug_flow" and not isinstance(written, bool)):
            wanted = 'a table, as in { c = "2 g/L" }' if key == "carries" else "true or false"
            raise InputError(f"{where} must be {wanted}, not {written!r}.")
        if key == "model":
            return build_model(written, self.number, where)
        if key == "partition":
            return build(written, "partitions", self.number, where)
        readers = {"variables": self.variables, "particles": self.particles}
        return readers[key](written, where) if key in readers else written

    def _value(self, written: object, domain: Domain, where: str) -> object:
        if is_formula_table(written):
            return build(written, "formulas", self.number, where)
        with located(where):
            return written if is_rest(written) else self.number(written, domain, where)


def describe_circuit(circuit: Circuit) -> dict[str, Table]:
    def table(unit: Unit) -> Table:
        kind = type(unit).__name__
        keys = [key for some in _KEYS[kind] for key in some]
        found = {"type": kind} | {key: describe(getattr(unit, key)) for key in keys}
        if isinstance(unit, Zone):
            found["variables"] = {"values": found["variables"], "units": unit.units}  # type: ignore[assignment]
        if isinstance(unit, Feed):
            found["particles"] = _describe_particles(unit.particles)  # type: ignore[assignment]
        return found

    return {name: table(unit) for name, unit in flowsheet_of(circuit).items()}


def _describe_particles(particles: object) -> object:
    if isinstance(particles, Histogram):
        arrays = {"edges": particles.edges, "amounts": particles.amounts}
        about = {n: getattr(particles, n) for n in ("basis", "is_concentration", "diameter")}
        return {"type": "histogram", **describe(arrays), **about}  # type: ignore[dict-item]
    if isinstance(particles, Distribution):
        arrays = {"edges": particles.grid.edges, "counts": particles.counts}
        return {"type": "distribution", **describe(arrays)}  # type: ignore[dict-item]
    return describe(particles)


def described_particles(table: Table, number: ReadNumber, where: str) -> object:
    """As `describe_circuit` wrote them."""
    if named(table) == "histogram":
        arrays = (np.array(table[key], dtype=float) for key in ("edges", "amounts"))
        return Histogram(*arrays, table["basis"], table["is_concentration"], table["diameter"])  # type: ignore[call-arg, arg-type]
    if named(table) == "distribution":
        return Distribution(Grid(table["edges"]), table["counts"])
    return build(table, "densities", number, where)
