"""The covariance of the estimates, and made-up replicates of the data."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from scipy import stats

from .problem import Point, Problem
from .projection import MeasuredStart
from .trial import Outcome, Trial

FEWEST_SAMPLES = 3  # to learn the size of errors from how samples disagree
_MOST_BLOCKS = 12  # a long series drifts, so its neighbouring samples are left out together
_BLIND = 1e-4  # a combination with this share of the best sensitivity is lost in solver noise


class Uncertainty(NamedTuple):
    """In the coordinates of the unknowns."""

    covariance: np.ndarray
    inverse_curvature: np.ndarray  # (JᵀJ)⁻¹: the covariance for independent unit residuals
    blind: np.ndarray  # coordinates that the data leave undetermined
    scarce: np.ndarray  # those that rest on too few samples for a jackknife
    freedom: Any  # for each, of the t distribution that its intervals follow
    dispersion: float  # the rise in the sum of squares that one standard error is worth

    @property
    def errors(self) -> np.ndarray:
        return np.where(self.blind, np.inf, np.sqrt(np.diag(self.covariance)))

    def quantile(self, level: float) -> np.ndarray:
        """The half-width of each interval, in standard errors."""
        return np.broadcast_to(stats.t.ppf((1 + level) / 2, self.freedom), self.blind.shape)


def assess(problem: Problem, point: Point) -> Uncertainty:
    """The uncertainty at a minimum, the noise in measured initial states included."""
    inverse, blind = _invert(point.jacobian)
    rank = max(1, round(np.sum((point.jacobian @ inverse) * point.jacobian)))
    trials = [problem.trials[name] for name in problem.fitted]
    if any(trial.noise.correlated for trial in trials):
        covariance, freedom, scarce = _jackknife(point, inverse)
    else:
        scarce = np.zeros_like(blind)
        freedom = np.inf if trials[0].noise.is_stated else problem.data_points - rank
        covariance = inverse * spread(problem, point) ** 2
    from_start = _from_initial_states(problem, point, inverse)
    if np.ndim(freedom):  # two estimates add up to a steadier one than either (Satterthwaite)
        own, added = np.diag(covariance), np.diag(from_start)
        share = own / np.where(own + added > 0, own + added, 1)
        freedom = freedom / (share**2 + (1 - share) ** 2)
    covariance = covariance + from_start
    dispersion = np.sum((point.jacobian @ covariance) * point.jacobian) / rank
    return Uncertainty(covariance, inverse, blind, scarce, freedom, float(dispersion))


def spread(problem: Problem, point: Point) -> float:
    """The standard deviation of a residual: 1 if the noise is stated, else estimated."""
    if problem.trials[problem.fitted[0]].noise.is_stated:
        return 1.0
    return float(np.sqrt(point.squares / (problem.data_points - len(point.z))))


def _invert(jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(JᵀJ)⁻¹ on the directions that the data see, and the coordinates with a part in others."""
    norms = np.linalg.norm(jacobian, axis=0)
    norms = np.where(norms > 1e-10 * norms.max(), norms, np.inf)
    _, singular, directions = np.linalg.svd(jacobian / norms, full_matrices=False)
    seen = singular > _BLIND
    root = directions[seen] / singular[seen, None] / norms
    return root.T @ root, np.linalg.norm(directions[~seen], axis=0) > 0.01


def _blocks(outcome: Outcome) -> list[np.ndarray]:
    samples = len(outcome.residuals)
    return np.array_split(np.arange(samples), min(samples, _MOST_BLOCKS))


