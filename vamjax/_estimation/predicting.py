"""Every series beside the fitted model, with its confidence band."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np

from .._core import machine
from .._core.parameters import Free
from .._core.registry import holds_formula
from .._population.measurement import Measurement
from ..noise import Absolute
from .experiment import Data, fitted_data, start_like
from .prediction import History, Prediction
from .problem import Problem
from .series import ClassView, Misfit, Series, unit_of_summary
from .trial import Trial
from .uncertainty import Uncertainty

_QUANTILES = {"D10": 0.1, "D50": 0.5, "D90": 0.9}
_POINTS = 48  # wanted for each series
_FEWEST_SOLVES, _MOST_SOLVES = 3, 12


def predictions_at(
    problem: Problem, z: np.ndarray, uncertainty: Uncertainty | None, *, with_jacobian: bool
) -> Iterator[tuple[str, Prediction]]:
    """Under the experiment's name, with the kind of data added where it has several."""
    for name, trial in problem.trials.items():
        experiment = problem.experiments[name]
        kinds = list(fitted_data(experiment).values())
        misfits = problem.outcome(name, z, with_jacobian=with_jacobian).misfits
        courses = functools.cache(functools.partial(_courses, problem, name, z, with_jacobian))
        labels = _labels(kinds, [series.place for series in trial.series])
        for i, (data, label) in enumerate(zip(kinds, labels, strict=True)):
            series, start = trial.series[i], start_like(experiment, data)
            history = functools.partial(_history, trial, courses, i, data, start, uncertainty)
            prediction = Prediction(
                trial.times[series.rows],
                *_tables(series, misfits[i], uncertainty, cumulative=isinstance(data, Measurement)),
                diameters=None,
                statistics=None,
                basis=data.basis,
                held_out=name not in problem.fitted,
                is_absolute=isinstance(series.noise, Absolute),
                _history=None if experiment.steady else history,
            )
            if isinstance(data, Measurement):
                yield name + label, _with_classes(prediction, data, start)
            else:
                names = list(data.values)
                units = [unit_of_summary(one, trial.setup["model"], series.place) for one in names]
                yield name + label, dataclasses.replace(prediction, statistics=names, units=units)


def _labels(kinds: list[Data], places: list[str | None]) -> list[str]:
    labels = ["sizes" if isinstance(d, Measurement) else ", ".join(d.values) for d in kinds]
    labels = [f"{place} {one}" if place else one for place, one in zip(places, labels, strict=True)]
    if len(set(labels)) < len(labels):
        labels = [f"{label} {i}" for i, label in enumerate(labels, 1)]
    return [f": {label}" * (len(kinds) > 1) for label in labels]


def _with_classes(bare: Prediction, data: Measurement, start: Measurement | None) -> Prediction:
    return dataclasses.replace(
        bare,
        diameters=data.diameter_edges[1:],
        edges=data.diameter_edges,
        totals=np.nansum(data.values, axis=1) if data.is_concentration else None,
        initial=start.fractions()[0].cumsum() if start else None,
        initial_total=float(start.values.sum()) if start and start.is_concentration else None,
    )


