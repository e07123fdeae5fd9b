"""A whole model on a grid: the right-hand side that is integrated."""

import operator
from functools import reduce
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from .._errors import InputError
from .._grids import is_ordered
from .._mechanisms import AbstractMechanism, Model, mechanisms
from .._parameters import check_shapes, in_range
from .._quadrature import accepts
from .._status import Status, unless, worst
from .base import AbstractScheme, AbstractTerm, Change, State


class System(eqx.Module):
    """The sum of a model's terms, settled onto the grid once."""

    scheme: AbstractScheme
    grid: Any
    terms: list[AbstractTerm]
    factors: list[Any]
    status: Int[Array, ""]

    def __init__(self, model: Model, grid: Any, scheme: AbstractScheme) -> None:
        check_shapes(model)
        self.scheme, self.grid = scheme, grid
        self.terms = [_term(mechanism, grid, scheme) for mechanism in mechanisms(model)]
        self.factors = [mechanism.factor for mechanism in mechanisms(model)]
        self.status = worst(
            *(term.status for term in self.terms),
            *(unless(is_ordered(axis), Status.BAD_GRID) for axis in grid.axes),
            unless(in_range(model), Status.BAD_PARAMETER),
        )

    def __call__(self, t: ArrayLike, state: State) -> tuple[State, Float[Array, "3 ..."]]:
        """The rate of change of the state, and of the underflow, overflow and added volume."""
        particles = self.scheme._particles(state)
        changes = [
            term(particles) if factor is None else self._scaled(term(particles), factor, t, state)
            for term, factor in zip(self.terms, self.factors, strict=True)
        ]
        total = jax.tree.map(lambda *parts: reduce(operator.add, parts), *changes)
        rates, unplaced = self.scheme._settle(self.grid, total.tally)
        account = total.underflow + unplaced, total.overflow, total.added
        return rates, jnp.stack(jnp.broadcast_arrays(*account))

    @property
    def jumps(self) -> Float[Array, " jumps"]:
        """The times at which a factor changes abruptly."""
        return jnp.concatenate(
            [jnp.zeros(0), *(f.jumps() for f in self.factors if hasattr(f, "jumps"))]
        )

    def _scaled(self, change: Change, factor: Any, t: ArrayLike, state: State) -> Change:
        if accepts(factor, 1):
            factor = factor(t)
        elif accepts(factor, 2):
            factor = factor(t, self.scheme._distribution(self.grid, state))
        elif callable(factor):
            raise InputError(
                "A factor is a number, a function (t), or a function (t, distribution)."
            )
        return jax.tree.map(lambda part: factor * part, change)


def _term(mechanism: AbstractMechanism, grid: Any, scheme: AbstractScheme) -> AbstractTerm:
    dimensions = len(grid.axes)
    builders = scheme._builders(dimensions)
    if type(mechanism) not in builders:
        supported = ", ".join(kind.__name__ for kind in builders) or "nothing"
        raise InputError(
            f"{type(scheme).__name__} does not support {type(mechanism).__name__} in "
            f"{dimensions}-D; there it supports {supported}. VAM() in 1-D supports every mechanism."
        )
    return builders[type(mechanism)](mechanism, scheme._cells(grid))
