"""The covariance of the estimates.

Notation: r are the residuals at the minimum, J their Jacobian by the coordinates z, and
H = (JᵀJ)⁻¹. If the data change the residuals by δ, the estimate moves by −H Jᵀ δ. So independent
residuals of spread σ give the covariance σ² H.

But the classes of one sample err together, and count for far less than their number. Then the
samples are left out in turn, a *block* b at a time. One Gauss–Newton step from the minimum moves
the estimate by

    m_b = (I − H J_bᵀ J_b)⁻¹ H J_bᵀ r_b,

and the jackknife's covariance over B blocks is (1 − 1/B) Σ m_b m_bᵀ, with B − 1 degrees of freedom.
That needs replicates: samples of one quantity at one place. The streams of a survey are not, so
where there are fewer than three, `correlated_noise.py` gives those samples' part of the covariance.

A first sample that serves as the initial state shifts all residuals of its experiment at once,
which no block shows. Likely errors of it are put through −H Jᵀ δ, and their covariance is added.

Several experiments may differ by more than all that explains. Each coordinate then gets the larger
variance, that between the runs, and their fewer degrees of freedom. One curve through unlike
runs is also broader than any of them, and the square of that bias is added.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import special

from .correlated_noise import modelled_covariance
from .least_squares import inverted
from .problem import Point, Problem, evaluate_all
from .resampling import (
    FEWEST_SAMPLES,
    Run,
    between_runs,
    blocks_of,
    each_alone,
    jacobian_in,
    lone_kinds,
    move_without,
    replicated,
    start_errors,
    with_start_error,
    worth,
)
from .series import Misfit, Series

_INDEPENDENT = "the likelihood's curvature, for independent noise"
_JACKKNIFE = "a jackknife over whole samples"
_MODELLED = "a model of correlated noise, where comparable samples are too few to resample"


class Block(NamedTuple):
    series: Series
    misfit: Misfit
    inverse: np.ndarray  # (JᵀJ)⁻¹ of the fit that left that misfit
    rows: np.ndarray


class Uncertainty(NamedTuple):
    """In the coordinates of the unknowns."""

    covariance: np.ndarray
    inverse_curvature: np.ndarray  # (JᵀJ)⁻¹: the covariance for independent unit residuals
    undetermined: np.ndarray  # coordinates that the data leave undetermined
    scarce: np.ndarray  # those that rest on too few comparable samples for a jackknife
    rough: np.ndarray  # those that rest on hardly any samples at all
    disputed: np.ndarray  # those that vary between runs beyond chance
    freedom: np.ndarray  # for each, of the t distribution that its intervals follow
    dispersion: float  # the rise in the sum of squares that one standard error is worth
    widening: np.ndarray  # of each error, by what the bootstrap does not resample
    runs: list[Run]
    method: str

    @property
    def errors(self) -> np.ndarray:
        return np.where(self.undetermined, np.inf, np.sqrt(np.diag(self.covariance)))

    @property
    def correlations(self) -> np.ndarray:
        scale = np.sqrt(np.diag(self.covariance))
        scale = np.where(scale == 0, np.inf, scale)
        return np.where(np.eye(len(scale)), 1.0, self.covariance / np.outer(scale, scale))

    def quantile(self, level: float) -> np.ndarray:
        """The half-width of each interval, in standard errors."""
        return special.stdtrit(self.freedom, (1 + level) / 2)


def assess(problem: Problem, point: Point) -> Uncertainty:
    """The uncertainty at a minimum, the noise in measured initial states included."""
    inverse, undetermined = inverted(point.jacobian)
    rank = max(1, round(np.sum((point.jacobian @ inverse) * point.jacobian)))
    runs = each_alone(problem, point, inverse)
    if is_correlated(problem):
        covariance, freedom, resampled, support = _from_samples(problem, point, runs, inverse)
        scarce = (resampled < 0.5) & (np.diag(covariance) > 0)
        methods = [_JACKKNIFE] * bool(np.any(resampled > 0) or not scarce.any())
        methods += [_MODELLED] * bool(np.any((resampled < 0.99) & (np.diag(covariance) > 0)))
    else:
        covariance, scarce = inverse * spread(problem, point) ** 2, np.zeros_like(undetermined)
        resampled, support = np.ones(len(undetermined)), np.zeros(len(undetermined))
        methods = [_INDEPENDENT]
        is_stated = problem.series[0].noise.is_stated
        freedom = np.full(len(undetermined), np.inf if is_stated else problem.data_points - rank)
    unresampled = np.diag(covariance) * (1 - resampled)
    from_start = _from_initial_states(problem, point, runs, inverse)
    if is_correlated(problem):  # two estimates add up to a steadier one (Satterthwaite)
        share = _ratio(np.diag(covariance), np.diag(covariance + from_start))
        freedom = freedom / (share**2 + (1 - share) ** 2)
    covariance = covariance + from_start
    within, disputed = np.diag(covariance), np.zeros_like(undetermined)

    if np.any(is_replicate := replicated(problem)):
        between, between_freedom = between_runs(point, inverse, is_replicate)
        methods.append("the variation between experiments")
        across = np.diag(between)
        excess = _ratio(np.maximum(across - within, 0), across)
        covariance = covariance + between * np.sqrt(np.outer(excess, excess))
        limit = special.fdtri(between_freedom, np.minimum(freedom, 1e6), 1 - 0.005 / rank)
        disputed = (across > limit * within) & ~undetermined
        with np.errstate(divide="ignore"):
            freedom = np.minimum(freedom, between_freedom / excess)
        bias = inverse @ sum(run.gradient for run in runs)
        covariance = covariance + np.outer(bias, bias)
    dispersion = float(np.sum((point.jacobian @ covariance) * point.jacobian) / rank)
    widening = np.sqrt(np.maximum(_ratio(np.diag(covariance), within - unresampled), 1))
    flags = undetermined, scarce, scarce & (support < FEWEST_SAMPLES), disputed
    method = "; and from ".join(methods)
    return Uncertainty(covariance, inverse, *flags, freedom, dispersion, widening, runs, method)


def is_correlated(problem: Problem) -> bool:
    return any(series.noise.correlated for series in problem.series)


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > 0, whole, 1)


def nearest_bounds(problem: Problem, point: Point) -> tuple[np.ndarray, np.ndarray]:
    """For each unknown, and whether it is all but there, and the data draw it further."""
    unknowns, values = problem.unknowns, problem.unknowns.values(point.z)
    is_lower = values - unknowns.lower < unknowns.upper - values
    bounds = np.where(is_lower, unknowns.lower, unknowns.upper)
    way = np.where(bounds == 0, np.abs(unknowns.start), np.abs(bounds))
    is_near = np.abs(values - bounds) < np.where(bounds == 0, 1e-2, 1e-3) * way
    change = point.jacobian * np.where(is_near, bounds - values, 0) / unknowns.derivatives(point.z)
    size = np.linalg.norm(change, axis=0)  # of the residuals, on the rest of the way
    is_drawn = -point.residuals @ change >= size**2 / 2
    return bounds, is_near & is_drawn & (size <= 1e-2 * np.sqrt(point.squares))


def spread(problem: Problem, point: Point) -> float:
    """The standard deviation of a residual: 1 if the noise is stated, else estimated."""
    if problem.series[0].noise.is_stated:
        return 1.0
    return float(np.sqrt(point.squares / (problem.data_points - len(point.z))))


def _from_samples(
    problem: Problem, point: Point, runs: list[Run], inverse: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The covariance, its degrees of freedom, the jackknife's share of it, and its blocks."""
    misfits = [(misfit, run.inverse) for run in runs for misfit in run.misfits]
    blocks = [
        Block(series, *own, rows)
        for series, own in zip(problem.series, misfits, strict=True)
        for rows in blocks_of(own[0])
    ]
    lone = lone_kinds(problem.series)
    is_lone = np.array([block.series.kind in lone for block in blocks])
    informs = np.array([jacobian_in(b.misfit, b.rows).any(axis=0) for b in blocks])
    support = informs[~is_lone].sum(axis=0)

    def move(block: Block) -> np.ndarray:
        _, misfit, own, rows = block
        jacobian = jacobian_in(misfit, rows)
        unseen = misfit.residuals[rows].ravel() + jacobian @ move_without(misfit, rows, own)
        return inverse @ (unseen @ jacobian)

    def modelled(chosen: np.ndarray, response: np.ndarray) -> tuple[np.ndarray, int]:
        samples = [(b.series, b.misfit, i) for b in compress(blocks, chosen) for i in b.rows]
        return modelled_covariance(samples, response, spread(problem, point))

    moves = np.reshape([move(block) for block in compress(blocks, ~is_lone)], (-1, len(inverse)))
    fits = max(1, sum(run.inverse is not inverse for run in runs))
    most = sum(samples for kind, samples in worth(problem.series).items() if kind not in lone)
    jackknife = moves.T @ moves * (1 - fits / max(len(moves), fits))
    parts = [(jackknife, np.minimum(support - 1, most).clip(1))]  # with degrees of freedom
    if is_lone.any():
        parts.append(modelled(is_lone, inverse))
    # Among many comparable samples, an experiment's own unknown may still rest on one or two.
    if np.any(own := (support > 0) & (support < FEWEST_SAMPLES)):
        chosen = ~is_lone & informs[:, own].any(axis=1)
        parts.append(modelled(chosen, inverted(point.jacobian * own)[0]))
    covariance = np.sum([part for part, _ in parts], axis=0)
    shares = [_ratio(np.diag(part), np.diag(covariance)) for part, _ in parts]
    steadiness = sum(share**2 / n for share, (_, n) in zip(shares, parts, strict=True))
    freedom = 1 / np.where(steadiness > 0, steadiness, 1)  # Satterthwaite
    return covariance, freedom, np.where(own, 0, shares[0]), informs.sum(axis=0)


def _from_initial_states(
    problem: Problem, point: Point, runs: list[Run], inverse: np.ndarray
) -> np.ndarray:
    """A first sample is as noisy as the rest, and its error is shared by the whole experiment."""
    covariance, nudge = np.zeros_like(inverse), 1e-3
    for name, outcome, own in zip(problem.fitted, point.outcomes, runs, strict=True):
        trial = problem.trials[name]
        errors = start_errors(problem, name, own, spread(problem, point))
        errors = errors[:: len(errors) // 16 + 1 if is_correlated(problem) else 1]
        nudged = [problem.only(name, with_start_error(trial, nudge * error)) for error in errors]
        for other in evaluate_all(nudged, [point.z] * len(nudged)):
            move = (other.residuals - outcome.residuals) / nudge @ outcome.jacobian @ inverse
            covariance += np.outer(move, move) / len(errors)
    return covariance
