"""Confidence intervals, and the coordinates in which they are taken."""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np
from scipy import special

from .._core.errors import warn
from .least_squares import LocalSearch, inverted, run
from .problem import Point, Problem, evaluate_all
from .resampling import Run, blocks_of, lone_kinds, move_without, start_errors, with_start_error
from .series import Misfit, Series
from .trial import Outcome, Trial
from .uncertainty import Uncertainty, is_correlated, nearest_bounds, spread

_ITERATIONS = 200
_PROBE = 0.2  # the relative change in an unknown that shows how its error varies


def for_error_bars(problem: Problem, point: Point) -> tuple[Problem, Point]:
    """The same minimum, in the coordinates in which the model is most nearly linear.

    Those of the search stretch without limit near a bound, and would stretch an interval too.
    Here bounds only clip. A positive unknown goes by its logarithm if its standard error grows in
    proportion to it, as for most rates, and by its value if not, as for a mechanism that is weak.
    The latter's error may still grow as a small power of it, which `_skewed` allows for.
    """
    unknowns, values = problem.unknowns, problem.unknowns.values(point.z)
    has_floor, on_bound = np.isfinite(unknowns.floor), nearest_bounds(problem, point)[1]
    height = np.where(has_floor, values - unknowns.floor, unknowns.scale)
    by_value = point.jacobian / unknowns.derivatives(point.z)
    with np.errstate(divide="ignore", invalid="ignore"):  # the change that equals the whole misfit
        matters = np.nan_to_num(np.sqrt(point.squares) / np.hypot.reduce(by_value), posinf=0)
    is_near_floor = has_floor & (on_bound | ~inverted(by_value * height)[1]) & (matters > height)
    scale = np.where(is_near_floor, matters, np.where(height > 0, height, unknowns.scale))

    skews = np.zeros(len(scale))

    def rescaled(is_log: np.ndarray) -> tuple[Problem, np.ndarray]:
        other = unknowns.rescaled(is_log, scale, np.where(is_log, 0, skews.clip(0)))
        return dataclasses.replace(problem, unknowns=other), other.coordinates(values)

    linear, z = rescaled(np.zeros_like(has_floor))
    inverse, undetermined = inverted(by_value * scale)
    is_log = has_floor & (height > 0) & ~is_near_floor
    noise = max(point.squares, problem.series[0].noise.is_stated)
    loose = np.flatnonzero(is_log & ~undetermined & (np.diag(inverse) * noise > 0.1**2))
    box, ridges = linear.unknowns.box, inverse[loose] / inverse[loose, loose, None]
    steps = np.where(z + _PROBE < box[1], _PROBE, -_PROBE)[loose, None] * ridges
    probes = np.clip(z + steps, *box)
    for i, probe in zip(loose, evaluate_all([linear] * len(loose), list(probes)), strict=True):
        if probe.ok:
            growth = np.sqrt(inverted(probe.jacobian)[0][i, i] / inverse[i, i]) - 1
            skews[i] = growth / (probe.z[i] - z[i])
            is_log[i] = skews[i] > 0.5
    problem, z = rescaled(is_log)
    return problem, problem.at(z)


def _skewed(problem: Problem, reach: np.ndarray) -> np.ndarray:
    """So far in each coordinate, from a `reach` on the scale where its error is constant.

    If the error of x grows as x^p, that scale is x^(1 − p), the transform of Box and Cox.
    """
    power = 1 - np.reshape(problem.unknowns.skews, (-1, 1))
    base = 1 + power * reach
    skewed = np.where(base > 0, base.clip(0) ** (1 / power) - 1, -np.inf)
    return np.where(power < 1, skewed, reach)


def _unskewed(problem: Problem, moves: np.ndarray) -> np.ndarray:
    power = 1 - np.reshape(problem.unknowns.skews, (-1, 1))
    return np.where(power < 1, ((1 + moves).clip(0) ** power - 1) / power, moves)


def wald(problem: Problem, point: Point, uncertainty: Uncertainty, level: float) -> np.ndarray:
    reach = np.outer(uncertainty.quantile(level) * uncertainty.errors, [-1, 1])
    return point.z[:, None] + _skewed(problem, reach)


