"""The fitted model between the samples, from the code that the fit has compiled already.

Compiled code fixes how many times a trial has, but not which. So a fine set of times is cut into
stretches of that length, and the trial is solved once for each.
"""

import dataclasses
import functools
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np

from .._core import machine
from .._core.parameters import Free
from .._core.registry import holds_formula
from .problem import Problem
from .projection import ClassView
from .series import Series
from .trial import Outcome, Trial

_POINTS = 48  # wanted for each series
_FEWEST_SOLVES, _MOST_SOLVES = 3, 12


class Course(NamedTuple):
    """What the instrument of one series would have reported at other times."""

    times: np.ndarray
    values: np.ndarray  # a row for each time
    slopes: np.ndarray  # with a last axis over the coordinates, which is empty if none are known
    columns: np.ndarray  # a mask of those that are followed


@dataclasses.dataclass(frozen=True, eq=False)
class Between:
    """One experiment at `z`. Nothing is solved until `courses` is read."""

    problem: Problem
    name: str
    z: np.ndarray
    slopes: bool

    @property
    def trial(self) -> Trial:
        return self.problem.trials[self.name]

    @functools.cached_property
    def courses(self) -> list[Course]:
        """One for each series."""
        trial = self.problem.padded(self.name)
        length, fewest = len(trial.times), min(len(series.rows) for series in trial.series)
        solves = int(np.clip(-(-_POINTS // fewest), _FEWEST_SOLVES, _MOST_SOLVES))
        stretches = fine_times(trial.t0, trial.times, self._jumps(), solves * length)
        stretches = stretches.reshape(solves, length)
        followed = list(map(_followed, self.trial.series))
        spread = tuple(_spread(*pair, length) for pair in zip(trial.series, followed, strict=True))

        def solved(times: np.ndarray) -> Outcome:
            other = dataclasses.replace(trial, times=times, series=spread)
            problem = self.problem.with_trials({self.name: other})
            return problem.outcome(self.name, self.z, slopes=self.slopes)

        with ThreadPoolExecutor(machine.cores()) as pool:
            outcomes = list(pool.map(solved, stretches))
        courses = []
        for i, series in enumerate(spread):
            times, kept = np.unique(stretches[:, series.rows], return_index=True)
            misfits = [outcome.misfits[i] for outcome in outcomes]
            measured = slice(len(followed[i]))
            values = np.concatenate([misfit.predicted[:, measured] for misfit in misfits])
            slopes = np.empty((*values.shape, 0))
            if self.slopes:
                slopes = np.concatenate(
                    [misfit.predicted_slopes[:, measured] for misfit in misfits]
                )
            values = np.where(np.isfinite(values), values, np.nan)
            courses.append(Course(times, values[kept], slopes[kept], followed[i]))
        return courses

    def _jumps(self) -> np.ndarray:
        """The times at which a condition steps or bends, where they are known."""

        def has_jumps(node: object) -> bool:
            return callable(getattr(node, "jumps", None))

        def is_known(table: object) -> bool:
            is_free = any(isinstance(leaf, Free) for leaf in jax.tree.leaves(table))
            return not (is_free or holds_formula(table))

        conditions = self.problem.experiments[self.name].conditions
        stated = self.problem.model_at(self.z), dict(conditions)
        tables = filter(has_jumps, jax.tree.leaves(stated, is_leaf=has_jumps))
        return np.concatenate([[], *(np.ravel(t.jumps()) for t in tables if is_known(t))])


def fine_times(start: float, samples: np.ndarray, jumps: np.ndarray, count: int) -> np.ndarray:
    """`count` times from the start to the last sample, which are denser where the samples are."""
    knots = np.unique(np.append(start, samples))
    if len(knots) == 1:
        return np.full(count, knots[0])
    progress = np.linspace(0, 1, len(knots)) + (knots - start) / np.ptp(knots)
    times = np.interp(np.linspace(0, 2, count), progress, knots)
    jumps = np.unique(jumps[(start < jumps) & (jumps < knots[-1])])
    if 0 < len(jumps) <= count / 4:  # the nearest time moves onto each, so that corners are sharp
        times[1 + np.abs(times[1:-1, None] - jumps).argmin(axis=0)] = jumps
    return np.sort(times)


def _followed(series: Series) -> np.ndarray:
    """Totals can be compared through time only over the classes that every sample has."""
    common = np.logical_and.reduce(series.seen)
    return common if isinstance(series.view, ClassView) and common.any() else np.ones_like(common)


def _spread(series: Series, columns: np.ndarray, length: int) -> Series:
    """With its rows spread evenly over `length` times, up to the last."""
    count = len(series.rows)
    rows = (np.arange(1, count + 1) * length - 1) // count
    seen = np.tile(np.pad(columns, (0, series.seen.shape[1] - len(columns))), (count, 1))
    return dataclasses.replace(series, rows=rows.astype(series.rows.dtype), seen=seen)
