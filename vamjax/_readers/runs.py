"""Find every run of cells that may be the sizes, and weigh the evidence for each."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Iterator

import numpy as np

from . import series, sieves, words
from .cells import CellArray
from .headings import heading_above, heading_beside

FEWEST_SIZES = 3
FULL_EVIDENCE = 4
_FIRST_LINES, _MOST_LINES = 300, 3000
_FIRST_ROWS = 15
_BEYOND_CHANCE = 6  # fewer numbers than these may fit a pattern by accident
_NUMBER = r"\d*[.,]?\d+"
_LENGTH = rf"{_NUMBER}(?: ?(?:{words.LENGTH}))?"
_CLASS = rf"(?:[<>≤≥]=? ?{_LENGTH}|-?{_LENGTH} ?(?:-|to|a|\+|\.\.\.?) ?-?{_LENGTH})"
# Besides numbers: "10-20", "< 45", "No. 40", and whatever may be a mistyped number.
_LIKE_A_SIZE = re.compile(r"(?:[-<>≤≥#]=?|n[o°]?\.? ?[o°]?) ?\d.*|\d[^:/]*|\d[\d -]*/\d+[^/]*")
_IN_A_NAME = re.compile(
    rf"(?P<before>[^\d<>]*[^\d<>.]|)(?P<size>{_CLASS}|{_LENGTH}(?: {_LENGTH})?)"
    r"(?P<after>\D*(?:m-?3\D*)?)"
)


@dataclasses.dataclass(frozen=True, eq=False)
class Run:
    """Cells of one line that may be the sizes, and the rows that hold the table's headings."""

    view: CellArray
    line: int
    rows: np.ndarray
    sizes: CellArray
    header: list[int]
    heading: str
    value_heading: str = ""  # what the sizes' own headings say of the values
    is_numbering: bool = False  # "Bin 1", "Bin 2" and so on: classes, but no sizes
    other_edges: CellArray | None = None

    @property
    def is_turned(self) -> bool:
        return self.view.is_turned

    @property
    def number(self) -> int:
        """The file's number of the column, or of the row, that this is in."""
        return int(self.view.line_numbers[self.line])

    @functools.cached_property
    def announcement(self) -> int:
        """How plainly the heading and the cells say that these are sizes."""
        texts = [words.plain(text) for text in self.sizes.text[self.sizes.is_word]]
        with_unit = np.sum(~np.isin(self.sizes.units, ["", "%", "g", "#/cm3"]))
        if with_unit + sum(map(_is_spelt_size, texts)) > len(self.sizes) / 2:
            return FULL_EVIDENCE
        signs = [any(map(words.PAN.fullmatch, texts))]
        if words.is_size(self.heading) and not self._is_under_a_size():
            signs += [words.has_size_word(self.heading), "size_unit" in self.terms]
        return min(2 * sum(signs), FULL_EVIDENCE)

    @property
    def terms(self) -> words.Terms:
        return words.size_terms(self.heading)

    @functools.cached_property
    def is_sorted(self) -> bool:
        return self.sizes.is_number.sum() < FEWEST_SIZES or series.is_sorted(self.sizes.numbers)

    @functools.cached_property
    def score(self) -> int:
        numbers, is_geometric = self.sizes.numbers, series.is_geometric(self.sizes.numbers)
        is_series = is_geometric and self.is_sorted
        doubts = [
            not self.is_sorted and self.announcement < FULL_EVIDENCE,
            series.is_even(numbers) and not self.announcement,
            words.is_average(self.heading) and not is_series,
            2 * self.starts_among_headings(),
            bool(re.search(r"\braw\b", words.plain(self.heading))),
        ]
        return min(self.announcement + 2 * is_series, FULL_EVIDENCE) - 2 * sum(doubts)

    def _is_under_a_size(self) -> bool:
        """A cell such as "0.3-0.5 um" heads the amounts in a class, and not sizes."""
        above = self.view[max(self.rows[0] - 1, 0) : self.rows[0], self.line]
        return bool(above.lengths()) or any(_is_spelt_size(words.plain(t)) for t in above.text)

    def _is_a_record(self) -> bool:
        """Whether each cell of a row has a heading of its own, other than "Bin 1" and the like."""
        if not self.line:
            return False
        above = self.view[self.rows, self.line - 1]
        stems = {re.sub(r"\d", "", text) for text in above.text}
        return bool(above.is_word.mean() > 0.5) and (
            len(stems) > 1 or any(map(words.is_aside, above.text))
        )

    def starts_among_headings(self) -> bool:
        """Whether the first size is itself a heading: beside others, or one of a longer series."""
        view, rows = self.view, self.rows
        across = view.numbers[rows[0], self.line : self.line + 20]
        is_longer = len(across) > 2 * len(rows) and series.order(across) == 1
        if (is_longer and series.is_geometric(across)) or (
            not self.heading and series.is_counter(across)
        ):
            return True
        heads_numbers = view.is_word[rows[0]] & view.is_number[rows[1:3]].all(axis=0)
        return not all(map(_is_like_a_size, view.text[rows[0], heads_numbers]))

    def overlaps(self, other: "Run") -> bool:
        """Whether two runs stand side by side, and so give the same classes or like ones."""
        shared = min(self.rows[-1], other.rows[-1]) - max(self.rows[0], other.rows[0]) + 1
        return self.view is other.view and 2 * shared > min(len(self.rows), len(other.rows))

    def is_plausible(self) -> bool:
        """Whether this is worth a thought. Counters, clocks and the values themselves are not."""
        if self.is_numbering:
            return False
        if self.announcement:
            return True
        is_first = all(map(self._may_precede, range(self.line - 1, max(self.line - 9, -1), -1)))
        is_placed = is_first or self._starts_pair_of_edges()
        return is_placed and self._is_in_order() and not self._is_headed_otherwise()

    def _starts_pair_of_edges(self) -> bool:
        if self.is_turned or len(set(self.sizes.text)) < _BEYOND_CHANCE:
            return False
        beside = self.view.numbers[self.rows, self.line + 1 : self.line + 2].T
        return any(series.are_edges(self.sizes.numbers, other) for other in beside)

    def _is_in_order(self) -> bool:
        numbers = self.sizes.numbers
        distinct = len(np.unique(numbers[self.sizes.is_number]))
        if 2 * distinct <= len(numbers):  # long form
            return self.is_sorted and not series.is_counter(numbers)
        if self.is_turned and distinct < self.sizes.is_number.sum() < _BEYOND_CHANCE:
            return False  # a few settings, and not sizes of which one is mistyped
        is_strict = series.order(numbers) == 1 and distinct >= len(numbers) - 1
        are_shares = np.isclose(np.nansum(numbers), 100, 1e-3) and np.any(numbers % 1)
        return is_strict and not (are_shares or series.is_counter(numbers))

    def _is_headed_otherwise(self) -> bool:
        if self._is_under_a_size() or self.starts_among_headings():
            return True
        if not self.is_turned:
            tests = words.is_label, words.is_aside, words.is_amount
            return any(test(self.heading) for test in tests)
        # The samples' times may stand above their headings.
        corner = " ".join(self.view.text[self.header, self.line])
        is_over_headings = self.view.is_word[self.rows, self.line + 1 : self.line + 2].all()
        return self._is_a_record() or bool(words.is_label(corner) and is_over_headings)

    def _may_precede(self, line: int) -> bool:
        """With no heading to go by, sizes come before all the numbers that could be values."""
        cells = self.view[self.rows, line]
        is_parted = self.number - self.view.line_numbers[line] > self.line - line
        has_heading_between = self.view.is_word[self.rows, line : self.line].all(axis=0).any()
        if cells.is_number.mean() < 0.5 or (self.is_turned and (is_parted or has_heading_between)):
            return True
        heading = " ".join(self.view.text[self.header, line])
        return series.is_counter(cells.numbers) or (not self.is_turned and words.is_label(heading))


