"""Error models: how a fit weighs the difference between model and data.

Each turns that difference into residuals whose sum of squares is minimised. Errors within one
sample are rarely independent, so by default (`correlated=True`) error bars come from how whole
samples disagree with each other, and not from the number of classes.

A noise level (`sigma`, `sampled_volume` or `counted`) is one number, a list with one for each
sample, or a table with a row for each sample and a column for each class or statistic. A sample
that serves as the initial state has its level too.
"""

import abc
import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ._core.errors import InputError
from ._core.parameters import AbstractParameters, Free, check_shapes, inherited, leaves, parameter
from ._core.registry import built_in
from ._core.trees import is_concrete
from ._core.types import Number

__all__ = [
    "Absolute",
    "AbstractNoise",
    "Classes",
    "Cumulative",
    "Multinomial",
    "Poisson",
    "Relative",
]

Table = Float[Array, "samples classes"]


class AbstractNoise(AbstractParameters):
    """Both tables hold shares or concentrations, with 0 in place of anything missing."""

    correlated: eqx.AbstractVar[bool]

    def __check_init__(self) -> None:
        if any(isinstance(leaf.value, Free) for leaf in leaves(self)):
            raise InputError("A noise level cannot be Free. Leave sigma out, and it is estimated.")
        check_shapes(self)

    @abc.abstractmethod
    def residuals(self, predicted: Table, observed: Table) -> Table:
        """Residuals, with unit variance if the noise level is stated."""

    @abc.abstractmethod
    def draw(self, rng: np.random.Generator, mean: np.ndarray, spread: float) -> np.ndarray:
        """Made-up data around `mean`, with independent residuals of this `spread`."""

    @property
    def is_stated(self) -> bool:
        """Whether the noise level is known, as opposed to estimated from the residuals."""
        return getattr(self, "sigma", 1.0) is not None


class AbstractGaussian(AbstractNoise):
    """Normal errors, or with `robust`, errors that count only linearly beyond that residual."""

    sigma: Number = parameter(above=0, default=None, table=True)
    _: dataclasses.KW_ONLY
    robust: Number = parameter(above=0, default=None, kw_only=True)
    correlated: bool = eqx.field(static=True, default=True, kw_only=True)

    @abc.abstractmethod
    def differences(self, predicted: Table, observed: Table) -> Table:
        """What is taken to be normal."""

    def residuals(self, predicted: Table, observed: Table) -> Table:
        scaled = self.differences(predicted, observed) / (1 if self.sigma is None else self.sigma)
        if self.robust is None:
            return scaled
        pseudo_huber = 2 / (1 + jnp.sqrt(1 + (scaled / self.robust) ** 2))
        return scaled * jnp.sqrt(pseudo_huber)

    def _errors(self, rng: np.random.Generator, mean: np.ndarray, spread: float) -> np.ndarray:
        return rng.normal(size=mean.shape) * spread * (1 if self.sigma is None else self.sigma)


@built_in("noise")
class Cumulative(AbstractGaussian):
    """Errors in the cumulative curve, as shares of each sample's total. The default.

    Attributes:
        sigma: Their standard deviation (0.01 is one percentage point); None to estimate it.
        robust: The residual beyond which a point counts as an outlier: in units of `sigma` if
            that is stated, else as a share.
        correlated: Set to false only if the points of one curve really err independently.
    """

    def differences(self, predicted: Table, observed: Table) -> Table:
        return jnp.cumsum(predicted - observed, axis=1) / observed.sum(axis=1, keepdims=True)

    def draw(self, rng: np.random.Generator, mean: np.ndarray, spread: float) -> np.ndarray:
        errors = np.diff(self._errors(rng, mean, spread), prepend=0)
        return mean + errors * mean.sum(axis=1, keepdims=True)


@built_in("noise")
class Classes(AbstractGaussian):
    """Errors in each class, as shares of each sample's total. Arguments as for `Cumulative`."""

    def differences(self, predicted: Table, observed: Table) -> Table:
        return (predicted - observed) / observed.sum(axis=1, keepdims=True)

    def draw(self, rng: np.random.Generator, mean: np.ndarray, spread: float) -> np.ndarray:
        return mean + self._errors(rng, mean, spread) * mean.sum(axis=1, keepdims=True)