def _without(outcome: Outcome, block: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """How far the estimate moves, to first order, when a block of samples is left out."""
    slopes = outcome.residual_slopes[block].reshape(-1, len(inverse))
    rest = np.eye(len(inverse)) - inverse @ slopes.T @ slopes
    return np.linalg.lstsq(rest, inverse @ slopes.T @ outcome.residuals[block].ravel(), rcond=1e-6)[
        0
    ]


def _jackknife(point: Point, inverse: np.ndarray) -> tuple[np.ndarray, Any, np.ndarray]:
    blocks = [(outcome, block) for outcome in point.outcomes for block in _blocks(outcome)]
    moves = np.array([_without(outcome, block, inverse) for outcome, block in blocks])
    informs = np.array(
        [outcome.residual_slopes[block].any(axis=(0, 1)) for outcome, block in blocks]
    )
    support = np.maximum(informs.sum(axis=0), 1)
    # With nothing to compare, assume the worst: all of a sample's misfit could be one error.
    scarce = support < FEWEST_SAMPLES
    squares = np.array([np.sum(outcome.residuals[block] ** 2) for outcome, block in blocks])
    worst = np.sqrt(squares @ informs / support) * scarce
    covariance = moves.T @ moves * (1 - 1 / len(moves)) + inverse * np.outer(worst, worst)
    return covariance, np.where(scarce, support, support - 1), scarce


def _from_initial_states(problem: Problem, point: Point, inverse: np.ndarray) -> np.ndarray:
    """A first sample is as noisy as the rest, and its error is shared by the whole experiment."""
    covariance, nudge, rng = np.zeros_like(inverse), 1e-3, np.random.default_rng(0)
    for name, outcome in zip(problem.fitted, point.outcomes, strict=True):
        if not problem.experiments[name]._has_noisy_start():
            continue
        trial, moves = problem.trials[name], []
        first = np.asarray(trial.setup["initial"].amounts)
        if trial.noise.correlated:
            errors = _misfits(trial, outcome.predicted)[:: len(trial.times) // 16 + 1] * first.sum()
        else:
            level = spread(problem, point)
            errors = np.array([_noisy_start(trial, rng, level) - first for _ in range(40)])
        for error in errors:
            nudged = problem.with_trials({name: _starting_from(trial, first + nudge * error)})
            change = (nudged.outcome(name, point.z).residuals - outcome.residuals) / nudge
            moves.append(inverse @ np.tensordot(change, outcome.residual_slopes, 2))
        covariance += np.transpose(moves) @ moves / len(moves)
    return covariance


def replicates(
    problem: Problem, point: Point, uncertainty: Uncertainty, seed: int
) -> Iterator[Problem]:
    """The problem with its data drawn anew around the fit, again and again, for the bootstrap."""
    rng, level = np.random.default_rng(seed), spread(problem, point)
    streams = [
        _redrawn(
            problem.trials[name],
            outcome,
            problem.experiments[name]._has_noisy_start(),
            uncertainty,
            level,
            rng,
        )
        for name, outcome in zip(problem.fitted, point.outcomes, strict=True)
    ]
    for trials in zip(*streams, strict=True):
        yield problem.with_trials(dict(zip(problem.fitted, trials, strict=True)))


def _redrawn(
    trial: Trial,
    outcome: Outcome,
    noisy_start: bool,
    uncertainty: Uncertainty,
    level: float,
    rng: np.random.Generator,
) -> Iterator[Trial]:
    """Independent noise is drawn from its model. Correlated noise is each block's own misfit, as it
    would be had the fit not seen that block, times a random sign: the wild bootstrap.
    """
    blocks = _blocks(outcome)
    relative: Any = _misfits(trial, outcome.predicted) if noisy_start else None
    moves = [_without(outcome, block, uncertainty.inverse_curvature) for block in blocks]
    absorbed = [
        outcome.predicted_slopes[block] @ move for block, move in zip(blocks, moves, strict=True)
    ]
    misfits = trial.observed - outcome.predicted - np.concatenate(absorbed)
    first = np.asarray(trial.setup["initial"].amounts) if noisy_start else None
    while True:
        if trial.noise.correlated:
            signs = np.repeat(rng.choice([-1, 1], len(blocks)), [len(block) for block in blocks])
            observed = outcome.predicted + signs[:, None] * misfits
        else:
            observed = trial.noise.draw(rng, outcome.predicted, level)
        drawn = dataclasses.replace(trial, observed=observed * trial.seen)
        if first is None:
            yield drawn
        elif trial.noise.correlated:
            yield _starting_from(
                drawn, first + rng.choice([-1, 1]) * rng.choice(relative) * first.sum()
            )
        else:
            yield _starting_from(drawn, _noisy_start(trial, rng, level))


def _misfits(trial: Trial, predicted: Any) -> np.ndarray:
    """Stand-ins for the error of the first sample, as shares of its total: the others' misfits.

    Errors grow with a class's content, by a power between 0 and 1 that the misfits show, so each is
    rescaled from its own sample's content to the first's.
    """
    totals, first = (
        trial.observed.sum(axis=1, keepdims=True),
        np.asarray(trial.setup["initial"].amounts),
    )
    misfits, floor = (trial.observed - predicted) / totals, 0.01 / len(first)
    content = np.log(np.maximum(predicted, 0) / totals + floor)
    (x, y) = content[misfits != 0], np.log(np.abs(misfits[misfits != 0]))
    power = np.clip(np.cov(x, y)[0, 1] / np.var(x), 0, 1) if len(x) > 2 and np.ptp(x) else 0.0
    return misfits * np.exp(
        power * np.minimum(np.log(first / first.sum() + floor) - content, np.log(10))
    )


def _noisy_start(trial: Trial, rng: np.random.Generator, level: float) -> np.ndarray:
    first = np.asarray(trial.setup["initial"].amounts)
    return trial.noise.draw(rng, np.tile(first, (len(trial.times), 1)), level)[0]


def _starting_from(trial: Trial, amounts: np.ndarray) -> Trial:
    start: MeasuredStart = trial.setup["initial"]
    start = eqx.tree_at(lambda s: s.amounts, start, np.maximum(amounts, 0))
    return dataclasses.replace(trial, setup=trial.setup | {"initial": start})
