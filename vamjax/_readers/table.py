"""One candidate table: its sizes, the lines beside them, and the evidence for it."""

import collections
import dataclasses
import functools

import numpy as np

from . import series, words
from .hints import Answer
from .lines import Lines
from .runs import Run

_VALUE_EVIDENCE = 2


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """Sizes and the lines beside them. In a list of particles, `lines.values` hold sizes too."""

    run: Run
    lines: Lines
    is_particles: bool = False
    is_doubtful: bool = False  # whether it takes the user's word to read it so
    warnings: tuple[str, ...] = ()

    @functools.cached_property
    def evidence(self) -> int:
        """What speaks for the values: their headings, or that they make up a whole."""
        if self.is_particles:
            return 1 - 3 * self.is_doubtful
        if self.is_percentiles:
            return 0
        values = self.values
        is_whole = np.mean(series.whole_of_sum(values) + series.whole_of_curve(values) > 0) > 0.5
        is_said = self.kind or words.value_terms(self.run.value_heading)
        return _VALUE_EVIDENCE if is_whole or is_said else 0

    @property
    def is_percentiles(self) -> bool:
        """Whether round percentages stand before their sizes, and so only summarise."""
        if self.is_particles or self.lines.values[-1] > self.run.line:
            return False
        return 50 in self.values and not np.any(self.values % 1)

    @property
    def score(self) -> int:
        return self.run.score + self.evidence

    @property
    def kind(self) -> words.Terms:
        """What the headings say of the values."""
        return {} if self.is_particles else self.lines.kind(self.lines.values[0])

    @property
    def values(self) -> np.ndarray:
        """A row of numbers for each line of values."""
        return self.run.view.numbers[self.run.rows, np.array(self.lines.values)[:, None]]

    @property
    def extent(self) -> tuple[int, int]:
        """The first and the last row of the sheet that the table takes up."""
        run = self.run
        if run.is_turned:
            return run.line, max(self.lines.numeric)
        return min([*run.header, run.rows[0]]), run.rows[-1]

    @property
    def layout(self) -> str:
        return "particles" if self.is_particles else "rows" if self.run.is_turned else "columns"

    def numbers(self, lines: list[int]) -> list[int]:
        return self.run.view.line_numbers[lines].tolist()

    def locator(self) -> Answer:
        """The hints that point at this table within its sheet."""
        if self.is_particles and len(self.lines.values) > 1:
            return {"layout": self.layout, "value_columns": self.numbers(self.lines.values)}
        return {"layout": self.layout, "size_column": self.run.number}

    def title(self) -> str:
        """The text above the table's headings, or else the heading of the values."""
        run = self.run
        above = min([*run.header, run.rows[0]]) - 1
        cells = run.view[max(above, 0) : above + 1, run.line : run.line + 2]
        titles = cells.text[cells.is_word] if not cells.is_number.any() else []
        return titles[-1] if len(titles) else self.lines.headings[self.lines.values[0]]

    @functools.cached_property
    def groups(self) -> dict[tuple[str, ...], np.ndarray]:
        """Each sample's places in the run, by its labels."""
        run, labels = self.run, self.lines.labels
        groups, latest = collections.defaultdict(list), ("",) * len(labels)
        for k, key in enumerate(run.view.text[run.rows[:, None], np.array(labels, int)]):
            # A label is often written only where it changes.
            latest = tuple(key) if any(key) else latest
            groups[latest].append(k)
        is_per_row = (
            len(groups) > len(run.rows) / 2 and len(set(run.sizes.text)) > len(run.rows) / 2
        )
        if is_per_row:  # the labels number the rows, or stamp each particle
            return {(): np.arange(len(run.rows))}
        return {key: np.array(places) for key, places in groups.items()}


def under(heading: str) -> str:
    return f" ({heading!r})" if heading else ""
