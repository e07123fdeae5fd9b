"""What expressions are evaluated from, and so how often they change."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from equinox.internal import nextafter
from jaxtyping import Array, Float, PyTree

from .._formulas.nodes import TIME, Node
from .._formulas.operations import evaluate
from .._formulas.roots import bends, comparisons, crossings
from .._model.mechanisms import Factor
from .._runtime.traced import Traced, arguments_of
from ..rates import Ramps, Steps
from .factors import factor_value

T = TypeVar("T")
Cause = Literal["steps", "time", "state", "population", "volume_rate"]


class Timer(NamedTuple):
    """A comparison of the time with constants, as a table. It changes exactly on its times,
    however the formula rounds."""

    times: Float[Array, " jumps"]  # in any order
    before: Float[Array, " jumps"]
    after: Float[Array, " jumps"]

    def __call__(self, t: Array) -> Array:
        passed = self.times <= t
        last = self.times == jnp.max(jnp.where(passed, self.times, -jnp.inf))
        next_ = self.times == jnp.min(jnp.where(passed, jnp.inf, self.times))
        # Both say the same, but beside a spurious root one may be NaN.
        return jnp.nanmax(jnp.where(last, self.after, jnp.where(next_, self.before, jnp.nan)))


def untied(tree: T) -> T:
    """With its tables and timers changing one at a time, if their times are differentiated.

    The derivative by the time of a jump comes from the steps that end and begin on it. Two jumps at
    one time would share those, so each is brought forward by a rounding error of its own.
    """

    def is_table(node: object) -> bool:
        return isinstance(node, Steps | Ramps | Timer)

    def times_in(tree: T) -> list[PyTree]:
        return [node.times for node in jax.tree.leaves(tree, is_leaf=is_table) if is_table(node)]

    if len(times := [jnp.asarray(own, float) for own in times_in(tree)]) < 2:
        return tree
    moved = [_untied(own, times[:i] + times[i + 1 :], rank=i + 1) for i, own in enumerate(times)]
    return eqx.tree_at(times_in, tree, moved)


@eqx.filter_custom_jvp
def _untied(times: Array, others: list[Array], *, rank: int) -> Array:
    return times


@_untied.def_jvp
def _(primals: PyTree, tangents: PyTree, *, rank: int) -> tuple[Array, Array | None]:
    (times, others), (moves, _) = primals, tangents
    if moves is None:
        return times, None
    lead = 2 * rank * jnp.finfo(times.dtype).eps * jnp.abs(jax.lax.stop_gradient(times))
    return times - lead * jnp.isin(times, jnp.concatenate(others)), moves


class Drivers(eqx.Module):
    given: dict[str, Factor]  # numbers, tables and functions, by name
    states: tuple[str, ...] = eqx.field(static=True)
    timed: tuple[Node, ...] = eqx.field(static=True, default=())  # comparisons of the time
    timers: tuple[Timer, ...] = ()  # for each of those

    def with_timers(self, nodes: Iterable[Node]) -> "Drivers":
        """With a `Timer` for each comparison in these that can be solved for the time."""
        cuts = dict.fromkeys(cut for node in nodes for cut in comparisons(node))
        times = {cut: self._crossings(*cut.args) for cut in cuts if cut.op not in ("==", "!=")}
        timers = {cut: self._timer(cut, roots) for cut, roots in times.items() if roots.size}
        return dataclasses.replace(self, timed=tuple(timers), timers=tuple(timers.values()))

    def causes(self, node: Node) -> set[Cause]:
        """Why an expression changes during a run; nothing for a constant."""
        if not self.timed:
            return {cause for leaf in node.leaves for cause in self._causes(leaf)}
        ends = node.largest(lambda part: part in self.timed or not part.args)
        return {cause for end in ends for cause in self._causes(end)}

    def _causes(self, leaf: Node) -> list[Cause]:
        if leaf in self.timed:
            return ["steps"]
        if leaf.op != "name":
            return {"statistic": ["population"], "volume_rate": ["volume_rate"]}.get(leaf.op, [])  # type: ignore[return-value]
        if leaf.value in self.states:
            return ["state"]
        value = self.given.get(str(leaf.value))
        if isinstance(value, Steps):
            return ["steps"]
        if arguments_of(value) == 2:
            return ["time", "population"]
        return ["time"] if callable(value) or leaf == TIME else []

    def is_function(self, node: Node) -> bool:
        """Whether this is a user's function, which may do anything at any time."""
        return node.op == "name" and isinstance(self.given.get(str(node.value)), Traced)

    def jumps(self, nodes: Iterable[Node]) -> Float[Array, " jumps"]:
        """The times at which these expressions are known to jump or to bend."""
        nodes = list(nodes)
        parts = {part for node in nodes for part in node.parts}
        names = {part.value for part in parts if part.op == "name"}
        used = [value for name, value in sorted(self.given.items()) if name in names]
        times = [jnp.ravel(jnp.asarray(table.jumps())) for table in used if hasattr(table, "jumps")]  # type: ignore[union-attr]
        times += [self.timers[i].times for i, cut in enumerate(self.timed) if cut in parts]
        pairs = dict.fromkeys(pair for node in nodes for pair in bends(node))
        return jnp.concatenate([jnp.zeros(0), *times, *(self._crossings(*pair) for pair in pairs)])

    def at(self, t: Array) -> dict[Node, Array]:
        """The value of the time, and of its comparisons."""
        return {TIME: t} | {cut: one(t) for cut, one in zip(self.timed, self.timers, strict=True)}

    def values(self, known: dict[Node, Array], t: Array | None = None) -> Callable[[Node], Array]:
        """For expressions that need no population: constants, or with `t`, tables too."""
        known = known if t is None else self.at(t) | known

        def leaf(node: Node) -> Array:
            return factor_value(self.given[str(node.value)], t, None)

        return lambda node: evaluate(node, leaf, known)

    def _crossings(self, left: Node, right: Node) -> Float[Array, " jumps"]:
        """The times at which two expressions cross, if nothing but the time moves them."""
        leaves = {*left.leaves, *right.leaves}
        others = (leaf.sizes or self._causes(leaf) for leaf in leaves - {TIME})
        roots = crossings(left, right, TIME) if TIME in leaves and not any(others) else None
        if not roots:
            return jnp.zeros(0)
        times = jnp.stack(list(map(self.values({}), roots)))
        return jnp.where(jnp.isfinite(times), times, 0)

    def _timer(self, cut: Node, roots: Float[Array, " jumps"]) -> Timer:
        precision = jnp.finfo(roots.dtype)
        margin = 64 * precision.eps * jnp.abs(roots) + precision.tiny**0.25
        before, at, after = self.values({TIME: roots + margin * jnp.array([[-1], [0], [1]])})(cut)
        return Timer(jnp.where(at == after, roots, nextafter(roots)), before, after)
