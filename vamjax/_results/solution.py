"""What a solve returns."""

import dataclasses
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._core.errors import InputError
from .._population.distribution import Distribution, with_moments
from .._population.grids import HeldGrid
from .._population.statistics import AbstractCounts
from .base import AbstractResult

if TYPE_CHECKING:
    import xarray


class Solution(AbstractCounts, AbstractResult):
    """A population over time. Statistics such as `moment` give one value for each time.

    At every time, `moment(1) + underflow + overflow` equals the initial volume plus `added`.
    `solution[i]` is the `Distribution` at the i-th time. In 2-D the account has a last axis
    for the moments (1, 0), (0, 1) and (1, 1).

    Attributes:
        grid: The cells.
        times: The times that were asked for.
        counts: Particles in each cell, time first; NaN at times that a failed solve did not reach.
        underflow: The volume that has left the grid through its lower end.
        overflow: The volume that has left the grid through its upper end.
        added: The net volume that mechanisms have brought in; negative if they took it away.
        status: A `Status` code, 0 on success.
        reached: The time at which the integration ended.
        steps: The steps that it took, rejected ones included.
        variables: The value of each variable of a `Process` at each time.
    """

    grid: HeldGrid
    times: Float[Array, " times"]
    counts: Float[Array, " times *cells"]
    underflow: Float[Array, " times"]
    overflow: Float[Array, " times"]
    added: Float[Array, " times"]
    status: Int[Array, ""]
    reached: Float[Array, ""]
    steps: Int[Array, ""]
    _moments: Float[Array, "times 4 cells"] | None = eqx.field(default=None, repr=False)
    _diagnostics: Float[Array, "diagnostics times"] | None = eqx.field(default=None, repr=False)
    variables: dict[str, Float[Array, " times"]] = eqx.field(default_factory=dict, kw_only=True)
    _units: tuple[tuple[str, str], ...] = eqx.field(
        static=True, default=(), repr=False, kw_only=True
    )
    _changing: tuple[str, ...] = eqx.field(static=True, default=(), repr=False, kw_only=True)
    _flips: dict[str, Int[Array, ""]] = eqx.field(default_factory=dict, repr=False, kw_only=True)

    def __len__(self) -> int:
        return self.times.shape[-1]

    def __getitem__(self, index: int) -> Distribution:
        if jnp.ndim(self.status):
            raise InputError("Pick one member of this batch first, with jax.tree.map.")
        index = range(len(self))[index]
        if self._moments is None:
            return Distribution(self.grid, self.counts[index])
        return with_moments(self.grid, self.counts[index], self._moments[index], resolved=True)

    def _polynomial(self) -> Array | None:
        return self._moments

    def marginal(self, axis: int) -> "Solution":
        """The 1-D solution for the first (0) or second (1) property of a 2-D population."""
        grid, counts = self._marginal(axis)
        account = {
            name: getattr(self, name)[..., axis] for name in ("underflow", "overflow", "added")
        }
        return dataclasses.replace(self, grid=grid, counts=counts, **account)

    def to_xarray(self) -> "xarray.Dataset":
        """The solution as a labelled dataset, ready for `to_netcdf`."""
        from .datasets import vessel_dataset  # xarray is slow to load

        self._check_single("to_xarray")
        return vessel_dataset(self, dict(self._units))


def histories_of(solution: Any) -> dict[str, str]:
    """The variables that change during a run, with their units."""
    return {name: dict(solution._units).get(name, "") for name in solution._changing}


def flips_of(solution: Solution) -> dict[str, Int[Array, ""]]:
    """How many attempted steps crossed each comparison of the state, by its text."""
    return solution._flips
