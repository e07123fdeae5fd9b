"""Samples in the blocks that are left out together. The notation is that of `uncertainty.py`."""

import collections
from collections.abc import Hashable

import numpy as np

from .levels import sample_levels
from .series import Misfit, Series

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


def slopes_in(misfit: Misfit, block: np.ndarray) -> np.ndarray:
    return misfit.residual_slopes[block].reshape(-1, misfit.residual_slopes.shape[-1])


def move_without(misfit: Misfit, block: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """How far the estimate moves, to first order, when a block of samples is left out."""
    slopes = slopes_in(misfit, block)
    scales = np.sqrt(np.diag(inverse))  # or a coordinate that hardly matters would be cut off
    scales = np.where(scales > 0, scales, 1)
    rest = np.eye(len(inverse)) - inverse @ slopes.T @ slopes * scales / scales[:, None]
    pull = inverse @ slopes.T @ misfit.residuals[block].ravel()
    return scales * np.linalg.lstsq(rest, pull / scales, rcond=1e-6)[0]
