"""Find the tables of quantiles and mean diameters that a sheet may hold."""

import dataclasses
import itertools
import re
from collections.abc import Iterator

import numpy as np

from .._core.errors import InputError, unknown
from . import words
from .cells import CellArray
from .hints import Hints
from .runs import FEWEST_SIZES, is_named
from .symbols import Symbol, symbol_in, symbols_in
from .table import Table

_TEMPERATURE = re.compile(r"T|[Tt]\W+(?:deg)?[CFK]\W*")
_FOOTER = re.compile(
    rf"(?:{words.AVERAGE.pattern}|total|min(?:imum)?|max(?:imum)?"
    r"|r?sd|cv|st\w*\.? ?d\w*)\.?(?: ?\(.*)?"
)


@dataclasses.dataclass(frozen=True, eq=False)
class SummaryTable:
    """A view of a sheet that has a sample in each row."""

    view: CellArray
    top: int
    headings: list[str]
    rows: np.ndarray
    symbols: dict[int, Symbol]  # by column
    timed: list[int]  # the columns that may hold times
    footers: list[str]  # the labels of rows that are no samples

    @property
    def heads(self) -> CellArray:
        return self.view[self.top, [*self.symbols]]

    def covers(self, cells: CellArray) -> bool:
        """Whether cells mostly lie under this table's symbols."""
        lines, samples = cells.columns, cells.rows
        along = self.view.rows[:, 0]
        if self.view.is_turned:
            lines, samples, along = cells.rows, cells.columns, self.view.columns[:, 0]
        own = np.isin(lines, self.view.line_numbers[[*self.symbols]])
        own &= (along[self.top] <= samples) & (samples <= along[self.rows[-1]])
        return cells.page is self.view.page and own.mean() >= 0.5

    def yields_to(self, table: Table) -> bool:
        """Whether `table` may be a whole distribution, which these only accompany."""
        run = table.run
        if self.covers(run.sizes):
            return False
        if not table.is_particles and self.covers(run.view[run.rows, table.lines.values[0]]):
            return False
        if self.view.is_number[self.top].sum() >= FEWEST_SIZES:  # sizes among the headings
            return True
        is_beside = run.is_turned == self.view.is_turned and run.view.page is self.view.page
        if len(self.rows) > 1 and self.timed and is_beside and run.rows[0] in self.rows:
            return table.evidence > 0 and run.score > 0 and not table.is_particles  # long form
        return table.score > 0 or len(self.rows) == 1


def summary_tables(sheet: CellArray, hints: Hints) -> list[SummaryTable]:
    """The tables of statistics that the sheet and the hints allow."""
    if hints.size_column or hints.sizes or hints.layout == "particles":
        return []
    marked = np.zeros(sheet.text.shape, bool)
    marked[sheet.is_word] = [_may_head(text, hints) for text in sheet.text[sheet.is_word]]
    if hints.statistics and not marked.any():  # columns by number: any row of words may head them
        marked[sheet.is_word.sum(axis=1).argmax()] = True
    found: list[SummaryTable] = []
    if hints.layout != "columns":
        found += _tables(sheet, marked, hints)
    if hints.layout != "rows":
        found += _tables(sheet.turned(), marked.T, hints)
    # A heading may have numbers both under it and beside it. The times show which way is meant.
    ways = {table.view.is_turned for table in found if table.timed}
    found = [table for table in found if not ways or table.view.is_turned in ways]
    upright = [t for t in found if not t.view.is_turned]
    found = [t for t in found if t in upright or not any(u.covers(t.heads[:1]) for u in upright)]
    # A setting such as "Initial D50" is no rival to a table.
    plain = [t for t in found if any(symbol.is_plain for symbol in t.symbols.values())]
    return [t for t in plain or found if len(t.rows) > 1] or plain or found


def _may_head(text: str, hints: Hints) -> bool:
    if hints.statistics:
        return any(is_named(0, text, name) for name in hints.value_columns or ())
    return symbol_in(text) is not None


