"""An experiment beside the model."""

import dataclasses
from collections.abc import Callable

import numpy as np


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """A few quantities against time, in SI. Tables have a column for each.

    Attributes:
        names: Those of `Summaries`; "total" for concentrations; D10, D50 and D90 for shares.
        sample_times: When they were measured, with a sample that served as the initial state.
        observed: Their values then.
        times: From the start to the last sample, closely spaced.
        predicted: The model's values then.
        band: The half-width of the 95% confidence band around `predicted`, or None.
    """

    names: list[str]
    sample_times: np.ndarray
    observed: np.ndarray
    times: np.ndarray
    predicted: np.ndarray
    band: np.ndarray | None


@dataclasses.dataclass(frozen=True, eq=False)
class Prediction:
    """One experiment beside the fitted model. Tables have a row for each sample.

    Attributes:
        times: The times of the samples, without one that served as the initial state; infinite
            for a steady state.
        observed: Cumulative shares of each sample's measured total, at the classes' upper edges;
            for `Summaries`, the statistics themselves. NaN where data are missing.
        predicted: The same from the model.
        band: The half-width of the 95% confidence band around `predicted`, or None.
        diameters: The upper edge of each class; None for `Summaries`.
        statistics: The names of the columns for `Summaries`; otherwise None.
        basis: The basis of the data.
        held_out: Whether the fit did not see this experiment.
        units: The SI unit of each of `statistics`.
        is_absolute: Whether the noise is `Absolute`, so that residuals are in that unit too.
        edges: All the class edges, as diameters; None for `Summaries`.
        totals: Each sample's measured total per m³, for concentrations; otherwise None.
        initial: The sample that served as the initial state, in the form of a row of `observed`,
            if it has the same classes; otherwise None.
        initial_total: Its total, for concentrations.
    """

    times: np.ndarray
    observed: np.ndarray
    predicted: np.ndarray
    band: np.ndarray | None
    diameters: np.ndarray | None
    statistics: list[str] | None
    basis: str | None
    held_out: bool
    units: list[str] | None = None
    is_absolute: bool = False
    edges: np.ndarray | None = None
    totals: np.ndarray | None = None
    initial: np.ndarray | None = None
    initial_total: float | None = None
    _history: History | Callable[[], History] | None = dataclasses.field(default=None, repr=False)

    @property
    def history(self) -> History | None:
        """The model between the samples; None for a steady state, or in a fit saved in format 1.

        It takes a few solves, so it is computed when it is first asked for.
        """
        return self._history() if callable(self._history) else self._history

    def __getstate__(self) -> dict[str, object]:
        """A copy takes the numbers along, and not the means to compute them."""
        return vars(self) | {"_history": self.history}

    @property
    def residuals(self) -> np.ndarray:
        """Model minus data, in percentage points; for `Summaries`, in percent or their unit."""
        if self.is_absolute:
            return self.predicted - self.observed
        difference = 100 * (self.predicted - self.observed)
        return difference / self.observed if self.statistics else difference

    @property
    def rms_unit(self) -> str:
        """That of the residuals."""
        return self.units[0] if self.is_absolute and self.units else "%"

    @property
    def rms(self) -> float:
        """The root mean square of the residuals; infinite if the model could not be solved."""
        squares = self.residuals[np.isfinite(self.observed)] ** 2
        return float(np.sqrt(np.mean(np.nan_to_num(squares, nan=np.inf, posinf=np.inf))))
