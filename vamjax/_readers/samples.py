"""Cut a table into its samples, side by side or in long form, each with its facts."""

import collections
import dataclasses
from collections.abc import Iterator

import numpy as np

from . import facts, words
from .block import Block, Facts
from .facts import Surroundings
from .hints import Answer, Hints
from .questions import Question
from .table import Table, under
from .unsized import with_unsized_rows


def surroundings(tables: list[Table]) -> list[Surroundings]:
    """Share out a sheet's rows. A table's own reach down to the first gap before the next table."""
    numbers = tables[0].run.view.upright().rows[:, 0]
    extents = np.array([table.extent for table in tables])
    tops, bottoms = np.sort(extents, axis=0).T
    before_gaps = np.append(np.flatnonzero(np.diff(numbers) > 1), len(numbers))

    def end(bottom: int) -> int:
        if bottom >= tops[-1]:
            return len(numbers)
        gap = before_gaps[np.searchsorted(before_gaps, bottom)]
        return 1 + (gap if gap < tops[np.searchsorted(tops, bottom, "right")] else bottom)

    def start(top: int) -> int:
        return end(bottoms[np.searchsorted(bottoms, top) - 1]) if top > bottoms[0] else 0

    return [
        Surroundings(range(tops[0]), range(start(top), end(bottom)), top, bottom)
        for top, bottom in extents
    ]


def blocks_of(table: Table, around: Surroundings, stem: str, hints: Hints) -> list[Block]:
    """The samples of a table. If it holds only one, that is called `stem`."""
    if table.lines.rivals:
        doubt = f"{table.run.sizes.where()}: the columns beside these sizes are of several kinds"
        answers: list[Answer] = [{"value_columns": table.numbers(g)} for g in table.lines.rivals]
        raise Question(doubt, answers, needs_proof=True)
    table, warnings = (table, []) if table.is_particles else with_unsized_rows(table, hints)
    first, *rest = _blocks(table, around, stem)
    first = dataclasses.replace(first, notes=_notes(table), warnings=(*table.warnings, *warnings))
    return [first, *rest]


def _unmeasured(table: Table) -> list[tuple[str, ...]]:
    """The labels of the targets and limits that stand among measured samples in long form."""
    found = [key for key in table.groups if any(map(words.is_unmeasured, key))]
    return found if len(found) < len(table.groups) else []


def _blocks(table: Table, around: Surroundings, stem: str) -> Iterator[Block]:
    run, lines, groups = table.run, table.lines, table.groups
    count, unmeasured = len(groups) * len(lines.values), set(_unmeasured(table))
    settings, stated = facts.of_table(run, around, count)
    other_edge = lines.other_edge
    edge_heading = "" if other_edge is None else lines.headings[other_edge]
    size_heading = f"{run.heading} {edge_heading}".strip()
    if run.is_turned:  # a heading over all the sizes may speak of the values too
        stated |= words.value_terms(run.heading)
    alike = collections.defaultdict(list)
    for j in lines.values:
        alike[j if table.is_particles else tuple(lines.kind(j).items())].append(j)
    for chosen in alike.values():
        shared = {label: cell.repeated(len(chosen)) for label, cell in settings.items()}
        for label, cells in facts.margins(run, chosen, around.own).items():
            is_misplaced = count == 1 and label in shared and not cells.is_number[0]
            is_of_all = len(groups) > 1 and facts.is_of_one_sample(label)
            if run.is_turned or not (is_misplaced or is_of_all):
                shared[label] = cells
        heading = "" if lines.are_named else lines.headings[chosen[0]]
        for key, places in groups.items():
            if key in unmeasured:
                continue
            rows = run.rows[places]
            own = shared | _constants(table, rows, len(chosen))
            titles = np.array([stem] if count == 1 else [_title(table, key, j) for j in chosen])
            if table.is_particles:
                sizes = run.view[rows, chosen[0]]
                sizes = sizes[sizes.is_number | sizes.is_word]
                own_heading = heading if words.is_size(heading) or len(alike) == 1 else ""
                if len(sizes):
                    yield Block(sizes, None, own_heading, heading, titles, own, stated=stated)
                continue
            edges = run.other_edges if other_edge is None else run.view[rows, other_edge]
            yield Block(
                run.sizes[places],
                run.view[rows, np.array(chosen)[:, None]],
                size_heading,
                f"{run.value_heading} {heading}".strip(),
                titles,
                own,
                edges,
                stated,
                other_bases=lines.other_bases,
            )


def _constants(table: Table, rows: np.ndarray, count: int) -> Facts:
    """The columns that say one thing throughout a sample, such as its time."""
    run, lines = table.run, table.lines
    if run.is_turned:
        return {}
    found = {}
    for j in lines.headings.keys() - lines.values:
        texts, label = run.view.text[rows, j], words.plain(lines.headings[j])
        is_own = j in lines.labels or count == 1 or not facts.is_of_one_sample(label)
        if texts[0] and is_own and np.all((texts == texts[0]) | (texts == "")):
            found[label] = run.view[rows[:1], j].repeated(count)
    return found


def _title(table: Table, key: tuple[str, ...], line: int) -> str:
    lines, run = table.lines, table.run
    if len(key) == 1 and len(lines.values) == 1:
        return f"{lines.headings[lines.labels[0]]} {key[0]}"
    title = " ".join([*key, *[lines.headings[line]] * (len(lines.values) > 1)]).strip()
    return title or f"{run.view.axis} {table.numbers([line])[0]}"


def _notes(table: Table) -> tuple[str, ...]:
    run, lines = table.run, table.lines

    def listed(chosen: list[int]) -> str:
        shown = chosen if len(chosen) < 6 else [chosen[0], chosen[-1]]
        headings = [lines.headings[j] * (len(chosen) < 6 or not run.is_turned) for j in shown]
        named = [f"{n}{under(h)}" for n, h in zip(table.numbers(shown), headings, strict=True)]
        axis = run.view.axis + "s" * (len(chosen) > 1)
        return f"{axis} {(', ' if len(chosen) < 6 else ' to ').join(named)}"

    unused = sorted(set(lines.numeric) - set(lines.values))
    roles = {
        "The other edges are in": [] if lines.other_edge is None else [lines.other_edge],
        "Particles are in" if table.is_particles else "Values are in": lines.values,
        "Samples are told apart by": lines.labels if len(table.groups) > 1 else [],
        "Not used:": unused,
    }
    place = run.sizes.span() if run.sizes.page is run.view.page else run.sizes.page.source
    notes = [f"Sizes are in {place}{under(run.heading)}."] * (not table.is_particles)
    notes += [f"{role} {listed(chosen)}." for role, chosen in roles.items() if chosen]
    skipped = (" ".join(key) for key in _unmeasured(table)[:5])
    return *notes, *(f"Not used: {name!r}, as a target, a limit or a fit." for name in skipped)
