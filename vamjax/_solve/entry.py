"""The way in: `solve`."""

import dataclasses

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
from jaxtyping import Array, ArrayLike

from .._compiled.fusion import compiled_as_one_kernel
from .._compiled.members import are_mapped, member_by_member
from .._core import memory
from .._core.errors import InputError
from .._core.parameters import at_start, leaves
from .._core.status import Status
from .._core.trees import as_floats, is_concrete
from .._core.types import Number, Numbers
from .._model.model import Model
from .._population.distribution import Distribution
from .._schemes.base import AbstractScheme, tuned
from .._schemes.factors import traced_model
from .._schemes.own_code import own_code
from .._schemes.system import discretised
from .._schemes.vam import VAM
from . import diagnose
from .implicit import MOST_DENSE, can_step_implicitly
from .integrate import integrate
from .settings import MAX_STEPS, Settings
from .solution import Solution

_VAM, _REVERSE = VAM(), diffrax.RecursiveCheckpointAdjoint()


def solve(
    model: Model,
    initial: Distribution,
    times: Numbers | Number,
    *,
    t0: ArrayLike = 0.0,
    scheme: AbstractScheme = _VAM,
    solver: diffrax.AbstractSolver | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int = MAX_STEPS,
    adjoint: diffrax.AbstractAdjoint = _REVERSE,
    throw: bool = True,
    max_step: float | None = None,
) -> Solution:
    """Evolve a population. Works under `jax.jit`, `jax.vmap` and differentiation.

    Args:
        model: A mechanism, a list or dict of mechanisms that act together, or a `Process`.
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
        adjoint: The default serves every kind of derivative. `diffrax.ForwardMode()` serves only
            `jax.jacfwd` and `jax.jvp`, and compiles sooner.
        throw: Raise on failure. If false, check `.ok`, which under `vmap` is for each member.
        max_step: The longest step in time, for a factor with a pulse that lasts less than a
            thousandth of the span and falls between the output times.

    Raises:
        InputError: The model, the counts or the times are invalid.
        SolveError: The integration did not reach the last time.
    """
    if not isinstance(initial, Distribution):
        raise InputError("initial must be a Distribution, such as Distribution(grid, counts).")
    times = checked_times(times, t0)
    scheme = tuned(scheme, model, initial.grid)
    settings = Settings.of(scheme, solver, rtol, atol, max_steps, adjoint, max_step)
    if max_step is not None and is_concrete(times, t0):
        settings.check_span(float(times[-1] - t0))
    _check_precision(model)
    model = traced_model(at_start(model), initial.grid, scheme)
    settings = settings._replace(own_code=own_code(model, initial.grid, scheme))
    arguments = model, initial, times, as_floats(t0)
    solution = _solve(*arguments, settings)
    if solver is None:
        solution = _again_if_stiff(solution, *arguments, settings)
    return diagnose.report(solution, throw)


def _check_precision(model: Model) -> None:
    """In float32 a rate of 1e-40 would silently become 0."""
    if jnp.result_type(float) == jnp.float64:
        return
    for leaf in leaves(at_start(model)):
        if leaf.domain.unit and is_concrete(leaf.value):
            sizes = np.abs(np.asarray(leaf.value, dtype=float))
            if np.any((sizes > 1e25) | ((sizes > 0) & (sizes < 1e-25))):
                raise InputError(f"{leaf.name}: {Status.NEEDS_FLOAT64.message}")


def _again_if_stiff(
    first: Solution,
    model: Model,
    initial: Distribution,
    times: Array,
    t0: Array,
    settings: Settings,
) -> Solution:
    """The implicit solver's result where the explicit one stalled."""
    if is_concrete(first.status):
        stalled = np.asarray(first.status).item() == Status.STIFF
        return _solve(model, initial, times, t0, settings.for_stiff()) if stalled else first
    stiff = first.status == Status.STIFF.value

    def again() -> Solution:
        # In a batch, members that are already done get an empty span, and so take no steps.
        second = _solve(model, initial, jnp.where(stiff, times, t0), t0, settings.for_stiff())
        return jax.tree.map(lambda new, old: jnp.where(stiff, new, old), second, first)

    any_stiff = unvmap_any(stiff)
    if is_concrete(any_stiff):
        return again() if any_stiff else first
    if initial.counts.size > MOST_DENSE and not can_step_implicitly(
        eqx.filter_eval_shape(discretised, model, initial.grid, settings.scheme)
    ):
        return first
    # Only here, under `jit`, is the implicit solver compiled before it is known to be needed.
    return jax.lax.cond(any_stiff, again, lambda: first)


def _solve(
    model: Model, initial: Distribution, times: Array, t0: Array, settings: Settings
) -> Solution:
    arguments = model, initial, times, t0, settings
    if not are_mapped(arguments):
        return _solve_alone(*arguments)
    solution = member_by_member(_integrate, *arguments)
    return dataclasses.replace(solution, grid=initial.grid, times=jnp.asarray(times))


def _integrate(
    model: Model, initial: Distribution, times: Array, t0: Array, settings: Settings
) -> Solution:
    memory.require(
        4 * len(times) * initial.counts.size,
        f"Keeping {initial.counts.size:,} cells at {len(times):,} times",
        "Ask for fewer times or cells.",
    )
    return integrate(model, initial, times, t0, settings)


_solve_alone = compiled_as_one_kernel(_integrate)


def checked_times(times: Numbers | Number, t0: ArrayLike) -> Array:
    times = as_floats(times)
    times = times.reshape(1) if times.ndim == 0 else times
    if times.ndim != 1 or times.size == 0:
        raise InputError(
            f"times must be a flat list of one or more times, not shape {times.shape}."
        )
    return times
