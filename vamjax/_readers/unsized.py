"""Amounts just beyond the ends of a table's sizes, which may be a class with no size."""

import dataclasses
import re

import numpy as np

from .._core.errors import InputError
from . import series, words
from .cells import CellArray
from .hints import Hints, ask
from .questions import Question
from .runs import Run
from .table import Table

_BLANK_OR_COARSE = r"-*|.*(?:over|coarse|top|above|rest).*"
# "(g/cm3)" is a unit, but "(<63)" and "(washed)" are remarks on a class.
_SETTING_OR_UNIT = re.compile(r"(?::|[(\[](?![<≤-]\d|[a-z]{4,}\W$)\S{1,8}[)\]])$")
_MISTYPED = re.compile(r"#\S+|-?inf\w*|(?!pm)[a-z.~ ]{1,8} ?\d+[.,]\d+")


def with_unsized_rows(table: Table, hints: Hints) -> tuple[Table, list[str]]:
    """The table with such a row as its pan, if it is one; and warnings of rows left out."""
    run, warnings = table.run, []
    if hints.unsized_row == "pan":  # in long form, the other samples' pans are among the sizes
        texts = [text if re.search(r"\d", text) else "pan" for text in run.sizes.text]
        run = dataclasses.replace(run, sizes=run.sizes.reworded(texts))
    for row, is_last in ((run.rows[0] - 1, False), (run.rows[-1] + 1, True)):
        if hints.unsized_row == "skip" or not _holds_amounts(table, row):
            continue
        cell = run.view[row : row + 1, run.line]
        doubt = f"{cell.where()}: {cell.text[0][:60]!r} is not a size, but has amounts beside it"
        if _is_fine_end(run, is_last) and (hints.unsized_row or _completes(table, row)):
            rows = np.sort(np.append(run.rows, row))
            texts = [*run.sizes.text, "pan"] if is_last else ["pan", *run.sizes.text]
            run = dataclasses.replace(
                run, rows=rows, sizes=run.view[rows, run.line].reworded(texts)
            )
        elif _is_fine_end(run, is_last):
            raise Question.about("unsized_row", ("pan", "skip"), doubt, needs_proof=True)
        elif run.is_turned or re.fullmatch(_BLANK_OR_COARSE, words.plain(cell.text[0])):
            raise InputError(
                f"{doubt}. Write its size or, to leave it out, give {ask('unsized_row')}."
            )
        else:
            warnings.append(f"{doubt}, which are left out.")
    return dataclasses.replace(table, run=run), warnings


def _holds_amounts(table: Table, row: int) -> bool:
    """Whether a row next to the table has values that nothing explains."""
    run, lines = table.run, table.lines
    is_sized_elsewhere = not np.array_equal(run.sizes.rows, run.view.rows[run.rows, run.line])
    if not 0 <= row < len(run.view) or is_sized_elsewhere:
        return False
    values, own = table.values, run.view.numbers[row, lines.values]
    is_curve = table.kind.get("value_form", "").startswith("cumulative")
    if is_curve or series.whole_of_curve(values).any() or not np.any(own > 0):
        return False  # a cumulative curve loses nothing with a point
    last = list(table.groups.values())[-1]
    sums = np.nansum(values[:, last], axis=1)
    if np.isfinite(own).mean() < 0.5 or np.allclose(own, sums, series.ROUNDING / 2, 0, True):
        return False
    is_whole = np.all(series.whole_of_sum(values) > 0)
    if is_whole and np.all(own > 5 * series.ROUNDING * sums):
        return False
    label = _label_of(run, row, min(lines.values))
    if run.is_turned:  # other figures often stand beside the sizes
        is_bare = not label and not run.view.is_number[row, run.line]  # or the sizes start again
        is_unlabelled = is_bare and row > 0 and not series.is_even(own)
        is_mistyped = _MISTYPED.fullmatch(label.lower()) and not words.is_aside(label)
        return bool(is_unlabelled or is_mistyped or _completes(table, row))
    is_heading = row in run.header and (row == 0 or run.heading or not label)
    if is_heading or words.TOTAL.match(words.plain(label)):
        return False
    if words.is_average(label) or words.is_label(label):
        return False
    unit = _SETTING_OR_UNIT.search(label)
    if _is_where_a_pan_belongs(table, row) and np.all(own < sums):
        # "Wash loss" and "Filler (g)" may be the pan, but "Moisture (%)" and "D50" are not.
        is_weighed = not unit or words.value_terms(unit[0]).get("basis") == "mass"
        return _completes(table, row) or (is_weighed and not words.is_statistic(label))
    return not (unit or words.is_aside(label))


def _is_where_a_pan_belongs(table: Table, row: int) -> bool:
    """Whether a row follows directly on the finest of some sieves that have no pan."""
    run = table.run
    is_sieved = words.is_sieve(run.heading) or "sieved" in table.kind
    is_next = run.view.rows[row, 0] == run.view.rows[run.rows[-1], 0] + 1
    return is_sieved and is_next and _is_fine_end(run, is_last=True)


def _completes(table: Table, row: int) -> bool:
    """Whether a row holds just what the shares of every sample lack."""
    sums = np.nansum(table.values, axis=1)
    totals = sums + table.run.view.numbers[row, table.lines.values]
    return any(
        np.all(np.abs(totals - whole) < np.abs(sums - whole) / 5)
        and np.allclose(totals, whole, series.ROUNDING / 5, 0)
        for whole in series.WHOLES.values()
    )


def _label_of(run: Run, row: int, first_values: int) -> str:
    start = max(run.line - 1, 0) if run.is_turned else 0
    cells: CellArray = run.view[row, start : max(first_values, run.line + 1)]
    return " ".join(cells.text[cells.is_word])


def _is_fine_end(run: Run, is_last: bool) -> bool:
    """Whether the first or the last row is at the end of the small sizes, where a pan would be."""
    if words.PAN.fullmatch(words.plain(run.sizes.text[-1 if is_last else 0])):
        return False
    numbers = run.sizes.numbers[run.sizes.is_number]
    if len(numbers) < len(run.sizes) - 1 or len(set(run.sizes.units)) > 1:
        return is_last  # sieves go by name from coarse to fine
    is_reversed = bool(re.search("phi|mesh", run.terms.get("size_unit", "")))
    return bool(np.median(np.diff(numbers)) > 0) == (is_reversed == is_last)