def is_named(number: int, heading: str, name: str) -> bool:
    """Whether `name` is a line's number in the file, or its heading with or without the unit."""
    if name.isdecimal():
        return name == str(number)
    return bool(words.exactly(name).fullmatch(words.plain(heading)))


def _is_like_a_size(text: str) -> bool:
    return any(pattern.fullmatch(words.plain(text)) for pattern in (words.PAN, _LIKE_A_SIZE))


def _is_spelt_size(text: str) -> bool:
    is_sieve = sieves.inch_sieve(text) or sieves.mesh_number(text)
    return bool(is_sieve or re.fullmatch(rf"{_CLASS}|[^(]*\d[^(]*\(.*\d.*\)", text))


def runs_in(view: CellArray, is_pointed_at: bool = False) -> list[Run]:
    """The runs of three or more sizes down a view's lines.

    Rows in the midst of like rows are only searched if a hint points at one.
    """
    first = np.arange(_FIRST_LINES if is_pointed_at or not view.is_turned else 0)
    lines = np.union1d(first, _telling_lines(view))
    lines = lines[lines < view.text.shape[1]].tolist()
    return [run for line in lines for run in _runs(view, line)]


def _telling_lines(view: CellArray) -> np.ndarray:
    """The lines with a word for size, and the first few after a gap or a change of pattern."""
    kinds = view.is_number + 2 * view.is_word.astype(np.int8)
    is_parted = np.diff(view.line_numbers) > 1
    changes = np.flatnonzero(np.append(True, is_parted | np.diff(kinds).any(axis=0)))
    top = view[:_FIRST_ROWS]
    announces = np.array([words.has_size_word(text) for text in top.text[top.is_word]], bool)
    announced = np.nonzero(top.is_word)[1][announces]
    return np.append(changes[:_MOST_LINES, None] + np.arange(3), announced)


