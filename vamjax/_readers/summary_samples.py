"""Cut a table of statistics into a block of samples, or ask which part of it is meant."""

import numpy as np

from .._core.errors import InputError
from . import facts, words
from .block import Block
from .hints import Answer, Hints
from .questions import Question
from .summary_tables import SummaryTable


def summary_block(tables: list[SummaryTable], stem: str, hints: Hints) -> Block:
    """The samples of the only table. Its `sizes` are the headings of the statistics."""
    shown = [table for table in tables if not table.view.page.is_hidden] or tables
    table, view = shown[0], shown[0].view
    where = table.heads.where()
    if len(shown) > 1:
        doubt = f"{where}: this is one of {len(shown)} tables of statistics"
        raise Question(doubt, [_pointing_at(one, shown) for one in shown[:30]], needs_proof=True)
    _check_aligned(table)
    _check_distinct(table, where)
    rows, columns = table.rows, [*table.symbols]
    sheet = view.upright()
    top = int(np.searchsorted(sheet.rows[:, 0], view.rows[table.top, columns[0]]))
    above = list(range(top))[-300:]
    settings = facts.settings_in(sheet, above)
    known = {
        label: cell.repeated(len(rows))
        for label, cell in settings.items()
        if len(rows) == 1 or not (words.is_label(label) or facts.is_of_one_sample(label))
    }
    others = [j for j in range(len(table.headings)) if j not in columns and any(view.text[rows, j])]
    time = _time_column(table, [j for j in others if j in table.timed], where)
    for j in others:
        label = words.plain(table.headings[j])
        is_rival = time is not None or not hints.time_column  # or else a choice to offer
        if j == time or not (label in known or (is_rival and words.TIME.fullmatch(label))):
            known[label] = view[rows, j]
    labels = [j for j in others if view.is_word[rows, j].all() or not table.headings[j]]
    titles = view.text[rows, _nearest(labels, table)] if labels else [stem] * len(rows)
    unused = [
        repr(table.headings[j]) if table.headings[j] else f"{view.axis} {view.line_numbers[j]}"
        for j in others
        if j != time or hints.times
    ]
    notes = [f"Not used as a statistic: {', '.join(unused)}."] * bool(unused)
    notes += [f"Not used: {label!r}, which is no sample." for label in table.footers[:8]]
    return Block(
        table.heads.reworded([table.headings[j] for j in columns]),
        view[rows[:, None], np.array(columns)],
        "",
        titles[0],
        np.array(titles),
        known,
        stated=facts.titles_in(sheet, above),
        notes=tuple(notes),
        symbols=tuple(table.symbols.values()),
    )


def _nearest(columns: list[int], table: SummaryTable) -> int:
    """The last of them before the statistics, or else the first."""
    return max((j for j in columns if j < min(table.symbols)), default=columns[0])


def _time_column(table: SummaryTable, timed: list[int], where: str) -> int | None:
    """Elapsed time if there is any, or else the clock. Tables side by side each have their own."""
    view, rows = table.view, table.rows
    timed = [j for j in timed if not words.DATE.fullmatch(words.plain(table.headings[j]))] or timed
    timed = [j for j in timed if view.is_number[rows, j].any()] or timed
    if not timed:
        return None
    time = _nearest(timed, table)
    for j in timed:
        parts = [k for k in table.symbols if k < j], [k for k in table.symbols if k > j]
        if all(parts) and np.any(view.text[rows, j] != view.text[rows, time]):
            numbers = [view.line_numbers[part].tolist() for part in parts]
            answers: list[Answer] = [{"value_columns": own} for own in numbers]
            raise Question(f"{where}: the statistics have times of their own", answers, True)
    return time


def _pointing_at(table: SummaryTable, rivals: list[SummaryTable]) -> Answer:
    page = table.view.page
    near = [other for other in rivals if other.view.page is page]
    answer: Answer = {"sheet": page.name} if len(near) < len(rivals) else {}
    if len(near) > 1:
        rows = table.view[np.append(table.top, table.rows)].rows
        answer["rows"] = [int(rows.min()), int(rows.max())]
    return answer


def _check_aligned(table: SummaryTable) -> None:
    """A separator within a heading or a number would put values under the wrong headings."""
    view, mark = table.view, table.view.page.separator
    if table.view.is_turned or mark not in (",", ";", " "):
        return
    headed, filled = np.array(table.headings) != "", view.text[table.rows] != ""
    last = np.flatnonzero(headed)[-1]
    if not filled[:, last].any():
        pieces = np.array([text[:1].isdigit() for text in view.text[table.top]])
        problem = f"may be the end of a heading with {mark!r} in it. Put the headings in quotes."
        view[table.top].refuse(pieces, problem)
    beyond = view[table.rows, last + 1 :]
    beyond.refuse(
        beyond.is_number, f"has no heading. Add one, or mend numbers with {mark!r} in them."
    )


def _check_distinct(table: SummaryTable, where: str) -> None:
    """Each column must name one statistic, and each statistic have one column."""
    symbols, numbers = table.symbols, table.view.line_numbers.tolist()
    places: dict[object, list[int]] = {}
    for j, symbol in symbols.items():
        places.setdefault(symbol[:2], []).append(j)
    most = max(places.values(), key=len)
    if len(most) > 1 and table.view.is_turned and len(table.rows) == 1:
        raise InputError(
            f"{where}: the names of the statistics repeat, as in long form. Give each statistic a "
            "column of its own, beside one of times."
        )
    if len(most) > 1:
        picks = ([own[min(k, len(own) - 1)] for own in places.values()] for k in range(len(most)))
        answers: list[Answer] = [{"value_columns": [numbers[j] for j in own]} for own in picks]
        doubt = (
            f"{where}: {symbols[most[0]].names[0]} stands {len(most)} times, as for several runs"
        )
        raise Question(doubt, answers[:30], needs_proof=True)
    if open_ones := [j for j, symbol in symbols.items() if len(symbol.names) > 1]:
        chosen = [numbers[j] for j in symbols]
        answers = [
            {"value_columns": chosen, "statistics": [s.names[k] for s in symbols.values()]}
            for k in (0, -1)
        ]
        either = " or ".join(symbols[open_ones[0]].names)
        doubt = f"{where}: {table.headings[open_ones[0]]!r} may be {either}"
        raise Question(doubt, answers, needs_proof=True)