def _tables(
    series: Series, misfit: Misfit, uncertainty: Uncertainty | None, *, cumulative: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """What was observed, what is predicted, and the half-width of its band."""

    def shown(table: np.ndarray) -> np.ndarray:  # samples and columns come last
        if cumulative:
            table = table.cumsum(axis=-1) / series.observed.sum(axis=1, keepdims=True)
        return np.where(series.seen, table, np.nan)

    band = uncertainty and _band(shown(np.moveaxis(misfit.predicted_jacobian, -1, 0)), uncertainty)
    return shown(series.observed), shown(np.asarray(misfit.predicted)), band


def _band(gradient: np.ndarray, uncertainty: Uncertainty) -> np.ndarray:
    variance = np.einsum("i...,ij,j...->...", gradient, uncertainty.covariance, gradient)
    return uncertainty.quantile(0.95).max() * np.sqrt(np.maximum(variance, 0))


def _history(
    trial: Trial,
    courses: Callable[[], list["Course"]],
    index: int,
    data: Data,
    start: Measurement | None,
    uncertainty: Uncertainty | None,
) -> History:
    series, course = trial.series[index], courses()[index]
    sample_times, observed = trial.times[series.rows], series.observed
    if start:
        sample_times = np.append(trial.t0, sample_times)
        observed = np.vstack([start.values, observed])

    def summarised(table: np.ndarray) -> np.ndarray:
        if not isinstance(data, Measurement):
            return table
        table = table * course.columns
        if data.is_concentration:
            return table.sum(axis=-1, keepdims=True)
        return _quantiles(table, data.diameter_edges)

    band = None
    if uncertainty:
        step = 1e-6  # a quantile is not linear in the classes, so its derivatives are differences
        moved = course.values + step * np.moveaxis(course.jacobian, -1, 0)
        band = _band((summarised(moved) - summarised(course.values)) / step, uncertainty)
    if isinstance(data, Measurement):
        names = ["total"] if data.is_concentration else list(_QUANTILES)
    else:
        names, observed = list(data.values), np.where(series.seen, observed, np.nan)
    predicted = summarised(course.values)
    return History(names, sample_times, summarised(observed), course.times, predicted, band)


def _quantiles(amounts: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Interpolated in log size along the last axis; NaN in a pan or an open class."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = amounts / amounts.sum(axis=-1, keepdims=True)
        passing, wanted = shares.cumsum(axis=-1), np.array(list(_QUANTILES.values()))
        i = np.argmax(passing[..., None, :] >= wanted[:, None], axis=-1)
        above = (np.take_along_axis(passing, i, -1) - wanted) / np.take_along_axis(shares, i, -1)
        diameters = edges[i + 1] * (edges[i] / edges[i + 1]) ** above
    return np.where((edges[i] > 0) & np.isfinite(diameters), diameters, np.nan)


class Course(NamedTuple):
    """What the instrument of one series would have reported at other times."""

    times: np.ndarray
    values: np.ndarray  # a row for each time
    jacobian: np.ndarray  # with a last axis over the coordinates; None without error bars
    columns: np.ndarray  # a mask of those that are followed


def _courses(problem: Problem, name: str, z: np.ndarray, with_jacobian: bool) -> list[Course]:
    """Each series between its samples, from the code that the fit has compiled already.

    That code fixes how many times a trial has, but not which. So a fine set of times is cut into
    stretches of that length, and the trial is solved once for each.
    """
    trial = problem.padded(name)
    length, fewest = len(trial.times), min(len(series.rows) for series in trial.series)
    solves = int(np.clip(-(-_POINTS // fewest), _FEWEST_SOLVES, _MOST_SOLVES))
    jumps = _jumps(problem.model_at(z), dict(problem.experiments[name].conditions))
    stretches = fine_times(trial.t0, trial.times, jumps, solves * length).reshape(solves, length)
    followed = list(map(_followed, problem.trials[name].series))
    spread = tuple(_spread(*pair, length) for pair in zip(trial.series, followed, strict=True))

    def solved(times: np.ndarray) -> tuple[Misfit, ...]:
        other = problem.with_trials({name: dataclasses.replace(trial, times=times, series=spread)})
        return other.outcome(name, z, with_jacobian=with_jacobian).misfits

    def course(series: Series, columns: np.ndarray, *misfits: Misfit) -> Course:
        times, kept = np.unique(stretches[:, series.rows], return_index=True)
        whole = jax.tree.map(lambda *x: np.concatenate(x)[kept, : len(columns)], *misfits)
        values = np.where(np.isfinite(whole.predicted), whole.predicted, np.nan)
        return Course(times, values, whole.predicted_jacobian, columns)

    with ThreadPoolExecutor(machine.cores()) as pool:
        return list(map(course, spread, followed, *pool.map(solved, stretches)))


def _jumps(*stated: object) -> np.ndarray:
    """The times at which a condition steps or bends, where they are known."""

    def has_jumps(node: object) -> bool:
        return callable(getattr(node, "jumps", None))

    def is_known(table: object) -> bool:
        is_free = any(isinstance(leaf, Free) for leaf in jax.tree.leaves(table))
        return not (is_free or holds_formula(table))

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
