"""Plain-word warnings about a finished fit."""

import collections
import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy import special

from .._model.model import piles_up
from .._results.diagnostics import warnings_for
from .blocks import FEWEST_SAMPLES
from .checking_grids import deepened, halved
from .confounding import confounded
from .patterns import patterns_in
from .problem import Point, Problem
from .uncertainty import Uncertainty, nearest_bounds

_SOLVER_NOISE = 1e-5  # in a coordinate
_FINER = (
    "finer",
    "The grid is too coarse for these error bars: halving its cells",
    "Use a finer grid; for measured classes, raise cells_per_class.",
)
_DEEPER = (
    "deeper",
    "The grid does not reach low enough: going down to a tenth of its smallest diameter",
    "Give a grid that reaches lower. If that never ends, the model rests on unmeasured fines.",
)


def on_the_solutions(problem: Problem, point: Point) -> Iterator[str]:
    """What `solve` would have warned about at the estimate."""
    for name, outcome in zip(problem.fitted, point.outcomes, strict=True):
        for doubt in warnings_for(outcome.doubts, problem.trials[name].times):
            yield f"In {name}: {doubt}"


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


def on_the_estimates(problem: Problem, point: Point, uncertainty: Uncertainty) -> Iterator[str]:
    """Parameters on a bound, undetermined, or confounded with each other."""
    unknowns, labels = problem.unknowns, np.array(problem.unknowns.labels)
    bounds, on_bound = nearest_bounds(problem, point)
    for i in np.flatnonzero(on_bound):
        if unknowns.is_magnitude[i] and bounds[i] == 0:
            yield f"{labels[i]} went to 0: the data show no sign of what it drives. Leave that out."
        else:
            yield (
                f"{labels[i]} ended on its bound, {bounds[i]:g}, so that decides it and not the "
                "data, and its error bar means little. Widen the bound, or fix the parameter there."
            )
    unexplained = uncertainty.blind & ~on_bound
    for members, combination in confounded(unknowns, point, uncertainty, ~on_bound):
        verb = "cannot" if uncertainty.blind[members].any() else "can barely"
        unexplained[members] = False
        is_power_law = any(label.endswith("exponent") for label in labels[members])
        yield (
            f"The data {verb} tell {' and '.join(labels[members])} apart. "
            + f"They do determine {combination}. " * bool(combination)
            + "Fix one of them, or add an experiment that separates them."
            + " For a power law, put its reference size among the data." * is_power_law
        )
    if unexplained.any():
        yield (
            f"The data do not depend on {' or '.join(labels[unexplained])} near the estimate, so "
            "that is arbitrary. Fix it or, if the fit is poor, start it elsewhere."
        )


def on_the_noise(problem: Problem, point: Point, uncertainty: Uncertainty) -> Iterator[str]:
    """Too few samples for the default error bars, or a stated noise that the scatter belies."""
    scarce = np.array(problem.unknowns.labels)[uncertainty.scarce & ~uncertainty.blind]
    if len(scarce):
        yield (
            f"Fewer than {FEWEST_SAMPLES} fitted samples bear on {' and '.join(scarce)}, so "
            "error bars are rough and assume the worst. Add samples, or pass a noise model such as "
            "Cumulative(correlated=False)."
        )
    by_noise = collections.defaultdict(list)
    misfits = (misfit for outcome in point.outcomes for misfit in outcome.misfits)
    for series, misfit in zip(problem.series, misfits, strict=True):
        by_noise[" ".join(repr(series.noise).split())].append((series, misfit))
    left = 1 - len(point.z) / problem.data_points
    is_empirical = any(series.noise.correlated for series in problem.series)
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


def on_the_grid(problem: Problem, point: Point, uncertainty: Uncertainty) -> Iterator[str]:
    """How far another grid would move the estimates, by one Gauss–Newton step."""
    checks = {halved: _FINER}
    if any(piles_up(problem.trials[name].setup["model"]) for name in problem.fitted):
        checks[deepened] = _DEEPER
    for grid_of, (kind, fault, remedy) in checks.items():
        other = problem.regridded(grid_of).at(point.z, slopes=False)
        if not other.ok:
            yield f"The model could not be solved on a {kind} grid, so results may depend on that."
            continue
        pull = (other.residuals - point.residuals) @ point.jacobian
        moves = np.abs(uncertainty.inverse_curvature @ pull)
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = np.nan_to_num(moves / uncertainty.errors) * (moves > _SOLVER_NOISE)
        if shares.max() > 0.3:
            label = problem.unknowns.labels[shares.argmax()]
            yield f"{fault} moves {label} by {shares.max():.2g} standard errors. {remedy}"
