"""Plain-word warnings about a finished fit."""

import collections
import dataclasses
import itertools
import re
from collections.abc import Iterator

import numpy as np
from scipy import special

from .._core.parameters import Free, leaves
from .._core.sizes import sphere_diameter, sphere_volume
from .._model.model import piles_up
from .._population.distribution import Distribution
from .._population.measurement import Measurement
from .._results.diagnostics import warnings_for
from .experiment import Data, fitted_data, kinds_of
from .grids import deepened, halved
from .least_squares import LocalSearch, run
from .levels import in_words
from .patterns import patterns_in
from .problem import Point, Problem
from .resampling import FEWEST_SAMPLES
from .scales import diameters_in
from .series import ClassView, Misfit, Series
from .uncertainty import Uncertainty, is_correlated, nearest_bounds
from .unknowns import Unknowns

_SOLVER_NOISE = 1e-5  # in a coordinate
# The fields of a power law, and the power of the diameter that its size is
_POWER_LAWS = ("exponent", "reference", 3), ("alpha", "reference_diameter", 1)
_FINER = (
    "finer",
    "The grid is too coarse for these error bars: halving its cells",
    "Give a finer grid.",
)
_DEEPER = (
    "deeper",
    "The grid does not reach low enough: going down to a tenth of its smallest diameter",
    "Give a grid that reaches lower. If that never ends, the model rests on unmeasured fines.",
)
_WEAK = 0.01  # an eigenvalue of the scaled JᵀJ; for a pair, 1 less their correlation
_LOOSE = 0.2  # a coordinate with a smaller error is known well enough all the same


def on_the_solutions(problem: Problem, point: Point) -> Iterator[str]:
    """What `solve` would have warned about at the estimate."""
    for name, outcome in zip(problem.fitted, point.outcomes, strict=True):
        for warning in warnings_for(outcome.diagnostics, problem.trials[name].times):
            yield f"In {name}: " + re.sub(r" See \.\w+\.$", "", warning)  # a fit has no such field


def on_the_residuals(
    problem: Problem, point: Point, uncertainty: Uncertainty | None
) -> Iterator[str]:
    """The worst place where the model misses systematically."""
    if uncertainty and uncertainty.disputed.any():  # the offsets of runs have their own warning
        pairs = zip(point.outcomes, uncertainty.runs, strict=True)
        point = dataclasses.replace(
            point, outcomes=[o._replace(misfits=tuple(run.misfits)) for o, run in pairs]
        )
    patterns = list(patterns_in(problem, point))
    if patterns:
        name, _, words, is_systematic = max(patterns, key=lambda p: (p.is_systematic, p.worst))
        others = dict.fromkeys(p.experiment for p in patterns if p.experiment != name)
        also = f" So it does in {', '.join(others)}." * bool(others)
        how = " systematically" if is_systematic else ", or they are very noisy"
        yield (
            f"The model misses the data{how}: in {name}, {words}.{also} Error bars do not cover "
            "what a model lacks. Look at the residuals."
        )


def on_the_end_classes(problem: Problem, point: Point) -> Iterator[str]:
    """Whether a misfit in an end class comes from lumping into it what lies beyond the range."""
    trials = {}
    for name, outcome in zip(problem.fitted, point.outcomes, strict=True):
        trial, kinds = problem.trials[name], fitted_data(problem.experiments[name]).values()
        if any(map(_may_be_from_lumping, trial.series, outcome.misfits, kinds)):
            series = tuple(map(_unseen, trial.series, kinds))
            trials[name] = dataclasses.replace(trial, series=series)
    if trials:
        # Lumping can draw the estimate far from the other optimum, so the start is tried too.
        unseen = problem.with_trials(trials).explicit_only()
        searches = [LocalSearch(unseen, z) for z in (point.z, problem.unknowns.origin)]
        run(searches, 8)
        if (squares := min(search.squares for search in searches)) < 0.8 * point.squares:
            yield (
                f"In {', '.join(trials)}, much of the misfit comes from lumping the model's "
                "particles beyond the measured range into an end class. If the instrument does "
                'not see those, give the experiment outside="unseen". That lowers the sum of '
                f"squares by {1 - squares / point.squares:.0%}."
            )


def _may_be_from_lumping(series: Series, misfit: Misfit, data: Data) -> bool:
    """A misfit in an end class; or a large one, which the fit may have spread over all."""
    if not (isinstance(data, Measurement) and isinstance(series.view, ClassView)):
        return False
    errors = (misfit.predicted - series.observed) / series.observed.sum(axis=1, keepdims=True)
    sizes, ends = np.sqrt(np.mean(errors**2, axis=0)), [0, -1]
    is_lumped = series.view.edges[ends] != sphere_volume(data.diameter_edges)[ends]
    is_suspect = (sizes[ends] > max(sizes.max() / 2, 2e-3)) | (sizes.max() > 0.02)
    return bool(np.any(is_lumped & is_suspect))


