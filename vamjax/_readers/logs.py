"""Columns against time, as loggers and lab books hold them. Nothing is guessed. No JAX."""

import dataclasses
import datetime
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._core import units as si
from .._core.describe import located
from .._core.errors import InputError, unknown, warn
from .._core.files import PathLike
from .decode import pages
from .hints import Hints
from .page import Row

Cell = str | float
_WITH_UNIT = re.compile(r"(.*?\S)\s*(?:\((.*)\)|\[([^\[\]]*)\]| / (.+))")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_DATE = re.compile("(?i:dat(e|um))")
_DURATION = re.compile(r"(?:([0-9]+) days?, )?([0-9]+):([0-5][0-9]):([0-5][0-9](?:\.[0-9]+)?)")
_WITH_DOTS = re.compile(r"([0-9]{2})\.([0-9]{2})\.([0-9]{4})")
_MISSING = {"", "-", "na", "n/a", "#n/a", "nan"}


class Log(NamedTuple):
    """In SI, for the rows that have any of the values. The others are NaN there."""

    times: np.ndarray
    values: list[np.ndarray]
    units: list[str]
    notes: list[str]
    written_units: list[str]


def read_log(
    path: PathLike,
    columns: Sequence[str],
    *,
    units: Mapping[str, str],
    time: str | None = None,
    select: Mapping[str, Cell] | None = None,
    hints: Mapping[str, object] | None = None,
) -> Log:
    """`select` keeps the rows that have these entries; `hints` say how the file is decoded."""
    valid = ["encoding", "separator", "decimal", "sheet"]
    for key in (hints or {}).keys() - valid:
        raise unknown("hint for a log", key, valid)
    stated = Hints(**hints or {})  # type: ignore[arg-type]
    sheets = _sheets(Path(path), stated, columns[0])
    with located(str(path)):
        table = _Table(sheets, columns[0], units, stated.decimal)
        for heading, wanted in (select or {}).items():
            table.keep_only(heading, wanted)
        time = time or table.time_heading()
        times = table.times(time)
        values, found = zip(*map(table.quantities, columns), strict=True)
        used = ~np.isnan(values).all(axis=0)
        if not used.any():
            raise InputError(f"There is no number under {' or '.join(columns)}.")
        _check_times(times[used], np.array(list(table.rows))[used], path)
    notes = [f"Only rows with {h} = {entry} are used." for h, entry in (select or {}).items()]
    notes += table.notes(time, columns, [*(select or {})])
    notes += [f"Rows with no value are passed over: {(~used).sum()}."] * (not used.all())
    written = [table.unit(heading) for heading in columns]
    return Log(times[used], [column[used] for column in values], list(found), notes, written)


def _sheets(path: Path, hints: Hints, heading: str) -> list[Sequence[Row]]:
    """Dates can mislead the search for the separator, but the heading cannot."""
    first = [page.rows for page in pages(path, hints)]
    marks = [] if hints.separator else [",", ";", "tab"]
    others = ([p.rows for p in pages(path, dataclasses.replace(hints, separator=m))] for m in marks)
    return next((s for s in itertools.chain([first], others) if _headed(s, heading)), first)


def _headed(sheets: list[Sequence[Row]], heading: str) -> list[tuple[Sequence[Row], int]]:
    """Each sheet and row that has the heading, among others."""
    rows = ((sheet, i, row) for sheet in sheets for i, row in enumerate(sheet) if len(row) > 1)
    return [(sheet, i) for sheet, i, row in rows if _matches(heading, list(map(str, row)))]


def _check_times(times: np.ndarray, rows: np.ndarray, path: PathLike) -> None:
    if np.isnan(times).any():
        row = rows[np.isnan(times)][0]
        raise InputError(f"Row {row} has a value but no time. Fill it in, or delete the row.")
    if np.any(np.diff(times) < 0):
        raise InputError(
            f"Times must increase, but go back in row {rows[1:][np.diff(times) < 0][0]}. If a "
            "clock passes midnight, add the dates. Otherwise sort the rows, or select one run."
        )
    if times[0] > 1e9:
        warn(
            f"The times in {path} start at {times[0]:.4g} s, as Unix time does, and are taken "
            "as they are. If the run starts at 0, subtract the first."
        )


