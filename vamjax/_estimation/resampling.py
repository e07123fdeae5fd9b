"""What shows when samples or whole experiments are left out. The notation is `uncertainty.py`'s.

Without run e the estimate of a coordinate moves by m_e, and keeps a share s_e of its information:
(E − 1) / E among E replicates. The variance between runs is

    B = Σ s_e m_e² / Σ (1 − s_e).

For replicates that is the jackknife over runs. The weights keep a run that nearly alone determines
a parameter from inflating it, and one that alone does so is passed over.
"""

import collections
import dataclasses
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from .experiment import fitted_data, start_like
from .least_squares import LocalSearch, inverted, run
from .levels import sample_levels
from .problem import Point, Problem
from .series import Misfit, Series
from .trial import Outcome, Trial

FEWEST_SAMPLES = 3  # to learn the size of errors from how samples disagree
_MOST_BLOCKS = 12  # a long series drifts, so its neighbouring samples are left out together


def blocks_of(misfit: Misfit) -> list[np.ndarray]:
    samples = len(misfit.residuals)
    return np.array_split(np.arange(samples), min(samples, _MOST_BLOCKS))


def worth(every: list[Series]) -> dict[Hashable, float]:
    """For each kind of data, how many equally precise samples its own are worth (Kish)."""
    weights = collections.defaultdict[Hashable, list[float]](list)
    for series in every:
        weights[series.kind] += list(np.resize(sample_levels(series.noise) ** -2, len(series.rows)))
    return {kind: sum(w) ** 2 / np.dot(w, w) for kind, w in weights.items()}


def lone_kinds(every: list[Series]) -> set[Hashable]:
    """The kinds of data that have too few samples to resample."""
    return {kind for kind, samples in worth(every).items() if round(samples) < FEWEST_SAMPLES}


def jacobian_in(misfit: Misfit, block: np.ndarray) -> np.ndarray:
    return misfit.residual_jacobian[block].reshape(-1, misfit.residual_jacobian.shape[-1])


def move_without(misfit: Misfit, block: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """How far the estimate moves, to first order, when a block of samples is left out."""
    jacobian = jacobian_in(misfit, block)
    scales = np.sqrt(np.diag(inverse))  # or a coordinate that hardly matters would be cut off
    scales = np.where(scales > 0, scales, 1)
    rest = np.eye(len(inverse)) - inverse @ jacobian.T @ jacobian * scales / scales[:, None]
    step = inverse @ jacobian.T @ misfit.residuals[block].ravel()
    return scales * np.linalg.lstsq(rest, step / scales, rcond=1e-6)[0]


def replicated(problem: Problem) -> np.ndarray:
    """For each experiment, whether another was sampled at the same place."""
    places = [{series.place for series in problem.trials[name].series} for name in problem.fitted]
    return np.array([sum(bool(own & other) for other in places) > 1 for own in places])


def between_runs(
    point: Point, inverse: np.ndarray, is_replicate: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance between runs, and its degrees of freedom."""
    jacobians = [outcome.jacobian for outcome in point.outcomes]
    gradients = np.array([o.residuals @ j for o, j in zip(point.outcomes, jacobians, strict=True)])
    triangles = [np.linalg.qr(jacobian, mode="r") for jacobian in jacobians]
    moves, lost = np.zeros((2, *gradients.shape))
    for e, gradient in enumerate(gradients):
        rest, undetermined = inverted(np.vstack([t * (i != e) for i, t in enumerate(triangles)]))
        is_judged = ~undetermined & (np.diag(rest) > 0) & is_replicate[e]
        kept = np.minimum(np.diag(inverse) / np.where(is_judged, np.diag(rest), np.inf), 1)
        moves[e], lost[e] = rest @ gradient * np.sqrt(kept), (1 - kept) * is_judged
    total = lost.sum(axis=0)
    is_shared = total > 0.05
    moves *= is_shared / np.sqrt(np.where(is_shared, total, 1))
    runs = total**2 / np.where(is_shared, np.sum(lost**2, axis=0), 1)
    return moves.T @ moves, np.maximum(runs - 1, 1)


class Run(NamedTuple):
    """What one experiment's scatter is measured from."""

    misfits: list[Misfit]
    inverse: np.ndarray  # (JᵀJ)⁻¹ of the fit that left those misfits
    gradient: np.ndarray  # JᵀJ times how far that fit lies from where a linear model puts it


def each_alone(problem: Problem, point: Point, inverse: np.ndarray) -> list[Run]:
    """Each run about its own fit, where it has samples enough: its offset is no scatter."""
    runs = []
    for name, outcome in zip(problem.fitted, point.outcomes, strict=True):
        own = _fitted_alone(problem, name, point.z, outcome) if len(problem.fitted) > 1 else None
        runs.append(own or Run(list(outcome.misfits), inverse, 0 * point.z))
    return runs


def _fitted_alone(problem: Problem, name: str, z: np.ndarray, outcome: Outcome) -> Run | None:
    """None if the run by itself determines too little."""
    jacobian, own = outcome.jacobian, inverted(outcome.jacobian)[0]
    blocks = [
        jacobian_in(misfit, block) for misfit in outcome.misfits for block in blocks_of(misfit)
    ]
    leverage = max(np.abs(np.linalg.eigvals(own @ block.T @ block)).max() for block in blocks)
    if len(blocks) <= FEWEST_SAMPLES or leverage > 0.9:
        return None
    linear = -own @ (outcome.residuals @ jacobian)
    alone = problem.only(name, problem.trials[name])
    search = LocalSearch(alone, z + linear / max(1, *np.abs(linear)))
    run([search], 1 if np.abs(linear).max() < 0.3 else 8)
    if search.best is None or search.squares > np.sum(outcome.residuals**2):
        return None
    (there,) = search.best.outcomes
    last = -inverted(there.jacobian)[0] @ (there.residuals @ there.jacobian)
    if np.abs(last).max() > 0.3:
        return None

    def moved(old: Misfit, new: Misfit) -> Misfit:
        return old._replace(
            residuals=new.residuals + new.residual_jacobian @ last,
            predicted=new.predicted + new.predicted_jacobian @ last,
        )

    bend = search.z + last - z - linear
    return Run(list(map(moved, outcome.misfits, there.misfits)), own, jacobian @ bend @ jacobian)


def start_errors(problem: Problem, name: str, run: Run, spread: float) -> np.ndarray:
    """Likely errors of an experiment's first sample, a row for each; none if it has no such start.

    Independent noise is drawn from its model. For correlated noise the other samples' misfits
    stand in. Errors grow with a class's content, by a power between 0 and 1 that the misfits show,
    so each is rescaled from its own sample's content to the first's.
    """
    experiment, trial = problem.experiments[name], problem.trials[name]
    is_alike = [bool(start_like(experiment, data)) for data in fitted_data(experiment).values()]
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
