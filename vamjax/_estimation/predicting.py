"""Every series beside the fitted model, with its confidence band."""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from .._population.measurement import Measurement
from ..noise import Absolute
from .courses import Between
from .experiment import Data, Experiment, is_like_the_start, sizes_of
from .prediction import History, Prediction
from .problem import Problem
from .series import Misfit, Series, unit_of_summary
from .setup import fitted_data
from .uncertainty import Uncertainty

_QUANTILES = {"D10": 0.1, "D50": 0.5, "D90": 0.9}


def predictions_at(
    problem: Problem, z: np.ndarray, uncertainty: Uncertainty | None, *, slopes: bool
) -> Iterator[tuple[str, Prediction]]:
    """Under the experiment's name, with the kind of data added where it has several."""
    for name, trial in problem.trials.items():
        experiment = problem.experiments[name]
        kinds = list(fitted_data(experiment).values())
        misfits = problem.outcome(name, z, slopes=slopes).misfits
        between = Between(problem, name, z, slopes)
        labels = _labels(kinds, [series.place for series in trial.series])
        for i, (data, label) in enumerate(zip(kinds, labels, strict=True)):
            series, start = trial.series[i], _starting_sample(experiment, data)
            history = functools.partial(_history, between, i, data, start, uncertainty)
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


def _starting_sample(experiment: Experiment, data: Data) -> Measurement | None:
    """The initial state, if it is a sample like these."""
    start = sizes_of(experiment) if experiment.initial is None else experiment.initial
    is_alike = is_like_the_start(experiment, data)
    return start[0] if is_alike and isinstance(start, Measurement) else None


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

    band = uncertainty and _band(shown(np.moveaxis(misfit.predicted_slopes, -1, 0)), uncertainty)
    return shown(series.observed), shown(np.asarray(misfit.predicted)), band


def _band(gradient: np.ndarray, uncertainty: Uncertainty) -> np.ndarray:
    variance = np.einsum("i...,ij,j...->...", gradient, uncertainty.covariance, gradient)
    return uncertainty.quantile(0.95).max() * np.sqrt(np.maximum(variance, 0))


def _history(
    between: Between,
    index: int,
    data: Data,
    start: Measurement | None,
    uncertainty: Uncertainty | None,
) -> History:
    series, course = between.trial.series[index], between.courses[index]
    names, sample_times, observed = (
        _tracked(data),
        between.trial.times[series.rows],
        series.observed,
    )
    if start:
        sample_times = np.append(between.trial.t0, sample_times)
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
        step = 1e-6  # a quantile is not linear in the classes, so its slopes are differences
        moved = course.values + step * np.moveaxis(course.slopes, -1, 0)
        band = _band((summarised(moved) - summarised(course.values)) / step, uncertainty)
    if not isinstance(data, Measurement):
        observed = np.where(series.seen, observed, np.nan)
    predicted = summarised(course.values)
    return History(names, sample_times, summarised(observed), course.times, predicted, band)


def _tracked(data: Data) -> list[str]:
    if isinstance(data, Measurement):
        return ["total"] if data.is_concentration else list(_QUANTILES)
    return list(data.values)


def _quantiles(amounts: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Interpolated in log size along the last axis; NaN in a pan or an open class."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = amounts / amounts.sum(axis=-1, keepdims=True)
        passing, wanted = shares.cumsum(axis=-1), np.array(list(_QUANTILES.values()))
        i = np.argmax(passing[..., None, :] >= wanted[:, None], axis=-1)
        above = (np.take_along_axis(passing, i, -1) - wanted) / np.take_along_axis(shares, i, -1)
        diameters = edges[i + 1] * (edges[i] / edges[i + 1]) ** above
    return np.where((edges[i] > 0) & np.isfinite(diameters), diameters, np.nan)
