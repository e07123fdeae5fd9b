"""The [[data]] and [fit] sections of a case file."""

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np

from .._core.describe import (
    ReadNumber,
    build,
    check_keys,
    is_formula_table,
    kind_of,
    located,
    named,
)
from .._core.errors import InputError, unknown
from .._core.parameters import Domain, leaves
from .._core.registry import classes
from .._core.units import as_difference, dimensions_of
from .._estimation.experiment import Data, Experiment, Initial
from .._estimation.series import place_in, unit_of_summary
from .._formulas.dimensions import in_words
from .._model.circuit import flowsheet_of
from .._model.model import Model, under_conditions, variable_units
from .._model.unit_operations import Feed
from .._population.summaries import Summaries
from ..noise import AbstractNoise
from .case import Case
from .quantities import LOG_KEYS, Section, typed

_OPTIMISERS = ("adam", "adabelief", "lbfgs")
_OPTIONS = {
    "starts": int,
    "seed": int,
    "cells_per_class": int,
    "max_iterations": int,
    "check_grid": bool,
}
_INTERVALS = ["wald", "profile", "bootstrap"]
_ABOUT_THE_RUN = ["name", "held_out", "initial", "t0", "concentration", "conditions", "steady"]
_ABOUT_THE_PARTICLES = ["outside", "shape", "particle_density"]
_ABOUT_THE_DATA = ["summaries", "times", "basis", "columns", "merge_classes", "noise", *LOG_KEYS]
_ABOUT_THE_DATA += ["diameter", "stream"]


def fit_arguments(case: Case) -> dict[str, Any]:
    """All the arguments of `fit`."""
    model, table = case.model(), case.tables.get("fit", {})
    with located("fit"):
        check_keys(table, [*_OPTIONS, "noise", "optimiser", "intervals"])
        arguments: dict[str, Any] = typed(table, _OPTIONS)
        if arguments.get("seed", 0) < 0:
            raise InputError("seed must be a whole number of at least 0.")
        arguments |= {"model": model, "measurements": [], "held_out": []}
        if "optimiser" in table:
            with located("optimiser"):
                arguments["optimiser"] = _optimiser(table["optimiser"])
    if "grid" in case.tables:
        arguments["grid"] = case.grid()
    data = case.section("data")
    for i, entry in enumerate(data if isinstance(data, list) else [data]):
        with located(f"data {i + 1}"):
            experiment = _experiment(case, entry, model, f"experiment{i + 1}")
            held_out = typed(entry, {"held_out": bool}).get("held_out")
        arguments["held_out" if held_out else "measurements"].append(experiment)
    return arguments | case.solver()


def interval_method(case: Case) -> str:
    """How the case wants its confidence intervals made."""
    method = case.tables.get("fit", {}).get("intervals", "wald")
    if method not in _INTERVALS:
        raise unknown("fit.intervals", method, _INTERVALS)
    return method


def _fixed(case: Case) -> ReadNumber:
    """Noise levels are differences."""

    def differences(written: Any) -> Any:
        if isinstance(written, list):
            return list(map(differences, written))
        return as_difference(written) if isinstance(written, str) else written

    return lambda written, domain, where: case.quantity(differences(written), domain.unit)


def _optimiser(table: Section) -> object:
    import optax  # slow to load

    kind = kind_of(table, _OPTIMISERS)
    check_keys(table, ["type", "learning_rate"], [] if kind == "lbfgs" else ["learning_rate"])
    return getattr(optax, kind)(**typed(table, {"learning_rate": float}))


def _experiment(case: Case, table: Section, model: Model, default_name: str) -> Experiment:
    check_keys(table, [*_ABOUT_THE_RUN, *_ABOUT_THE_PARTICLES, "series", *_ABOUT_THE_DATA])
    shared = {key: table[key] for key in table.keys() & _ABOUT_THE_DATA}
    kinds, noises, places = [], [], []
    is_steady = typed(table, {"steady": bool}).get("steady", case.is_steady)
    for entry in typed(table, {"series": list}).get("series", [{}]):
        check_keys(entry, _ABOUT_THE_DATA)
        about = shared | entry
        places.append(place_in(model, typed(about, {"stream": str}).get("stream")))
        about.pop("stream", None)
        data, noise = _series(case, about, model, places[-1])
        kinds.append(data)
        noises.append(noise)
    options: dict[str, Any] = {"name": default_name, "steady": is_steady, "stream": places}
    options |= typed(table, {"name": str, "outside": str})
    options |= case.scalars(table, t0="s")
    if "initial" not in table and "initial" in case.tables:  # the case's own serves as the default
        options["initial"] = _initial(case, case.tables["initial"], options["name"])
        if "time" in case.tables and not case.is_steady and "t0" not in options:
            options["t0"] = case.times([case.tables["initial"]])[1]
    if is_steady and case.is_steady and case.held_at():
        options.setdefault("t0", case.held_at()["time"])
    if "initial" in table:
        options["initial"] = _initial(case, table["initial"], options["name"])
    if "concentration" in table:
        options["concentration"] = case.number(table["concentration"], Domain(), "concentration")
    if "shape" in table:
        options["shape"] = build(table["shape"], "shapes", case.number, f"{options['name']}.shape")
    if "particle_density" in table:
        written, where = table["particle_density"], f"{options['name']}.particle_density"
        with located("particle_density"):
            options["particle_density"] = case.number(written, Domain("kg/m^3"), where)
    stated = typed(table, {"conditions": dict}).get("conditions", {})
    conditions = _conditions(case, stated, model, options["name"])
    return Experiment(kinds, noise=noises, conditions=conditions, **options)


