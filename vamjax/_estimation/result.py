"""What a fit returns, and how fits of the same data compare."""

import dataclasses
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from .._core.errors import InputError, unknown, warn
from .._model.model import Model
from . import intervals, storage
from .prediction import Prediction
from .problem import Point, Problem
from .uncertainty import Uncertainty

if TYPE_CHECKING:
    import pandas

Intervals = dict[str, tuple[Any, Any]]
"""For each parameter, its two ends: floats, or arrays for an array."""


class Minimum(NamedTuple):
    """What refitting needs, which a saved fit does not keep."""

    problem: Problem
    point: Point
    uncertainty: Uncertainty


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Estimates with their errors. Parameters go by dotted name, and are in SI.

    Attributes:
        model: The model with the shared estimates in place, ready for `solve` or `sweep`.
        estimates: The best value of each free parameter.
        standard_errors: Their standard errors; infinite for what the data leave undetermined, and
            empty for a learned kernel.
        correlations: Their correlation matrix, in the order of `estimates`; None if errors are.
        units: The SI unit of each.
        predictions: Each experiment beside the model, by name.
        warnings: What a reader of these numbers must know.
        converged: Whether the optimiser reached a minimum.
        iterations: How many it took.
        sum_of_squares: What it minimised.
        dispersion: The rise in that sum which one standard error is worth; None if errors are.
        noise: The error models, in words.
        interrupted: Whether Ctrl-C ended the search, so that this is only its best point so far.
        error_method: How the standard errors were found, in words; empty if there are none.
    """

    model: Model
    estimates: dict[str, Any]
    standard_errors: dict[str, Any]
    correlations: np.ndarray | None
    units: dict[str, str]
    predictions: dict[str, Prediction]
    warnings: list[str]
    converged: bool
    iterations: int
    sum_of_squares: float
    dispersion: float | None
    noise: str
    interrupted: bool = False
    error_method: str = ""
    _minimum: Minimum | None = None

    @property
    def rms(self) -> dict[str, float]:
        """`Prediction.rms` of each experiment, held-out ones included."""
        return {name: prediction.rms for name, prediction in self.predictions.items()}

    def intervals(
        self,
        method: Literal["wald", "profile", "bootstrap"] = "wald",
        *,
        level: float = 0.95,
        refits: int = 200,
        seed: int = 0,
    ) -> Intervals:
        """Confidence intervals. A bound clips them, and does not otherwise change them.

        Args:
            method: "wald" takes the standard errors, on a log scale for most rates. "profile"
                follows the sum of squares, scaled to them. "bootstrap" refits to made-up
                replicates, and gives Wald's interval where samples are too few to resample.
            level: The share of such intervals that should hold the truth.
            refits: How many times the bootstrap refits.
            seed: Its random seed.
        """
        if not 0 < level < 1 or refits < 2:
            raise InputError("level lies between 0 and 1 (0.95 for 95%), and refits is at least 2.")
        minimum = self._live()
        if method == "wald":
            ends = intervals.wald(*minimum, level)
        elif method == "profile":
            ends = intervals.profile(*minimum, level)
        elif method == "bootstrap":
            ends = intervals.bootstrap(*minimum, level, refits, seed)
        else:
            raise unknown("interval method", method, ["wald", "profile", "bootstrap"])
        unknowns = minimum.problem.unknowns
        values = np.clip(unknowns.values(ends.T), unknowns.lower, unknowns.upper)
        values = np.where(np.abs(values) > 1e100, np.copysign(np.inf, values), values)
        lower, upper = map(unknowns.unpack, np.where(np.abs(values) < 1e-100, 0, values))
        return {name: (lower[name], upper[name]) for name in lower}

    def log_likelihood(self, values: Mapping[str, ArrayLike]) -> jax.Array:
        """The log-likelihood, up to a constant, of a dict like `estimates`: a JAX function.

        For correlated or estimated noise it is tempered by `dispersion`, so that its width agrees
        with the standard errors on average. It is −inf outside the bounds and where solving fails.
        """
        problem, point, uncertainty = self._live()
        problem = problem.with_solvers_of(point)
        unknowns, vector = problem.unknowns, problem.unknowns.pack(values)
        inside = jnp.all((unknowns.lower <= vector) & (vector <= unknowns.upper))
        squares = problem.squares(jnp.where(inside, vector, unknowns.start))
        return jnp.where(inside, -squares / (2 * uncertainty.dispersion), -jnp.inf)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fit as JSON."""
        storage.write(self, path, overwrite=overwrite)

    @staticmethod
    def load(path: str | os.PathLike[str], *, like: Model | None = None) -> "Fit":
        """Read a saved fit. If its model holds your own functions, pass that model as `like`."""
        return storage.read(path, like, Fit)

    def __repr__(self) -> str:
        lines = [
            f"Fit, {'' if self.converged else 'not '}converged in {self.iterations} iterations"
        ]
        for name, value in self.estimates.items():
            if np.ndim(value):
                lines.append(f"  {name}: {np.size(value)} numbers")
                continue
            error = f" ± {self.standard_errors[name]:.2g}" if self.standard_errors else ""
            lines.append(f"  {name} = {value:.4g}{error} {self.units[name]}".rstrip())
        for name, prediction in self.predictions.items():
            rms = f"{prediction.rms:.3g} {prediction.rms_unit}".replace(" %", "%").rstrip()
            lines.append(f"  RMS of {name}{' (held out)' * prediction.held_out}: {rms}")
        lines += [f"  Errors from {self.error_method}"] * bool(self.error_method)
        return "\n".join(lines + [f"  Warning: {warning}" for warning in self.warnings])

    def _live(self) -> Minimum:
        if self._minimum is None:
            raise InputError(
                "This needs a fit made in this process, with standard errors. A loaded fit keeps "
                "its results only, and a learned kernel has no errors."
            )
        return self._minimum