@built_in("noise")
class Relative(AbstractGaussian):
    """Errors in proportion to each value; zeros are left out. The default for `Summaries`.

    Arguments as for `Cumulative`, with `sigma` = 0.05 for 5%.
    """

    def differences(self, predicted: Table, observed: Table) -> Table:
        usable = observed > 0
        ratio = jnp.where(usable, predicted, 1) / jnp.where(usable, observed, 1)
        return jnp.log(jnp.maximum(ratio, 1e-12))

    def draw(self, rng: np.random.Generator, mean: np.ndarray, spread: float) -> np.ndarray:
        return mean * np.exp(self._errors(rng, mean, spread))


@built_in("noise")
class Absolute(AbstractGaussian):
    """Errors in `Summaries` that do not grow with the value, which may be 0 or below.

    Arguments as for `Cumulative`. `sigma` is required, and is in the values' own unit.
    """

    sigma: Number = inherited(table=True)

    def __check_init__(self) -> None:
        if is_concrete(self.sigma) and not np.all(np.asarray(self.sigma, dtype=float) > 0):
            raise InputError("Absolute: sigma must be above 0, in the unit of the values.")

    def differences(self, predicted: Table, observed: Table) -> Table:
        return predicted - observed

    def draw(self, rng: np.random.Generator, mean: np.ndarray, spread: float) -> np.ndarray:
        return mean + self._errors(rng, mean, spread)


@built_in("noise")
class Poisson(AbstractNoise):
    """Counting noise in number concentrations.

    Attributes:
        sampled_volume: The space whose particles were counted for one sample, in m³.
        correlated: Set to true if samples scatter by more than counting explains.
    """

    sampled_volume: Number = parameter("m^3", above=0, table=True)
    correlated: bool = eqx.field(static=True, default=False, kw_only=True)

    def residuals(self, predicted: Table, observed: Table) -> Table:
        return _deviance(predicted * self.sampled_volume, observed * self.sampled_volume)

    def draw(self, rng: np.random.Generator, mean: np.ndarray, spread: float) -> np.ndarray:
        return rng.poisson(np.maximum(mean, 0) * self.sampled_volume) / self.sampled_volume


@built_in("noise")
class Multinomial(AbstractNoise):
    """Counting noise in number shares, as from image analysis.

    Attributes:
        counted: The particles counted for a sample; None if the values are the counts themselves.
        correlated: Set to true if samples scatter by more than counting explains.
    """

    counted: Number = parameter(above=0, default=None, table=True)
    correlated: bool = eqx.field(static=True, default=False, kw_only=True)

    def residuals(self, predicted: Table, observed: Table) -> Table:
        return _deviance(_shares(predicted) * self.counted, _shares(observed) * self.counted)

    def draw(self, rng: np.random.Generator, mean: np.ndarray, spread: float) -> np.ndarray:
        shares, counted = _shares(np.maximum(mean, 0)), np.atleast_2d(np.rint(self.counted))
        if counted.shape[1] > 1:  # each class has a count of its own
            return _shares(rng.poisson(shares * counted) / counted)
        return rng.multinomial(counted[:, 0].astype(int), shares) / counted


def _shares(table: Any) -> Any:
    return table / table.sum(axis=1, keepdims=True)


def _deviance(expected: Array, counted: Array) -> Array:
    """Signed roots of the Poisson deviance, smooth where the two agree."""
    expected = jnp.maximum(expected, 1e-9)
    excess = expected / jnp.where(counted > 0, counted, expected) - 1
    near = jnp.abs(excess) < 1e-4
    safe = jnp.where(near, 1, excess)
    log_ratio = jnp.log(expected) - jnp.log(jnp.where(near, expected / 2, counted))
    curvature = jnp.where(near, 1 - 2 * excess / 3, 2 * (safe - log_ratio) / safe**2)
    some = excess * jnp.sqrt(jnp.where(counted > 0, counted, 1) * curvature)
    return jnp.where(counted > 0, some, jnp.sqrt(2 * expected))
