"""Noise levels that are given for each sample or for each point, as tables beside the data."""

import re

import equinox as eqx
import numpy as np

from .._core.errors import InputError, warn
from ..noise import Absolute, AbstractGaussian, AbstractNoise, Multinomial, Poisson

_POWERS = {"sigma": 1.0, "sampled_volume": -0.5, "counted": -0.5}  # to which the error goes


def _table_in(noise: AbstractNoise | None) -> tuple[str, np.ndarray] | None:
    """The field that holds the level, and its value, unless that is one number."""
    is_ours = isinstance(noise, AbstractGaussian | Poisson | Multinomial)
    names = (name for name in _POWERS if is_ours and np.ndim(getattr(noise, name, 0)))
    return next(((name, np.asarray(getattr(noise, name))) for name in names), None)


def _holding(noise: AbstractNoise, name: str, table: np.ndarray) -> AbstractNoise:
    return eqx.tree_at(lambda one: getattr(one, name), noise, table)


def with_levels_checked(
    noise: AbstractNoise, shape: tuple[int, ...], starts_the_run: bool
) -> AbstractNoise:
    """`noise` with a row of levels for each sample of data that have this shape."""
    if not (found := _table_in(noise)):
        return noise
    (name, table), (samples, columns) = found, shape
    field = f"{type(noise).__name__}: {name}"
    if starts_the_run and isinstance(noise, Multinomial) and table.shape == (samples - 1, 1):
        table = np.vstack([table[:1], table])  # a column of counts may leave the start out
    if table.ndim == 1:
        is_row = len(table) == columns and (columns != samples or isinstance(noise, Absolute))
        if 1 < len(table) == samples == columns:
            warn(
                f"{field} has as many values as there are samples, and as each sample has points. "
                f"It is read as one for each {'point of a sample' if is_row else 'sample'}. Write "
                "[[a], [b], …] for samples, or [[a, b, …]] for the points of every sample."
            )
        table = table[None] if is_row else table[:, None]
    if table.ndim > 2 or len(table) not in (1, samples) or table.shape[1] not in (1, columns):
        raise InputError(
            f"{field} has the shape {found[1].shape}, but the data have {samples} samples"
            f"{', counting the one that serves as the start,' * starts_the_run} of {columns} "
            f"values each. Give one number, {samples} numbers, or a table of {samples} by "
            f"{columns}. Experiments of other shapes need a noise of their own."
        )
    return _holding(noise, name, np.broadcast_to(table, (samples, table.shape[1])))


def for_samples(noise: AbstractNoise, chosen: slice | list[int]) -> AbstractNoise:
    found = _table_in(noise)
    return _holding(noise, found[0], found[1][chosen]) if found else noise


def point_levels(noise: AbstractNoise | None) -> np.ndarray:
    """In proportion to the error of each point: a table that broadcasts against the data."""
    found = _table_in(noise)
    sigma = noise.sigma if isinstance(noise, AbstractGaussian) else None
    return found[1] ** _POWERS[found[0]] if found else np.full((1, 1), sigma or 1.0)


def sample_levels(noise: AbstractNoise | None) -> np.ndarray:
    return np.sqrt(np.mean(point_levels(noise) ** 2, axis=1, keepdims=True))


def in_words(noise: AbstractNoise) -> str:
    """Its `repr`, which tells apart tables of one shape. Counts usually come from the data."""
    if not (found := _table_in(noise)):
        return repr(noise)
    table = found[1]
    words = f"{table.min():.3g} to {table.max():.3g} with mean {table.mean():.4g}"
    words = "…" if isinstance(noise, Multinomial) else words
    return re.sub(r"\w+\[[\d,]+\](\(numpy\))?", words, repr(noise), count=1)
