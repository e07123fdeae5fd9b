"""Derivatives of a solve, from a replay of the steps that it took.

The solve runs once with no derivatives, and leaves a `Trail`. Only the arithmetic of its accepted
steps is then differentiated. That leaves out the controller, the rejected steps and Diffrax's
checkpointed loops, which are most of what there would be to compile. Nor can a step be taken
differently the second time, as rounding would cause at tight tolerances.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, Protocol

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from equinox.internal import prevbefore, while_loop
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from ..._core.trees import without_derivatives
from ..._dynamics.state import Time, Vector
from ..._runtime.linear import linear

Outputs = Float[Array, "times entries"]
Kind = Literal["lax", "bounded"]
"""Of loop. A bounded one has derivatives in reverse mode too, and is slower."""
Step = Callable[[PyTree, Time, Time, Vector], tuple[Vector, diffrax.AbstractLocalInterpolation]]
"""From the problem, two times and the vector at the first: that at the second, and in between."""


class Problem(Protocol):
    @property
    def y0(self) -> Vector: ...
    @property
    def t0(self) -> Time: ...
    @property
    def ts(self) -> Float[Array, " times"]: ...
    @property
    def jumps(self) -> Float[Array, " jumps"]: ...


class Trail(NamedTuple):
    """The times of all accepted steps, and enough of their vectors to find the others again.

    Steps come in segments. It keeps the first vector of each, and all of the last. So its memory
    grows as the root of `max_steps`, and a solve of one segment is not taken a second time.
    """

    length: Int[Array, ""]
    times: Float[Array, "steps 2"]  # when each began and ended
    checkpoints: Float[Array, "segments entries"]
    recent: Float[Array, "segment entries"]

    @classmethod
    def empty(cls, y0: Vector, max_steps: int, checkpoints: int | None) -> "Trail":
        segment = -(-max_steps // checkpoints) if checkpoints else math.isqrt(max_steps)
        vectors = (jnp.zeros((rows, len(y0))) for rows in (max_steps // segment + 2, segment))
        return cls(jnp.int32(0), jnp.zeros((max_steps, 2)), *vectors)

    def after(self, began: Time, ended: Time, y: Vector, is_kept: Array) -> "Trail":
        """What a step writes that it should not, a later one writes over."""
        index, segment = self.length, len(self.recent)
        return Trail(
            index + is_kept,
            _put(self.times, index, jnp.stack([began, ended])),
            _put(self.checkpoints, (index + segment - 1) // segment, y),
            _put(self.recent, index % segment, y),
        )


class Replay(eqx.Module):
    """The outputs as a function of the part of the problem that is differentiated."""

    fixed: PyTree  # the rest of the problem
    trail: Trail
    method: Int[Array, ""]  # the index of the one that took the steps
    methods: Sequence[Step] = eqx.field(static=True)

    def outputs(self, moving: PyTree, kind: Kind) -> Outputs:
        problem, loop = eqx.combine(moving, self.fixed), functools.partial(while_loop, kind=kind)

        def advance(method: Step, carry: tuple[Array, Vector, Outputs]) -> tuple:
            index, y, ys = carry
            y, curve, ts = self._step(method, index, moving, y)
            first, last = self._covered(index, ts)

            def save(carry: tuple[Array, Outputs]) -> tuple[Array, Outputs]:
                j, ys = carry
                return j + 1, _put(ys, j, curve.evaluate(ts[j]))

            _, ys = loop(functools.partial(_is_before, last), save, (first, ys), max_steps=len(ts))
            return index + 1, y, ys

        ys = jnp.broadcast_to(problem.y0, (len(problem.ts), len(problem.y0)))
        for method, count in self._counts():
            _, _, ys = loop(
                functools.partial(_is_before, count),
                functools.partial(advance, method),
                (jnp.int32(0), problem.y0, ys),
                max_steps=len(self.trail.times),
            )
        return ys

    def gradient(self, moving: PyTree, weights: Outputs) -> PyTree:
        """That of the outputs' weighted sum, by one sweep from the last step to the first."""
        by_y = jnp.where(self.trail.length == 0, weights.sum(axis=0), 0)
        total = jax.tree.map(jnp.zeros_like, moving)
        for method, count in self._counts():
            by_y, total = self._swept_back(method, count, moving, weights, (by_y, total))
        _, pull = jax.vjp(lambda moving: eqx.combine(moving, self.fixed).y0, moving)
        return _sum(total, *pull(by_y))

    def _swept_back(
        self, method: Step, count: Array, moving: PyTree, weights: Outputs, found: PyTree
    ) -> tuple[Vector, PyTree]:
        """On entering an earlier segment, it first goes forward to find that segment's vectors.

        Both directions share one loop, so that the step is compiled once.
        """
        segment = len(self.trail.recent)

        def turn(carry: tuple[Array, Array, Array, PyTree]) -> tuple[Array, Array, Array, PyTree]:
            index, is_forward, recent, found = carry
            place = index % segment
            y = jnp.where(place == 0, self.trail.checkpoints[index // segment], recent[place])
            (y, curve, ts), pull = jax.vjp(functools.partial(self._step, method, index), moving, y)

            def backward(by_y: Vector, total: PyTree) -> tuple[Vector, PyTree]:
                by_outputs = _gradient_of_outputs(curve, ts, weights, *self._covered(index, ts))
                by_moving, by_y = pull((by_y, *by_outputs))
                return by_y, _sum(total, by_moving)

            is_forward &= place < segment - 1
            found = lax.cond(is_forward, lambda *found: found, backward, *found)
            recent = _put(recent, (place + 1) % segment, y)
            index += jnp.where(is_forward, 1, jnp.where(place == 0, -segment, -1))
            return index, is_forward | (place == 0), recent, found

        start = count - 1, jnp.asarray(False), self.trail.recent, found
        return lax.while_loop(lambda carry: carry[0] >= 0, turn, start)[-1]

    def _counts(self) -> list[tuple[Step, Array]]:
        """Each method has its loop, and all but one are empty. Under `vmap`, a branch would run."""
        counts = (self.trail.length * (self.method == i) for i in range(len(self.methods)))
        return list(zip(self.methods, counts, strict=True))

    def _step(self, method: Step, index: Array, moving: PyTree, y: Vector) -> tuple:
        problem = eqx.combine(moving, self.fixed)
        return *method(problem, *_moved(problem, *self.trail.times[index]), y), problem.ts

    def _covered(self, index: Array, ts: Array) -> tuple[Array, Array]:
        """The range of the outputs that fall in a step."""
        ends = (
            jnp.where(index > 0, self.trail.times[index - 1, 1], -jnp.inf),
            self.trail.times[index, 1],
        )
        return jnp.sum(ts <= ends[0]), jnp.sum(ts <= ends[1])


def _moved(problem: Problem, began: Time, ended: Time) -> tuple[Time, Time]:
    """A step moves with the start or the last jump. If it ends on a jump or at the end of the
    solve, its end moves with that."""
    jumps, before, after = problem.jumps, problem.t0, problem.t0
    if jumps.size:
        before = jnp.max(jnp.where((problem.t0 < jumps) & (jumps <= began), jumps, problem.t0))
        upcoming = jnp.min(jnp.where(jumps > began, jumps, jnp.finfo(jumps.dtype).max))
        after = jnp.where(ended >= prevbefore(upcoming), upcoming, before)
    after = jnp.where(ended >= problem.ts[-1], problem.ts[-1], after)
    return began + (before - lax.stop_gradient(before)), ended + (after - lax.stop_gradient(after))


def _gradient_of_outputs(
    curve: diffrax.AbstractLocalInterpolation,
    ts: Array,
    weights: Outputs,
    first: Array,
    last: Array,
) -> tuple[diffrax.AbstractLocalInterpolation, Array]:
    def add(j: Array, total: tuple) -> tuple:
        _, pull = jax.vjp(lambda curve, t: curve.evaluate(t), curve, ts[j])
        by_curve, by_time = pull(weights[j])
        return _sum(total[0], by_curve), _put(total[1], j, by_time)

    return lax.fori_loop(first, last, add, jax.tree.map(jnp.zeros_like, (curve, ts)))


def _is_before(end: Array, carry: tuple) -> Array:
    return carry[0] < end


def _put(rows: Array, index: Array, row: Array) -> Array:
    return lax.dynamic_update_index_in_dim(rows, row, index, axis=0)


def _sum(one: PyTree, other: PyTree) -> PyTree:
    return jax.tree.map(operator.add, one, other)


def with_tangent(
    ys: Outputs, replay: Replay, moving: PyTree, tangent: PyTree
) -> tuple[Outputs, Outputs]:
    """The outputs `ys` of the solve, and their tangent.

    JAX first asks for the linear map between tangents, and only later evaluates it (forward mode)
    or transposes it (reverse mode). So the map is one `linear` operation, which is traced once its
    use is known. Second derivatives take the slow loop that serves every mode.
    """

    def values(replay: Replay, moving: PyTree) -> Outputs:
        return replay.outputs(moving, "bounded")

    def pushed(replay: Replay, moving: PyTree, dx: PyTree, *, kind: Kind = "bounded") -> Outputs:
        return jax.jvp(functools.partial(replay.outputs, kind=kind), (moving,), (dx,))[1]

    def pulled(replay: Replay, moving: PyTree, dy: Outputs) -> PyTree:
        return jax.vjp(functools.partial(values, replay), moving)[1](dy)[0]

    def forward(known: PyTree, dx: PyTree) -> Outputs:
        arguments: PyTree = *known, dx
        quick = pushed(*without_derivatives(arguments), kind="lax")
        return _standing_for(arguments, quick, slow=pushed)

    def backward(known: PyTree, dy: Outputs) -> PyTree:
        arguments: PyTree = *known, dy
        return _standing_for(
            arguments, Replay.gradient(*without_derivatives(arguments)), slow=pulled
        )

    known = replay, moving
    return _standing_for(known, ys, slow=values), linear(forward, backward, known, tangent, like=ys)


@eqx.filter_custom_jvp
def _standing_for(arguments: PyTree, value: PyTree, *, slow: Callable[..., PyTree]) -> PyTree:
    """`value`, which is `slow(*arguments)` found more quickly, with the derivatives of that."""
    return value


@_standing_for.def_jvp
def _(primals: PyTree, tangents: PyTree, *, slow: Callable[..., PyTree]) -> PyTree:
    return eqx.filter_jvp(slow, primals[0], tangents[0])
