"""Samples that share their sizes, as they stand in a file, whatever the layout."""

import dataclasses
import functools
import re

import numpy as np

from .._core.errors import unknown
from . import words
from .cells import CellArray
from .hints import Hints
from .symbols import Symbol

Facts = dict[str, CellArray]  # from a label, in plain form, to a cell for each sample
Fact = tuple[str, CellArray]


@dataclasses.dataclass(frozen=True)
class Block:
    """Samples that share their sizes. A list of single particles is one sample with no `values`."""

    sizes: CellArray
    values: CellArray | None  # a row for each sample
    size_heading: str
    value_heading: str
    titles: np.ndarray  # the samples' names, unless the facts give better ones
    facts: Facts = dataclasses.field(default_factory=dict)
    other_edges: CellArray | None = None
    stated: words.Terms = dataclasses.field(default_factory=dict)  # by settings and titles
    conventions: words.Terms = dataclasses.field(default_factory=dict)  # of the instrument
    other_bases: tuple[str, ...] = ()  # on which the table also gives these samples
    scale: np.ndarray | None = None  # for each sample, what turns counts into its `value_unit`
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    symbols: tuple[Symbol, ...] = ()  # if `sizes` are only the headings of statistics

    def __len__(self) -> int:
        return len(self.titles)

    def __getitem__(self, samples: np.ndarray) -> "Block":
        return dataclasses.replace(
            self,
            values=None if self.values is None else self.values[samples],
            titles=self.titles[samples],
            facts={label: cells[samples] for label, cells in self.facts.items()},
            scale=None if self.scale is None else self.scale[samples],
        )

    def where(self, sample: int = 0) -> str:
        return (self.sizes if self.values is None else self.values[sample]).where()

    def fact(self, *patterns: re.Pattern[str]) -> Fact | None:
        """The label and the cells of the first fact that matches."""
        label = _first_match(tuple(self.facts), patterns)
        return None if label is None else (label, self.facts[label])

    def total_terms(self) -> words.Terms:
        """What the label and the unit of a stated total say of the values."""
        total = self.fact(words.TOTAL)
        return words.value_terms(f"{total[0]} {total[1].units[0]}") if total else {}

    def without(self, pattern: re.Pattern[str]) -> "Block":
        """The block without the facts that match."""
        facts = {label: c for label, c in self.facts.items() if not pattern.fullmatch(label)}
        return dataclasses.replace(self, facts=facts)

    def noting(self, *notes: str) -> "Block":
        return dataclasses.replace(self, notes=self.notes + notes)

    def names(self, hints: Hints) -> list[str]:
        patterns = [words.exactly(hints.sample_column)] if hints.sample_column else words.NAMES
        fact = self.fact(*patterns)
        if not fact and hints.sample_column:
            raise unknown("sample_column", hints.sample_column, self.facts)
        names = fact[1].text if fact else [""] * len(self)
        return [
            f"sample {name}" if name.isdecimal() else name or str(title)
            for name, title in zip(names, self.titles, strict=True)
        ]


@functools.lru_cache(maxsize=256)
def _first_match(labels: tuple[str, ...], patterns: tuple[re.Pattern[str], ...]) -> str | None:
    return next((label for p in patterns for label in labels if p.fullmatch(label)), None)
