"""The entry point of estimation."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from .._core import memory
from .._core.errors import InputError, SolveError, warn
from .._discretise.schemes import VAM, AbstractScheme
from .._model.model import Model
from .._population.grids import Grid
from .._population.measurement import Measurement
from .._solve.diagnose import explain
from .._solve.stepping.settings import MAX_STEPS, Settings
from ..noise import AbstractNoise
from . import advice
from .experiment import Experiment, Summaries
from .grids import halved
from .intervals import for_error_bars
from .levels import in_words
from .minimise import MOST_WITH_ERRORS, Minimiser
from .predicting import predictions_at
from .problem import Point, Problem
from .result import Fit, Minimum
from .uncertainty import assess

if TYPE_CHECKING:  # most fits never wait for it to load
    import optax

Run = Measurement | Summaries | Experiment
_VAM = VAM()

_FLOATS_PER_START = 10_000  # each search keeps its residuals and their Jacobian


def fit(
    model: Model,
    measurements: Run | Sequence[Run],
    *,
    held_out: Run | Sequence[Run] = (),
    noise: AbstractNoise | Sequence[AbstractNoise | None] | None = None,
    optimiser: "optax.GradientTransformation | None" = None,
    max_iterations: int | None = None,
    starts: int = 1,
    seed: int = 0,
    cells_per_class: int | None = None,
    grid: Grid | None = None,
    check_grid: bool = True,
    scheme: AbstractScheme = _VAM,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int = MAX_STEPS,
    progress: Callable[[int, float], object] | None = None,
    max_step: float | None = None,
) -> Fit:
    """Estimate the `Free` numbers of a model. Ctrl-C ends the search and keeps its best point.

    One `Free` object in several places is one unknown, named after the first of them.

    Args:
        model: The mechanisms or the circuit, with `Free` in place of each unknown number. It needs
            no start, and a rate's start may be orders of magnitude off.
        measurements: The data of one experiment, or a list. Wrap one in `Experiment` to give it
            an initial state, conditions or unknowns of its own.
        held_out: Experiments to predict and score, but not to fit.
        noise: The error model; by default `noise.Cumulative()`, or `Relative()` for summaries.
            If each experiment has several kinds of data, a list gives one for each.
        optimiser: An Optax optimiser; by default, SciPy's `least_squares` on exact Jacobians.
        max_iterations: The limit for each start: by default 100, or 1000 with Optax.
        starts: How many points to search from: the given or found one, and others spread over a
            factor of 10 each way in rates, and over ±1 in exponents.
        seed: The random seed for those.
        cells_per_class: How finely the model's grid splits each measured class; by default into
            2 to 8 cells, each about 7% in diameter.
        grid: A grid of your own instead.
        check_grid: Solve on a finer and on a deeper grid, and warn if either moves an estimate.
        scheme: As for `solve`.
        rtol: As for `solve`.
        atol: As for `solve`.
        max_steps: As for `solve`.
        progress: Called after each iteration with its number and the best sum of squares.
        max_step: As for `solve`.
    """
    limit = (1000 if optimiser else 100) if max_iterations is None else max_iterations
    counts = {"starts": starts, "max_iterations": limit, "cells_per_class": cells_per_class}
    for name, value in counts.items():
        if value is not None and not (isinstance(value, Integral) and value >= 1):
            raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")
    memory.require(_FLOATS_PER_START * starts, f"{starts:,} starts", "Ask for fewer.")
    if optimiser is not None and not _is_from_optax(optimiser):
        raise InputError(
            f"optimiser must be from Optax, such as optax.adam(0.05), not {optimiser!r}."
        )
    if not (fitted := _experiments(measurements)):
        raise InputError(
            "There is nothing to fit: give at least one experiment that is not held out."
        )
    settings = Settings.of(scheme, None, rtol, atol, max_steps, None, max_step)
    settings = settings._replace(stability_limited=True)
    problem = Problem.of(
        model, fitted, _experiments(held_out), settings, noise, grid, cells_per_class
    )
    with_errors = len(problem.unknowns.start) <= MOST_WITH_ERRORS
    with_jacobian = with_errors or optimiser is None
    if check_grid and with_errors:
        _compile_meanwhile(problem.regridded(halved))
    minimiser = Minimiser(problem, starts, seed, limit, progress)
    problem, z, iterations, failure, interrupted = minimiser.run(optimiser)
    point = _checked(problem, problem.at(z, with_jacobian=with_jacobian))
    warnings = [*filter(None, [failure]), *advice.on_the_solutions(problem, point)]
    model, uncertainty = problem.model_at(z), None
    estimates = problem.unknowns.unpack(problem.unknowns.values(z))
    if with_errors:
        problem, point = for_error_bars(problem, point)
        z, uncertainty = point.z, assess(problem, point)
    if not interrupted:  # the rest is true only of a search that has ended
        warnings += advice.on_the_residuals(problem, point, uncertainty)
    if uncertainty and not interrupted:
        warnings += advice.on_the_end_classes(problem, point)
        warnings += advice.on_the_estimates(problem, point, uncertainty)
        warnings += advice.on_the_noise(problem, point, uncertainty)
        warnings += advice.on_the_runs(problem, uncertainty)
        if check_grid:
            warnings += advice.on_the_grid(problem, point, uncertainty, is_given=grid is not None)
    predictions = dict(predictions_at(problem, z, uncertainty, with_jacobian=with_jacobian))
    for name in (name for name, prediction in predictions.items() if prediction.rms == np.inf):
        warnings.append(f"The fitted model cannot be solved for {name}, so its RMS is infinite.")
    for warning in warnings:
        warn(warning)

    unknowns, errors, correlations = problem.unknowns, {}, None
    if uncertainty:
        errors = unknowns.unpack(uncertainty.errors * unknowns.derivatives(z))
        correlations = uncertainty.correlations
    return Fit(
        model=model,
        estimates=estimates,
        standard_errors=errors,
        correlations=correlations,
        units=unknowns.units,
        predictions=predictions,
        warnings=warnings,
        converged=failure is None,
        iterations=iterations,
        sum_of_squares=point.squares,
        dispersion=uncertainty.dispersion if uncertainty else None,
        noise="; ".join(in_words(series.noise) for series in problem.series),
        interrupted=interrupted,
        error_method=uncertainty.method if uncertainty else "",
        _minimum=Minimum(problem, point, uncertainty) if uncertainty else None,
    )


def _compile_meanwhile(problem: Problem) -> None:
    """XLA leaves a core and the interpreter free. Any error will come again when it matters."""
    unknowns, pool = problem.unknowns, ThreadPoolExecutor(1)
    # Rates that are far too slow are quick to solve.
    idle = unknowns.origin - 50 * (unknowns.is_rate_constant & (unknowns.lower == 0))
    pool.submit(problem.explicit_only().at, idle, with_jacobian=False)
    pool.shutdown(wait=False)


def _is_from_optax(optimiser: object) -> bool:
    import optax

    return isinstance(optimiser, optax.GradientTransformation)


def _experiments(data: Run | Sequence[Run]) -> list[Experiment]:
    items = data if isinstance(data, list | tuple) else [data]
    return [item if isinstance(item, Experiment) else Experiment(item) for item in items]  # type: ignore[arg-type]


def _checked(problem: Problem, point: Point) -> Point:
    guessed = np.array(problem.unknowns.labels)[problem.unknowns.is_guessed]
    hint = f" Or give {' and '.join(guessed)} a rough start." * bool(len(guessed))
    for outcome in point.outcomes:
        if outcome.status:
            error = explain(int(outcome.status), float(outcome.reached))
            raise type(error)(
                f"The model cannot be solved at the starting values, nor with slower rates. "
                f"{error}{hint}"
            )
    if not point.ok:
        raise SolveError(
            "At the starting values the prediction or its derivative is not finite. Check that "
            f"the model leaves particles in the measured range, and try another start.{hint}"
        )
    return point
