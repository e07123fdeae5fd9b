"""Values against time."""

import abc
import os
from collections.abc import Mapping
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core.errors import InputError
from .._core.parameters import AbstractParameters, at_start, inherited, parameter
from .._core.registry import built_in
from .._core.trees import as_floats, is_concrete
from .._core.types import Numbers


class AbstractTable(AbstractParameters):
    """Values against time. The integrator lands exactly on each of the times."""

    times: Numbers = parameter("s", table=True)
    values: Numbers = inherited(table=True)

    def __check_init__(self) -> None:
        times, values = map(as_floats, at_start((self.times, self.values)))
        name = type(self).__name__
        if times.ndim != 1 or times.shape != values.shape or not times.size:
            raise InputError(f"{name} needs a list of times, and as many values.")
        if is_concrete(times) and np.any(np.diff(times) <= 0):
            raise InputError(f"The times of {name} must increase. Sort them, and drop repeats.")

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        column: str,
        *,
        time: str | None = None,
        units: Mapping[str, str] | None = None,
        select: Mapping[str, str | float] | None = None,
        hints: Mapping[str, str] | None = None,
    ) -> Self:
        """One column of a logged file, in SI.

        Args:
            path: Text or a workbook, with a heading over each column.
            column: The heading over the values.
            time: The heading over the times, unless it starts with "time". Clock times count from
                the first row.
            units: By heading, for those that do not end in their unit as "T (°C)" does.
            select: Keeps only the rows with these entries, by heading.
            hints: `encoding`, `separator`, `decimal` and `sheet`, as for `vamjax.read`.
        """
        from .._readers.logs import read_log

        log = read_log(path, [column], time=time, units=units or {}, select=select, hints=hints)
        return cls(log.times, log.values[0])

    @abc.abstractmethod
    def __call__(self, t: ArrayLike) -> Array:
        """The value at a time."""

    def _passed(self, t: ArrayLike) -> Array:
        """How many of the times after the first are not later than `t`."""
        later = jnp.asarray(self.times)[1:]
        method = "compare_all" if len(later) <= 64 else "scan_unrolled"
        return (
            jnp.searchsorted(later, t, side="right", method=method) if len(later) else jnp.int32(0)
        )


@built_in("factors")
class Steps(AbstractTable):
    """A factor or variable that is `values[i]` from `times[i]` on, and `values[0]` before."""

    def __call__(self, t: ArrayLike) -> Array:
        return jnp.asarray(self.values)[self._passed(t)]

    def jumps(self) -> Float[Array, " jumps"]:
        """The times at which the factor changes. Give a factor of your own this method too."""
        return jnp.asarray(self.times)[1:]


@built_in("factors")
class Ramps(AbstractTable):
    """A factor or variable that runs straight between its points, and is level beyond them."""

    def __call__(self, t: ArrayLike) -> Array:
        times, values, i = jnp.asarray(self.times), jnp.asarray(self.values), self._passed(t)
        slopes = jnp.append(jnp.diff(values) / jnp.diff(times), 0)
        return values[i] + slopes[i] * jnp.where(t >= times[0], t - times[i], 0)

    def jumps(self) -> Float[Array, " jumps"]:
        """The times at which the slope changes."""
        return jnp.asarray(self.times)
