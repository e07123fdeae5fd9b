"""The bare right-hand side, for other integrators."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .._core.errors import InputError
from .._core.parameters import at_start
from .._core.trees import is_concrete
from .._discretise.factors import traced_model
from .._discretise.own_code import own_code
from .._discretise.schemes import (
    VAM,
    AbstractScheme,
    Population,
    tuned,
)
from .._discretise.scope import Scope
from .._discretise.system import System, discretised
from .._model.circuit import Circuit
from .._model.model import Model, Vessel, states_of
from .._population.distribution import Distribution
from .._population.grids import AnyGrid, agree
from .._runtime.functions import compiled
from . import diagnose

_VAM = VAM()


class VectorField(eqx.Module):
    """What `vector_field` returns: a function `f(t, state)` that gives the state's rate of change.

    The state is the counts, in the grid's shape. Under `Galerkin` it has the shape
    (degree + 1, cells), and row k holds Σ ξ^k over the particles of each cell, where ξ runs from
    −1 to 1 across the cell. Row 0 is the counts, and states mix linearly, as counts do.
    """

    _system: System

    def __call__(self, t: ArrayLike, counts: ArrayLike) -> Array:
        scope = Scope(self._system, t, self._population(counts), jnp.zeros(0))
        rates, _ = scope.instant.rates()
        return jnp.where((scope.faults == 0) & (scope.status == 0), self._state(rates), jnp.nan)

    def state_of(self, distribution: Distribution) -> Array:
        """The state from which `solve` would start, for a distribution on the same grid."""
        cells = self._system.cells
        if not (isinstance(distribution, Distribution) and agree(distribution.grid, cells.grid)):
            raise InputError(
                "state_of takes a Distribution on the grid of the vector field. Use its rebin."
            )
        return self._state(cells.population_of(distribution))

    def distribution_of(self, state: ArrayLike) -> Distribution:
        """The distribution that a state stands for."""
        return self._system.cells.distribution_of(self._population(state))

    def _state(self, population: Population) -> Array:
        return population[0] if self._system.cells.rows == 1 else population

    def _population(self, state: ArrayLike) -> Population:
        cells, state = self._system.cells, jnp.asarray(state, dtype=float)
        rows = (cells.rows,) if cells.rows > 1 else ()
        if state.shape != rows + cells.grid.shape:
            raise InputError(
                f"The state has the shape {rows + cells.grid.shape} here, not {state.shape}. "
                "Make one with state_of(distribution), and use jax.vmap for several."
            )
        return state if rows else state[None]

    def __hash__(self) -> int:  # `jax.jit` hashes the function that it is given
        return id(self)

    def __eq__(self, other: object) -> bool:  # type: ignore[override]
        return self is other


def vector_field(model: Model, grid: AnyGrid, *, scheme: AbstractScheme = _VAM) -> VectorField:
    """The pure function `f(t, counts)` that gives dN/dt, for other integrators and flow codes.

    Its matrices are built once, here. It is a pytree, and works under `jit`, `vmap` and `grad`.
    Under `Galerkin` it takes and returns cell moments; see `VectorField`. A model with a `State`
    has none.
    """
    scheme = tuned(scheme, model, grid)
    if isinstance(model, Circuit):
        raise InputError("A circuit has several populations, so it has no f(t, counts). Use solve.")
    if states_of(model):
        raise InputError("A State is more than the counts, so this has no f(t, counts). Use solve.")
    model = traced_model(at_start(model), grid, scheme)
    system = _system(model, grid, scheme, own_code(model, grid, scheme))
    if is_concrete(system.status) and system.status:
        raise diagnose.explain(int(system.status), np.nan)
    return VectorField(system)


@compiled
def _system(model: Vessel, grid: AnyGrid, scheme: AbstractScheme, own_code: str) -> System:
    return discretised(model, grid, scheme, own_code)
