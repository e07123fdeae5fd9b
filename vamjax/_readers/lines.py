"""What each line beside the sizes is for, and which of them hold the samples."""

import dataclasses
import itertools
import re

import numpy as np

from .._core.errors import unknown
from . import series, words
from .hints import Hints
from .runs import Run, is_named

_SUMMARY = re.compile(
    r"mean|average|avg|total|sum|min(?:imum)?|max(?:imum)?|st\w*\.? ?dev\w*|sd", re.IGNORECASE
)
_BOUND = re.compile(r"\b(?:min(?:imum)?|max(?:imum)?|low(?:er)?|high|upper)\b")
_FEW_LINES = 40  # among more than these, none is taken to be derived from another
_WEIGHTS = {"basis": "mass", "value_form": "per_class", "value_unit": "relative", "sieved": "yes"}
DRIFT = 1e-3  # between two weighings of one sieve

Merit = tuple[int, ...]


@dataclasses.dataclass(frozen=True)
class Lines:
    """The lines of a table by their roles."""

    headings: dict[int, str]
    labels: list[int]  # names, times and dates
    other_edge: int | None
    numeric: list[int]  # all that could hold values
    values: list[int]
    are_named: bool = False  # whether the headings are mere names, whatever words they hold
    merit: Merit = ()
    other_bases: tuple[str, ...] = ()
    rivals: tuple[list[int], ...] = ()  # groups of lines that could as well be the values

    def kind(self, line: int) -> words.Terms:
        return {} if self.are_named else words.value_terms(self.headings[line])


def lines_beside(run: Run, reach: range, hints: Hints) -> Lines:
    """The roles of the lines in `reach`."""
    reach = _until_next_table(run, reach) if run.is_turned else reach
    headings = _headings(run, reach)
    cells = run.view[run.rows, reach.start : reach.stop]
    numbers, others = cells.is_number.sum(axis=0), cells.is_word.sum(axis=0)
    named = [words.exactly(name) for name in (hints.time_column, hints.sample_column) if name]
    labels, numeric, faulty = [], [], []
    for j, count, word_count in zip(reach, numbers, others, strict=True):
        heading = headings[j]
        if j == run.line or not count + word_count:
            continue
        is_label = words.is_label(heading) or any(p.fullmatch(words.plain(heading)) for p in named)
        if is_label and not run.is_turned:
            labels.append(j)
        elif count >= word_count and (count > 1 or run.is_turned or words.value_terms(heading)):
            numeric.append(j)
        elif run.is_turned and 2 * word_count > len(run.rows) and not _is_heading(run, j):
            faulty.append(j)
    if numeric:  # among the samples, a row of words is one to report
        numeric = sorted([*numeric, *(j for j in faulty if numeric[0] < j < numeric[-1])])
    edge = next((j for j in numeric[:_FEW_LINES] if _is_other_edge(run, j, headings[j])), None)
    numeric = [j for j in numeric if j != edge]
    labels = _with_groups(run, headings, labels, numeric)
    lines = Lines(headings, labels, edge, [j for j in numeric if j not in labels], [])
    return _with_values(run, lines, hints)


def _is_heading(run: Run, line: int) -> bool:
    cells = run.view[run.rows, line]
    return 2 * len(set(cells.text[cells.is_word])) > len(cells)


def _until_next_table(run: Run, reach: range) -> range:
    """Samples in rows end where another table starts."""
    cells = run.view[run.rows, run.line : reach.stop]
    counts = cells.is_number.sum(axis=0)
    filled = np.flatnonzero(counts[1:]) + 1
    known = {tuple(texts) for texts in cells.text[:, : filled[0] if len(filled) else 0].T}
    # After a break, it goes on only under no new headings, and with rows that are as long.
    for k in np.flatnonzero(np.diff(cells.rows[0, filled]) > 1).tolist():
        between = range(filled[k] + 1, filled[k + 1])
        is_new = (
            _is_heading(run, run.line + i) and tuple(cells.text[:, i]) not in known for i in between
        )
        if any(is_new) or counts[filled[k + 1]] < 0.75 * counts[filled[0]]:
            return range(run.line, run.line + between.start)
    return range(run.line, reach.stop)


def _headings(run: Run, reach: range) -> dict[int, str]:
    """Each line's stack of headings. A merged cell also heads the columns to its right."""
    stack = run.view.text[run.header]
    if run.is_turned and not words.is_size(" ".join(stack[:, run.line])):
        stack = np.where(run.view.is_number[run.header], "", stack)  # a time, or another figure
    for i in range(0 if run.is_turned else len(stack) - 1):
        for j in range(run.line + 2, reach.stop):
            if not stack[i, j] and any(stack[i + 1 :, j]):
                stack[i, j] = stack[i, j - 1]
    return {j: words.stacked(stack[:, j]) for j in reach}


