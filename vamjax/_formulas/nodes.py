"""An expression as a tree. Equal trees compare equal, so each is computed once."""

import dataclasses
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property

Span = tuple[int, int]


@dataclasses.dataclass(frozen=True)
class Node:
    """An operator or function with its arguments, or a leaf with a `value`.

    The leaves are "number", "name", "statistic", "volume_rate" and "size", whose value is the
    position of an argument.
    """

    op: str
    args: tuple["Node", ...] = ()
    value: Hashable = None
    span: Span = dataclasses.field(default=(0, 0), compare=False)  # in the text
    unit: str = dataclasses.field(default="", compare=False)  # of a number, in SI
    text: str = dataclasses.field(default="", compare=False)  # of a comparison, as it was written

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.op, self.args, self.value))

    @cached_property
    def depth(self) -> int:
        return 1 + max((arg.depth for arg in self.args), default=0)

    @cached_property
    def count(self) -> int:
        return 1 + sum(arg.count for arg in self.args)

    @cached_property
    def leaves(self) -> tuple["Node", ...]:
        """Each once, in the order of the text."""
        below = dict.fromkeys(leaf for arg in self.args for leaf in arg.leaves)
        return tuple(below) if self.args else (self,)

    @cached_property
    def parts(self) -> tuple["Node", ...]:
        """Itself and all its subtrees, each once."""
        return tuple(dict.fromkeys([self, *(part for arg in self.args for part in arg.parts)]))

    @cached_property
    def sizes(self) -> frozenset[Hashable]:
        """The positions of the sizes that it depends on."""
        return frozenset(leaf.value for leaf in self.leaves if leaf.op == "size")

    def largest(self, is_wanted: Callable[["Node"], bool]) -> Iterator["Node"]:
        """The wanted subtrees that lie in no other wanted one."""
        if is_wanted(self):
            yield self
        else:
            for arg in self.args:
                yield from arg.largest(is_wanted)


def number(value: float) -> Node:
    return Node("number", value=float(value))


def named(name: str) -> Node:
    return Node("name", value=name)


ZERO, ONE, TIME = number(0), number(1), named("t")


def times(a: Node, b: Node) -> Node:
    return b if a == ONE else a if b == ONE else Node("*", (a, b))


def to_power(base: Node, exponent: Node) -> Node:
    return base if ONE in (base, exponent) else Node("^", (base, exponent))
