"""One sample a row, as (size, value, ...) over and over, with headings for the first group only."""

import numpy as np

from . import words
from .block import Block
from .cells import CellArray
from .hints import Hints
from .lines import lines_beside
from .runs import Run
from .table import under

_HEADING_ROWS = 100


def blocks_in_groups(sheet: CellArray, stem: str, hints: Hints) -> list[Block]:
    """A block for each row, or none if the sheet is not laid out so."""
    found = _first_group(sheet) if hints.layout in (None, "rows") else None
    if not found:
        return []
    top, start, step = found
    # The first group, with its headings, is a small table, whose values are chosen as any other's.
    first = np.arange(start, sheet.text.shape[1] - step + 1, step)[:, None] + np.arange(step)
    view = sheet[
        np.append(top, np.full(len(first), top + 1))[:, None], np.vstack([first[0], first])
    ]
    rows = np.arange(1, len(view))
    run = Run(view, 0, rows, view[rows, 0], [0], view.text[0, 0])
    lines = lines_beside(run, range(step), hints)
    if not lines.values:
        return []
    offset, blocks = lines.values[0], []
    heading = lines.headings[offset]
    for i in np.flatnonzero(sheet.is_number[:, start:].sum(axis=1) > step):
        columns = np.arange(start, np.flatnonzero(sheet.text[i] != "")[-1] + 1 - offset, step)
        facts = {words.plain(sheet.text[top, j]): sheet[i, j : j + 1] for j in range(start)}
        values = sheet[i, columns + offset][None]
        titles = np.array([f"{stem} row {sheet.rows[i, 0]}"])
        blocks.append(Block(sheet[i, columns], values, run.heading, heading, titles, facts))
    note = (
        f"Each row is a sample, in groups of {step} cells from column {sheet.columns[0, start]}: "
        f"sizes{under(run.heading)} and values{under(heading)}."
    )
    return [blocks[0].noting(note), *blocks[1:]]


def _first_group(sheet: CellArray) -> tuple[int, int, int] | None:
    """The row of headings, and the first column and the width of the group that they end with."""
    for top, headings in enumerate(sheet.text[: min(len(sheet) - 1, _HEADING_ROWS)]):
        end = np.flatnonzero(headings != "")[-1] + 1
        start = next(
            (j for j in range(max(end - 4, 0), end - 1) if words.is_size(headings[j])), None
        )
        if start is None or sheet.is_number[top, start:end].any():
            continue
        is_size = sheet.is_number[top + 1, start :: end - start]
        if is_size[0] and is_size.sum() > 2 and words.value_terms(headings[start + 1]):
            return top, start, end - start
    return None
