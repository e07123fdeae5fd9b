"""The values in a case file: quantities with units, unknowns, and settings of a plain type."""

import dataclasses
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._core import units
from .._core.describe import check_keys, located
from .._core.errors import InputError
from .._core.memory import check_whole
from .._core.parameters import Domain, Free

Section = Mapping[str, Any]
"""A TOML table, whose entries are checked as they are read."""


@dataclasses.dataclass(frozen=True)
class Quantities:
    path: Path
    si: bool  # false for a dimensionless case
    written_units: dict[str, str] = dataclasses.field(
        default_factory=dict, kw_only=True
    )  # of `Free`

    def quantity(self, written: object, unit: str) -> Any:
        """A number or a list of them, in SI unless the case is dimensionless."""
        if isinstance(written, list):
            return [self.quantity(item, unit) for item in written]
        if isinstance(written, str):
            if not self.si:
                raise InputError(
                    f"The case is dimensionless, so write a plain number, not {written!r}."
                )
            return units.to_si(written, unit)
        if isinstance(written, bool) or not isinstance(written, int | float):
            raise InputError(f"Expected a number, not {written!r}.")
        if unit and self.si and written != 0:
            raise InputError(
                f'{written} needs a unit, as in "{written} {unit}". If the whole case has none, '
                "put dimensionless = true at its top."
            )
        return float(written)

    def quantities(self, table: Section, **units: str) -> dict[str, Any]:
        """Those of the named quantities that `table` has."""
        found = {}
        for key in units.keys() & table.keys():
            with located(key):
                found[key] = self.quantity(table[key], units[key])
        return found

    def number(self, written: object, domain: Domain, where: str) -> Any:
        """A quantity; or `Free`, for "free" or a table with a start or bounds."""
        if not isinstance(written, Mapping) and free_unit(written) is None:
            return self.quantity(written, domain.unit)
        table = dict(written) if isinstance(written, Mapping) else {"start": written}
        check_keys(table, ["start", "lower", "upper"], [] if table else ["start"])
        unit = free_unit(table.get("start"))
        if unit is not None:
            del table["start"]
        if unit:
            self.quantity(f"1 {unit}", domain.unit)  # which checks that it fits
        bounds = self.quantities(table, start=domain.unit, lower=domain.unit, upper=domain.unit)
        stated = (table.get(key) for key in ("start", "lower", "upper"))
        unit = unit or next((units.split(text)[1] for text in stated if isinstance(text, str)), "")
        if unit:
            name = re.sub(r"^model\.|^variables\.(\w+)(\.initial$)?", r"\1", where)
            name = re.sub(r"^circuit\.([^.]+)\.(?:model\.|partition\.|variables\.)?", r"\1.", name)
            self.written_units[name] = unit
        return Free(bounds.pop("start", None), **bounds)


def free_unit(written: object) -> str | None:
    """The unit in "free [1/min]", "" for "free", and None for anything else."""
    found = isinstance(written, str) and re.fullmatch(
        r"free\b\s*\[?(.*?)\]?", written.strip(), re.I
    )
    return found[1].strip() if found else None


def typed(table: Section, types: Mapping[str, type]) -> dict[str, Any]:
    """Those of the named settings that `table` has, each checked for its type."""
    words = {
        int: "a whole number",
        float: "a number such as 1e-6",
        bool: "true or false",
        str: "text",
        dict: "a table",
        list: "a list",
    }
    for key in types.keys() & table.keys():
        if type(table[key]) is not types[key]:
            raise InputError(f"{key} must be {words[types[key]]}, not {table[key]!r}.")
        if types[key] is int and key != "seed":
            check_whole(key, table[key])
    return {key: table[key] for key in types if key in table}


def scalars(values: dict[str, Any]) -> dict[str, Any]:
    """`values`, provided that none is a list."""
    for key, value in values.items():
        if isinstance(value, list):
            raise InputError(f"{key} must be a single value, not a list.")
    return values
