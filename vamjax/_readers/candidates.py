"""List the tables that a sheet may hold."""

import dataclasses
import itertools
import re
from collections.abc import Iterator

import numpy as np

from .._core.errors import InputError
from . import numbered, series, words
from .cells import CellArray
from .hints import Hints, ask
from .lines import DRIFT, Lines, lines_beside, tares_of, unheaded_tares
from .particles import particle_lists
from .runs import FULL_EVIDENCE, Run, is_named, runs_in
from .table import Table


class NoAmounts(InputError):
    """A sheet has sizes, but nothing beside them that makes a distribution."""


def tables_in(sheet: CellArray, hints: Hints) -> list[Table]:
    """Every table that the sheet and the hints allow."""
    views = [sheet, sheet.turned()]
    if hints.layout:
        views = [view for view in views if view.is_turned == (hints.layout == "rows")]
    runs = [run for view in views for run in runs_in(view, bool(hints.size_column))]
    if hints.sizes:
        return tables_along(numbered.sized_by_hint(runs, views, hints), hints)
    named = [run for run in runs if is_named(run.number, run.heading, hints.size_column or "0")]
    named = [run for run in named if not run.is_turned] or named
    if hints.size_column and not named:
        return []
    if hints.layout == "particles":
        return list(particle_lists(named or runs, hints))
    plausible = [run for run in runs if run in named or run.is_plausible()]
    numberings = list(filter(numbered.numbers_classes, runs))
    tables, spare, valueless, errors = [], [], [], []
    for run, reach in _with_reach(plausible, named, hints):
        try:
            lines = lines_beside(run, reach, hints)
        except InputError as error:  # the hint value_columns may fit another run
            errors.append((run.score, error))
            continue
        if lines.values and numbered.stands_over_numbering(run, min(lines.values), numberings):
            spare.append(run)
        elif lines.values and (hints.layout or named or _is_of_classes(Table(run, lines))):
            tables.append(Table(run, lines))
        elif all(series.is_counter(run.view.numbers[run.rows, j]) for j in lines.numeric):
            spare.append(run)
        elif run.score >= FULL_EVIDENCE and not lines.values:
            valueless.append((run, lines))
    if errors and all(table.run.score < max(score for score, _ in errors) for table in tables):
        raise max(errors, key=lambda pair: pair[0])[1]
    tares = tares_of(*valueless[0]) if valueless else {}
    if tares and all(table.score <= FULL_EVIDENCE for table in tables):
        return tables_in(_less_tare(*valueless[0], tares), hints)
    best = max(tables, key=lambda table: table.score, default=None)
    if best and not hints.value_columns and (tares := unheaded_tares(best.run, best.lines)):
        return _net_tables(best, tares, hints)
    if not hints.size_column and not any(table.run.announcement for table in tables):
        tables += tables_along(numbered.sized_by_file(runs, spare), hints)
    if not hints.layout and not hints.value_columns:
        taken = {i for table in tables if not table.run.is_turned for i in table.run.rows}
        free = [run for run in named or runs if run.rows[len(run.rows) // 2] not in taken]
        tables += particle_lists([run for run in free if run.announcement or not tables], hints)
    if not tables and valueless:
        raise _no_values(*valueless[0])
    if not any(table.score > 0 for table in tables) and not hints.size_column:
        _refuse_numbered(numberings)
    return tables


def tables_along(runs: list[Run], hints: Hints) -> list[Table]:
    """The tables of runs that are known to be sizes."""
    found = ((r, lines_beside(r, range(r.view.text.shape[1]), hints)) for r in runs)
    return [Table(run, lines) for run, lines in found if lines.values]


def _is_of_classes(table: Table) -> bool:
    """Whether each row is a class, and not a particle or a sample with a time of its own."""
    run, lines = table.run, table.lines
    if table.kind.keys() & {"value_form", "value_unit"}:
        return True
    if run.is_turned:
        return run.is_sorted
    clocks = (j for j, text in lines.headings.items() if words.TIME.fullmatch(words.plain(text)))
    is_timed = any(len(set(run.view.text[run.rows, j])) == len(run.rows) for j in clocks)
    return run.is_sorted and (table.evidence > 0 or not is_timed)


def _no_values(run: Run, lines: Lines) -> InputError:
    headings = ", ".join(repr(lines.headings[j]) for j in lines.numeric[:5])
    return NoAmounts(
        f"{run.sizes.where()}: beside these sizes are only {headings}, and no amounts of "
        f"particles. Add those to the file, or give {ask('value_columns')}."
    )


def _net_tables(table: Table, tares: dict[int, int], hints: Hints) -> list[Table]:
    """The sheet's tables, once weights that only their numbers show to be tares are taken off."""
    run, weighed = table.run, sorted({*tares, *tares.values()})
    warning = (
        f"{run.view[run.rows, np.array(weighed)[:, None]].where()}: these look like the weights "
        "of empty and full sieves, so their differences are read. If they are samples, give "
        f'value_columns={table.numbers(weighed)}. If not, head the empty sieves\' weights "tare".'
    )
    if not run.header:
        raise InputError(warning.replace(", so their differences are read", ""))
    found = tables_in(_less_tare(run, table.lines, tares), hints)
    return [dataclasses.replace(net, warnings=(warning,)) for net in found]


def _less_tare(run: Run, lines: Lines, tares: dict[int, int]) -> CellArray:
    """The sheet with net weights in place of those of the full sieves."""
    view, text, numbers = run.view, run.view.text.copy(), run.view.numbers.copy()
    for j, tare in tares.items():
        weighed = run.rows[0] + np.flatnonzero(view.is_number[run.rows[0] :, j])
        gains = (numbers[weighed, j] - numbers[weighed, tare]).round(9)
        is_drift = (gains < 0) & (-gains < DRIFT * numbers[weighed, tare])
        numbers[weighed, j] = np.where(is_drift, 0, gains)
        text[weighed, j] = [f"{net:g}" for net in numbers[weighed, j]]
        name = " ".join(words.TARE.sub("", words.plain(lines.headings[j])).split())
        less = f"{view.axis} {view.line_numbers[tare]}"
        for line, heading in ((tare, "tare"), (j, f"retained {name}, net of {less}")):
            text[run.header, line], numbers[run.header, line] = "-", np.nan
            text[run.header[-1], line] = heading
    return dataclasses.replace(view, text=text, numbers=numbers).upright()


def _refuse_numbered(numberings: list[Run]) -> None:
    for run in sorted(numberings, key=lambda r: not r.value_heading):
        if re.search(r"bin|chan|class|stage|^ch\b|^b?$", words.plain(run.heading)):
            raise InputError(
                f"{run.sizes.where()}: the {len(run.rows)} classes are only numbered "
                f"({run.view[run.rows, run.line].shown(3)}), and the file gives no sizes for them. "
                f"Give their sizes, or all {len(run.rows) + 1} edges, as {ask('sizes')}."
            )


def _with_reach(runs: list[Run], named: list[Run], hints: Hints) -> Iterator[tuple[Run, range]]:
    """Of runs that give the same classes, the best; and the lines up to the next such run."""
    for group in _side_by_side(runs):
        leaders = [run for run in group if run.announcement or run in named]
        # Under one heading, a second run is values, unless it starts a table again.
        leaders = leaders or group[:1]
        below = [run for run in group if run.is_turned and run.line > leaders[0].line + 1]
        leaders += [run for run in below if run.score > 0 and run not in leaders]
        group = sorted([*leaders, *_repeats(leaders)], key=lambda run: run.line)
        width = group[0].view.text.shape[1]
        clusters = [[group[0]]]
        free = dataclasses.replace(hints, value_columns=None)
        for run, following in zip(group[1:], [*group[2:], None], strict=False):
            before = range(clusters[-1][-1].line, run.line)
            after = range(run.line, following.line if following else width)
            is_table = lines_beside(run, after, free).values or following
            if is_table and lines_beside(clusters[-1][-1], before, free).values:
                clusters.append([])
            clusters[-1].append(run)
        starts = [0, *(cluster[0].line for cluster in clusters[1:]), width]
        for cluster, (start, stop) in zip(clusters, itertools.pairwise(starts), strict=True):
            allowed = [run for run in cluster if run in named or not named]
            if allowed:
                yield max(allowed, key=_preference), range(start, stop)


def _side_by_side(runs: list[Run]) -> Iterator[list[Run]]:
    """The runs in groups that overlap their first."""
    starts, stops = (np.array([run.rows[end] for run in runs]) for end in (0, -1))
    is_free = np.ones(len(runs), bool)
    for k, first in enumerate(runs):
        if is_free[k]:
            near = np.flatnonzero(is_free & (starts <= stops[k]) & (stops >= starts[k]))
            group = [i for i in near if first.overlaps(runs[i])]
            is_free[group] = False
            yield [runs[i] for i in group]


def _repeats(leaders: list[Run]) -> list[Run]:
    """Rows of sizes that come again further down, as where exports were pasted together."""
    first, lines = leaders[0], {run.line for run in leaders}
    if not first.is_turned:
        return []
    texts = first.view.text
    is_same = (texts[first.rows] == texts[first.rows, first.line][:, None]).all(axis=0)
    if first.header and first.view.is_word[first.header[-1], first.line]:
        is_same |= texts[first.header[-1]] == texts[first.header[-1], first.line]
    return [
        dataclasses.replace(first, line=line, sizes=first.view[first.rows, line])
        if np.any(texts[first.rows, line] != texts[first.rows, first.line])
        else dataclasses.replace(first, line=line)
        for line in np.flatnonzero(is_same).tolist()
        if line > first.line and line not in lines
    ]


def _preference(run: Run) -> tuple[int, ...]:
    """Among columns that give the same classes: lengths before meshes, edges before midpoints."""
    unit, at = run.terms.get("size_unit", ""), run.terms.get("size_at")
    is_edge = at in ("lower", "upper") and not words.is_sieve(run.heading)
    is_length = bool(unit) and unit != "phi" and "mesh" not in unit
    is_mesh = bool(re.search(r"mesh|mal[lh]a|\bno\b|number|#", words.plain(run.heading)))
    is_metric = is_length and "inch" not in unit
    is_usable = is_length or (bool(at) and not is_mesh) or run.announcement == FULL_EVIDENCE
    return (
        run.is_sorted,
        is_usable,
        len(run.rows),
        is_metric,
        unit != "phi",
        is_edge,
        not is_mesh,
        at != "midpoint",
    )
