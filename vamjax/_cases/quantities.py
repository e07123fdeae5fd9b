"""The values in a case file: quantities with units, unknowns, logs and settings of a plain type."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._core import units
from .._core.describe import check_keys, located
from .._core.errors import InputError
from .._core.memory import check_whole
from .._core.parameters import Domain, Free
from .._readers.logs import Log, read_log

Section = Mapping[str, Any]
"""A TOML table, whose entries are checked as they are read."""

_LOG_OPTIONS = {"file": str, "time": str, "units": dict, "select": dict, "hints": dict}
LOG_KEYS = [*_LOG_OPTIONS, "every", "window", "exclude"]


@dataclasses.dataclass(frozen=True)
class Quantities:
    path: Path
    si: bool  # false for a dimensionless case
    written_units: dict[str, str]  # of each `Free` that has been read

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

    def scalars(self, table: Section, **units: str) -> dict[str, Any]:
        """The same, provided that none is a list."""
        found = self.quantities(table, **units)
        for key, value in found.items():
            if isinstance(value, list):
                raise InputError(f"{key} must be a single value, not a list.")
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

    def logged(self, table: Section, columns: Sequence[str]) -> Log:
        """Columns of the logged file that a table names, in the rows that it picks."""
        if not self.si:
            raise InputError("Logged files have units, so the case cannot be dimensionless.")
        options = typed(table, _LOG_OPTIONS)
        path = self.path.parent / options.pop("file").replace("\\", "/")
        log = read_log(path, columns, units=options.pop("units", {}), **options)
        every = typed(table, {"every": int}).get("every", 1)
        if every < 1:
            raise InputError("every is at least 1: with 3, every third row is used.")
        kept = np.arange(len(log.times)) % every == 0
        if "window" in table:
            kept &= self._within(log.times, table["window"])
        for span in typed(table, {"exclude": list}).get("exclude", []):
            kept &= ~self._within(log.times, span)
        if not kept.any():
            raise InputError("The window and the exclusions leave no row. Widen the window.")
        thinned = f"every, window and exclude keep {kept.sum()} of {len(kept)} rows."
        notes = log.notes + [thinned] * (not kept.all())
        values = [column[kept] for column in log.values]
        return log._replace(times=log.times[kept], values=values, notes=notes)

    def _within(self, times: np.ndarray, span: object) -> np.ndarray:
        if not (isinstance(span, list) and len(span) == 2 and not isinstance(span[0], list)):
            raise InputError(
                'A window is two times, such as ["0 min", "30 min"], and exclude is a list of such.'
            )
        first, last = self.quantity(span, "s")
        slack = 1e-9 * max(abs(first), abs(last))
        return (first - slack <= times) & (times <= last + slack)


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
