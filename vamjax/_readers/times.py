"""When each sample was taken, and which samples a time window keeps."""

import dataclasses
import datetime
import functools
import re

import numpy as np
from dateutil import parser

from .._core.errors import InputError, unknown
from .._core.units import split, to_si
from . import words
from .block import Block, Fact
from .cells import CellArray, number
from .hints import Hints, ask
from .questions import Question
from .sizes import factor

_UNITS = {
    "ms": "ms",
    "s": "s|secs?|seconds?|sek",
    "min": "min|mins|minutes?|minuten",
    "h": "h|hrs?|hours?|stunden",
    "day": "d|days?",
}
_DURATION = re.compile(rf"(?<![\d.,])(\d+(?:[.,]\d+)?)[ -]?({'|'.join(_UNITS.values())})(?![a-z/])")
_CLOCK = re.compile(r"\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?", re.IGNORECASE)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2\d{2,4}\b")
_UNIX_SECONDS = re.compile(r"1\d{9}(?:\.\d+)?")  # 2001 to 2033, and so not like 2026030208
_NO_DATE = datetime.datetime(1900, 1, 1)
_DAY = 86400.0


@dataclasses.dataclass(frozen=True)
class Timeline:
    """Times in s, in file order. If they come from a clock, time 0 is at `origin`."""

    times: np.ndarray
    note: str
    origin: datetime.datetime | None = None

    def moment(self, text: str) -> float:
        """The time that a hint means by "5 min", "15:35" or "2026-02-03 15:35"."""
        if not (is_clock := _CLOCK.fullmatch(text.strip())) and not re.match(r"\d{4}-\d", text):
            return 0.0 if split(text) == (0, "") else to_si(text, "s")
        if self.origin is None or (not is_clock and self.origin.year == _NO_DATE.year):
            raise InputError(
                f'The samples have no stamps to match {text!r}. Write it like "5 min".'
            )
        if (stamp := _parse(text, False, self.origin)) is None:
            raise InputError(f'{text!r} is no valid moment. Write it like "2026-02-03 15:35".')
        time = (stamp.replace(tzinfo=None) - self.origin).total_seconds()
        if not is_clock:
            return time
        first, last = self.times.min(), self.times.max()
        time = first + (time - first) % _DAY
        if time + _DAY <= last:
            raise InputError(
                f"{text!r} comes more than once in these samples. Add the date, as in "
                f'"{self.origin:%Y-%m-%d} {text}".'
            )
        return time if time - last <= first - (time - _DAY) else time - _DAY


@dataclasses.dataclass(frozen=True)
class Sampling:
    """The samples to read. Those outside the window are not interpreted, so they may be faulty."""

    blocks: list[Block]
    order: np.ndarray  # which sorts their samples by time
    times: np.ndarray | None  # in that order, as are the names
    names: list[str]
    notes: list[str]
    found: list[str]  # the notes of all blocks, kept or not
    warnings: list[str]


@dataclasses.dataclass(frozen=True)
class _Sample:
    block: Block
    index: int
    name: str
    stem: str

    def fact(self, *patterns: re.Pattern[str]) -> Fact | None:
        found, k = self.block.fact(*patterns), self.index
        return (found[0], found[1][k : k + 1]) if found and found[1].text[k] else None

    @property
    def heading(self) -> str:
        return self.block.value_heading if len(self.block) == 1 else self.block.titles[self.index]


def sampling_of(found: list[tuple[str, Block]], hints: Hints) -> Sampling:
    """When the samples of some blocks, each with the stem of its file's name, were taken."""
    samples = [
        _Sample(block, k, name, stem)
        for stem, block in found
        for k, name in enumerate(block.names(hints))
    ]
    keep, times, notes = _kept(samples, hints)
    blocks = [block for _, block in found]
    own = np.split(keep, np.cumsum([len(block) for block in blocks])[:-1])
    order = np.arange(len(samples)) if times is None else np.argsort(times[keep], kind="stable")
    return Sampling(
        [block[kept] for block, kept in zip(blocks, own, strict=True) if kept.any()],
        order,
        None if times is None else times[keep][order],
        [samples[i].name for i in np.flatnonzero(keep)[order]],
        notes,
        [note for block in blocks for note in block.notes],
        [warning for block in blocks for warning in block.warnings],
    )


