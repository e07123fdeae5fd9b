"""Made-up replicates of the data, for the bootstrap."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from .blocks import blocks_of, lone_kinds, move_without
from .problem import Point, Problem
from .runs import Run
from .series import Misfit, Series
from .start_noise import first_amounts, noisy_series, noisy_start, start_errors, starting_from
from .trial import Outcome, Trial
from .uncertainty import Uncertainty, is_correlated, spread


def replicates(
    problem: Problem, point: Point, uncertainty: Uncertainty, seed: int
) -> Iterator[Problem]:
    """The problem with its data drawn anew around the fit, again and again, for the bootstrap."""
    rng, level = np.random.default_rng(seed), spread(problem, point)
    lone = lone_kinds(problem.series) if is_correlated(problem) else set()

    def trials(name: str, outcome: Outcome, run: Run) -> Iterator[Trial]:
        trial, index = problem.trials[name], noisy_series(problem.experiments[name])
        each = zip(trial.series, outcome.misfits, run.misfits, strict=True)
        draws = [_redrawn(*one, run.inverse, level, rng, one[0].kind in lone) for one in each]
        for drawn in zip(*draws, strict=True):
            replicate = dataclasses.replace(trial, series=drawn)
            if index is None:
                yield replicate
                continue
            first, series = first_amounts(trial), trial.series[index]
            if series.noise.correlated:
                shares = start_errors(first, series, run.misfits[index].predicted)
                first = first + rng.choice([-1, 1]) * rng.choice(shares) * first.sum()
            else:
                first = noisy_start(first, series, rng, level)
            yield starting_from(replicate, first)

    for drawn in zip(*map(trials, problem.fitted, point.outcomes, uncertainty.runs), strict=True):
        yield problem.with_trials(dict(zip(problem.fitted, drawn, strict=True)))


def _redrawn(
    series: Series,
    misfit: Misfit,
    own: Misfit,
    inverse: np.ndarray,
    level: float,
    rng: np.random.Generator,
    is_lone: bool,
) -> Iterator[Series]:
    """Independent noise is drawn from its model. Correlated noise is each block's own error, as it
    would be had the fit not seen that block, times a random sign: the wild bootstrap. Samples
    without replicates get no error here; the interval is widened for theirs.
    """
    blocks, predicted = blocks_of(misfit), np.asarray(misfit.predicted)
    absorbed = [own.predicted_slopes[block] @ move_without(own, block, inverse) for block in blocks]
    errors = series.observed - own.predicted - np.concatenate(absorbed)
    while True:
        if is_lone:
            observed = predicted
        elif series.noise.correlated:
            signs = np.repeat(rng.choice([-1, 1], len(blocks)), [len(block) for block in blocks])
            observed = predicted + signs[:, None] * errors
        else:
            observed = series.noise.draw(rng, predicted, level)
        yield dataclasses.replace(series, observed=observed * series.seen)
