"""The way in: `steady_state`."""

import functools
from typing import overload

import jax.numpy as jnp

from ..._core.errors import InputError
from ..._core.status import Status
from ..._core.trees import as_floats
from ..._core.types import Number
from ..._discretise.schemes import VAM, AbstractScheme
from ..._model.circuit import Circuit
from ..._model.model import Model, Vessel
from ..._population.distribution import Distribution
from ..._population.grids import AnyGrid
from ..._results.circuit import CircuitSolution
from ..._results.solution import Solution
from ..._results.steady_state import SteadyState
from ..._runtime.functions import compiled
from .. import diagnose
from ..entry import prepared
from ..starts import Initial, checked_starts
from ..stepping.loop import with_stiff_retry
from ..stepping.settings import Settings
from .settle import settled

Result = Solution | SteadyState | CircuitSolution

MAX_ITERATIONS = 1000
_VAM = VAM()


@overload
def steady_state(
    model: Circuit,
    initial: Initial,
    *,
    scheme: AbstractScheme = ...,
    rtol: float | None = ...,
    atol: float | None = ...,
    max_steps: int = ...,
    throw: bool = ...,
    time: Number | None = ...,
) -> CircuitSolution: ...
@overload
def steady_state(
    model: Vessel,
    initial: Distribution,
    *,
    scheme: AbstractScheme = ...,
    rtol: float | None = ...,
    atol: float | None = ...,
    max_steps: int = ...,
    throw: bool = ...,
    time: Number | None = ...,
) -> SteadyState: ...
def steady_state(
    model: Model,
    initial: Initial,
    *,
    scheme: AbstractScheme = _VAM,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int = MAX_ITERATIONS,
    throw: bool = True,
    time: Number | None = None,
) -> SteadyState | CircuitSolution:
    """The nonnegative, stable state in which nothing changes. Works under `jax.jit` and `jax.vmap`,
    and has first and second derivatives.

    Args:
        model: Any model in one property, or a `Circuit`.
        initial: The grid, and a guess, which may be empty. A closed system keeps its volume. For a
            circuit it may be a dict by zone.
        scheme: How to discretise in size.
        rtol: The search ends on a step that changes no cell by more than this share. The default
            is 1e-6, and the result is then right to about rounding.
        atol: The same for nearly empty cells, as for `solve`.
        max_steps: Fail rather than take more steps than this.
        throw: Raise on failure. If false, check `.ok`, and `.status` for the reason.
        time: For a model with tables or functions of time, when to hold their values.

    Raises:
        InputError: The model or the counts are invalid.
        SolveError: There is no such state, or none was found. The message says why.
    """
    first, own_starts = checked_starts(model, initial)
    settings = Settings.of(scheme, None, rtol, atol, max_steps)
    model, settings = prepared(model, first.grid, settings)
    check_can_settle(first.grid)
    time = None if time is None else as_floats(time)

    run = functools.partial(_settled, model, first, own_starts, time)
    return diagnose.report(with_stiff_retry(run, settings), model, throw)  # plug flow can be stiff


def check_can_settle(grid: AnyGrid) -> None:
    if len(grid.axes) > 1:
        raise InputError("Steady states are for one property. In 2-D, use a long solve.")
    if jnp.result_type(float) != jnp.float64:
        raise InputError(Status.NEEDS_FLOAT64.message)


_settled = compiled(settled)
