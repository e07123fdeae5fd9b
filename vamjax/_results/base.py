"""What all results have in common: of a vessel or a circuit, in time or at steady state."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._core.errors import InputError
from .._core.status import Code
from .diagnostics import Shares


class Ending(NamedTuple):
    status: Code
    reached: Float[Array, ""]  # infinite for a steady state
    steps: Int[Array, ""]


class AbstractResult(eqx.Module):
    """Each has the fields of an `Ending`, a `grid`, and `times` or None.

    The methods as they stand are those of one well-mixed tank, which has `_diagnostics`.
    """

    @property
    def ok(self: Any) -> Bool[Array, ""]:
        """Whether the input was valid, and the last time or a stable steady state was reached."""
        return self.status == 0

    def _worst_diagnostics(self: Any) -> Shares:
        return self._diagnostics

    def _diagnostics_by_place(self: Any) -> dict[str, Shares]:
        return {"": self._diagnostics}

    def _products(self) -> list[Any]:
        return [self]

    def _tank_results(self) -> list[Any]:
        return [self]

    def _check_single(self: Any, method: str) -> None:
        if jnp.ndim(self.status):
            raise InputError(f"{method} takes one result. For a labelled batch, use vamjax.sweep.")


def diagnostics_of(result: AbstractResult) -> Shares:
    """The value of each of the `DIAGNOSTICS`, where it is worst."""
    return result._worst_diagnostics()


def diagnostics_by_place(result: AbstractResult) -> dict[str, Shares]:
    """In a circuit, by the name of the zone or feed."""
    return result._diagnostics_by_place()


def products_of(result: AbstractResult) -> list[Any]:
    """The populations by which a result is judged: a vessel's own, or all streams of a circuit."""
    return result._products()


def tank_results(result: AbstractResult) -> list[Any]:
    """The `Solution` or `SteadyState` of each tank; in a circuit, stacked by group."""
    return result._tank_results()
