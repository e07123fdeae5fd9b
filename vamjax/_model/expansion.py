"""Formulas with their variables written out, down to what is given from outside.

What is left as leaves is: numbers, `t`, sizes, statistics, volume rates, states, and the variables
that are numbers, tables or functions. Unknown names and circles show on the way.
"""

import graphlib
from collections.abc import Collection, Hashable, Iterable, Mapping

from .._core.errors import InputError, unknown
from .._formulas.formula import Formula
from .._formulas.nodes import Node, named
from .._formulas.syntax import COMPARISONS, DEEPEST, parse, pointing_at
from .._population.statistic_names import Statistic, reads_as_statistic
from .variables import SIZE_NAMES, State, Variable

_MOST_OPERATIONS = 10_000
_STATISTICS = ["M0", "M1", "D[3,2]", "D50_volume"]
ANY_SIZE = {name: Node("size", value=name) for name in sorted(SIZE_NAMES)}


class Expansion:
    """Writes out formulas for one kind of place.

    Args:
        sizes: The names for sizes there.
        at_start: Whether a state stands for its initial value, which is then given under the
            name `initial_of(state)`.
    """

    def __init__(
        self,
        variables: Mapping[str, Variable],
        mechanisms: Collection[str],
        sizes: Mapping[str, Node] | None = None,
        *,
        at_start: bool = False,
    ) -> None:
        self._variables, self._mechanisms = variables, mechanisms
        self._at_start, self._known = at_start, {"t": named("t"), **(sizes or {})}
        self._open: list[str] = []

    def __call__(self, formula: Formula, where: str) -> Node:
        node = self._written_out(parse(formula.text), formula.text, where, 0)
        if node.count > _MOST_OPERATIONS or node.depth > 2 * DEEPEST:
            raise InputError(
                f"{where}: With its variables written out, this formula has over "
                f"{_MOST_OPERATIONS:,} operations, or is over {2 * DEEPEST} deep. Simplify it."
            )
        return node

    def variable(self, name: str) -> Node:
        return self(Formula(name), name)

    def _written_out(self, node: Node, text: str, where: str, depth: int) -> Node:
        def refuse(message: object) -> InputError:
            return pointing_at(text, node.span, f"{where}: {message}")

        if depth > 2 * DEEPEST:
            raise refuse(f"With its variables written out, this is over {2 * DEEPEST} deep.")
        if node.op == "volume_rate":
            names: tuple[str, ...] = node.value or tuple(sorted(self._mechanisms))  # type: ignore[assignment]
            for name in set(names) - set(self._mechanisms):
                raise refuse(unknown("mechanism", name, filter(None, self._mechanisms)))
            if self._at_start:
                raise refuse("An initial value cannot depend on a volume_rate.")
            return Node("volume_rate", value=names)
        if node.op != "name":
            args = [self._written_out(arg, text, where, depth + 1) for arg in node.args]
            written = text[slice(*node.span)] if node.op in COMPARISONS else ""
            return Node(node.op, tuple(args), node.value, text=written)
        name = str(node.value)
        if name in self._open:
            raise refuse(_circle([*self._open[self._open.index(name) :], name]))
        if name not in self._known:
            if name not in self._variables:
                raise refuse(self._not_here(name))
            self._known[name] = self._of_variable(name, depth)
        return self._known[name]

    def _of_variable(self, name: str, depth: int) -> Node:
        value, leaf = self._variables[name], named(name)
        if isinstance(value, State) and self._at_start:
            value, leaf = value.initial, named(initial_of(name))
        if not isinstance(value, Formula):
            return leaf
        self._open.append(name)
        node = self._written_out(parse(value.text), value.text, name, depth + 1)
        self._open.pop()
        return node

    def _not_here(self, name: str) -> object:
        sizes = [known for known in self._known if known in SIZE_NAMES]
        if name in SIZE_NAMES:
            offered = f"the sizes are {', '.join(sizes)}" if sizes else "nothing may depend on size"
            return f"{name} has no meaning in the place where this is used: there {offered}."
        if reads_as_statistic(name):
            return (
                f"Unknown name {name!r}. Write a percentile with its basis, as in D50_volume, and "
                "a mean diameter as in D[4,3]."
            )
        sizes = sizes if len(sizes) < len(SIZE_NAMES) else []  # the place is not known yet
        return unknown("name", name, [*self._variables, "t", *sizes, *_STATISTICS])


def initial_of(state: str) -> str:
    return f"{state} at first"


def check_volume_rates(nodes: Mapping[str, Iterable[Node]]) -> None:
    """Raise if mechanisms, whose expressions these are, need each other's volume rates."""
    needs = {name: volume_rates_in(own) for name, own in nodes.items()}
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        names = [f"volume_rate({name})" for name in error.args[1][::-1]]
        raise InputError(_circle(names)) from None


def volume_rates_in(nodes: Iterable[Node]) -> list[Hashable]:
    """The mechanisms whose volume rates are asked for."""
    leaves = (leaf for node in nodes for leaf in node.leaves if leaf.op == "volume_rate")
    return [name for leaf in leaves for name in leaf.value]  # type: ignore[attr-defined]


def check_dimensions(node: Node, dimensions: int, where: str) -> None:
    """Raise for a statistic or a volume rate that a population of so many properties lacks."""
    for leaf in node.leaves:
        is_statistic = isinstance(leaf.value, Statistic)
        is_planar = isinstance(leaf.value, Statistic) and leaf.value.is_planar
        if (is_statistic or leaf.op == "volume_rate") and is_planar != (dimensions == 2):
            raise InputError(
                f"{where}: In 2-D a formula sees the population through moments such as M[1,0] "
                "alone, and in 1-D a moment has one order, as in M1 or M[0.5]."
            )


def _circle(names: list[str]) -> str:
    return (
        f"These depend on each other in a circle: {' → '.join(names)}. Solve for one of them by "
        "hand, or make it a State."
    )
