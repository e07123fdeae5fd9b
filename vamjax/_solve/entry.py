"""The two ways in: `solve`, and the bare right-hand side for other integrators."""

from collections.abc import Callable
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
from jaxtyping import Array, ArrayLike

from .. import _memory
from .._distribution import Distribution
from .._errors import InputError
from .._mechanisms import Model
from .._parameters import at_start
from .._schemes.base import AbstractScheme
from .._schemes.galerkin import Galerkin
from .._schemes.system import System
from .._schemes.vam import VAM
from .._status import Status
from .._trees import as_floats, is_concrete
from . import diagnose
from .fusion import compiled_as_one_kernel
from .integrate import MAX_STEPS, MOST_IMPLICIT, Settings, integrate
from .solution import Solution

_VAM, _REVERSE = VAM(), diffrax.RecursiveCheckpointAdjoint()


def solve(
    model: Model,
    initial: Distribution,
    times: Any,
    *,
    t0: ArrayLike = 0.0,
    scheme: AbstractScheme = _VAM,
    solver: diffrax.AbstractSolver | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int = MAX_STEPS,
    adjoint: diffrax.AbstractAdjoint = _REVERSE,
    throw: bool = True,
) -> Solution:
    """Evolve a population. Works under `jax.jit`, `jax.vmap` and differentiation.

    Args:
        model: A mechanism, or a list or dict of mechanisms that act together.
        initial: The population at `t0`.
        times: When to report it; not decreasing, and none before `t0`.
        t0: The initial time.
        scheme: How to discretise in size.
        solver: An adaptive Diffrax solver. By default Dopri5, which hands over to an implicit
            method if the problem proves stiff.
        rtol: The error allowed per step, relative to each cell's content. The default is 1e-6,
            or 1e-4 in float32.
        atol: The error allowed per step in nearly empty cells, as a share of the total number and
            of the total volume, so it has no unit. The default is `rtol` / 1000.
        max_steps: Fail rather than take more steps than this.
        adjoint: The default serves `jax.grad`; pass `diffrax.ForwardMode()` for `jax.jacfwd`.
        throw: Raise on failure. If false, check `.ok`, which under `vmap` is for each member.

    Raises:
        InputError: The model, the counts or the times are invalid.
        SolveError: The integration did not reach the last time.
    """
    if not isinstance(initial, Distribution):
        raise InputError("initial must be a Distribution, such as Distribution(grid, counts).")
    times = checked_times(times, t0)
    settings = Settings.of(
        tuned(scheme, model, initial.grid), solver, rtol, atol, max_steps, adjoint
    )
    arguments = at_start(model), initial, times, as_floats(t0)
    result = _solve(*arguments, settings)
    if solver is None and initial.counts.size <= MOST_IMPLICIT:
        result = _again_if_stiff(result, *arguments, settings)
    solution, doubts = result
    return diagnose.report(solution, doubts, throw)


def _again_if_stiff(
    first: tuple[Solution, Array],
    model: Model,
    initial: Distribution,
    times: Array,
    t0: Array,
    settings: Settings,
) -> tuple[Solution, Array]:
    """The implicit solver's result where the explicit one stalled."""
    status = first[0].status
    if is_concrete(status):
        stalled = np.asarray(status).item() == Status.STIFF
        return _solve(model, initial, times, t0, settings.for_stiff()) if stalled else first
    stiff = status == Status.STIFF.value

    def again() -> tuple[Solution, Array]:
        # In a batch, members that are already done get an empty span, and so take no steps.
        second = _solve(model, initial, jnp.where(stiff, times, t0), t0, settings.for_stiff())
        return jax.tree.map(lambda new, old: jnp.where(stiff, new, old), second, first)

    if is_concrete(any_stiff := unvmap_any(stiff)):
        return again() if any_stiff else first
    # Only here, under `jit`, is the implicit solver compiled before it is known to be needed.
    return jax.lax.cond(any_stiff, again, lambda: first)


@compiled_as_one_kernel
def _solve(
    model: Model, initial: Distribution, times: Array, t0: Array, settings: Settings
) -> tuple[Solution, Array]:
    _memory.require(
        4 * len(times) * initial.counts.size,
        f"Keeping {initial.counts.size:,} cells at {len(times):,} times",
        "Ask for fewer times or cells.",
    )
    solution = integrate(model, initial, times, t0, settings)
    return solution, jax.lax.stop_gradient(diagnose.doubts(model, initial, solution))


def checked_times(times: Any, t0: ArrayLike) -> Array:
    times = as_floats(times)
    times = times.reshape(1) if times.ndim == 0 else times
    if times.ndim != 1 or times.size == 0:
        raise InputError(
            f"times must be a flat list of one or more times, not shape {times.shape}."
        )
    return times


def vector_field(
    model: Model, grid: Any, *, scheme: AbstractScheme = _VAM
) -> Callable[[ArrayLike, Array], Array]:
    """The pure function `f(t, counts)` that gives dN/dt, for other integrators and flow codes.

    Its matrices are built once, here. It is a pytree, and works under `jit`, `vmap` and `grad`.
    """
    if isinstance(scheme, Galerkin):
        raise InputError(
            "Galerkin's state is more than the counts, so it has no f(t, counts). Use solve."
        )
    system = eqx.filter_jit(System)(at_start(model), grid, tuned(scheme, model, grid))
    if is_concrete(system.status) and system.status:
        raise diagnose.explain(int(system.status), np.nan)
    return _VectorField(system)


def tuned(scheme: AbstractScheme, model: Model, grid: Any) -> AbstractScheme:
    """`scheme._tuned`, for whatever a user passed as the scheme."""
    if not isinstance(scheme, AbstractScheme):
        raise InputError(f"scheme must be a scheme such as VAM(), not {scheme!r}.")
    return scheme._tuned(model, grid)


class _VectorField(eqx.Module):
    system: System

    def __call__(self, t: ArrayLike, counts: Array) -> Array:
        return self.system(t, jnp.asarray(counts)[None])[0][0]

    def __hash__(self) -> int:  # `jax.jit` hashes the function that it is given
        return id(self)

    def __eq__(self, other: object) -> bool:  # type: ignore[override]
        return self is other