def _kept(samples: list[_Sample], hints: Hints) -> tuple[np.ndarray, np.ndarray | None, list[str]]:
    """Which samples to keep, the times of all, and notes."""
    line = _timeline(samples, hints)
    if line is None:
        needs_times = hints.time_zero or hints.window or hints.exclude
        if needs_times or hints.time_from not in (None, "none"):
            raise InputError(
                f"{samples[0].block.where()}: no time was found for some of the samples. "
                f"Give {ask('times')} or {ask('time_column')}."
            )
        note = "No times were found; the hint times can give them."
        if len(samples) > 1 and samples[0].fact(words.ANALYSED) and not hints.time_from:
            note += ' Their stamps tell when they were analysed; time_from "clock" uses those.'
        return np.ones(len(samples), bool), None, [note]
    notes = [line.note]
    if hints.time_zero:
        zero = line.moment(hints.time_zero)
        origin = line.origin and line.origin + datetime.timedelta(seconds=zero)
        line = Timeline(line.times - zero, line.note, origin)
    if line.origin:
        shown = f"{line.origin:%Y-%m-%d %H:%M:%S}".removeprefix(f"{_NO_DATE:%Y-%m-%d} ")
        notes.append(f"Time 0 is {shown}.")
    elif hints.time_zero:
        notes.append(f"Time 0 is moved to {hints.time_zero}.")
    keep = _within(line, hints.window or ("start", "end"))
    for span in hints.exclude or ():
        keep &= ~_within(line, span)
    if not keep.any():
        raise InputError(
            f"window and exclude leave none of the {len(keep)} samples, whose times run from "
            f"{line.times.min():g} s to {line.times.max():g} s."
        )
    if hints.window or hints.exclude:
        notes.append(f"The time windows keep {keep.sum()} of {len(keep)} samples.")
    return keep, line.times, notes


def _within(line: Timeline, span: tuple[str, str]) -> np.ndarray:
    ends = {"start": -np.inf, "end": np.inf}
    start, end = (ends.get(text) or line.moment(text) for text in span)
    if end < start:
        raise InputError(f"The window from {span[0]!r} to {span[1]!r} ends before it starts.")
    rounding = 1e-12 * np.abs(line.times).max()
    return (line.times >= start - rounding) & (line.times <= end + rounding)


def _timeline(samples: list[_Sample], hints: Hints) -> Timeline | None:
    if hints.times is not None:
        if len(hints.times) != len(samples):
            raise InputError(f"There are {len(samples)} samples but {len(hints.times)} times.")
        return Timeline(np.array([_given(t, hints) for t in hints.times]), "Times are as given.")
    if hints.time_column and not samples[0].block.fact(words.exactly(hints.time_column)):
        raise unknown("time_column", hints.time_column, samples[0].block.facts)
    headings, names = [sample.heading for sample in samples], [sample.name for sample in samples]
    stems = [sample.stem for sample in samples]
    sources = {
        "column": lambda: _from_column(samples, hints),
        "name": lambda: (
            _from_names(headings, "headings", hints)
            or _from_names(names, "samples' names", hints)
            or _from_names(stems if len(set(stems)) == len(stems) else [""], "file names", hints)
        ),
        "clock": lambda: _from_clock(samples, hints),
    }
    tried = (source() for name, source in sources.items() if hints.time_from in (None, name))
    return next(filter(None, tried), None)


def _given(text: str, hints: Hints) -> float:
    value, unit = split(text)
    if not (unit := unit or hints.time_unit or "s" * (value == 0)):
        raise InputError(f'The time {text} has no unit. Write "{text} min", or give time_unit.')
    return value * factor(unit, "s")


@functools.lru_cache(maxsize=64)
def _seconds(unit: str) -> float | None:
    return next((factor(u, "s") for u, forms in _UNITS.items() if re.fullmatch(forms, unit)), None)


def _time_fact(sample: _Sample, hints: Hints) -> Fact | None:
    return sample.fact(words.exactly(hints.time_column) if hints.time_column else words.TIME)


def _from_column(samples: list[_Sample], hints: Hints) -> Timeline | None:
    facts = [fact for sample in samples if (fact := _time_fact(sample, hints))]
    times = [_elapsed(label, cell, hints) for label, cell in facts]
    if all(time is None for time in times):
        return None
    for (_, cell), time in zip(facts, times, strict=True):
        cell.refuse(np.array([time is None]), "is not a time like the others. Correct it.")
    for sample in samples:
        if not _time_fact(sample, hints):
            raise InputError(f"{sample.block.where(sample.index)}: this sample has no time.")
    return Timeline(np.array(times), f"Times are read from {facts[0][0]!r}.")


def _elapsed(label: str, cell: CellArray, hints: Hints) -> float | None:
    if np.isnan(value := cell.numbers[0]):
        found = _DURATION.fullmatch(words.plain(cell.text[0]))
        return _duration(found) if found else None
    if hints.time_unit:
        return value * factor(hints.time_unit, "s")
    if not (unit := _seconds(re.split(r"\W+", label.rstrip(")]"))[-1])):
        doubt = f"{cell.where()}: {label!r} has no unit"
        raise Question.about("time_unit", ("s", "min", "h"), doubt, needs_proof=True)
    return value * unit