def compare(fits: Mapping[str, Fit]) -> "pandas.DataFrame":
    """Rank fits of the same data by a quasi-AIC, best first, with their held-out error.

    Each model's criterion is its sum of squares over the best model's `dispersion`, plus 2 for
    each parameter. That is AIC for stated independent noise, and the quasi-likelihood AIC
    otherwise, so that correlated classes do not count as independent evidence.

    Returns:
        A row for each model. A `delta_aic` under 2 is no evidence against it, and over 10 is
        strong; `weight` is its Akaike weight.
    """
    import pandas

    if len(fits) < 2:
        raise InputError('compare needs two or more fits by name: {"a": fit_a, "b": fit_b}.')
    best = min(fits.values(), key=lambda fit: fit.sum_of_squares)
    for name, fit in fits.items():
        if not _same_data(fit, best):
            raise InputError(
                "Fits can be compared only on the same data and error model. Refit them so."
            )
        if not fit.converged:
            warn(f"The fit of {name} did not converge, so it may deserve a better rank.")
    with_errors = [fit for fit in fits.values() if fit.dispersion]
    if not with_errors:
        raise InputError(
            "None of these fits has error bars to scale by. Compare their .rms instead."
        )
    dispersion = min(with_errors, key=lambda fit: fit.sum_of_squares).dispersion
    sizes = np.array([sum(map(np.size, fit.estimates.values())) for fit in fits.values()])
    aic = np.array([fit.sum_of_squares for fit in fits.values()]) / dispersion + 2 * sizes
    support = np.exp((aic.min() - aic) / 2)
    columns = {"parameters": sizes, "delta_aic": aic - aic.min(), "weight": support / support.sum()}
    for title, held_out in (("rms_fitted", False), ("rms_held_out", True)):
        scores = [_scores(fit, held_out) for fit in fits.values()]
        if scores[0]:
            columns[title] = np.sqrt(np.mean(np.square(scores), axis=1))
    return pandas.DataFrame(columns, index=pandas.Index(fits, name="model")).sort_values(
        "delta_aic"
    )


def _scores(fit: Fit, held_out: bool) -> list[float]:
    """Those that can be averaged: in the unit of the first."""
    chosen = [p for p in fit.predictions.values() if p.held_out == held_out]
    return [p.rms for p in chosen if p.rms_unit == chosen[0].rms_unit]


def _same_data(one: Fit, other: Fit) -> bool:
    ours, theirs = one.predictions.values(), other.predictions.values()
    return (one.noise, len(ours)) == (other.noise, len(theirs)) and all(
        a.held_out == b.held_out and np.array_equal(a.observed, b.observed, equal_nan=True)
        for a, b in zip(ours, theirs, strict=True)
    )