def _runs(view: CellArray, line: int) -> Iterator[Run]:
    texts = view.text[:, line].copy()
    inside = view.is_number[:, line].copy()
    for i in np.flatnonzero(view.is_word[:, line]).tolist():
        inside[i] = _is_like_a_size(texts[i])
    is_blank = ~view.is_number[:, line] & ~view.is_word[:, line]
    for i in np.flatnonzero(is_blank & (np.roll(inside, 1) | np.roll(inside, -1))).tolist():
        if _is_beside_pan(view, i, line):
            texts[i], inside[i] = "pan", True
    floor = 0
    for rows in _stretches(view, line, inside):
        if len(set(texts[rows])) < FEWEST_SIZES:
            continue
        sizes = view[rows, line]
        if np.any(sizes.text != texts[rows]):
            sizes = sizes.reworded(list(texts[rows]))
        spelt = sum(_is_spelt_size(words.plain(text)) for text in sizes.text[sizes.is_word][:50])
        if sizes.is_number.sum() + spelt >= FEWEST_SIZES - 1:
            find = heading_beside if view.is_turned else heading_above
            header, heading = find(view, line, rows[0], floor)
            is_serial = words.is_numbering(heading) and series.is_counter(sizes.numbers)
            is_numbering = is_serial and "size_unit" not in words.size_terms(heading)
            run = Run(view, line, rows, sizes, header, heading, "", is_numbering)
            yield _with_size_in_heading(run) if view.is_turned else run
            floor = rows[-1] + 1
    yield from _runs_in_names(view, line)


def _with_size_in_heading(run: Run) -> Run:
    """In "Edges (um): 0.3, 0.5, 1" the first size shares its cell with the heading."""
    first = run.rows[0] - 1
    found = re.fullmatch(rf"(.*)[:=] ?({_NUMBER})", run.view.text[first, run.line])
    if first < 0 or not found:
        return run
    rows = np.append(first, run.rows)
    sizes = run.view[rows, run.line].reworded([found[2], *run.sizes.text])
    return dataclasses.replace(run, rows=rows, sizes=sizes, header=[], heading=found[1])


def _is_beside_pan(view: CellArray, row: int, line: int) -> bool:
    beside = view[row, max(line - 2, 0) : line + 3]
    is_pan = any(words.PAN.fullmatch(words.plain(text)) for text in beside.text[beside.is_word])
    return is_pan and view.is_number[row].any()


