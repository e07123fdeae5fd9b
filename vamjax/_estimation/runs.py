"""What shows when whole experiments are left out, as samples are in `uncertainty.py`.

Without run e the estimate of a coordinate moves by m_e, and keeps a share s_e of its information:
(E − 1) / E among E replicates. The variance between runs is

    B = Σ s_e m_e² / Σ (1 − s_e).

For replicates that is the jackknife over runs. The weights keep a run that nearly alone determines
a parameter from inflating it, and one that alone does so is passed over.
"""

from typing import NamedTuple

import numpy as np

from .blocks import FEWEST_SAMPLES, blocks_of, slopes_in
from .curvature import inverted
from .least_squares import Search, run
from .problem import Point, Problem
from .series import Misfit
from .trial import Outcome


class Between(NamedTuple):
    covariance: np.ndarray
    freedom: np.ndarray


def replicated(problem: Problem) -> np.ndarray:
    """For each experiment, whether another was sampled at the same place."""
    places = [{series.place for series in problem.trials[name].series} for name in problem.fitted]
    return np.array([sum(bool(own & other) for other in places) > 1 for own in places])


def between_runs(point: Point, inverse: np.ndarray, is_replicate: np.ndarray) -> Between:
    jacobians = [outcome.jacobian for outcome in point.outcomes]
    pulls = np.array([o.residuals @ j for o, j in zip(point.outcomes, jacobians, strict=True)])
    triangles = [np.linalg.qr(jacobian, mode="r") for jacobian in jacobians]
    moves, lost = np.zeros((2, *pulls.shape))
    for e, pull in enumerate(pulls):
        rest, blind = inverted(np.vstack([t * (i != e) for i, t in enumerate(triangles)]))
        is_judged = ~blind & (np.diag(rest) > 0) & is_replicate[e]
        kept = np.minimum(np.diag(inverse) / np.where(is_judged, np.diag(rest), np.inf), 1)
        moves[e], lost[e] = rest @ pull * np.sqrt(kept), (1 - kept) * is_judged
    total = lost.sum(axis=0)
    is_shared = total > 0.05
    moves *= is_shared / np.sqrt(np.where(is_shared, total, 1))
    runs = total**2 / np.where(is_shared, np.sum(lost**2, axis=0), 1)
    return Between(moves.T @ moves, np.maximum(runs - 1, 1))


class Run(NamedTuple):
    """What one experiment's scatter is measured from."""

    misfits: list[Misfit]
    inverse: np.ndarray  # (JᵀJ)⁻¹ of the fit that left those misfits
    pull: np.ndarray  # JᵀJ times how far that fit lies from where a linear model puts it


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
    slopes = [slopes_in(misfit, block) for misfit in outcome.misfits for block in blocks_of(misfit)]
    leverage = max(np.abs(np.linalg.eigvals(own @ block.T @ block)).max() for block in slopes)
    if len(slopes) <= FEWEST_SAMPLES or leverage > 0.9:
        return None
    linear = -own @ (outcome.residuals @ jacobian)
    search = Search(problem.only(name, problem.trials[name]), z + linear / max(1, *np.abs(linear)))
    run([search], 1 if np.abs(linear).max() < 0.3 else 8)
    if search.best is None or search.squares > np.sum(outcome.residuals**2):
        return None
    (there,) = search.best.outcomes
    last = -inverted(there.jacobian)[0] @ (there.residuals @ there.jacobian)
    if np.abs(last).max() > 0.3:
        return None

    def moved(old: Misfit, new: Misfit) -> Misfit:
        return old._replace(
            residuals=new.residuals + new.residual_slopes @ last,
            predicted=new.predicted + new.predicted_slopes @ last,
        )

    bend = search.z + last - z - linear
    return Run(list(map(moved, outcome.misfits, there.misfits)), own, jacobian @ bend @ jacobian)
