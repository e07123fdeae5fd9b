"""The one question that a file gets: what was found, and the hints for each remaining reading."""

import collections
import dataclasses
import json
from collections.abc import Callable

import numpy as np

from .._core.errors import InputError
from .._population.measurement import Measurement
from .block import Block
from .cells import CellArray
from .hints import Answer, ask
from .numbered import HINT_SOURCE
from .questions import Branch
from .reading import Reading
from .table import under
from .times import Sampling

_MOST_CHOICES = 6
_MOLECULE, _BOULDER = 5e-10, 2.0  # m: a median beyond these is not offered
# These do not change which cells are read, so one line can stand for all their values.
_FOLDED = ("time_unit", "date_order", "basis", "size_unit", "value_form")


@dataclasses.dataclass(frozen=True)
class Choice:
    """The hints that a reading needs, and what it gives."""

    hints: Answer
    outcome: str


class AmbiguousFile(InputError):
    """A file has several readings, and nothing in it decides."""

    def __init__(self, preface: str, choices: list[Choice]) -> None:
        self.preface, self.choices = preface, choices
        super().__init__(self.worded(_as_keywords))

    def __reduce__(self) -> tuple[type, tuple[str, list[Choice]]]:
        return type(self), (self.preface, self.choices)

    def worded(self, spell: Callable[[Answer], str]) -> str:
        """The message, with each choice's hints as `spell` writes them."""
        lines = [f"  for {choice.outcome}:\n    {spell(choice.hints)}" for choice in self.choices]
        return "\n".join([self.preface, *lines])


def _as_keywords(hints: Answer) -> str:
    """As both Python and a case file take them."""
    return ", ".join(
        f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in hints.items()
    )


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """One set of answers, tried on a few of the samples."""

    branch: Branch
    sampling: Sampling
    reading: Reading

    def first_size(self) -> tuple[str, float]:
        """The first sample's median or, among statistics, the first of them; and its name."""
        data = self.reading.measurement
        if isinstance(data, Measurement):
            return "D50", data.diameter_quantile(0.5)[0]
        name = next(iter(data.values))
        return name, float(data.values[name][0])


def refusal(trials: list[Trial], given: Answer) -> AmbiguousFile:
    """The question. Each choice repeats the `given` hints, so that it is complete."""
    sizes = {trial: trial.first_size()[1] for trial in trials}
    trials = [t for t in trials if not (sizes[t] < _MOLECULE or sizes[t] > _BOULDER)] or trials
    doubts = [question.doubt for trial in trials for question in trial.branch.questions]
    found = dict.fromkeys(_found(trial.sampling.blocks[0]) for trial in trials)
    names = dict.fromkeys(name for trial in trials for name in trial.branch.answers)
    request = f"Give {' and '.join(map(ask, names))}."
    lines = [" ".join([*_once_each(doubts)[:8], request]), *list(found)[:8]]
    choices = [Choice(trial.branch.answers, _outcome(trial)) for trial in trials]
    for name in _FOLDED:
        if len(choices) > _MOST_CHOICES:
            choices = _folded(choices, name)
    has_blanks = len(choices) < len(trials)
    lines.append(f"Choose one of these{', and one value from each <…>' * has_blanks}:")
    return AmbiguousFile("\n".join(lines), [Choice(given | c.hints, c.outcome) for c in choices])


def _once_each(doubts: list[str]) -> list[str]:
    """Each doubt as a sentence. Only the first says where, since the lines below say it again."""
    causes = dict.fromkeys(doubt.rpartition(": ")[2] for doubt in doubts)
    return [f"{doubts[0]}.", *(f"Also, {cause}." for cause in list(causes)[1:])]


def _found(block: Block) -> str:
    if block.symbols:
        return f"Found {', '.join(map(repr, block.sizes.text))} in {_place(block.sizes)}."
    sizes = f"Found sizes {block.sizes.shown()} in {_place(block.sizes)}{under(block.size_heading)}"
    if block.values is None:
        return f"{sizes}, and no values."
    first = block.values[0]
    first = first[max(int(np.argmax(first.numbers > 0)) - 1, 0) :]  # past the leading zeros
    start = "…, " * (len(first) < len(block.sizes))
    values = f"{start}{first.shown()} in {block.values.span()}{under(block.value_heading)}"
    return f"{sizes}, and values {values}."


def _place(cells: CellArray) -> str:
    if cells.page.source == HINT_SOURCE:
        return HINT_SOURCE
    return f"{cells.page.name!r}, {cells.span()}" if cells.page.name else cells.span()


def _outcome(trial: Trial) -> str:
    count, (statistic, median) = len(trial.sampling.names), trial.first_size()
    samples = f"{count} sample{'s' * (count > 1)}"
    if not np.isfinite(median):
        return samples
    unit, size = ("nm", 1e-9) if median < 1e-6 else ("um", 1e-6) if median < 1e-3 else ("mm", 1e-3)
    return f"{samples}, {'first ' * (count > 1)}{statistic} {median / size:.3g} {unit}"


def _folded(choices: list[Choice], name: str) -> list[Choice]:
    alike = collections.defaultdict(list)
    for choice in choices:
        alike[repr({k: v for k, v in choice.hints.items() if k != name})].append(choice)
    found = []
    for first, *others in alike.values():
        if others:
            values = "|".join(str(choice.hints.get(name, "")) for choice in (first, *others))
            is_same = all(other.outcome == first.outcome for other in others)
            outcome = first.outcome if is_same else first.outcome.partition(",")[0]
            first = Choice(first.hints | {name: f"<{values}>"}, outcome)
        found.append(first)
    return found