def _unseen(series: Series, data: Data) -> Series:
    view = ClassView(data, "unseen") if isinstance(data, Measurement) else series.view
    return dataclasses.replace(series, view=view)


def on_the_estimates(problem: Problem, point: Point, uncertainty: Uncertainty) -> Iterator[str]:
    """Parameters on a bound, undetermined, or confounded with each other."""
    unknowns, labels = problem.unknowns, np.array(problem.unknowns.labels)
    bounds, on_bound = nearest_bounds(problem, point)
    for i in np.flatnonzero(on_bound):
        if unknowns.is_rate_constant[i] and bounds[i] == 0:
            yield f"{labels[i]} went to 0: the data show no sign of what it drives. Leave that out."
        else:
            remedy = "It can go no further: if that is not plausible, the model lacks something"
            if bounds[i] not in unknowns.limits[:, i]:
                remedy = "Widen the bound, or fix the parameter there"
            yield (
                f"{labels[i]} ended on its bound, {bounds[i]:g}, so that decides it and not the "
                f"data. {remedy}."
            )
    unexplained = uncertainty.undetermined & ~on_bound
    for members in _confounded(point, uncertainty, ~on_bound):
        combination = _determined(unknowns, point, uncertainty, members)
        verb = "cannot" if uncertainty.undetermined[members].any() else "can barely"
        unexplained[members] = False
        yield (
            f"The data {verb} tell {' and '.join(labels[members])} apart. "
            + f"They do determine {combination}. " * bool(combination)
            + f"Fix {'one' if len(members) == 2 else 'some'} of them"
            + ", or add an experiment that separates them."
            + _on_the_reference(problem, point, members)
        )
    if unexplained.any():
        yield (
            f"The data do not depend on {' or '.join(labels[unexplained])} near the estimate, so "
            "that is arbitrary. Fix it or, if the fit is poor, start it elsewhere."
        )


def _on_the_reference(problem: Problem, point: Point, members: np.ndarray) -> str:
    """A power law's rate and exponent go together if its reference size is far from the data."""
    unknowns = problem.unknowns
    index = {unknowns.labels[i]: i for i in members}
    stated = {leaf.name: leaf.value for leaf in leaves(problem.model)}
    by_value = point.jacobian / unknowns.derivatives(point.z)
    for owner, (exponent, reference, power) in itertools.product(
        {place.rpartition(".")[0] for place in problem.places}, _POWER_LAWS
    ):
        i, j = (index.get(problem.places.get(f"{owner}.{f}", "")) for f in ("rate", exponent))
        size = stated.get(f"{owner}.{reference}")
        if i is None or j is None or size is None or isinstance(size, Free):
            continue
        # The derivative by the exponent is that by log(rate), times log(size / reference).
        rate = by_value[:, i] * unknowns.values(point.z)[i]
        log_ratio = rate @ by_value[:, j] / (rate @ rate)
        diameter = float(sphere_diameter(size) if power == 3 else size)
        if abs(log_ratio) > power and not _is_among_the_data(problem, diameter):
            side = "above" if log_ratio < 0 else "below"
            return f" Or move {owner}.{reference}, which lies {side} the data's sizes, among them."
    return ""


def _is_among_the_data(problem: Problem, diameter: float) -> bool:
    kinds = [data for name in problem.fitted for data in kinds_of(problem.experiments[name])]
    known = np.concatenate([diameters_in(data) for data in kinds])
    return bool(len(known) and known.min() / 2 <= diameter <= 2 * known.max())


def on_the_noise(problem: Problem, point: Point, uncertainty: Uncertainty) -> Iterator[str]:
    """Too few samples for the default error bars, or a stated noise that the scatter belies."""
    scarce = np.array(problem.unknowns.labels)[uncertainty.rough & ~uncertainty.undetermined]
    if len(scarce):
        yield (
            f"Fewer than {FEWEST_SAMPLES} fitted samples bear on {' and '.join(scarce)}, so "
            "the error bars rest on a model of the noise. They miss an error that shifts a whole "
            "sample as those parameters would. Add samples."
        )
    by_noise = collections.defaultdict(list)
    misfits = (misfit for outcome in point.outcomes for misfit in outcome.misfits)
    for series, misfit in zip(problem.series, misfits, strict=True):
        by_noise[" ".join(in_words(series.noise).split())].append((series, misfit))
    left = 1 - len(point.z) / problem.data_points
    is_empirical = is_correlated(problem)
    for noise, pairs in by_noise.items() if problem.series[0].noise.is_stated else ():
        freedom = left * sum(series.data_points for series, _ in pairs)
        variance = sum(np.sum(misfit.residuals**2) for _, misfit in pairs) / freedom
        if pairs[0][0].noise.correlated:  # a sample may count as little as one value
            freedom = min(freedom, sum(len(series.rows) for series, _ in pairs))
        is_too_much = variance > max(2, special.chdtri(freedom, 1e-4) / freedom)
        # Most classes may be empty, and so without error.
        if is_too_much or variance < min(0.04, special.chdtri(freedom, 1 - 1e-4) / freedom):
            outcome = (
                "The error bars follow the scatter, but data are weighed by what is stated."
                if is_empirical
                else f"So the error bars are too {'small' if is_too_much else 'large'}."
            )
            yield (
                f"The data scatter {np.sqrt(variance):.2g} times as much as {noise} states. "
                f"{outcome} Correct the noise{'' if is_empirical else ', or use correlated=True'}."
            )


