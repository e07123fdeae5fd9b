"""List every whole reading of some files, and take the one that their evidence leaves. Or ask."""

import dataclasses
import functools
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .._core import units
from .._core.errors import InputError, quietly, warn
from .._core.files import PathLike
from .._population.measurement import Measurement
from .._population.summaries import Summaries
from .block import Block
from .decode import pages
from .hints import Hints, ask
from .locate import DecodedFile, blocks_in
from .meaning import stated_terms
from .questions import AnswerSearch, Branch
from .reading import Reading, reading_of
from .refusal import Trial, refusal
from .summary_values import summary_reading, timed
from .times import Sampling, sampling_of
from .words import is_of_chords

if TYPE_CHECKING:
    import pandas
    import xarray

Readable: TypeAlias = "PathLike | pandas.DataFrame | xarray.Dataset | xarray.DataArray"
_TRIED_SAMPLES = 12  # readings are compared on these, and only the winner reads all


# With `Any` for `Summaries`, a type checker needs no isinstance before a Measurement's methods.
def read(paths: "Readable | Iterable[Readable]", **hints: object) -> Measurement | Any:
    """Read measured size distributions into a `Measurement` in SI.

    A table that has only quantiles or mean diameters against time gives `Summaries` instead.

    It takes CSV, text, xlsx, xls, ods and NetCDF files, DataFrames and xarray objects. What a file
    leaves open is not guessed: the error lists the hints for each reading that remains. The
    result's `notes` say how the files were understood.

    Args:
        paths: One file or table, or several whose samples belong together.
        **hints: Overrides of what is detected, such as `size_unit="um"`, `basis="mass"` or
            `window=["5 min", "2 h"]`. `vamjax inspect --help` lists them all.
    """
    given = Hints.checked(hints)
    sources = [_source(item, given) for item in _several(paths)]
    search = AnswerSearch()
    for name in ("size_unit", "value_unit", "time_unit"):
        for doubt in units.doubts(getattr(given, name) or ""):
            warn(f"{name}: {doubt}")
    for size in [size for size in given.sizes or () if re.search(r"\d,\d{3}(?![\d.,])", size)][:1]:
        warn(
            f"sizes: The comma in {size} is read as a thousands mark. Write "
            f"{size.replace(',', '')} for that, or {size.replace(',', '.')} for a decimal."
        )
    with quietly():  # the reading that wins is made again
        trials = list(_trials(sources, Branch(given), search))
    if not trials:
        raise search.failure()
    best = max(trial.reading.support for trial in trials)
    trials = [trial for trial in trials if trial.reading.support >= min(best, 0)]
    tables = {trial.sampling.blocks[0].sizes.where() for trial in trials}
    if best > 0 and len(tables) == 1:  # a table is no worse than its rival for stating no figures
        trials = [trial for trial in trials if trial.reading.support == best]
    if not _is_settled(trials, search):
        raise refusal(trials, _as_written(hints, given))
    return _finished(_overruled(trials[0], sources))


def _several(paths: object) -> list[object]:
    is_table = hasattr(paths, "attrs")  # as those in memory have
    is_one = is_table or isinstance(paths, str | bytes | dict)
    items = list(paths) if isinstance(paths, Iterable) and not is_one else [paths]
    if not items:
        raise InputError("Give the path of a file to read, or a list of at least one.")
    return items


def _source(item: object, hints: Hints) -> DecodedFile:
    if isinstance(item, str | os.PathLike):
        return DecodedFile(str(item), Path(item).stem, pages(Path(item), hints))
    return DecodedFile(f"the {type(item).__name__}", "sample", pages(item, hints))


def _as_written(stated: dict[str, object], hints: Hints) -> dict[str, object]:
    """The user's hints in types that JSON, and so a message, can write."""
    scalars = {
        name: value for name, value in stated.items() if isinstance(value, str | int | float)
    }
    return hints.given() | scalars


def _give_same(one: Trial, other: Trial) -> bool:
    ours, theirs = one.reading.measurement, other.reading.measurement
    if isinstance(ours, Summaries) or isinstance(theirs, Summaries):
        return False
    if (ours.basis, ours.values.shape) != (theirs.basis, theirs.values.shape):
        return False
    amounts = [
        data.values if ours.is_concentration else data.fractions() for data in (ours, theirs)
    ]
    pairs = [ours.diameter_edges, theirs.diameter_edges], amounts
    is_same_samples = one.sampling.blocks is other.sampling.blocks
    return is_same_samples and all(np.allclose(a, b, 1e-3, 0, True) for a, b in pairs)