def _is_other_edge(run: Run, line: int, heading: str) -> bool:
    """Whether a line holds the other edge of each class, by its heading or by its numbers."""
    if words.value_terms(heading) or words.is_aside(heading) or run.other_edges is not None:
        return False
    theirs = words.size_terms(heading)
    are_edges = series.are_edges(run.sizes.numbers, run.view.numbers[run.rows, line])
    is_pair = {run.terms.get("size_at"), theirs.get("size_at")} == {"lower", "upper"}
    is_same_unit = len({t["size_unit"] for t in (run.terms, theirs) if "size_unit" in t}) < 2
    return (is_pair and is_same_unit) or (abs(line - run.line) <= 2 and are_edges)


def _with_groups(
    run: Run, headings: dict[int, str], labels: list[int], numeric: list[int]
) -> list[int]:
    """The labels that tell samples apart in long form, and further lines if sizes still repeat."""
    text, count = run.view.text, len(run.rows)
    labels = [j for j in labels if len(set(text[run.rows, j])) < count]
    if run.is_turned or len(set(run.sizes.text)) == count:
        return labels

    def distinct(chosen: list[int]) -> int:
        return len(set(zip(run.sizes.text, *text[run.rows][:, chosen].T, strict=True)))

    more = list(labels)
    for j in sorted(headings, key=lambda j: j in numeric)[:_FEW_LINES]:
        is_free = j not in (run.line, *more) and not words.value_terms(headings[j])
        is_few = 3 * len(set(text[run.rows, j])) <= count
        if is_free and is_few and distinct([*more, j]) > distinct(more):
            more.append(j)
    return sorted(more) if distinct(more) == count else labels


def _with_values(run: Run, lines: Lines, hints: Hints) -> Lines:
    """Choose the lines of values: the most telling, and all that are of the same kind."""
    if hints.value_columns:
        return dataclasses.replace(lines, values=_named(run, lines, hints.value_columns))
    shapes = dict(zip(lines.numeric, _shapes(run, lines.numeric), strict=True))
    offered = _possible_values(run, lines, shapes)
    if not offered:
        return lines
    lines = dataclasses.replace(lines, are_named=_are_names(run, lines, offered, shapes))
    is_placed = hints.size_at or lines.other_edge or "size_at" in run.terms

    def merit(line: int) -> Merit:
        kind = lines.kind(line)
        agrees = sum(kind.get(t, "") == getattr(hints, t) for t in ("basis", "value_form"))
        is_curve = kind and shapes[line] == "curve"  # as "Q3 / %" is, without saying so
        form, basis = kind.get("value_form", "cumulative" if is_curve else ""), kind.get("basis")
        # Of several views of one sample, take the same whatever the order of the columns. A
        # cumulative one needs no size_at.
        is_exact = form == "per_class" if is_placed else form.startswith("cumulative")
        is_weighed = basis in ("volume", "mass")
        is_usable, has_form = basis != "intensity", form not in ("", "density")
        return agrees, is_usable, has_form, is_weighed, bool(kind), is_exact

    best = max(offered, key=merit)
    kind = lines.kind(best)
    values = [j for j in offered if lines.kind(j) == kind]
    if not kind:
        values = [j for j in values if j > run.line or shapes[j]]
    groups = _by_shape(run, values, shapes) if not kind and not run.is_turned else [values]
    bases = {lines.kind(j).get("basis", "intensity") for j in offered} - {"intensity"}
    return dataclasses.replace(
        lines,
        values=groups[0],
        merit=merit(best),
        other_bases=tuple(sorted(bases - {kind.get("basis")})),
        rivals=(*groups, values) if len(groups) > 1 else (),
    )


def _named(run: Run, lines: Lines, names: tuple[str, ...]) -> list[int]:
    numbers = {j: int(run.view.line_numbers[j]) for j in lines.numeric}
    by_number = {str(number): [j] for j, number in numbers.items()}
    chosen = []
    for name in names:
        matches = (j for j in numbers if is_named(numbers[j], lines.headings[j], name))
        found = by_number.get(name) or list(matches)
        if not found:
            valid = (lines.headings[j] or str(numbers[j]) for j in lines.numeric[:30])
            raise unknown(f"column of numbers in {run.view.page.source}:", name, valid)
        chosen += found
    return chosen


def _shapes(run: Run, chosen: list[int]) -> list[str]:
    """For each line, "shares" or "curve" if it makes up a whole as those do."""
    values = run.view.numbers[run.rows, np.array(chosen, int)[:, None]]
    curves, sums = series.whole_of_curve(values), series.whole_of_sum(values)
    return ["curve" if c else "shares" if s else "" for c, s in zip(curves, sums, strict=True)]


