"""What a solver may ask of a model on a grid, whether that is a vessel or a circuit."""

import abc
from collections.abc import Callable, Sequence
from typing import TypeVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from .._core.stacks import Stack
from .._core.status import Code, worst
from .._core.types import Number
from .._results.base import AbstractResult, Ending
from .implicit import Linear, can_step_implicitly, tank_inverse
from .state import Time, Vector
from .tank import Tank

T = TypeVar("T")
ByGroup = Sequence[PyTree]
"""A value for each tank, stacked as the tanks of each group are."""


class AbstractDynamics(eqx.Module):
    """dy/dt = f(t, y), for one vector y that holds any number of well-mixed tanks.

    Attributes:
        groups: Tanks that differ only in their numbers form a group, which is traced once.
    """

    groups: eqx.AbstractVar[list[Stack[Tank]]]

    @abc.abstractmethod
    def __call__(self, t: Time, y: Vector, tie_breaks: ByGroup | None = None) -> Vector:
        """The rate of change. For `tie_breaks`, see `implicit.tie_break`."""

    @abc.abstractmethod
    def inverse(self, t: Time, y: Vector, tie_breaks: ByGroup, shift: Array) -> Linear:
        """(I − shift J)⁻¹, for the Jacobian J."""

    @property
    @abc.abstractmethod
    def can_step_implicitly(self) -> bool:
        """Whether `inverse` can be had in reasonable time."""

    @property
    @abc.abstractmethod
    def jumps(self) -> Float[Array, " jumps"]:
        """The times at which the rates jump or bend, in any order."""

    @abc.abstractmethod
    def split(self, y: Vector) -> ByGroup:
        """The vector of each tank."""

    @abc.abstractmethod
    def join(self, vectors: ByGroup) -> Vector:
        """The inverse of `split`, with 0 for what belongs to no tank."""

    @abc.abstractmethod
    def washouts(self, t0: Time, outputs: Array) -> ByGroup:
        """The largest flow through each tank, over its volume."""

    @abc.abstractmethod
    def flow_status(self, t: Time) -> Code:
        """Whether the flows between the tanks are valid."""

    @abc.abstractmethod
    def flows(self, t: Time, leaving: Vector, change: Vector) -> PyTree:
        """What `result` needs to know of one time, besides the tanks."""

    @abc.abstractmethod
    def result(
        self, tanks: ByGroup, flows: PyTree, t0: Time, times: Array | None, ending: Ending
    ) -> AbstractResult:
        """From the result of each tank. A steady state has no `times`."""

    def each(self, function: Callable[..., T], *by_group: ByGroup) -> list[T]:
        """`function(tank, *values)` for every tank, by group."""
        return [g.map(function, *rows) for g, *rows in zip(self.groups, *by_group, strict=True)]

    def by_tank(self, function: Callable[[Tank, Vector], Vector], y: Vector) -> Vector:
        return self.join(self.each(function, self.split(y)))

    def scales(self, y: Vector) -> Vector:
        """The size that matters in each entry."""
        scales = self.by_tank(Tank.scales, y)
        return jnp.where(scales > 0, scales, 1)


class VesselDynamics(AbstractDynamics):
    """One tank, and no flows."""

    groups: list[Stack[Tank]]

    def __init__(self, tank: Tank) -> None:
        self.groups = [Stack(tank, None)]

    @property
    def tank(self) -> Tank:
        return self.groups[0].members

    def __call__(self, t: Time, y: Vector, tie_breaks: ByGroup | None = None) -> Vector:
        return self.tank(t, y, *tie_breaks or ())

    def inverse(self, t: Time, y: Vector, tie_breaks: ByGroup, shift: Array) -> Linear:
        return tank_inverse(self.tank, t, y, tie_breaks[0], shift)

    @property
    def can_step_implicitly(self) -> bool:
        return can_step_implicitly(self.tank.system)

    @property
    def jumps(self) -> Float[Array, " jumps"]:
        return self.tank.system.jumps

    def split(self, y: Vector) -> ByGroup:
        return [y]

    def join(self, vectors: ByGroup) -> Vector:
        return vectors[0]

    def washouts(self, t0: Time, outputs: Array) -> list[Number]:
        return [0.0]

    def flow_status(self, t: Time) -> Code:
        return worst()

    def flows(self, t: Time, leaving: Vector, change: Vector) -> None:
        return None

    def result(
        self, tanks: ByGroup, flows: PyTree, t0: Time, times: Array | None, ending: Ending
    ) -> AbstractResult:
        return tanks[0]
