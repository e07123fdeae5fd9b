"""Made-up replicates of the data, for the bootstrap."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from .blocks import blocks_of, lone_kinds, move_without
from .problem import Point, Problem
from .runs import Run
from .series import Misfit, Series
from .start_noise import start_errors, with_start_error
from .trial import Outcome, Trial
from .uncertainty import Uncertainty, is_correlated, spread


def replicates(
    problem: Problem, point: Point, uncertainty: Uncertainty, seed: int
) -> Iterator[Problem]:
    """The problem with its data drawn anew around the fit, again and again.

    Independent noise is drawn from its model. Correlated noise is each block's own error, as it
    would be had the fit not seen that block, times a random sign: the wild bootstrap. Samples
    without replicates get no error here; the interval is widened for theirs.
    """
    rng, level = np.random.default_rng(seed), spread(problem, point)
    lone = lone_kinds(problem.series) if is_correlated(problem) else set()

    def redrawn(
        series: Series, misfit: Misfit, own: Misfit, inverse: np.ndarray
    ) -> Iterator[Series]:
        blocks, predicted = blocks_of(misfit), np.asarray(misfit.predicted)
        absorbed = [own.predicted_slopes[b] @ move_without(own, b, inverse) for b in blocks]
        errors = series.observed - own.predicted - np.concatenate(absorbed)
        while True:
            signs = np.repeat(rng.choice([-1, 1], len(blocks)), [len(block) for block in blocks])
            observed = predicted + signs[:, None] * errors * (series.kind not in lone)
            if not (series.noise.correlated or series.kind in lone):
                observed = series.noise.draw(rng, predicted, level)
            yield dataclasses.replace(series, observed=observed * series.seen)

    def trials(name: str, outcome: Outcome, run: Run) -> Iterator[Trial]:
        trial, errors = problem.trials[name], start_errors(problem, name, run, level)
        each = zip(trial.series, outcome.misfits, run.misfits, strict=True)
        for drawn in zip(*(redrawn(*one, run.inverse) for one in each), strict=True):
            replicate = dataclasses.replace(trial, series=drawn)
            if len(errors):
                replicate = with_start_error(replicate, rng.choice([-1, 1]) * rng.choice(errors))
            yield replicate

    for drawn in zip(*map(trials, problem.fitted, point.outcomes, uncertainty.runs), strict=True):
        yield problem.with_trials(dict(zip(problem.fitted, drawn, strict=True)))
