"""Rows of cells, whatever held them, and the limits on their size."""

import dataclasses
from collections.abc import Iterable, Sequence

from .._core.errors import InputError, unknown

MOST_BYTES = 50_000_000
MOST_UNPACKED_BYTES = 100_000_000
MOST_CELLS = 5_000_000

Row = Sequence[str | float]


@dataclasses.dataclass(frozen=True)
class Page:
    """A text file, a worksheet or a variable of a dataset. A text file's cells are all text."""

    source: str
    rows: Sequence[Row]
    description: str
    name: str = ""  # what the hint `sheet` calls it
    separator: str = ""
    decimal: str = ""  # if the container settles it
    hides_formats: bool = False  # if so, a cell that shows 25% arrives as 0.25
    is_hidden: bool = False


def check_size(source: object, rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"{source} spans at least {rows:,} rows by {columns:,} columns, over the limit of "
            f"{MOST_CELLS:,} cells. Split it, or delete what lies outside the table."
        )


def wanted(names: Iterable[str], sheet: str | None) -> list[str]:
    """The names that the hint `sheet` allows: all, or one by its name or number."""
    names = list(names)
    if sheet is None:
        return names
    by_hint = {str(i): name for i, name in enumerate(names, 1)} | {name: name for name in names}
    if sheet not in by_hint:
        raise unknown("sheet", sheet, names)
    return [by_hint[sheet]]