def _possible_values(run: Run, lines: Lines, shapes: dict[int, str]) -> list[int]:
    """The lines that are no sizes, counters, spreads, summaries or conditions."""
    is_few = len(lines.numeric) <= _FEW_LINES
    has_names = run.is_turned and not words.is_size(" ".join(run.view.text[run.header, run.line]))

    def is_possible(line: int) -> bool:
        heading, numbers = lines.headings[line], run.view.numbers[run.rows, line]
        # A row's label may stand in any of the first columns.
        labels = [heading, *run.view.text[: min(run.rows[0], 3) * run.is_turned, line]]
        if len(lines.numeric) > 1 and any(_SUMMARY.fullmatch(text.strip(":")) for text in labels):
            return False
        if words.is_spread(heading) and not has_names:
            return False
        if shapes[line] and not words.has_size_word(heading) and not words.value_terms(heading):
            return True  # a sample's name may hold any word
        is_other = words.is_aside(heading) and not words.is_condition(heading)
        if not has_names and (words.is_size(heading) or is_other):
            return False
        if words.value_terms(heading):  # "Bin number" has a word of values too
            return not (is_few and words.is_numbering(heading) and series.is_counter(numbers))
        return not (is_few and _follows_sizes(run, numbers))

    def is_second_best(line: int) -> bool:
        heading = lines.headings[line]
        is_name = has_names or (shapes[line] and not words.value_terms(heading))
        is_average = words.is_average(heading) and not has_names
        return is_average or (words.is_condition(heading) and not is_name)

    full = tares_of(run, lines) if is_few else {}
    found = [j for j in lines.numeric if is_possible(j) and j not in full]
    found = [j for j in found if not words.is_unmeasured(lines.headings[j])] or found
    bounds = _bounds(lines, found)
    found = [j for j in found if j not in bounds]
    best = list(itertools.filterfalse(is_second_best, found))
    worded = [j for j in found if "basis" in words.value_terms(lines.headings[j])]
    # An average, or "Flow 2, volume %", is the sample only if nothing else looks like one.
    if worded and not any(shapes[j] or words.value_terms(lines.headings[j]) for j in best):
        best = worded
    found = best or [j for j in found if words.is_average(lines.headings[j])]
    if not is_few:
        return found
    derived = _weighings(run, found)
    return [j for j in found if j not in derived and not _is_running_sum(run, lines, j, found)]


def _bounds(lines: Lines, found: list[int]) -> set[int]:
    """The lines whose headings are another's, or its mean's, but for a word such as "min"."""
    headings = {j: words.plain(lines.headings[j]) for j in found}
    bounded = {j for j in found if _BOUND.search(headings[j])}

    def gist(line: int, qualifier: re.Pattern[str]) -> tuple[str, ...]:
        return tuple(re.findall(r"[\w%]+", qualifier.sub("", headings[line])))

    centres = {gist(j, words.AVERAGE) for j in found if j not in bounded} - {()}
    return {j for j in bounded if gist(j, _BOUND) in centres}


def tares_of(run: Run, lines: Lines) -> dict[int, int]:
    """For each line of full sieves, by its heading or its weights, the line of the empty ones."""
    headings = {j: words.plain(lines.headings[j]) for j in lines.numeric}
    empty = [j for j, h in headings.items() if words.TARE.search(h) and not words.GROSS.search(h)]
    found = {}
    for j in (j for j in headings if empty and j not in empty):
        tare = _nearest(j, empty)
        is_heavier = _is_heavier(run.view.numbers[run.rows, j], run.view.numbers[run.rows, tare])
        is_unnamed = "value_form" not in words.value_terms(headings[j])
        if words.GROSS.search(headings[j]) or (is_heavier and is_unnamed):
            found[j] = tare
    return found


def unheaded_tares(run: Run, lines: Lines) -> dict[int, int]:
    """As `tares_of`, by the numbers alone: all the values are level, or a little above such."""
    is_weighed = lines.kind(lines.values[0]).get("basis") == "mass"
    if not (is_weighed or words.is_sieve(run.heading) or run.sizes.is_word.any()):  # as a pan is
        return {}
    weights = {j: run.view.numbers[run.rows, j] for j in lines.numeric[:_FEW_LINES]}
    weights = {j: own for j, own in weights.items() if _may_be_weights(own, lines.kind(j))}
    level = [j for j, own in weights.items() if _is_level(own)]
    lighter = {j: [k for k in level if _is_heavier(own, weights[k])] for j, own in weights.items()}
    empty = {j: [k for k in under if not lighter[k]] for j, under in lighter.items()}
    found = {j: _nearest(j, tares) for j, tares in empty.items() if tares}
    return found if set(lines.values) <= {*found, *found.values()} else {}