def _conditions(case: Case, table: Section, model: Model, label: str) -> dict[str, Any]:
    domains, variables = {leaf.name: leaf.domain for leaf in leaves(model)}, variable_units(model)
    conditions: dict[str, Any] = {}
    particles = [f"{n}.particles" for n, u in flowsheet_of(model).items() if isinstance(u, Feed)]
    for name, written in by_dotted_name(table, [*variables, *particles, *domains]):
        where = f"{label}.{name}"
        if name in variables:
            conditions[name], _ = case.variable(written, where, variables[name])
        elif name in particles:
            conditions[name] = case.particles(written, where)
        elif is_formula_table(written):
            conditions[name] = build(written, "formulas", case.number, where)
        else:
            with located(f"conditions.{name}"):
                conditions[name] = case.number(written, domains[name], where)
    with located("conditions"):
        case.checked(under_conditions(model, conditions))
    return conditions


def _series(
    case: Case, table: Section, model: Model, place: str | None
) -> tuple[Data, AbstractNoise | None]:
    data: Data
    diameter, table = table.get("diameter"), {k: v for k, v in table.items() if k != "diameter"}
    if "summaries" in table:
        check_keys(table, ["summaries", "times", "basis", "noise"])
        data = _summaries(case, table, model, place)
    elif "columns" in table:
        check_keys(table, ["columns", "basis", "noise", *LOG_KEYS], ["file"])
        data = _logged_summaries(case, table, model, place)
    else:
        check_keys(
            table, ["file", "hints", "merge_classes", "noise", "summaries", "columns"], ["file"]
        )
        data = case.measured(table)
        if "merge_classes" in table:
            if isinstance(data, Summaries):
                raise InputError(
                    f"The file holds only {', '.join(data.values)}, and no classes to merge. "
                    "Leave out merge_classes."
                )
            data = data.merge_classes(table["merge_classes"])
    data = dataclasses.replace(data, diameter=diameter or data.diameter)
    written = table.get("noise", case.tables.get("fit", {}).get("noise"))
    if written is None:
        return data, None
    unit = ""
    if isinstance(data, Summaries):
        unit = unit_of_summary(next(iter(data.values)), model, place)
    where = "noise" if "noise" in table else "fit.noise"
    return data, build(written, "noise", _fixed(case), where, Domain(unit))


def by_dotted_name(
    table: Section, valid: Collection[str], prefix: str = ""
) -> list[tuple[str, Any]]:
    """Entries by dotted name, whether their keys were quoted or left for TOML to nest."""
    found = []
    for key, value in table.items():
        name = prefix + key
        is_nested = isinstance(value, dict) and value and all(f"{name}.{k}" in valid for k in value)
        if name in valid and not is_nested:
            found.append((name, value))
        elif isinstance(value, dict):
            found += by_dotted_name(value, valid, f"{name}.")
        else:
            raise unknown("parameter", name, valid)
    return found


def _initial(case: Case, table: Section, name: str) -> Initial:
    if named(table) == "measured":
        check_keys(table, ["type", "file", "hints", "sample"], ["file"])
        return case.sample(table)
    if named(table) in classes("densities", named(table)):
        return build(table, "densities", case.number, f"{name}.initial")
    return case.initial(table)


def _summaries(case: Case, table: Section, model: Model, place: str | None) -> Summaries:
    values = {}
    for name, column in typed(table, {"summaries": dict})["summaries"].items():
        if not isinstance(column, list):
            raise InputError(f"{name} must be a list with one value for each time.")
        unit = unit_of_summary(name, model, place)
        with located(name):
            values[name] = [v if v != v else case.quantity(v, unit) for v in column]
    times = case.quantity(table["times"], "s") if "times" in table else None
    return Summaries(values, times=times, basis=table.get("basis"))


def _logged_summaries(case: Case, table: Section, model: Model, place: str | None) -> Summaries:
    columns = typed(table, {"columns": dict})["columns"]
    if not columns:
        raise InputError('columns names a heading for each quantity, as in { D50 = "median" }.')
    log = case.logged(table, list(map(str, columns.values())))
    for (name, heading), found in zip(columns.items(), log.units, strict=True):
        wanted = unit_of_summary(name, model, place)
        if not np.allclose(dimensions_of(found), dimensions_of(wanted)):
            raise InputError(
                f"{heading!r} has {in_words(found)}, but {name} has {in_words(wanted)}."
            )
    values = dict(zip(columns, log.values, strict=True))
    notes = [f"{name} is read from {heading!r}." for name, heading in columns.items()]
    notes += [f"Quantiles are by {table.get('basis')}, as given."] * ("basis" in table)
    return Summaries(values, times=log.times, basis=table.get("basis"), notes=notes + log.notes)