def _duration(found: re.Match[str]) -> float:
    return float(found[1].replace(",", ".")) * (_seconds(found[2]) or np.nan)


def _from_names(names: list[str], what: str, hints: Hints) -> Timeline | None:
    times = []
    for name in names:
        # A final "d" is too common in names to mean days, and "1h30" is not one hour.
        found = [f for f in _DURATION.finditer(words.plain(name)) if f[2] != "d"]
        if len(found) == 1 and not found[0].string[found[0].end() :][:1].isdigit():
            times.append(_duration(found[0]))
        elif hints.time_unit and np.isfinite(bare := number(name.replace(",", "."), ".")[0]):
            times.append(bare * factor(hints.time_unit, "s"))
        else:
            return None
    return Timeline(np.array(times), f"Times are read from the {what}, as in {str(names[0])!r}.")


def _from_clock(samples: list[_Sample], hints: Hints) -> Timeline | None:
    is_wanted = hints.time_from or hints.time_zero or hints.window or hints.exclude
    if len(samples) < 2 and not is_wanted:
        return None
    # When a sample was analysed says nothing of the process, unless the user knows better.
    dates = (words.DATE, words.ANALYSED) if hints.time_from else (words.DATE,)
    cells, texts = [], []
    for sample in samples:
        facts = dict(filter(None, (sample.fact(*dates), _time_fact(sample, hints))))
        if not facts:
            return None
        cells.append(next(iter(facts.values())))
        # A worksheet's dates come with a midnight that they do not mean.
        parts = [cell.text[0] for cell in facts.values()]
        texts.append(" ".join([*(p.removesuffix(" 00:00:00") for p in parts[:-1]), parts[-1]]))
    if len(set(texts)) == 1 and not is_wanted:
        return None
    readings = [_stamps(texts, cells, first) for first in _day_orders(texts, hints)]
    elapsed = [np.array([(s - r[0]).total_seconds() for s in r]) for r in readings]
    has_dates = re.search(r"\d{4}-", f"{hints.time_zero} {hints.window} {hints.exclude}")
    if readings[0] != readings[-1] and (has_dates or np.any(elapsed[0] != elapsed[-1])):
        doubt = f"{cells[0].where()}: {texts[0]!r} may have the day or the month first"
        raise Question.about("date_order", ("day_first", "month_first"), doubt)
    times, note = elapsed[0], "Times are read from clock stamps."
    if all(map(_CLOCK.fullmatch, texts)) and np.any(back := np.diff(times) < -_DAY / 2):
        times = times + _DAY * np.append(0, back.cumsum())
        note += " They have no date, and are taken to pass midnight."
    if readings[0] != readings[-1]:
        note += " Day or month first makes no difference to them."
    return Timeline(times - times.min(), note, readings[0][times.argmin()].replace(tzinfo=None))


def _day_orders(texts: list[str], hints: Hints) -> list[bool]:
    """Whether the day comes first: one answer, or both if the dates allow both."""
    if hints.date_order:
        return [hints.date_order == "day_first"]
    dates = [found for text in texts if (found := _DAY_AND_MONTH.match(text))]
    if any(int(date[1]) > 12 or date[2] == "." for date in dates):
        return [True]
    return [False] if not dates or any(int(date[3]) > 12 for date in dates) else [True, False]


def _stamps(texts: list[str], cells: list[CellArray], day_first: bool) -> list[datetime.datetime]:
    stamps: list[datetime.datetime] = []
    for text, cell in zip(texts, cells, strict=True):
        date = _DAY_AND_MONTH.match(text)
        stamp = _parse(text, day_first and bool(date), _NO_DATE)
        # dateutil swaps day and month, unasked, where the order given is impossible.
        if (
            stamp is None
            or (date and stamp.day != int(date[1 if day_first else 3]))
            or (stamps and bool(stamp.tzinfo) != bool(stamps[0].tzinfo))
        ):
            raise InputError(
                f"{cell.where()}: {text[:60]!r} is not a date and time like the others. Correct "
                f'it, or give {ask("date_order")} or time_from "none".'
            )
        stamps.append(stamp)
    return stamps


def _parse(text: str, day_first: bool, day: datetime.datetime) -> datetime.datetime | None:
    if _UNIX_SECONDS.fullmatch(text):
        return datetime.datetime.fromtimestamp(float(text), datetime.UTC)
    try:
        midnight = datetime.datetime.combine(day, datetime.time())
        return parser.parse(text[:60], dayfirst=day_first, default=midnight)
    except (ValueError, OverflowError):
        return None
