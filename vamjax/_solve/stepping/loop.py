"""One pass of Diffrax, over one space or a circuit. Everything here runs under `jit`."""

import functools
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from ..._core.status import Code, Status, unless, worst
from ..._core.types import Number
from ..._dynamics.circuit import Network
from ..._dynamics.implicit import Implicit, can_step_implicitly
from ..._dynamics.implicit_circuit import ImplicitNetwork, can_factorise
from ..._dynamics.state import Vector
from ..._dynamics.tank import Tank
from ..._dynamics.tolerance import Tolerance
from .checks import Advisers
from .controller import Controller
from .limits import Schedule, Time
from .panel import Panel
from .replay import differentiable
from .rodas import Guide, Rodas5P
from .settings import Settings

Dynamics = Tank | Network


class Ending(NamedTuple):
    status: Code
    reached: Time
    steps: Int[Array, ""]


def follow(
    dynamics: Dynamics,
    y0: Vector,
    ts: Array,
    t0: Array,
    settings: Settings,
    *,
    may_run_away: bool = False,
) -> tuple[Float[Array, "times entries"], Ending]:
    """The vector at each time."""
    # A long table makes the steps end on each of its times, which says nothing of the problem.
    forced_steps = 10 * max(dynamics.jumps.size - 16, 0)
    settings = settings._replace(max_steps=settings.max_steps + forced_steps)
    return differentiable(
        (dynamics, y0, ts, t0, settings),
        loop=functools.partial(_loop, may_run_away=may_run_away),
        adjoint=settings.adjoint,
        careful=settings.stability_limited,
    )


def _loop(
    inputs: tuple[Dynamics, Array, Array, Array, Settings],
    adjoint: diffrax.AbstractAdjoint,
    careful: bool,
    *,
    may_run_away: bool,
) -> tuple[Array, Ending]:
    equation, y0, ts, t0, settings = inputs
    controller, guide = _controller(*inputs, careful=careful, may_run_away=may_run_away)
    solver = Rodas5P(guide=guide) if isinstance(settings.solver, Rodas5P) else settings.solver
    term: diffrax.ODETerm = diffrax.ODETerm(_field)
    if isinstance(solver, diffrax.AbstractImplicitSolver):
        span = controller.schedule.span
        term = _PerSpan(_field, jnp.where(span > 0, span, 1))
    result = diffrax.diffeqsolve(
        term,
        solver,
        t0,
        ts[-1],
        None,
        y0,
        (equation, 0.0),
        saveat=diffrax.SaveAt(
            subs=[diffrax.SubSaveAt(ts=ts), diffrax.SubSaveAt(t1=True, fn=_nothing)],
            controller_state=True,
        ),
        stepsize_controller=controller,
        adjoint=_TimesAlreadyChecked(adjoint, ts),
        max_steps=settings.max_steps,
        throw=False,
    )
    assert result.ts is not None and result.ys is not None and result.controller_state is not None
    unfinished = unless(result.result == diffrax.RESULTS.successful, Status.MAX_STEPS)
    status = worst(unfinished, result.controller_state.status)
    steps = jnp.asarray(result.stats["num_steps"])
    return result.ys[0], Ending(status, lax.stop_gradient(result.ts[1][0]), steps)


def _controller(
    dynamics: Dynamics,
    y0: Array,
    ts: Array,
    t0: Array,
    settings: Settings,
    *,
    careful: bool,
    may_run_away: bool,
) -> tuple[Controller, Guide]:
    jumps, limits = dynamics.jumps, (settings.rtol, settings.atol, settings.max_step)
    dynamics, y0, ts, t0, (rtol, atol, max_step) = lax.stop_gradient((dynamics, y0, ts, t0, limits))
    schedule = Schedule(t0, ts, jumps, max_step, jnp.asarray(rtol), settings.stable, careful)
    patience = settings.max_steps if settings.may_stall and can_be_stiff(dynamics) else None

    def advisers(equation: Tank, y: Vector, washout: Number = 0.0) -> Advisers:
        tolerance = Tolerance(equation, rtol, atol)
        return Advisers(tolerance, schedule, y, may_run_away, patience, washout)

    asked: Advisers | Panel
    guide: Guide
    if isinstance(dynamics, Network):
        washouts = dynamics.by_group(2 * dynamics.fastest_washout(t0, ts))
        rows = zip(dynamics.groups, dynamics.split(y0), washouts, strict=True)
        asked = Panel(dynamics, [group.derive(advisers, *row) for group, *row in rows])
        guide = ImplicitNetwork(dynamics, rtol, atol)
    else:
        asked = advisers(dynamics, y0)
        guide = Implicit(asked.tolerance)
    scaled = atol * dynamics.scales(y0)
    return Controller(advisers=asked, schedule=schedule, rtol=schedule.rtol, atol=scaled), guide


def can_be_stiff(dynamics: Dynamics) -> bool:
    """Whether the implicit solver could take over."""
    if isinstance(dynamics, Network):
        return can_factorise(dynamics)
    return can_step_implicitly(dynamics.system)


def _field(t: PyTree, y: Vector, args: tuple[Dynamics, Number]) -> Vector:
    equation, tie_break = args
    return equation(t, y, tie_break)


class _PerSpan(diffrax.ODETerm):
    """Diffrax's Newton iteration holds rates to a tolerance, so they must have no unit either."""

    span: Array

    def vf(self, t: Time, y: Vector, args: object) -> Vector:  # type: ignore[override]
        return super().vf(t, y, args) * self.span

    def contr(self, t0: Time, t1: Time, **kwargs: object) -> Array:  # type: ignore[override]
        return (t1 - t0) / self.span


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


def _nothing(t: object, y: object, args: object) -> None:
    return None
