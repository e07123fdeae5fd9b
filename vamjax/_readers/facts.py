"""What a sheet states around a table: settings, titles, and a figure for each sample."""

import dataclasses
import itertools
import re

import numpy as np

from . import words
from .block import Facts
from .cells import CellArray
from .runs import Run

_MARGIN = 300  # rows on each side of a table in which facts are looked for
_CELLS_IN_A_ROW = 16
_OF_ONE_SAMPLE = (*words.NAMES, *words.MEDIANS, words.TOTAL, words.TIME)
_STAMP = re.compile(r"\d{4}-\d\d-\d\d[ T\d:]*")  # as a worksheet gives its dates
_IN_ONE_CELL = re.compile(r"#? ?([^\W\d](?:[^:=\[]|\[.*?\]){1,60}?) ?[:=] ?(\S.*)")


@dataclasses.dataclass(frozen=True)
class Surroundings:
    """The rows of a sheet that speak of a table. Other tables have names and times of their own."""

    opening: range  # above the first table: its settings hold for all
    own: range
    top: int  # of the table itself
    bottom: int


def is_of_one_sample(label: str) -> bool:
    return any(pattern.fullmatch(label) for pattern in _OF_ONE_SAMPLE)


def settings_in(sheet: CellArray, rows: list[int]) -> Facts:
    """Each label with the one cell that it labels. Of two alike, the later in `rows` counts."""
    found = {}
    for i in rows:
        filled = np.flatnonzero(sheet.text[i] != "")[:_CELLS_IN_A_ROW]
        for j, following in itertools.zip_longest(filled, filled[1:]):
            if not sheet.is_word[i, j]:
                continue
            label, cell = words.plain(sheet.text[i, j]), sheet[i, j : j + 1]
            has_number = following is not None and sheet.is_number[i, following]
            pair = _IN_ONE_CELL.fullmatch(cell.text[0])
            if pair and not has_number:
                found[words.plain(pair[1])] = cell.reworded([pair[2]])
            elif words.is_label(label) and not has_number and _heads_numbers(sheet, i, j):
                continue
            elif following is not None and not sheet.text[i, following].endswith(":"):
                found[label] = _with_unit(sheet[i, following : following + 2])
    return found


def _heads_numbers(sheet: CellArray, i: int, j: int) -> bool:
    """Whether a cell is the heading of a column in some other table."""
    return bool(sheet.is_number[i + 1 : i + 2, j].any())


def _with_unit(cells: CellArray) -> CellArray:
    """The first cell, with the unit that may stand in the second."""
    unit = words.plain(cells.text[-1]).strip("()[]")
    if cells.is_number[0] and re.fullmatch(words.LENGTH, unit):
        return cells[:1].reworded([f"{cells.text[0]} {unit}"])
    return cells[:1]


def titles_in(sheet: CellArray, rows: list[int]) -> words.Terms:
    """What the lines of text say, where they agree."""
    said: dict[str, set[str]] = {}
    for i in rows:
        first = np.flatnonzero(sheet.text[i] != "")[0]
        if not any(sheet.text[i, first + 1 : first + 2]):
            for term, value in words.title_terms(sheet.text[i, first]).items():
                said.setdefault(term, set()).add(value)
    return {term: values.pop() for term, values in said.items() if len(values) == 1}


def of_table(run: Run, around: Surroundings, count: int) -> tuple[Facts, words.Terms]:
    """The settings and titles that hold for all `count` samples of a table."""
    sheet = run.view.upright()
    opening = sorted({*around.opening[:_MARGIN], *around.opening[-_MARGIN:]})
    above = [*range(around.own.start, around.top)[-_MARGIN:]]
    inside = range(max(run.header, default=around.top) + 1, 0 if run.is_turned else run.rows[0])
    below = range(around.bottom + 1, around.own.stop)[:_MARGIN]
    facts = {k: cell for k, cell in settings_in(sheet, opening).items() if not is_of_one_sample(k)}
    own = settings_in(sheet, [*below, *above, *inside])
    facts |= {k: cell for k, cell in own.items() if count == 1 or not is_of_one_sample(k)}
    return facts, titles_in(sheet, opening) | titles_in(sheet, above)


def margins(run: Run, values: list[int], own_rows: range) -> Facts:
    """The labelled rows of a view that lie outside the table, and hold a fact for each sample."""
    view = run.view
    rows = range(len(view)) if run.is_turned else own_rows
    start, stop = max(run.rows[0] - _MARGIN, rows.start), min(run.rows[-1] + _MARGIN, rows.stop)
    outside = [*range(start, run.rows[0]), *range(run.rows[-1] + 1, stop)]
    # Labels stand to the left of a row, or above a column, and the nearest counts.
    nearest = min(values) - 1 if run.is_turned else run.line
    lines = range(nearest, max(run.line - 2, -1) if run.is_turned else -1, -1)
    found = {}
    for i in reversed(outside) if run.is_turned else outside:
        j = next((j for j in lines if view.is_word[i, j]), None)
        cells = view[i, values]
        if j is None or (not run.is_turned and _heads_numbers(view, i, j) and i not in run.header):
            continue
        filled = cells.text != ""
        is_setting = len(values) > 1 and not filled[1:].any() and i < run.rows[0]
        has_labels = any(text.endswith(":") for text in cells.text)
        if filled.any() and (run.is_turned or not (is_setting or has_labels)):
            is_dated = i in run.header and all(map(_STAMP.fullmatch, cells.text))
            label = "date" if is_dated and not run.is_turned else words.plain(view.text[i, j])
            found[label] = cells
    return found