def _tables(view: CellArray, marked: np.ndarray, hints: Hints) -> Iterator[SummaryTable]:
    # A table ends where other symbols start. The same headings again only continue it.
    tops = np.flatnonzero(marked.any(axis=1)).tolist()
    starts = [next(same) for _, same in itertools.groupby(tops, lambda i: tuple(view.text[i]))]
    for top, end in itertools.pairwise([*starts, len(view)]):
        first = top + 1
        while first < min(end, top + 3) and _is_subheading(view[first], marked[top]):
            first += 1
        has_figures = any(re.match(r"\.?\d", t) for t in view.text[first:end, marked[top]].flat)
        if not has_figures or _is_setting(view[top], view[top + 1], marked[top]):
            continue
        headings = _headings(view, top, first)
        symbols = _symbols(headings, view.line_numbers, hints)
        repeats = {tuple(row) for row in view.text[top:first]}
        timed = [j for j, heading in enumerate(headings) if _is_time(heading, hints)]
        rows, footers = [], []
        for i in range(first, end):
            label = next(filter(None, view.text[i]))
            is_timed = any(text[:1].isdigit() for text in view.text[i, timed])
            if not is_timed and _FOOTER.fullmatch(words.plain(label)):
                footers.append(label)
            elif (is_timed or any(view.text[i, [*symbols]])) and tuple(view.text[i]) not in repeats:
                rows.append(i)
            elif tuple(view.text[i]) not in repeats:
                footers.append(label)
        if symbols and rows:
            yield SummaryTable(view, top, headings, np.array(rows), symbols, timed, footers)


def _is_time(heading: str, hints: Hints) -> bool:
    text = words.plain(heading)
    if hints.time_column:
        return bool(words.exactly(hints.time_column).fullmatch(text))
    is_time = words.TIME.fullmatch(text) or words.DATE.fullmatch(text)
    return bool(is_time) and not _TEMPERATURE.fullmatch(heading)


def _is_setting(row: CellArray, below: CellArray, marked: np.ndarray) -> bool:
    """Whether a symbol has its figure beside it, and only some other table's heading under it."""
    return bool(np.any(marked[:-1] & row.is_number[1:] & below.is_word[:-1]))


def _is_subheading(row: CellArray, marked: np.ndarray) -> bool:
    is_sample = row.is_number.any() or any(re.match(r"\d+[-:./ ]\d|\d+ ?\w+$", t) for t in row.text)
    return not is_sample and bool(row.is_word[marked].any() or not row.is_word[0])


def _headings(view: CellArray, top: int, first: int) -> list[str]:
    """With the units under them, and the unit or basis that a cell above gives to several."""
    headings, over = [], ""
    for j, lines in enumerate(np.where(view.is_word | view.is_number, view.text, "")[top:first].T):
        above = view.text[top - 1, j] if top else ""
        if above:  # initials such as "MM" are no unit
            over = above * bool(symbol_in(lines[0]) and (len(above) > 2 or above.islower()))
        heading = words.stacked(lines if lines[0] else [above, *lines])
        joined = symbol_in(f"{heading} {over}")
        if symbol_in(heading) and joined and joined.is_plain:
            heading = words.stacked([heading, over])
        headings.append(heading)
    return headings


def _symbols(headings: list[str], numbers: np.ndarray, hints: Hints) -> dict[int, Symbol]:
    found = symbols_in(headings)
    if not hints.value_columns:
        plain = {symbol[:2] for symbol in found.values() if symbol.is_plain}
        return {j: s for j, s in found.items() if s.is_plain or s[:2] not in plain}
    chosen = []
    for name in hints.value_columns:
        places = [j for j, text in enumerate(headings) if is_named(numbers[j], text, name)]
        if not places and hints.statistics:
            raise unknown("value_columns", name, filter(None, headings))
        chosen += places[:1] if hints.statistics else places or [-1]
    if not hints.statistics:
        return {j: found[j] for j in chosen} if set(chosen) <= found.keys() else {}
    named = zip(chosen, hints.statistics, strict=True)
    return {j: _stated(name, found.get(j)) for j, name in named}


def _stated(name: str, own: Symbol | None) -> Symbol:
    """A name from the hint, where "D10" is the quantile, as it is in `Summaries`."""
    symbol = symbol_in(name)
    if not symbol:
        raise InputError(
            f'statistics cannot be {name!r}. Write a quantile like "D50" or a mean like "D[3,2]".'
        )
    names = (name,) if re.fullmatch(r"D0\.\d+", name) else symbol.names
    return Symbol(names, symbol.basis or (own.basis if own else ""))