def on_the_runs(problem: Problem, uncertainty: Uncertainty) -> Iterator[str]:
    if uncertainty.disputed.any():
        labels = " and ".join(np.array(problem.unknowns.labels)[uncertainty.disputed])
        yield (
            f"The experiments disagree on {labels} beyond their own scatter. The error bars "
            "include that variation between runs. If the runs differ for a reason, put it into the "
            "model, or give each its own unknown."
        )


def on_the_grid(
    problem: Problem, point: Point, uncertainty: Uncertainty, *, is_given: bool
) -> Iterator[str]:
    """How far another grid would move the estimates, by one Gauss–Newton step."""
    is_given |= any(isinstance(e.initial, Distribution) for e in problem.experiments.values())
    checks = {halved: _FINER if is_given else (*_FINER[:2], "Raise cells_per_class.")}
    if any(piles_up(problem.trials[name].setup["model"]) for name in problem.fitted):
        checks[deepened] = _DEEPER
    for grid_of, (kind, fault, remedy) in checks.items():
        other = problem.regridded(grid_of).at(point.z, with_jacobian=False)
        if not other.ok:
            yield f"The model could not be solved on a {kind} grid, so results may depend on that."
            continue
        gradient = (other.residuals - point.residuals) @ point.jacobian
        moves = np.abs(uncertainty.inverse_curvature @ gradient)
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = np.nan_to_num(moves / uncertainty.errors) * (moves > _SOLVER_NOISE)
        if shares.max() > 0.3:
            label = problem.unknowns.labels[shares.argmax()]
            yield f"{fault} moves {label} by {shares.max():.2g} standard errors. {remedy}"


def _confounded(point: Point, uncertainty: Uncertainty, among: np.ndarray) -> Iterator[np.ndarray]:
    """Each group of unknowns whose effects the data can hardly tell apart."""
    norms = np.linalg.norm(point.jacobian, axis=0)
    indices = np.flatnonzero(among & (norms > 1e-10 * norms.max()))
    columns, groups = point.jacobian[:, indices] / norms[indices], list[set[int]]()
    strengths, directions = np.linalg.eigh(columns.T @ columns)
    for direction in directions.T[strengths < _WEAK]:
        new = indices[np.abs(direction) > 0.25 * np.abs(direction).max()]
        if len(new) > 1 and uncertainty.errors[new].max() > _LOOSE:  # overlapping groups are one
            joined = set(new).union(*(group for group in groups if group & set(new)))
            groups = [group for group in groups if not group & joined] + [joined]
    return (np.array(sorted(group)) for group in groups)


def _determined(
    unknowns: Unknowns, point: Point, uncertainty: Uncertainty, members: np.ndarray
) -> str:
    """The first member, corrected for all that the others do in its likeness; "" if loose."""
    values, derivatives = unknowns.values(point.z), unknowns.derivatives(point.z)
    is_log = (unknowns.lower >= 0) & (
        unknowns.is_rate_constant | (unknowns.upper == np.inf) & (unknowns.lower == 0)
    )
    members = members[np.lexsort((~is_log[members], ~unknowns.is_rate_constant[members]))]
    columns, lead = point.jacobian[:, members], members[0]
    weights = columns[:, 0] @ columns / (columns[:, 0] @ columns[:, 0])
    per_coordinate = (derivatives / np.where(is_log, values, 1))[members]
    covariance = uncertainty.covariance[np.ix_(members, members)]
    error = abs(per_coordinate[0]) * np.sqrt(max(weights @ covariance @ weights, 0))
    is_loose = error > 0.5 * abs(per_coordinate[0])

    words = unknowns.labels[lead]
    weights = weights * per_coordinate[0] / per_coordinate
    for i, weight in zip(members[1:], weights[1:], strict=True):
        name = unknowns.labels[i]
        if is_log[lead]:
            words += f" × {name}^{weight:.3g}" if is_log[i] else f" × exp({weight:.3g} {name})"
        else:
            term = f"ln({name})" if is_log[i] else name
            words += f" {'-' if weight < 0 else '+'} {abs(weight):.3g} {term}"
    amount = f"{100 * error:.2g}%" if is_log[lead] else f"{error:.2g}"
    return f"{words.replace('^1 ', ' ').removesuffix('^1')}, to ± {amount}" * (not is_loose)
