"""Columns in which each size is that of one particle."""

import dataclasses
import re
from collections.abc import Iterator

import numpy as np

from . import series, words
from .hints import Hints
from .lines import Lines, lines_beside
from .runs import Run, is_named
from .table import Table

_FEWEST_PARTICLES = 10  # in a list that no heading announces
_MOST_LISTS = 12  # that a question offers


def particle_lists(chosen: list[Run], hints: Hints) -> Iterator[Table]:
    """Columns of single particles. Those with like headings are the samples of one table."""
    chosen = [run for run in chosen if not run.is_turned and run.sizes.is_number.mean() > 0.5]
    if not hints.size_column and not hints.value_columns:
        figures = [run for run in chosen if not series.is_counter(run.sizes.numbers)]
        chosen = [run for run in chosen if _may_be_particles(run, hints)]
        # With no heading to go by, a table that also holds other figures is something else.
        unannounced = chosen if hints.layout or len(chosen) == len(figures) else []
        chosen = [run for run in chosen if run.announcement] or unannounced
    if hints.value_columns:
        names = hints.value_columns
        chosen = [r for r in chosen if any(is_named(r.number, r.heading, name) for name in names)]
    alike: dict[str, list[Run]] = {}
    for run in chosen:
        # Headings such as "1 min" and "30 s" differ in their words too.
        pattern = re.sub(r"[\d.,]+ ?(?:s|min|h)?\b", "", words.plain(run.heading))
        alike.setdefault("" if hints.value_columns else pattern, []).append(run)
    groups = list(alike.values())[:_MOST_LISTS]
    if len(groups) > 1 and not chosen[0].announcement:
        groups.append(chosen)
    elif hints.layout:  # of several measures of the same particles, the first
        groups = groups[:1]
    free = dataclasses.replace(hints, value_columns=None)
    for group in groups:
        first, view, run = group[0], group[0].view, _spanning(group)
        rows, values = run.rows, list(dict.fromkeys(run.line for run in group))
        lines = lines_beside(run, range(view.text.shape[1]), free)
        others = [j for j in lines.numeric if not series.is_counter(view.numbers[rows, j])]
        is_said = any(words.PARTICLE.fullmatch(words.plain(h)) for h in lines.headings.values())
        is_alone = set(others) <= set(values)
        is_plain = first.announcement and not first.is_sorted and (is_said or is_alone)
        is_told = hints.time_column or hints.sample_column
        labels = [j for j in lines.labels if is_told or words.is_label(lines.headings[j])]
        lines = Lines(lines.headings, labels, None, others, values)
        yield Table(run, lines, is_particles=True, is_doubtful=not (is_plain or hints.layout))


def _spanning(group: list[Run]) -> Run:
    """The first list, as long as the longest, and without a row that only numbers the lists."""
    first, view = group[0], group[0].view
    rows = np.arange(first.rows[0], max(run.rows[-1] for run in group) + 1)
    numbers = view.numbers[rows][:, sorted({run.line for run in group})]
    top = numbers[0]
    # Such as times, over particles that are measured more finely.
    is_round = len(top) > 2 and np.all(np.diff(top) > 0) and not np.any(top % 1)
    is_heading = series.is_counter(top) or (is_round and np.mean(numbers % 1 > 0) > 0.3)
    if is_heading and not first.heading:
        first, rows = dataclasses.replace(first, header=[rows[0]]), rows[1:]
    return dataclasses.replace(first, rows=rows, sizes=view[rows, first.line])


def _may_be_particles(run: Run, hints: Hints) -> bool:
    if run.announcement:
        is_series = series.order(run.sizes.numbers) == 1 and series.is_geometric(run.sizes.numbers)
        is_classes = run.is_numbering or (is_series and not hints.layout)
        return not is_classes and not words.is_sieve(run.heading)
    is_otherwise = words.is_label(run.heading) or words.is_aside(run.heading)
    is_likely = hints.layout or (len(run.rows) >= _FEWEST_PARTICLES and not run.is_sorted)
    is_counter = run.is_numbering or series.is_counter(run.sizes.numbers)
    return bool(is_likely) and not (is_otherwise or is_counter or words.value_terms(run.heading))
