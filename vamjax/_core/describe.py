"""Models as plain tables, and back. Case files and saved fits both go through here.

Classes are found by name in the registry, and their fields are the whole schema.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from jaxtyping import PyTree

from .errors import InputError, unknown
from .memory import check_whole
from .parameters import Domain, Free, domain_of
from .registry import Family, classes, is_formula, name_of
from .trees import is_numeric

ReadNumber = Callable[[Any, Domain, str], Any]
"""Turns (what was written, the field's domain, its dotted name) into the field's value."""

OWN_CODE = "own code"
OPTION_TYPES: dict[object, type] = {key: t for t in (bool, int, str) for key in (t, t.__name__)}
"""What a static field may be annotated as."""


@contextlib.contextmanager
def located(where: str) -> Iterator[None]:
    """Say where in a file an input error arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from error


def check_keys(table: object, valid: Iterable[str], required: Iterable[str] = ()) -> None:
    """Raise unless `table` is a table with only `valid` keys, and all `required` ones."""
    valid = list(valid)
    if not isinstance(table, Mapping):
        raise InputError(f"Expected a table with keys from {', '.join(valid)}, not {table!r}.")
    for key in table:
        if key not in valid:
            raise unknown("key", key, valid)
    if missing := [key for key in required if key not in table]:
        raise InputError(
            f"Missing {' and '.join(missing)}. Add {'it' if len(missing) == 1 else 'them'}."
        )


def named(table: object) -> object:
    """The type that a table gives, if it is one and does."""
    return table.get("type") if isinstance(table, Mapping) else None


def is_formula_table(written: object) -> bool:
    return isinstance(written, Mapping) and "formula" in written


def kind_of(table: object, kinds: Iterable[str]) -> str:
    """The table's `type`, which must be one of `kinds`."""
    if not isinstance(table, Mapping) or not isinstance(table.get("type"), str):
        raise InputError(f"Expected a table with a type, one of {', '.join(kinds)}.")
    if table["type"] not in kinds:
        error = unknown("type", table["type"], kinds)
        raise InputError(f"{error} A class of your own needs registering: see vamjax.extend.")
    return table["type"]


def build_model(tables: object, number: ReadNumber, where: str = "model") -> PyTree:
    """One mechanism, a list of them, or a dict of them."""
    parts = tables if isinstance(tables, Mapping) else {}
    if parts and all(isinstance(part, Mapping) for part in parts.values()):
        return {key: build(parts[key], "mechanisms", number, f"{where}.{key}") for key in parts}
    return build(tables, "mechanisms", number, where)


def build(
    table: Any, family: Family, number: ReadNumber, where: str, outer: Domain | None = None
) -> Any:
    """The instance that `table` describes. A bare name stands for a class with its defaults."""
    if isinstance(table, list):
        return [build(item, family, number, f"{where}.{i}") for i, item in enumerate(table)]
    if is_formula_table(table):
        with located(where):
            check_keys(table, ["formula"])
            return classes("formulas")["Formula"](table["formula"])
    table = {"type": table} if isinstance(table, str) else table
    with located(where):
        kinds = classes(family, named(table))
        kind = kinds[kind_of(table, kinds)]
        fields = _written_fields(kind)
        required = [name for name, field in fields.items() if field.default is dataclasses.MISSING]
        check_keys(table, ["type", "free", *fields], required)
    is_flat = "exponent" not in table and getattr(fields.get("exponent"), "default", None) == 0
    for name, field in fields.items():
        domain = domain_of(field, outer)
        if name not in table and field.default == 1.0 and domain and domain.unit and not is_flat:
            try:  # a default of 1 suits problems without units only
                number(field.default, domain, where)
            except InputError:
                raise InputError(
                    f"{where}: Missing {name}. With units it has no default."
                ) from None
    if not isinstance(table.get("free", False), bool):
        raise InputError(f"{where}: free must be true or false.")
    given = {
        key: _field(fields[key], table[key], number, f"{where}.{key}", outer)
        for key in fields.keys() & table.keys()
    }
    with located(where):
        return Free.weights(kind(**given)) if table.get("free") else kind(**given)


def build_variable(written: object, number: ReadNumber, where: str, unit: str) -> PyTree:
    """A number, a formula, a table in time or a state, whose values are in `unit`."""
    domain = Domain(unit, is_scalar=True)
    if not is_formula_table(written):
        with located(where):
            if named(written) is None:
                return number(written, domain, where)
            kind_of(written, [*classes("factors", named(written)), *classes("states")])
    family: Family = "states" if named(written) in classes("states") else "factors"
    return build(written, family, number, where, domain)


def _written_fields(kind: Any) -> dict[str, dataclasses.Field[object]]:
    return {f.name: f for f in dataclasses.fields(kind) if not f.metadata.get("derived")}


def _field(
    field: dataclasses.Field[object],
    written: Any,
    number: ReadNumber,
    where: str,
    outer: Domain | None,
) -> Any:
    family, domain = field.metadata.get("family"), domain_of(field, outer)
    if written is None:
        return None
    if is_formula_table(written) and (family or domain):
        return build(written, "formulas", number, where)
    if family == "formulas":
        raise InputError(f'{where}: Expected a formula, as in {{ formula = "-k * c" }}.')
    is_name = isinstance(written, str) and written.isidentifier() and written[0].isupper()
    if family and (not domain or is_name or named(written)):
        return build(written, family, number, where, domain)
    with located(where):
        if domain and named(written):
            raise InputError(
                f"Expected a number, not a {named(written)}. Put what changes in time under "
                '[variables], and name it here, as in { formula = "name" }.'
            )
        if domain:
            return number(written, domain, where)
        expected = OPTION_TYPES.get(field.type, str)
        if type(written) is not expected:
            raise InputError(f"Expected {expected.__name__}, not {written!r}.")
        if expected is int:
            check_whole("This", written)
    return written


def describe(node: object) -> object:
    """The inverse of `build_model`, with `OWN_CODE` for anything that is not registered."""
    if isinstance(node, Mapping):
        return {key: describe(value) for key, value in node.items()}
    if isinstance(node, list | tuple):
        return [describe(item) for item in node]
    if is_numeric(node):
        return np.asarray(node).tolist()
    if node is None or isinstance(node, str | int):
        return node
    kind = name_of(node)
    if is_formula(node):
        return {"formula": node.text}  # type: ignore[attr-defined]
    if kind is None:
        return OWN_CODE
    return {"type": kind} | {name: describe(getattr(node, name)) for name in _written_fields(node)}
