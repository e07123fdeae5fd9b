"""A Diffrax solver as it is applied to the dynamics: in Diffrax's loop, and for one step again."""

import dataclasses
import operator

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from ..._core.errors import warn
from ..._dynamics.base import AbstractDynamics, ByGroup
from ..._dynamics.implicit import Linear, tie_break
from ..._dynamics.state import Time, Vector
from ..._dynamics.tolerance import Tolerance, root_mean_square
from .rodas import Rodas5P


class Field(eqx.Module):
    """The `args` of every solver. Beside the rates, it has what `Rodas5P` asks for."""

    dynamics: AbstractDynamics
    rtol: Array
    atol: Array

    def __call__(self, t: Time, y: Vector, held: ByGroup | None = None) -> Vector:
        return _rates(self.dynamics, t, y, held)

    def hold(self, t: Time, y: Vector) -> ByGroup:
        return self.dynamics.each(
            lambda tank, y: tie_break(Tolerance(tank, self.rtol, self.atol), t, y),
            self.dynamics.split(y),
        )

    def inverse(self, t: Time, y: Vector, held: ByGroup, shift: Array) -> Linear:
        return self.dynamics.inverse(t, y, held, shift)


@eqx.filter_jit  # solvers trace it many times
def _rates(dynamics: AbstractDynamics, t: Time, y: Vector, held: ByGroup | None) -> Vector:
    return dynamics(t, y, held)


def term_for(solver: diffrax.AbstractSolver, span: Time) -> diffrax.ODETerm:
    if isinstance(solver, diffrax.AbstractImplicitSolver):
        return _PerSpan(_call, lax.stop_gradient(jnp.where(span > 0, span, 1)))
    return diffrax.ODETerm(_call)


def _call(t: PyTree, y: Vector, field: Field) -> Vector:
    return field(t, y)


class _PerSpan(diffrax.ODETerm):
    """Diffrax's Newton iteration holds rates to a tolerance, so they must have no unit either."""

    span: Array

    def vf(self, t: Time, y: Vector, args: object) -> Vector:  # type: ignore[override]
        return super().vf(t, y, args) * self.span

    def contr(self, t0: Time, t1: Time, **kwargs: object) -> Array:  # type: ignore[override]
        return (t1 - t0) / self.span


def stability_limit(solver: diffrax.AbstractSolver) -> float:
    """The largest product of step and decay rate that the solver still damps well."""
    if isinstance(solver, Rodas5P | diffrax.AbstractImplicitSolver):
        return np.inf
    return 2.5 if isinstance(solver, diffrax.Dopri5 | diffrax.Tsit5) else 1.5


def warn_if_it_overshoots(solver: diffrax.AbstractSolver) -> None:
    """Its last step before a jump is tiny, yet carries the whole derivative by the jump's time."""
    if np.max(getattr(getattr(solver, "tableau", None), "c", 0)) > 1:
        warn(
            f"{type(solver).__name__} evaluates the rates beyond the end of each step, so its "
            "derivatives by t0 and by the times of jumps are wrong. Use the default solver, or "
            "diffrax.Kvaerno3()."
        )


def one_step(
    method: int, problem: PyTree, t0: Time, t1: Time, y0: Vector
) -> tuple[Vector, diffrax.AbstractLocalInterpolation]:
    """A `replay.Step`, by the solver with this index."""
    field, solver = problem.field, problem.solvers[method]
    if isinstance(solver, diffrax.AbstractERK):
        y1, k = _runge_kutta(solver.tableau, field, t0, t1, y0)  # type: ignore[arg-type]
        dense = {"y0": y0, "y1": y1, "k": k}
    else:
        solver, term = _on_its_own(solver, problem), term_for(solver, problem.ts[-1] - problem.t0)
        state = solver.init(term, t0, t1, y0, field)
        y1, _, dense, _, _ = solver.step(term, t0, t1, y0, field, state, False)
    return y1, solver.interpolation_cls(t0=t0, t1=t1, **dense)


def _runge_kutta(
    tableau: diffrax.ButcherTableau, field: Field, t0: Time, t1: Time, y0: Vector
) -> tuple[Vector, Array]:
    """Diffrax's stages are a checkpointed loop, whose derivative is far larger than a scan's."""
    count, h = tableau.num_stages, t1 - t0
    rows = np.array([np.pad(row, (0, count - len(row))) for row in (np.zeros(0), *tableau.a_lower)])

    def stage(k: Array, given: PyTree) -> tuple[Array, None]:
        index, row, node = given
        rates = field(jnp.where(node == 1, t1, t0 + node * h), y0 + row @ k)
        return lax.dynamic_update_index_in_dim(k, h * rates, index, axis=0), None

    stages = np.arange(count), rows, np.append(tableau.c1, tableau.c)
    k, _ = lax.scan(stage, jnp.zeros((count, len(y0))), stages)
    return y0 + tableau.b_sol @ k, k


def _on_its_own(solver: PyTree, problem: PyTree) -> diffrax.AbstractSolver:
    """With what Diffrax's loop would have given it, and differentiable in every mode."""
    if isinstance(solver, diffrax.AbstractImplicitSolver):
        given = lax.stop_gradient({"rtol": problem.field.rtol, "atol": problem.absolute_errors})
        for name, value in (given | {"norm": root_mean_square}).items():
            own = getattr(solver.root_finder, name)
            if not (eqx.is_array_like(own) or callable(own)):
                solver = eqx.tree_at(operator.attrgetter(f"root_finder.{name}"), solver, value)

    def is_staged(node: object) -> bool:
        return isinstance(node, diffrax.AbstractRungeKutta)

    def bounded(node: PyTree) -> PyTree:
        return dataclasses.replace(node, scan_kind="bounded") if is_staged(node) else node

    return jax.tree.map(bounded, solver, is_leaf=is_staged)
