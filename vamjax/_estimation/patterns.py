"""Residuals that are no random scatter: where the model misses in the same way again and again."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core.sizes import sphere_diameter
from ..noise import Absolute
from .levels import sample_levels
from .problem import Point, Problem
from .series import ClassView, Series


class Pattern(NamedTuple):
    experiment: str
    worst: float  # in percent; for an `Absolute` noise, in percent of the values' range
    words: str  # what misses, by how much and where
    is_systematic: bool  # if not, it is only large


_Miss = tuple[float, int, str, bool]


def patterns_in(problem: Problem, point: Point) -> Iterator[Pattern]:
    for name, outcome in zip(problem.fitted, point.outcomes, strict=True):
        trial = problem.trials[name]
        for series, misfit in zip(trial.series, outcome.misfits, strict=True):
            errors = np.where(series.seen, misfit.predicted - series.observed, 0)
            finder = _in_classes if isinstance(series.view, ClassView) else _in_summaries
            is_foreseen = series.noise.is_stated and np.mean(misfit.residuals**2) < 2
            if is_foreseen:  # samples that are stated to be poor make no pattern
                levels = sample_levels(series.noise)
                errors = errors * ((levels <= 2 * levels.min()) | (np.abs(misfit.residuals) > 3))
            for worst, row, words, is_systematic in finder(series, errors):
                if is_systematic or not is_foreseen:
                    time = trial.times[series.rows[row]]
                    when = "in the steady state" if trial.is_steady else f"at t = {time:.5g} s"
                    yield Pattern(name, worst, f"{words} {when}", is_systematic)


def _in_classes(series: Series, errors: np.ndarray) -> Iterator[_Miss]:
    """Counting noise is rough from class to class, and a bad sample is unlike the next one."""
    assert isinstance(series.view, ClassView)
    shares = errors / series.observed.sum(axis=1, keepdims=True)
    points = 100 * np.abs(shares.cumsum(axis=1))
    row, column = np.unravel_index(points.argmax(), points.shape)
    worst, is_smooth = points.max(), _likeness(shares.T) > 0.4
    is_repeated = _likeness(shares) > (0.2 if worst > 5 else 0.5)
    is_systematic = (is_repeated and (is_smooth or worst > 10)) or _is_persistent(shares)
    if worst > (1 if is_systematic else 5):
        diameter = sphere_diameter(series.view.edges[column + 1])
        where = f"at {_rounded(1e6 * diameter, 3)} µm" if diameter < np.inf else "in total"
        words = f"the cumulative curve is off by up to {_rounded(worst)} points, {where}"
        yield worst, int(row), words, is_systematic


def _in_summaries(series: Series, errors: np.ndarray) -> Iterator[_Miss]:
    for i, name in enumerate(series.view.names):  # type: ignore[union-attr]
        rows = np.flatnonzero(series.seen[:, i])
        values, misses = series.observed[rows, i], errors[rows, i]
        is_absolute = isinstance(series.noise, Absolute)
        if not len(rows):
            continue
        # A range that is mostly noise would make any scatter look large.
        span = max(np.ptp(values), 15 * sample_levels(series.noise).min())
        percent = 100 * misses / (span if is_absolute else values)
        at, worst = np.abs(percent).argmax(), np.abs(percent).max()
        is_systematic = _is_persistent(percent) or (worst > 20 and _likeness(percent) > 0.4)
        if worst > (2 if is_systematic else 20):
            amount = f"{abs(misses[at]):.2g}" if is_absolute else f"{_rounded(worst)}%"
            yield worst, int(rows[at]), f"{name} is off by up to {amount},", is_systematic


def _rounded(value: float, digits: int = 2) -> str:
    return f"{float(f'{value:.{digits}g}'):g}"


def _likeness(errors: np.ndarray) -> float:
    """The correlation of each row with the next, about 0."""
    return float(np.sum(errors[1:] * errors[:-1]) / (np.sum(errors**2) or 1))


def _is_persistent(errors: np.ndarray) -> bool:
    """Whether neighbouring rows agree far more often than if each had a random sign."""
    agreements = (errors[1:] * errors[:-1]).reshape(len(errors) - 1, errors[0].size).sum(axis=1)
    return bool(
        np.sign(agreements).sum() > 3.7 * np.sqrt(len(agreements)) and _likeness(errors) > 0.4
    )