class _Table:
    """The table that has this heading. Its `rows` go by their numbers in the file."""

    def __init__(
        self,
        sheets: list[Sequence[Row]],
        heading: str,
        units: Mapping[str, str],
        decimal: str | None,
    ) -> None:
        starts = _headed(sheets, heading)
        if not starts:
            words = (str(c).strip() for rows in sheets for row in rows[:50] for c in row)
            texts = [word for word in dict.fromkeys(words) if word[:1].isalpha()]
            raise unknown("heading", heading, [word for word in texts if word.isprintable()][:40])
        if len(starts) > 1:
            raise InputError(
                f"{heading!r} heads {len(starts)} tables. Keep one, or give the hint sheet."
            )
        ((rows, i),) = starts
        headings = [str(cell).strip() for cell in rows[i]]
        cells = ([c.strip() if isinstance(c, str) else c for c in row] for row in rows[i + 1 :])
        body = {n: row for n, row in enumerate(cells, i + 2) if any(cell != "" for cell in row)}
        first = next(iter(body.values()), [])
        if not any(re.match(r"[-+.,]?[0-9]+(?!/)", str(cell)) for cell in first):  # a row of units
            pairs = itertools.zip_longest(headings, first, fillvalue="")
            headings = [f"{h} ({str(u).strip('()[]')})" if u else str(h) for h, u in pairs]
            body = dict(list(body.items())[1:])
        for n, row in body.items():
            if any(cell != "" for cell in row[len(headings) :]):
                raise InputError(f"Row {n} has more entries than there are headings. Mend it.")
        self.headings, self.rows, self.units, self.decimal = headings, body, units, decimal
        for name in units:
            self.index(name)

    def index(self, heading: str) -> int:
        found = _matches(heading, self.headings)
        if not found:
            raise unknown("heading", heading, self.headings)
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are headed {heading!r}. Give one in full.")
        return found[0]

    def cells(self, heading: str) -> dict[int, Cell]:
        i = self.index(heading)
        return {n: row[i] if i < len(row) else "" for n, row in self.rows.items()}

    def keep_only(self, heading: str, wanted: Cell) -> None:
        def key(cell: Cell) -> Cell:
            return float(str(cell).replace(",", ".")) if _NUMBER.fullmatch(str(cell)) else str(cell)

        cells = self.cells(heading)
        self.rows = {n: self.rows[n] for n, cell in cells.items() if key(cell) == key(wanted)}
        if not self.rows:
            entries = list(dict.fromkeys(map(str, cells.values())))
            raise unknown(f"entry under {heading}", wanted, entries[:40])

    def notes(self, time: str, columns: Sequence[str], selecting: Sequence[str]) -> list[str]:
        is_clock = self.is_clock(time)
        used = {self.index(heading) for heading in (time, *columns, *selecting)}
        others = [h for i, h in enumerate(self.headings) if h and i not in used]
        others = [h for h in others if not (is_clock and _DATE.match(h))]
        since = ", and count from the first row" * is_clock
        notes = [f"Times are read from {self.headings[self.index(time)]!r}{since}."]
        notes += [f"{name!r} is in {unit}, as given." for name, unit in self.units.items() if unit]
        return notes + [f"Not used: {', '.join(map(repr, others))}."] * bool(others)

    def time_heading(self) -> str:
        found = [h for h in self.headings if re.match(r"(?i:time)|t\b", h)]
        if len(found) != 1:
            raise InputError(
                f"Say which column holds the time, as time: one of {', '.join(self.headings)}."
            )
        return found[0]

    def is_clock(self, heading: str) -> bool:
        return any(":" in str(cell) for cell in self.cells(heading).values())

    def times(self, heading: str) -> np.ndarray:
        if self.is_clock(heading):
            return self.since_first(heading)
        times, unit = self.quantities(heading)
        if unit != "s":
            raise InputError(f"The unit of {heading!r} is no time. Name the right column as time.")
        return times

    def since_first(self, heading: str) -> np.ndarray:
        dated = [h for h in self.headings if _DATE.match(h) and h != heading]
        dates, times = self.cells(dated[0]) if dated else {}, []
        for n, cell in self.cells(heading).items():
            date = str(dates.get(n, ""))
            try:
                times.append(
                    math.nan if cell == "" else _seconds(str(cell), date or "?" * bool(dated))
                )
            except ValueError:
                raise InputError(
                    f"Row {n}: cannot be sure what time {f'{date} {cell}'.strip()[:40]!r} is. "
                    "Write it like 2025-03-31 14:05:00 or 14:05:00, or as a number under a unit."
                ) from None
        return np.array(times) - next(t for t in times if not math.isnan(t))

    def stated_units(self, heading: str) -> list[str]:
        return [u for name, u in self.units.items() if self.index(name) == self.index(heading)]

    def unit(self, heading: str) -> str:
        """As it is written."""
        i, units = self.index(heading), self.stated_units(heading)
        if in_heading := _WITH_UNIT.fullmatch(self.headings[i]):
            units.append(next(filter(None, in_heading.groups()[1:]), ""))
        if not units:
            raise InputError(
                f'The column {heading!r} states no unit. Give it in units, such as {{"{heading}": '
                '"min"}, with "" for a plain number.'
            )
        return "" if units[0] == "-" else units[0]

    def quantities(self, heading: str) -> tuple[np.ndarray, str]:
        numbers, written = self.numbers(heading), self.unit(heading)
        with located(f"the unit of {heading!r}"):
            (zero, unit), (one, _) = (si.in_base_units(f"{n} {written}") for n in "01")
        if "A" in unit and not self.stated_units(heading):  # such as PV, which is no petavolt
            raise InputError(f"{written!r} after {heading!r} may not be a unit. State it in units.")
        return zero + (one - zero) * numbers, unit

    def numbers(self, heading: str) -> np.ndarray:
        cells = self.cells(heading)
        texts = {n: c for n, c in cells.items() if isinstance(c, str) and c.lower() not in _MISSING}
        marks = {mark for text in texts.values() for mark in ".," if mark in text}
        is_clear = not all(_MAYBE_THOUSANDS.fullmatch(t) for t in texts.values() if "," in t)
        if not self.decimal and "," in marks and not (is_clear and marks == {","}):
            raise InputError(
                f"Commas under {heading!r} may be decimal marks or thousands marks. Write decimal "
                "points, or give the hint decimal."
            )
        if self.decimal:
            thousands = re.compile(rf"[{'.,'.replace(self.decimal, '')}](?=[0-9]{{3}}(?![0-9]))")
            texts = {n: thousands.sub("", text) for n, text in texts.items()}
        for n, text in texts.items():
            if not _NUMBER.fullmatch(text) or set(text) & set(".,") - set(self.decimal or ".,"):
                raise InputError(
                    f"Row {n}, under {heading!r}: {text[:40]!r} is not a number. Correct it, or "
                    "empty the cell if it is missing."
                )
        read = {n: float(text.replace(",", ".")) for n, text in texts.items()}
        return np.array(
            [read.get(n, math.nan) if isinstance(c, str) else c for n, c in cells.items()]
        )


def _matches(wanted: str, headings: list[str]) -> list[int]:
    """By the whole heading, or else by that without its unit."""
    bare = [found[1] if (found := _WITH_UNIT.fullmatch(h.strip())) else None for h in headings]
    whole = [i for i, heading in enumerate(headings) if heading.strip() == wanted]
    return whole or [i for i, heading in enumerate(bare) if heading == wanted]


def _seconds(text: str, date: str = "") -> float:
    """From some origin. `date` is that of a time that has none. Raises ValueError if in doubt."""
    duration = _DURATION.fullmatch(text)
    if duration:
        days, hours, minutes, rest = (float(number or 0) for number in duration.groups())
        midnight = _seconds(date) // 86400 * 86400 if date else 0
        return midnight + 86400 * days + 3600 * hours + 60 * minutes + rest
    moment = datetime.datetime.fromisoformat(_WITH_DOTS.sub(r"\3-\2-\1", text))
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
