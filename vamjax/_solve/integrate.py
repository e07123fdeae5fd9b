"""One pass of Diffrax over a discretised model. Everything here runs under `jit`."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from equinox.internal import prevbefore
from jax import lax
from jaxtyping import Array, Float, Int

from .._distribution import NEGLIGIBLE, Distribution, negative_share
from .._errors import InputError
from .._grids import in_first_cells, volumes
from .._mechanisms import Model, can_run_away
from .._polynomials import completed
from .._schemes.base import AbstractScheme
from .._schemes.system import System
from .._status import Status, unless, worst
from .controller import DIVERGED, HALTED, STALLED, Controller, ceiling
from .rodas import Rodas5P
from .solution import Solution

MAX_STEPS = 4096
MOST_IMPLICIT = 1500  # entries of the state: beyond that a dense Jacobian is too slow
EXPLICIT, _IMPLICIT = diffrax.Dopri5(), Rodas5P()


class Settings(NamedTuple):
    """The numerical arguments of `solve`."""

    scheme: AbstractScheme
    solver: Any
    rtol: float
    atol: float
    max_steps: int
    adjoint: diffrax.AbstractAdjoint
    may_stall: bool  # give up early on a stiff problem, for a stiff solver to take over

    @classmethod
    def of(
        cls,
        scheme: AbstractScheme,
        solver: Any = None,
        rtol: float | None = None,
        atol: float | None = None,
        max_steps: int = MAX_STEPS,
        adjoint: diffrax.AbstractAdjoint | None = None,
    ) -> "Settings":
        """Checked settings, with the defaults of `solve` in place of None."""
        default = 1e-6 if jax.config.jax_enable_x64 else 1e-4  # type: ignore[attr-defined]
        rtol = default if rtol is None else float(rtol)
        atol = rtol / 1000 if atol is None else float(atol)
        if not (0 < rtol < 1 and 0 < atol < 1 and max_steps > 0):
            raise InputError("rtol and atol are shares between 0 and 1, and max_steps is positive.")
        if not isinstance(solver, diffrax.AbstractAdaptiveSolver | None):
            raise InputError(
                f"solver must be an adaptive one, such as diffrax.Tsit5(), not {solver!r}."
            )
        adjoint = adjoint or diffrax.RecursiveCheckpointAdjoint()
        return cls(scheme, solver or EXPLICIT, rtol, atol, max_steps, adjoint, solver is None)

    def for_stiff(self) -> "Settings":
        """The settings with which to start again after a stall."""
        return self._replace(solver=_IMPLICIT, may_stall=False)


def integrate(
    model: Model,
    initial: Distribution,
    times: Float[Array, " times"],
    t0: Array,
    settings: Settings,
) -> Solution:
    """Solve, reporting every failure through the status."""
    grid, scheme = initial.grid, settings.scheme
    times, t0 = times.astype(float), jnp.asarray(t0, dtype=float)
    system, state = System(model, grid, scheme), scheme._start(initial)
    refused = worst(system.status, _input_status(initial, times, t0, settings))
    ts = jnp.where(refused == 0, times, 0)
    t0 = jnp.where(refused == 0, t0, 0)

    # Integrating volumes gives all entries one unit, and makes Jacobians diagonally dominant.
    sizes = lax.stop_gradient(jnp.broadcast_to(volumes(grid), state.shape).ravel())
    account = jnp.zeros((3,) * len(grid.axes))

    def field(t: Any, y: Array, args: Any) -> Array:
        system, sizes, per_volume, latest = args
        # An overflow in a rejected step would be harmless to the result, but not to its gradient.
        content = jnp.clip(y[: state.size], -ceiling(y.dtype), ceiling(y.dtype))
        rates, account_rates = system(
            jnp.minimum(t, latest), (content * per_volume).reshape(state.shape)
        )
        return jnp.concatenate([rates.ravel() * sizes, account_rates.ravel()])

    y0 = jnp.concatenate([state.ravel() * sizes, account.ravel()])

    end = lax.stop_gradient(ts[-1])
    latest = prevbefore(end) if system.jumps.size else jnp.inf  # a jump at the end is never felt
    controller = Controller(
        rtol=settings.rtol,
        atol=settings.atol,
        sizes=sizes[: state[0].size],
        rows=len(state),
        end=end,
        jumps=system.jumps,
        halt=_runaway_test(model, grid, state.shape, y0),
        patience=settings.max_steps if settings.may_stall and state.size <= MOST_IMPLICIT else None,
    )
    result = diffrax.diffeqsolve(
        diffrax.ODETerm(field),
        settings.solver,
        t0,
        ts[-1],
        None,
        y0,
        (system, sizes, 1 / sizes, latest),
        saveat=diffrax.SaveAt(
            subs=[diffrax.SubSaveAt(ts=ts), diffrax.SubSaveAt(t1=True, fn=_nothing)]
        ),
        stepsize_controller=controller,
        adjoint=_TimesAlreadyChecked(settings.adjoint, ts),
        max_steps=settings.max_steps,
        throw=False,
    )
    assert result.ts is not None and result.ys is not None
    reached = lax.stop_gradient(result.ts[1][0])
    known = (refused == 0) & (ts <= reached)
    ys = jnp.where(known[:, None], result.ys[0], 0)
    states = (ys[:, : state.size] / sizes).reshape(-1, *state.shape)
    accounts = ys[:, state.size :].reshape(-1, *account.shape)
    states, accounts = (
        jax.vmap(lambda known, row: jnp.where(known, row, jnp.nan))(known, values)
        for values in (states, accounts)
    )
    moments = jax.vmap(completed)(states) if len(state) > 1 else None
    status = worst(refused, _solver_status(result.result))
    steps = jnp.asarray(result.stats["num_steps"])
    return Solution(
        grid,
        times,
        states[:, 0],
        accounts[:, 0],
        accounts[:, 1],
        accounts[:, 2],
        status,
        reached,
        steps,
        moments,
    )


def _runaway_test(
    model: Model, grid: Any, shape: tuple[int, ...], y0: Array
) -> Callable[[Array], Array]:
    """True once collisions have moved half of the resolved volume into the first cell."""
    if not can_run_away(model):
        return lambda y: jnp.asarray(False)

    def first_and_total(y: Array) -> tuple[Array, Array]:
        content, *higher = y[: math.prod(shape)].reshape(shape)
        if higher:  # the particles are off their pivots
            content += higher[0] * lax.stop_gradient(grid.widths / 2 / grid.pivots)
        return in_first_cells(content), content.sum()

    at_first, total = first_and_total(lax.stop_gradient(y0))
    limit = (1 + jnp.where(total > 0, at_first / total, 0)) / 2

    def test(y: Array) -> Array:
        first, total = first_and_total(y)
        return (first > limit * total) & (first > 1.1 * at_first)  # not just all that is left

    return test


class _TimesAlreadyChecked(diffrax.AbstractAdjoint):
    """Hands the loop the times as they were before Diffrax checked their order.

    That check is a host callback, which would slow every call and keep the solve out of the
    compile cache. Once nothing uses its result, JAX drops it.
    """

    adjoint: diffrax.AbstractAdjoint
    ts: Array

    def loop(self, *, saveat: diffrax.SaveAt, **kwargs: Any) -> Any:  # type: ignore[override]
        saveat = eqx.tree_at(lambda s: s.subs[0].ts, saveat, self.ts)
        return self.adjoint.loop(saveat=saveat, **kwargs)


def _nothing(t: Any, y: Any, args: Any) -> None:
    return None


def _input_status(
    initial: Distribution, times: Array, t0: Array, settings: Settings
) -> Int[Array, ""]:
    counts = initial.counts
    physical = negative_share(counts, volumes(initial.grid)) <= NEGLIGIBLE
    ordered = jnp.all(jnp.diff(times, prepend=t0) >= 0) & jnp.isfinite(times[-1] - t0)
    status = worst(unless(physical, Status.BAD_COUNTS), unless(ordered, Status.BAD_TIMES))
    if times.dtype == jnp.float32:
        largest = counts.max()
        out_of_range = (largest > 1e15) | ((largest > 0) & (largest < 1e-15))
        status = worst(
            status, unless(~out_of_range & (settings.rtol >= 1e-6), Status.NEEDS_FLOAT64)
        )
    return status


def _solver_status(result: diffrax.RESULTS) -> Int[Array, ""]:
    return worst(
        unless(result == diffrax.RESULTS.successful, Status.MAX_STEPS),
        unless(result != STALLED, Status.STIFF),
        unless(result != DIVERGED, Status.NOT_FINITE),
        unless(result != HALTED, Status.RUNAWAY),
    )
