"""Error bars from one or two samples of a kind, as in a single survey of a circuit.

If the residuals of a sample have the covariance σ² Ω, the estimates have σ² H Jᵀ Ω J H, summed over
the samples (the notation is that of `uncertainty.py`). A few residuals cannot give Ω itself, but
they can choose among its usual forms:

- A class with the share p errs with a variance that is constant (weighing), or goes as p (counting)
  or as p² (a relative error).
- Neighbouring classes err apart, or together over a short or a long stretch (a smooth misfit).
- Shares are divided by their sum, and a cumulative curve adds their errors up.
- On top of that, each point may have an error of its own (reading, rounding).

Each form gets its own σ, and a weight, by restricted maximum likelihood. That is the likelihood of
what the fit cannot absorb, so it allows for the fitted parameters.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ..noise import Cumulative
from .levels import point_levels
from .series import ClassView, Misfit, Series

Sample = tuple[Series, Misfit, int]  # the last is its row

_TRUST = 4  # a stated noise level counts as much as this many residuals


class Form(NamedTuple):
    power: float  # of a class's share, in its variance
    stretch: float  # over which classes err together, as a share of their number
    own: float  # the variance of each point's own error, as a share of the largest


_FORMS = list(
    itertools.starmap(Form, itertools.product((0, 1, 2), (0, 0.05, 0.2), (1e-3, 0.03, 1)))
)


def modelled_covariance(
    samples: list[Sample], response: np.ndarray, spread: float
) -> tuple[np.ndarray, int]:
    """What these samples add to the covariance of the estimates, and its degrees of freedom.

    `response` stands for H. `spread` is the residuals' standard deviation, as far as it is known.
    """
    tables = [np.column_stack([m.residual_jacobian[i], m.residuals[i]]) for _, m, i in samples]
    sizes = np.abs(np.vstack(tables)).max(axis=0)
    # Where a curve is level at 0 or 100%, neither the model nor the data can err.
    live = [np.any(np.abs(table) > 1e-3 * sizes, axis=1) for table in tables]
    tables = [table[kept] for table, kept in zip(tables, live, strict=True)]
    jacobian, residuals = np.hsplit(np.vstack(tables), [-1])
    absorbed = linalg.orth(jacobian / np.where(sizes > 0, sizes, 1)[:-1], rcond=1e-6)
    freedom = len(residuals) - absorbed.shape[1]
    prior = _TRUST if samples[0][0].noise.is_stated else int(freedom == 0)
    starts = np.cumsum([len(table) for table in tables])[:-1]
    pieces = np.split(np.column_stack([absorbed, residuals]), starts)

    covariances, likelihoods = [], []
    for form in _FORMS:
        omegas = (_omega(*s, form)[np.ix_(k, k)] for s, k in zip(samples, live, strict=True))
        roots = list(map(np.linalg.cholesky, omegas))
        white = np.vstack(list(map(np.linalg.solve, roots, pieces)))
        diagonal = np.append(np.abs(np.diag(np.linalg.qr(white, mode="r"))), 0)
        *fitted, left = diagonal[: white.shape[1]]
        variance = (left**2 + prior * spread**2) / (freedom + prior)
        volume = np.log(np.concatenate([fitted, *map(np.diag, roots)])).sum()
        likelihoods.append(-volume - (freedom + prior) / 2 * np.log(variance + 1e-300))
        moves = np.vstack([root.T @ t[:, :-1] for root, t in zip(roots, tables, strict=True)])
        covariances.append(variance * response @ moves.T @ moves @ response)

    weights = special.softmax(likelihoods)
    covariance = np.tensordot(weights, covariances, 1)
    # Variances are averaged as logarithms, or one unlikely form with a huge one would decide.
    ratios = (np.einsum("kii->ki", covariances) + 1e-300) / (np.diag(covariance) + 1e-300)
    shrinkage = np.exp(weights @ np.log(ratios.clip(1e-300)) / 2)
    return covariance * np.outer(shrinkage, shrinkage), freedom + prior


def _omega(series: Series, misfit: Misfit, row: int, form: Form) -> np.ndarray:
    """The covariance of one sample's residuals, with a largest variance of 1."""
    count, amounts = series.seen.shape[1], np.maximum(misfit.predicted[row], 0)
    if not series.noise.correlated:
        return np.eye(count)
    has_classes = isinstance(series.view, ClassView)
    shares = amounts / amounts.sum() if has_classes else np.ones(count)
    deviations = (shares + 0.01 / count) ** (form.power / 2) * series.seen[row]
    length = form.stretch * max(count, 20)
    omega = linalg.toeplitz(np.exp(-np.arange(count) / max(length, 1e-9)))
    omega *= np.outer(deviations, deviations)
    if isinstance(series.noise, Cumulative):
        closure = np.eye(count) - shares[:, None] * (getattr(series.view, "scale", None) is None)
        levels = np.broadcast_to(point_levels(series.noise), series.seen.shape)[row]
        summed = closure.cumsum(axis=0) / levels[:, None]
        omega = summed @ omega @ summed.T
    return (1 - form.own) * omega / (omega.diagonal().max() or 1) + form.own * np.eye(count)
