"""The noise in a first sample that serves as the initial state."""

import dataclasses

import numpy as np

from .experiment import is_like_the_start
from .levels import sample_levels
from .problem import Problem
from .runs import Run
from .setup import fitted_data
from .trial import Trial


def start_errors(problem: Problem, name: str, run: Run, spread: float) -> np.ndarray:
    """Likely errors of an experiment's first sample, a row for each; none if it has no such start.

    Independent noise is drawn from its model. For correlated noise the other samples' misfits
    stand in. Errors grow with a class's content, by a power between 0 and 1 that the misfits show,
    so each is rescaled from its own sample's content to the first's.
    """
    experiment, trial = problem.experiments[name], problem.trials[name]
    is_alike = [is_like_the_start(experiment, data) for data in fitted_data(experiment).values()]
    if not any(is_alike):
        return np.empty((0, 0))
    series, misfit = trial.series[is_alike.index(True)], run.misfits[is_alike.index(True)]
    first, noise = np.asarray(trial.setup["initial"].amounts), series.start_noise or series.noise
    if not noise.correlated:
        rng = np.random.default_rng(0)
        return np.array([noise.draw(rng, first[None], spread)[0] - first for _ in range(40)])
    totals = series.observed.sum(axis=1, keepdims=True)
    misfits, floor = (series.observed - misfit.predicted) / totals, 0.01 / len(first)
    misfits *= sample_levels(noise) / sample_levels(series.noise)
    content = np.log(np.maximum(misfit.predicted, 0) / totals + floor)
    x, y = content[misfits != 0], np.log(np.abs(misfits[misfits != 0]))
    power = np.clip(np.cov(x, y)[0, 1] / np.var(x), 0, 1) if len(x) > 2 and np.ptp(x) else 0.0
    excess = np.minimum(np.log(first / first.sum() + floor) - content, np.log(10))
    return misfits * np.exp(power * excess) * first.sum()


def with_start_error(trial: Trial, error: np.ndarray) -> Trial:
    start = trial.setup["initial"]
    start = start.holding(np.maximum(np.asarray(start.amounts) + error, 0))
    return dataclasses.replace(trial, setup=trial.setup | {"initial": start})
