"""The way in: `solve`."""

import dataclasses
import functools
from typing import Any

import diffrax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from .._core.errors import InputError, warn
from .._core.parameters import Free, at_start, leaves
from .._core.status import Status
from .._core.trees import as_floats, is_concrete, is_numeric
from .._core.types import Number, Numbers
from .._discretise.factors import traced_model
from .._discretise.own_code import own_code
from .._discretise.schemes import VAM, AbstractScheme, tuned
from .._model.circuit import flowsheet_of, recycled_cuts, zones_of
from .._model.layout import TANKS_FOR_PLUG_FLOW
from .._model.model import Model, stated_mechanisms
from .._population.distribution import Distribution
from .._population.grids import AnyGrid
from .._results.circuit import CircuitSolution
from .._results.solution import Solution
from .._runtime.fusion import compiled_as_one_kernel
from .._runtime.members import are_mapped, member_by_member
from .._runtime.traced import warn_if_differentiated
from ..fragments import Feingold, FixedSize
from . import diagnose
from .integrate import integrated
from .starts import Initial, checked_starts
from .stepping.loop import with_stiff_retry
from .stepping.settings import MAX_STEPS, REVERSE, Settings

_VAM = VAM()


def solve(
    model: Model,
    initial: Initial,
    times: Numbers | Number,
    *,
    t0: ArrayLike = 0.0,
    scheme: AbstractScheme = _VAM,
    solver: diffrax.AbstractSolver | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int = MAX_STEPS,
    adjoint: diffrax.AbstractAdjoint = REVERSE,
    throw: bool = True,
    max_step: float | None = None,
) -> Solution | Any:  # with `Any` for a `CircuitSolution`, a type checker needs no isinstance
    """Evolve a population. Works under `jax.jit`, `jax.vmap` and differentiation.

    Args:
        model: A mechanism, a list or dict of mechanisms that act together, a `Process`, or a
            `Circuit`, which gives a `CircuitSolution`.
        initial: The population at `t0`. For a circuit, that in every zone; or a dict by zone, in
            which those that are missing start empty. A steady state brings its states along.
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
            `jax.jacfwd` and `jax.jvp`, and is quicker.
        throw: Raise on failure. If false, check `.ok`, which under `vmap` is for each member.
        max_step: The longest step in time, for a factor with a pulse that lasts less than a
            thousandth of the span and falls between the output times.

    Raises:
        InputError: The model, the counts or the times are invalid.
        SolveError: The integration did not reach the last time.
    """
    if flowsheet_of(model) and not zones_of(model):
        raise InputError("This circuit has no zone, so nothing changes in it. Use steady_state.")
    first, own_starts = checked_starts(model, initial)
    times, t0 = checked_times(times, t0), as_floats(t0)
    settings = Settings.of(scheme, solver, rtol, atol, max_steps, adjoint, max_step)
    if max_step is not None and is_concrete(times, t0):
        settings.check_span(float(times[-1] - t0))
    model, settings = prepared(model, first.grid, settings)
    warn_of_plug_flow(model)
    run = functools.partial(_solve, model, first, own_starts, times, t0)
    return diagnose.report(with_stiff_retry(run, settings), model, throw)


def prepared(model: Model, grid: AnyGrid, settings: Settings) -> tuple[Model, Settings]:
    """Ready for compiled code."""
    scheme = tuned(settings.scheme, model, grid)
    _check_precision(model)
    _warn_of_fine_fragments(model, grid)
    warn_of_recycled_screens(model)
    model = traced_model(at_start(model), grid, scheme)
    return model, settings._replace(scheme=scheme, own_code=own_code(model, grid, scheme))


def _warn_of_fine_fragments(model: Model, grid: AnyGrid) -> None:
    """They may be most of the particles and little of the volume, which is all that is watched."""
    for mechanism in stated_mechanisms(model).values():
        made = getattr(mechanism, "fragments", None)
        if isinstance(made, FixedSize | Feingold):
            size = made.size if isinstance(made, FixedSize) else made.mean_volume
            edges = grid.axes[0].edges
            if (
                is_numeric(size)
                and is_concrete(size, edges)
                and size < np.mean(np.asarray(edges)[:2])
            ):
                warn(
                    f"The fragments of {type(made).__name__} are smaller than the particles of the "
                    "first cell, so too few are counted. Let the grid reach below their size."
                )


def warn_of_recycled_screens(model: Model) -> None:
    """The cell that holds a screen's cut is mixed again at each pass, so all of it gets through."""
    for name, cut in recycled_cuts(model).items():
        message = (
            f"{name} is a sharp screen in a loop. The derivative by its cut ripples as that "
            "crosses each cell, and can be off severalfold on any grid. Use a partition that rises "
            "over several cells, such as Plitt, or compare cuts that lie on edges."
        )
        if isinstance(cut, Free):
            warn(message)
        elif not is_concrete(cut):
            warn_if_differentiated(cut, message=message)


def warn_of_plug_flow(model: Model) -> None:
    for name, zone in zones_of(model).items():
        if zone.plug_flow and zone.tanks is None:
            warn(
                f"In time, the plug flow of {name} is taken as {TANKS_FOR_PLUG_FLOW} tanks in "
                f"series, whose residence times spread by {TANKS_FOR_PLUG_FLOW**-0.5:.0%}. Give it "
                "tanks to choose their number. steady_state has no such error."
            )


def _check_precision(model: Model) -> None:
    """In float32 a rate of 1e-40 would silently become 0."""
    if jnp.result_type(float) == jnp.float64:
        return
    for leaf in leaves(at_start(model)):
        if leaf.domain.unit and is_concrete(leaf.value):
            sizes = np.abs(np.asarray(leaf.value, dtype=float))
            if np.any((sizes > 1e25) | ((sizes > 0) & (sizes < 1e-25))):
                raise InputError(f"{leaf.name}: {Status.NEEDS_FLOAT64.message}")


def _solve(model: Model, initial: Distribution, *others: PyTree) -> Solution | CircuitSolution:
    if not are_mapped(model, initial, others):
        return _solve_alone(model, initial, *others)
    solution = member_by_member(integrated, model, initial, *others)
    return dataclasses.replace(solution, grid=initial.grid, times=jnp.asarray(others[1]))


_solve_alone = compiled_as_one_kernel(integrated)


def checked_times(times: Numbers | Number, t0: ArrayLike) -> Array:
    times = as_floats(times)
    times = times.reshape(1) if times.ndim == 0 else times
    if times.ndim != 1 or times.size == 0:
        raise InputError(
            f"times must be a flat list of one or more times, not shape {times.shape}."
        )
    return times
