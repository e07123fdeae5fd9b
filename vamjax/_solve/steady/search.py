"""Find a steady state, judge it, and give it its derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix as optx
from jax import lax
from jaxtyping import Array, Int

from ..._core.status import Code, Status, unless
from ..._core.trees import without_derivatives
from ..._dynamics.state import Vector
from ..stepping.settings import Settings
from .continuation import Continuation
from .problems import Problem
from .stability import Modes, modes_of
from .steps import Step, step_from

_BOLD_STEPS = 80
_FEW_MODES, _MANY_MODES = 24, 160


class Traits(NamedTuple):
    """What a model's form says about its steady states."""

    is_closed: bool
    is_linear: bool
    has_feedback: bool  # through variables, statistics, or a mechanism of the user's
    has_states: bool


class Found(NamedTuple):
    y: Vector
    status: Code
    steps: Int[Array, ""]
    relaxation: Array


def find(problem: Problem, y0: Vector, refused: Code, traits: Traits, settings: Settings) -> Found:
    """If a bold search fails in any way, a cautious one has the last word."""
    still, start = without_derivatives((problem, y0))

    def again(attempt: tuple[Array, Found, Step]) -> Array:
        number, found, _ = attempt
        return (refused == 0) & (found.status != 0) & (found.status != Status.STIFF) & (number < 2)

    def search(attempt: tuple[Array, Found, Step]) -> tuple[Array, Found, Step]:
        number, earlier, _ = attempt
        found, step = _search(still, start, number > 0, traits, settings)
        oscillates = (earlier.status == Status.UNSTABLE) & (found.status == Status.NOT_STEADY)
        status = jnp.where(oscillates, earlier.status, found.status)
        return number + 1, found._replace(status=status, steps=earlier.steps + found.steps), step

    like = eqx.filter_eval_shape(step_from, still, start, jnp.ones(()), traits.is_closed)
    nothing = Found(start, jnp.int32(Status.NOT_STEADY), jnp.int32(0), jnp.zeros(()))
    first = jnp.int32(0), nothing, jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), like)
    _, found, step = lax.while_loop(again, search, first)
    y = _with_derivatives(problem, found.y, y0, step, traits)
    if settings.scheme.nonnegative:  # what is cut off is rounding
        y -= lax.stop_gradient(jnp.where(problem.in_population(y), jnp.minimum(y, 0), 0))
    return found._replace(y=y, status=jnp.where(refused == 0, found.status, refused))


def _search(
    problem: Problem, y0: Vector, is_cautious: Array, traits: Traits, settings: Settings
) -> tuple[Found, Step]:
    solver = Continuation(
        rtol=settings.rtol,
        atol=settings.atol,
        norm=optx.max_norm,
        problem=problem,
        is_cautious=is_cautious,
        most_steps=jnp.where(is_cautious, settings.max_steps, min(settings.max_steps, _BOLD_STEPS)),
        # Rounding drifts a conserved amount by this many times ε. Only the volume is put back.
        longest=1e9 if traits.has_states else 1e11,
        is_closed=traits.is_closed,
        is_nonnegative=settings.scheme.nonnegative,
    )

    def rates(y: Vector, _: None) -> tuple[Vector, Code]:
        found = problem.rates(y)
        return jnp.where(problem.live(y), found.vector, 0), found.status

    function: Callable = rates
    result: optx.Solution = optx.root_find(
        function, solver, y0, has_aux=True, max_steps=None, throw=False
    )
    y, progress = result.value, result.state
    step, sizes, zero = progress.step, solver.sizes(y, progress.peaks), 0 * y
    modes = Modes(jnp.asarray(True), jnp.zeros(()))
    if traits.is_closed or not traits.is_linear:
        vectors = min(len(y), _MANY_MODES if traits.has_feedback else _FEW_MODES)
        modes = modes_of(
            lambda x: step(problem, zero, x * sizes) / sizes, step.length, problem.live(y), vectors
        )
    # Of a change, only what is conserved outlasts long steps. If that is more than the volume and
    # the like, the state is one of many, and the steps were too long to find the right one.
    is_determined = jnp.sum(jnp.abs(step.settled(problem, y - y0, zero)) / sizes) < 1e-4
    status = solver.outcome(y, progress)
    for check in (
        unless(modes.is_stable, Status.UNSTABLE),
        unless(is_determined, Status.NOT_UNIQUE),
    ):
        status = jnp.where(status == 0, check, status)
    return Found(y, status, progress.steps, modes.relaxation), step


def _with_derivatives(
    problem: Problem, y: Vector, y0: Vector, step: Step, traits: Traits
) -> Vector:
    """The implicit function theorem, as two more steps of Newton's method from the root.

    The root and the factors are constants, and only the rates and the start depend on parameters.
    The first step then has the right first derivatives, and the second the right second ones. They
    also take the values on to rounding.
    """
    still, live = without_derivatives(problem), problem.live(y)

    def rates(y: Vector) -> Vector:
        return jnp.where(live, problem.rates(y).vector, 0)

    # The weights w of a conserved amount may depend on parameters, as ρ does in c + ρ M. Since
    # w J = 0 whatever they are, w (y − y₀) = w (y − y₀ − J z), which is small for this z.
    z = -step.settled(still, 0 * y, y - lax.stop_gradient(y0)) if traits.has_states else None

    def polished(y: Vector, _: None) -> tuple[Vector, None]:
        found, pushed = (rates(y), 0.0) if z is None else jax.jvp(rates, (y,), (z,))
        offset = y0 - y + pushed
        if step.held is not None:
            offset += step.held * (problem.volume(y0 - y) - still.volume(offset))
        return y + step.settled(still, offset, found), None

    return lax.scan(polished, y, length=2)[0]
