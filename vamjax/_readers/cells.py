"""Cells as text and as numbers, which remember where in the file they stood."""

import collections
import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Sequence
from types import EllipsisType

import numpy as np

from .._core.errors import InputError
from . import words
from .hints import Hints
from .page import Page, Row
from .questions import Question

_DECIMAL = re.compile(r"[-+]?\d*([.,])\d+(?:[eE][-+]?\d+)?|[-+]?\d[\d.,' ]*\d{3}([.,])\d+")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_UNIT = re.compile(rf"(.*?\d\.?) ?[(\[]?(%|g|#/cm3|{words.LENGTH})?[)\]]?")
_BARE = {
    mark: re.compile(rf"[-+]?(?:\d+[{mark}]?|[{mark}]\d)\d*(?:[eE][-+]?\d+)?") for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_MISSING = {"", "-", "--", "---", "—", "na", "n/a", "#n/a", "nan", "null", "none"}
_LONGEST_NUMBER = 60

_Part = int | np.integer | slice | np.ndarray | list[int] | EllipsisType | None


def number(text: str, decimal: str) -> tuple[float, str]:
    """The number in a cell and the unit after it; NaN if it holds something else."""
    unit: str | None = ""
    if not 0 < len(text) <= _LONGEST_NUMBER:
        return math.nan, ""
    if not _BARE[decimal].fullmatch(text):
        found = _WITH_UNIT.fullmatch(words.plain(text).lstrip("'"))
        if not found:
            return math.nan, ""
        text, unit = found.groups()
        if _GROUPED[decimal].fullmatch(text):
            text = re.sub(rf"[^-\d{decimal}]", "", text)
        elif not _BARE[decimal].fullmatch(text):
            return math.nan, ""
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else math.nan, unit or ""


@dataclasses.dataclass(frozen=True, eq=False)
class CellArray:
    """An array of cells, indexed as NumPy's are. A sheet is a two-dimensional one.

    A view is a sheet or the sheet turned, so that sizes always run down one of its columns. To keep
    this apart from the file's own rows and columns, a view's column is called a line.
    """

    page: Page
    decimal: str
    text: np.ndarray
    numbers: np.ndarray
    units: np.ndarray
    rows: np.ndarray  # of each cell in the file, from 1
    columns: np.ndarray
    is_turned: bool = False

    def _arrays(self) -> tuple[np.ndarray, ...]:
        return self.text, self.numbers, self.units, self.rows, self.columns

    def __getitem__(self, which: _Part | tuple[_Part, ...]) -> "CellArray":
        text, numbers, units, rows, columns = (array[which] for array in self._arrays())
        return CellArray(
            self.page, self.decimal, text, numbers, units, rows, columns, self.is_turned
        )

    def __len__(self) -> int:
        return len(self.text)

    def turned(self) -> "CellArray":
        text, numbers, units, rows, columns = (array.T for array in self._arrays())
        return CellArray(
            self.page, self.decimal, text, numbers, units, rows, columns, not self.is_turned
        )

    def upright(self) -> "CellArray":
        """The sheet that this is a view of."""
        return self.turned() if self.is_turned else self

    @property
    def axis(self) -> str:
        """What a line is in the file."""
        return "row" if self.is_turned else "column"

    @property
    def line_numbers(self) -> np.ndarray:
        """The file's number of the column, or of the row, that each line is."""
        return (self.rows if self.is_turned else self.columns)[0]

    def repeated(self, count: int) -> "CellArray":
        """One cell, once for each of `count` samples."""
        return self[np.zeros(count, int)]

    def reworded(self, texts: Sequence[str]) -> "CellArray":
        """Cells that hold `texts`, in the places of these."""
        numbers, units = zip(*(number(text, self.decimal) for text in texts), strict=True)
        arrays = np.array(texts, object), np.array(numbers), np.array(units, object)
        return CellArray(self.page, self.decimal, *arrays, self.rows, self.columns)

    @functools.cached_property
    def is_number(self) -> np.ndarray:
        return np.isfinite(self.numbers)

    @functools.cached_property
    def is_word(self) -> np.ndarray:
        """Which cells hold text that is no number, and no mark for a missing one."""
        found = ~self.is_number & (self.text != "")
        found[found] = [text.lower() not in _MISSING for text in self.text[found]]
        return found

    def lengths(self) -> set[str]:
        """The units of length that are written in these cells."""
        return {unit for unit in set(self.units) if re.fullmatch(words.LENGTH, unit)}

    def span(self) -> str:
        """Such as "rows 4 to 15, column 2"."""
        if not self.text.size:
            return "no cells"
        ends = {"row": self.rows, "column": self.columns}
        return ", ".join(
            f"{axis}s {at.min()} to {at.max()}" if np.ptp(at) else f"{axis} {at.min()}"
            for axis, at in ends.items()
        )

    def where(self) -> str:
        return f"{self.page.source}, {self.span()}"

    def shown(self, count: int = 5) -> str:
        """The first few cells, for a message."""
        cells = [
            f"{value:g}" if len(text) > 10 and np.isfinite(value) else text[:14] or "blank"
            for text, value in zip(self.text[:count], self.numbers, strict=False)
        ]
        return ", ".join(cells + ["…"] * (len(self) > count))

    def refuse(self, bad: np.ndarray, problem: str) -> None:
        """Raise at the first of the `bad` cells, if there is one."""
        if bad.any():
            cell = self[bad][:1]
            raise InputError(f"{cell.where()}: {cell.text[0][:60]!r} {problem}")

    def amounts(self) -> np.ndarray:
        """The cells as nonnegative numbers, with NaN for those that are marked as missing."""
        self.refuse(
            self.is_word, "is not a number. Correct it, or empty the cell if it is missing."
        )
        self.refuse(self.numbers < 0, "is negative, which no amount can be. Correct it.")
        return self.numbers


def sheet_of(page: Page, hints: Hints) -> CellArray:
    """A page without its empty rows and columns, and without comments among its numbers."""
    first, last = hints.rows or (1, len(page.rows))
    kept: dict[int, Row] = {}
    is_preamble = True
    for i, row in enumerate(page.rows[max(first, 1) - 1 : max(last, 0)], max(first, 1)):
        cells = [_trimmed(cell) for cell in row]
        filled = len(cells) - cells.count("")
        is_comment = filled == 1 and re.match(r"#\D", "".join(map(str, cells)))
        if filled and (is_preamble or not is_comment):
            kept[i] = cells
            is_preamble = is_preamble and bool(is_comment)
    decimal = hints.decimal or page.decimal or _decimal_mark(page, kept)
    shape = len(kept), max(map(len, kept.values()), default=0)
    text, units = np.full(shape, "", dtype=object), np.full(shape, "", dtype=object)
    numbers = np.full(shape, np.nan)
    for i, row in enumerate(kept.values()):
        read = [number(c, decimal) if isinstance(c, str) else (c, "") for c in row]
        numbers[i, : len(row)], units[i, : len(row)] = zip(*read, strict=True)
        text[i, : len(row)] = [c if isinstance(c, str) else f"{c:.12g}" for c in row]
    used = np.flatnonzero((text != "").any(axis=0))
    rows, columns = np.broadcast_arrays(np.array(list(kept), np.int32)[:, None], np.int32(used + 1))
    return CellArray(page, decimal, text[:, used], numbers[:, used], units[:, used], rows, columns)


def _trimmed(cell: str | float) -> str | float:
    if not isinstance(cell, str):
        return cell
    # Cells are quoted in messages, where a control code would act on the terminal.
    shown = cell if cell.isprintable() else "".join(c if c.isprintable() else " " for c in cell)
    return shown.strip()


def _decimal_mark(page: Page, rows: dict[int, Row]) -> str:
    """The mark that most numbers show. 1,250 shows none, as it may be over a thousand."""
    votes: collections.Counter[str] = collections.Counter()
    doubt = ""
    cells = ((i, j, cell) for i, row in rows.items() for j, cell in enumerate(row, 1))
    for i, j, cell in itertools.takewhile(lambda _: votes.total() < 2000, cells):
        if not isinstance(cell, str) or len(cell) > _LONGEST_NUMBER:
            continue
        found = _DECIMAL.fullmatch(cell.rstrip("% µμunmg"))
        if found and not _MAYBE_THOUSANDS.fullmatch(found[0]):
            votes[found[1] or found[2]] += 1
        elif found and ("," in cell or page.separator == ";"):
            doubt = doubt or f"row {i}, column {j}: {cell!r}"
    if doubt and not votes:
        raise Question.about(
            "decimal", ".,", f"{page.source}, {doubt} may have a decimal mark or a thousands mark"
        )
    return max(".,", key=votes.__getitem__)