def _may_be_weights(numbers: np.ndarray, kind: words.Terms) -> bool:
    is_curve = series.is_monotone(numbers) and series.is_short_curve(np.sort(numbers)[None])[0]
    is_whole = series.whole_of_sum(numbers) or series.whole_of_curve(numbers)
    return kind.items() <= _WEIGHTS.items() and not (is_curve or is_whole)


def _is_level(weights: np.ndarray) -> bool:
    """Whether these may be empty sieves. Of those over 100 g, a coarse one may weigh three pans."""
    return bool(weights.max() < (3 if weights.min() > 100 else 2) * weights.min())


def _is_heavier(full: np.ndarray, empty: np.ndarray) -> bool:
    ratios = (full / np.fmax(empty, 1e-9))[np.isfinite(full)]
    return bool(np.all(ratios > 1 - DRIFT) and np.any(ratios > 1 + DRIFT) and np.median(ratios) < 2)


def _nearest(line: int, others: list[int]) -> int:
    return min(others, key=lambda k: abs(k - line + 0.5))  # of two as near, the one before


def _weighings(run: Run, found: list[int]) -> set[int]:
    """Neighbours that hold the empty and the full sieves, if a third line is their difference."""
    numbers = run.view.numbers[run.rows]
    for trio in zip(found, found[1:], found[2:], strict=False):
        for tare, gross, net in itertools.permutations(trio):
            is_level = _is_level(numbers[:, tare])
            difference = numbers[:, gross] - numbers[:, tare]
            is_small = np.median(difference) < numbers[:, tare].min() / 2
            if is_level and is_small and np.allclose(difference, numbers[:, net], series.ROUNDING):
                return {tare, gross}
    return set()


def _follows_sizes(run: Run, numbers: np.ndarray) -> bool:
    """Whether a line only counts the classes, or gives their sizes again on another scale."""
    sizes = run.sizes.numbers
    known = (sizes > 0) & np.isfinite(numbers)
    if series.is_counter(numbers) or known.sum() < 5:
        return series.is_counter(numbers)
    if np.ptp(numbers[known]) == 0:
        return bool(numbers[known][0]) and not run.is_turned
    if np.all(numbers[known] > 0) and np.ptp(np.log(numbers[known] / sizes[known])) < 0.05:
        return True
    return bool(np.ptp(numbers[known] + np.log2(sizes[known])) < 0.05)  # phi


def _is_running_sum(run: Run, lines: Lines, line: int, others: list[int]) -> bool:
    """Whether a line adds up another under a heading that does not say so."""
    own, kind = run.view.numbers[run.rows, line], words.value_terms(lines.headings[line])
    for j in others:
        amounts = np.nan_to_num(run.view.numbers[run.rows, j])
        is_alike = j != line and words.value_terms(lines.headings[j]) == kind
        sums = amounts.cumsum(), amounts[::-1].cumsum()[::-1]
        is_sum = any(np.abs(own - s).max() < series.ROUNDING / 2 * s.max() for s in sums)
        if is_alike and is_sum and not series.is_monotone(amounts):
            return True
    return False


def _are_names(run: Run, lines: Lines, offered: list[int], shapes: dict[int, str]) -> bool:
    """Whether a few headings have words of values only by accident, as "Area 3" has."""
    kinds = [words.value_terms(lines.headings[j]) for j in offered]
    if all(kind == kinds[0] for kind in kinds):
        return False
    if run.is_turned and words.is_label(" ".join(run.view.text[run.header, run.line])):
        return True
    if max(map(len, kinds)) > 1 or all(kinds) or len({shapes[j] for j in offered}) > 1:
        return False
    worded = [lines.headings[j] for j, kind in zip(offered, kinds, strict=True) if kind]
    is_rare = bool(shapes[offered[0]]) and 2 * len(worded) <= len(kinds)
    return is_rare or all(re.search(r"\d", heading) for heading in worded)


def _by_shape(run: Run, values: list[int], shapes: dict[int, str]) -> list[list[int]]:
    """Unnamed lines in groups that behave alike. Weights may add up to 100 by chance."""
    numbers = run.view.numbers[run.rows, np.array(values, int)[:, None]]
    if "curve" in map(shapes.get, values):  # a coarse sample's stops a little short of the whole
        tops, trends = np.nanmax(numbers, axis=1), np.sign(np.nansum(np.diff(numbers), axis=1))
        is_one = series.is_monotone(numbers).all() and np.ptp(trends) == 0
        is_one = is_one and tops.max() < 1.1 * tops.min()
    else:
        sums = np.nansum(numbers, axis=1)
        is_one = not values or sums.max() < 1.5 * sums.min()
    if is_one:
        return [values]
    groups = [[j for j in values if shapes[j] == shape] for shape in ("shares", "curve", "")]
    return [group for group in groups if group]
