"""The noise in a first sample that serves as the initial state."""

import dataclasses

import numpy as np

from .experiment import Experiment, is_like_the_start
from .levels import sample_levels
from .series import Series, Table
from .setup import fitted_data
from .trial import Trial


def noisy_series(experiment: Experiment) -> int | None:
    """The position of the series whose samples are like the initial state, if any."""
    kinds = enumerate(fitted_data(experiment).values())
    return next((i for i, data in kinds if is_like_the_start(experiment, data)), None)


def first_amounts(trial: Trial) -> np.ndarray:
    return np.asarray(trial.setup["initial"].amounts)


def start_errors(first: np.ndarray, series: Series, predicted: Table) -> np.ndarray:
    """Stand-ins for the error of the first sample, as shares of its total: the others' misfits.

    Errors grow with a class's content, by a power between 0 and 1 that the misfits show, so each is
    rescaled from its own sample's content to the first's.
    """
    totals = series.observed.sum(axis=1, keepdims=True)
    misfits, floor = (series.observed - predicted) / totals, 0.01 / len(first)
    misfits *= sample_levels(series.start_noise) / sample_levels(series.noise)
    content = np.log(np.maximum(predicted, 0) / totals + floor)
    x, y = content[misfits != 0], np.log(np.abs(misfits[misfits != 0]))
    power = np.clip(np.cov(x, y)[0, 1] / np.var(x), 0, 1) if len(x) > 2 and np.ptp(x) else 0.0
    return misfits * np.exp(
        power * np.minimum(np.log(first / first.sum() + floor) - content, np.log(10))
    )


def noisy_start(
    first: np.ndarray, series: Series, rng: np.random.Generator, level: float
) -> np.ndarray:
    return (series.start_noise or series.noise).draw(rng, first[None], level)[0]


def starting_from(trial: Trial, amounts: np.ndarray) -> Trial:
    start = trial.setup["initial"].holding(np.maximum(amounts, 0))
    return dataclasses.replace(trial, setup=trial.setup | {"initial": start})