def _stretches(view: CellArray, line: int, inside: np.ndarray) -> Iterator[np.ndarray]:
    """The rows of each table. A stray cell does not end one: it stays in, to be reported."""
    spans: list[list[int]] = []
    for start, stop in np.flatnonzero(np.diff(inside, prepend=0, append=0)).reshape(-1, 2):
        if spans and _goes_on(view, line, spans[-1], start, stop):
            spans[-1][1] = stop
        else:
            spans.append([start, stop])
    for start, stop in spans:
        rows = np.arange(start, stop)
        is_odd = ~view.is_number[rows, line]
        is_odd[is_odd] = [
            # A title or a subheading, or the total of one sample in a long table.
            not (view.is_number[i].any() or (inside[i] and start < i < stop - 1))
            or bool(words.TOTAL.fullmatch(words.plain(view.text[i, line])))
            for i in rows[is_odd]
        ]
        rows = rows[~is_odd]
        if view.is_turned and np.array_equal(view.numbers[rows[:2], line], [0, 0]):
            # In a bare matrix, zeros fill the row of sizes over the times and the totals.
            rows = rows[np.argmax(view.numbers[rows, line] != 0) :]
            start = rows[0]
        # Along a row, the same sizes again belong to other values, such as the raw counts.
        again = np.flatnonzero(view.numbers[rows, line] == view.numbers[start, line])
        yield from np.split(rows, again[1:]) if view.is_turned and len(again) < 5 else [rows]


def _goes_on(view: CellArray, line: int, earlier: list[int], start: int, stop: int) -> bool:
    between = slice(earlier[1], start)
    if start - earlier[1] == 1 and view.is_number[between].any():
        text = view.text[start - 1, line]
        before, after = np.diff(view.rows[start - 2 : start + 1, 0])
        is_labelled = np.delete(view.is_word[start - 1] & view.is_number[start], line).sum() > 1
        return before == after and not (is_labelled or words.is_size(text) or words.is_label(text))
    # A subheading does not end a series of sizes, nor do the same headings again.
    headings = {tuple(texts) for texts in view.text[max(earlier[0] - 3, 0) : earlier[0]]}
    for i in range(earlier[1], min(start, earlier[1] + 3)):
        if view.is_word[i].sum() > 1 and tuple(view.text[i]) not in headings:
            return False
    if view.is_turned or start - earlier[1] > 3 or min(earlier[1] - earlier[0], stop - start) < 2:
        return False
    around = view.numbers[[earlier[1] - 2, earlier[1] - 1, start, start + 1], line]
    return bool(abs(np.sign(np.diff(around)).sum()) == 3)


def _in_a_name(text: str) -> re.Match[str] | None:
    """The parts of a name around its size: after a word, or before words of values."""
    parts = _IN_A_NAME.fullmatch(words.plain(text))
    if parts and not parts["before"]:
        return parts if parts["size"][-1].isalpha() and words.value_terms(parts["after"]) else None
    return None if _is_like_a_size(text) else parts


def _runs_in_names(view: CellArray, line: int) -> Iterator[Run]:
    """Sizes such as F2-4 or "2-4 um (counts)", or classes that are only numbered."""
    rows = np.flatnonzero(view.is_word[:, line])[:_MOST_LINES]
    found = {i: _in_a_name(view.text[i, line]) for i in rows}

    def pattern(place: tuple[int, int]) -> tuple[int, str, str] | None:
        parts = found[place[1]]
        return parts and (place[1] - place[0], parts["before"].strip(), parts["after"].strip())

    for key, group in itertools.groupby(enumerate(rows), pattern):
        own = np.array([i for _, i in group])
        if not key or len(own) < FEWEST_SIZES:
            continue
        texts = [re.sub(r"(?<=[\dm]) (?=\d)", "-", part["size"]) for i in own if (part := found[i])]
        # After a heading of sizes, "0-5 cm, mass %" is the name of a sample.
        is_of_samples = not key[1] and any(map(words.is_size, view.text[: own[0], line][-3:]))
        if is_of_samples or len(set(texts)) < FEWEST_SIZES:
            continue
        sizes = view[own, line].reworded(texts)
        heading = re.sub(r"\[ \]|\( \)", "", f"{key[1]} {key[2]}").strip()
        is_numbering = series.is_counter(sizes.numbers) and not any(sizes.units)
        header = [own[0] - 1] if own[0] else []
        run = Run(view, line, own, sizes, header, heading, heading, is_numbering)
        is_summary = re.match(r"pm\b", heading) or (
            50 in sizes.numbers and np.all(sizes.numbers < 100) and not any(sizes.units)
        )
        is_series = view.is_turned and len(own) > 4 and series.order(sizes.numbers) == 1
        is_sizes = run.announcement == FULL_EVIDENCE or (is_series and np.any(sizes.numbers % 1))
        if is_numbering or (is_sizes and not is_summary):
            yield run