def _trials(sources: list[DecodedFile], start: Branch, search: AnswerSearch) -> Iterator[Trial]:
    """Each step may raise a question, and every answer to it is followed to its end."""

    def locate(hints: Hints) -> list[tuple[str, Block]]:
        return [(source.stem, block) for source in sources for block in blocks_in(source, hints)]

    for located, blocks in search.branches(locate, start):
        for dated, sampling in search.branches(functools.partial(sampling_of, blocks), located):
            if sampling.times is None and all(block.symbols for block in sampling.blocks):
                search.errors.append((dated, _untimed(sampling)))
                continue
            interpret = functools.partial(_interpreted, _few(sampling.blocks))
            for branch, reading in search.branches(interpret, dated):
                search.finished.append(branch)
                yield Trial(branch, sampling, reading)


def _untimed(sampling: Sampling) -> InputError:
    return InputError(
        f"{sampling.blocks[0].sizes.where()}: the file has statistics and no distribution, so "
        f"they need times. {sampling.notes[0]} Or give {ask('time_column')}."
    )


def _interpreted(blocks: list[Block], hints: Hints) -> Reading:
    is_summary = any(block.symbols for block in blocks)
    return summary_reading(blocks, hints) if is_summary else reading_of(blocks, hints)


def _few(blocks: list[Block]) -> list[Block]:
    """Samples from all over the files, among them each block's largest, which is not empty."""

    def spread(count: int, most: int) -> np.ndarray:
        return np.unique(np.linspace(0, count - 1, max(most, 1)).round().astype(int))

    if any(block.symbols for block in blocks):  # these are quick to read in full
        return blocks
    blocks = [blocks[i] for i in spread(len(blocks), _TRIED_SAMPLES)]
    found = []
    for block in blocks:
        largest = 0 if block.values is None else np.nansum(block.values.numbers, 1).argmax()
        found.append(block[np.union1d(spread(len(block), _TRIED_SAMPLES // len(blocks)), largest)])
    return found


def _is_settled(trials: list[Trial], search: AnswerSearch) -> bool:
    first = trials[0]
    if not all(_give_same(first, other) for other in trials[1:]):
        return False
    if first.branch.answers.get("unsized_row") == "skip":  # only the user may give up mass
        return False
    doubts = [question for question in first.branch.questions if question.needs_proof]
    # A rival that only failed may be the right table, with a mistake in it.
    is_beaten = all(
        any(answer.items() <= branch.answers.items() for branch in search.finished)
        for question in doubts
        for answer in question.answers
        if answer.keys() & {"sheet", "rows", "size_column", "value_columns"}
    )
    return not doubts or (first.reading.support > 0 and is_beaten)


def _overruled(trial: Trial, sources: list[DecodedFile]) -> Trial:
    """If the file's own figures speak against what was assumed, the one reading they speak for."""
    if not trial.reading.is_contradicted:
        return trial
    branches = [trial.branch.answered(answer) for answer in trial.reading.alternatives]
    others = [other for branch in branches for other in _trials(sources, branch, AnswerSearch())]
    others = [t for t in others if t.reading.support > 0 and not t.reading.is_contradicted]
    is_one = len(others) == 1 and others[0].branch.questions == trial.branch.questions
    return others[0] if is_one else trial


def _chords(trial: Trial) -> list[str]:
    warnings = [
        f"{block.sizes.where()}: these sizes are chord lengths, but are read as diameters. Chords "
        "are shorter (a sphere's mean chord is 0.79 of its diameter), and large particles give "
        "more of them. Convert them first or, to take them as they are, give the hint "
        'size_measure="diameter".'
        for block in trial.sampling.blocks
        if "chords" in stated_terms(block)
        or is_of_chords(f"{block.size_heading} {block.value_heading}")
    ]
    return [] if trial.branch.hints.size_measure else warnings[:1]


def _finished(trial: Trial) -> Measurement | Summaries:
    sampling, answers = trial.sampling, trial.branch.answers
    reading = _interpreted(sampling.blocks, trial.branch.hints)
    data = reading.measurement
    if isinstance(data, Summaries):
        data = timed(data, sampling)
    else:
        values, times = data.values[sampling.order], sampling.times
        data = dataclasses.replace(data, values=values, times=times, names=sampling.names)
    notes = [*sampling.found, *data.notes, *sampling.notes]
    if answers:
        settled = ", ".join(f"{name} {value!r}" for name, value in answers.items())
        notes.append(f"The file's own figures leave one reading: {settled}.")
    for warning in (*sampling.warnings, *reading.warnings, *_chords(trial)):
        warn(warning)
    diameter: Any = trial.branch.hints.diameter or sampling.blocks[0].conventions.get("diameter")
    notes += [f"Sizes are {diameter} diameters."] * bool(diameter)
    return dataclasses.replace(
        data, notes=list(dict.fromkeys(filter(None, notes))), diameter=diameter
    )