def profile(problem: Problem, point: Point, uncertainty: Uncertainty, level: float) -> np.ndarray:
    """For each coordinate, where the best fit with it held becomes worse than `level` allows.

    The threshold is scaled for each coordinate so that a linear model gives back its standard
    error, which keeps the interval honest when residuals are correlated.
    """
    ends = np.tile([-np.inf, np.inf], (len(point.z), 1))
    for i in np.flatnonzero(np.isfinite(uncertainty.errors)):
        for side, sign in enumerate((-1, 1)):
            ends[i, side] = _end(problem, point, uncertainty, int(i), sign, level)
    return ends


def _end(
    problem: Problem, point: Point, uncertainty: Uncertainty, i: int, sign: int, level: float
) -> float:
    target, is_held = uncertainty.quantile(level)[i], np.arange(len(point.z)) == i
    ridge = uncertainty.inverse_curvature[i] / uncertainty.inverse_curvature[i, i]
    per_error = uncertainty.covariance[i, i] / uncertainty.inverse_curvature[i, i]
    inside, outside, distance = 0.0, np.inf, min(target * uncertainty.errors[i], 3.0)
    last, is_barred, room = point.z, False, abs(problem.unknowns.box[int(sign > 0), i] - point.z[i])
    for _ in range(30):
        distance = min(distance, room)
        move = sign * (distance - inside)
        start = last + np.where(is_held, move, np.clip(move * ridge, -3, 3))
        search = LocalSearch(problem, start, moving=~is_held)
        run([search], _ITERATIONS)
        reached = np.sqrt(max(search.squares - point.squares, 0) / per_error)
        is_sure = search.converged or search.creeping is not None
        if reached < target and distance == room:
            return sign * np.inf
        if reached < target:
            inside, last = distance, search.z
        else:  # unless solves failed, which says nothing of the data
            outside, is_barred = distance, not is_sure
        if is_sure and abs(reached - target) < 1e-3 * target:
            return start[i]
        if outside - inside < (1e-2 if is_barred else 1e-4) * distance or inside > 20:
            break  # the latter is nine decades in a rate: the data set no limit on this side
        distance *= target / max(reached, target / 3)
        if not inside < distance < outside:
            distance = (inside + outside) / 2
    if is_barred:
        warn(
            f"The profile of {problem.unknowns.labels[i]} meets values that cannot be solved, "
            f"beyond {problem.unknowns.values(last)[i]:.4g}, before the data rule them out. So its "
            "interval is left open on that side."
        )
    return sign * np.inf if is_barred else point.z[i] + sign * outside


def bootstrap(
    problem: Problem, point: Point, uncertainty: Uncertainty, level: float, refits: int, seed: int
) -> np.ndarray:
    """Percentiles of refits to replicated data, widened as a t interval is for few samples."""
    if uncertainty.scarce.all():
        return wald(problem, point, uncertainty, level)
    drawn = itertools.islice(replicates(problem, point, uncertainty, seed), refits)
    searches = [LocalSearch(replicate, point.z) for replicate in drawn]
    run(searches, _ITERATIONS)
    found = np.array([s.z for s in searches if s.converged]).reshape(-1, len(point.z))
    if len(found) < refits:
        warn(
            f"{refits - len(found)} of {refits} bootstrap refits did not converge and are left out."
        )
    unbounded = np.tile([-np.inf, np.inf], (len(point.z), 1))
    if len(found) < 2:
        return unbounded
    quantiles = np.quantile(found, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
    low, middle, high = _unskewed(problem, (quantiles - point.z).T).T
    widening = uncertainty.quantile(level) / special.ndtri((1 + level) / 2) * uncertainty.widening
    reach = widening[:, None] * np.column_stack([low - middle, high - middle])
    lower, upper = problem.unknowns.box
    is_clipped = np.column_stack([quantiles[0] <= lower, quantiles[2] >= upper])
    ends = np.where(is_clipped, unbounded, point.z[:, None] + _skewed(problem, reach))
    # A sample cannot be resampled against itself, so there the standard error stands.
    ends = np.where(uncertainty.scarce[:, None], wald(problem, point, uncertainty, level), ends)
    return np.where(uncertainty.undetermined[:, None], unbounded, ends)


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
        absorbed = [own.predicted_jacobian[b] @ move_without(own, b, inverse) for b in blocks]
        errors = series.observed - own.predicted - np.concatenate(absorbed)
        while True:
            if series.kind in lone:
                observed = predicted
            elif series.noise.correlated:
                signs = np.repeat(rng.choice([-1, 1], len(blocks)), list(map(len, blocks)))
                observed = predicted + signs[:, None] * errors
            else:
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
