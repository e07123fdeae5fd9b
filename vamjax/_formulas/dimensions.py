"""The unit that a formula has, from those of its names."""

import operator
from collections.abc import Callable

import numpy as np

from .._core.units import Dimensions, dimensions_of, unit_of
from .._population.statistic_names import Statistic
from .nodes import Node
from .syntax import COMPARISONS, parse, pointing_at

_ROOTS = {"sqrt": 1 / 2, "cbrt": 1 / 3}
_ARITHMETIC: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negative": operator.neg,
}


def unit_in(text: str, unit_of_name: Callable[[str], str | None]) -> str | None:
    """The formula's unit in SI. None stands for a plain 0, which suits any."""
    found = _Check(text, unit_of_name).dimensions(parse(text))
    return None if found is None else unit_of(found)


def in_words(unit: str) -> str:
    return f"the unit {unit}" if unit else "no unit"


class _Check:
    def __init__(self, text: str, unit_of_name: Callable[[str], str | None]) -> None:
        self.text, self.unit_of_name = text, unit_of_name

    def dimensions(self, node: Node) -> Dimensions | None:
        if not node.args:
            unit = self.of_leaf(node)
            return None if unit is None else dimensions_of(unit)
        args = [self.dimensions(arg) for arg in node.args]
        first, last = args[0], args[-1]
        if node.op in ("+", "-", "min", "max", "negative", "abs"):
            return self.common(node.args, args)
        if node.op == "where":
            return self.common(node.args[1:], args[1:])
        if node.op in COMPARISONS:
            self.common(node.args, args)
            return dimensions_of("")
        if node.op in ("*", "/"):
            if first is None or last is None:
                return None
            return first + last if node.op == "*" else first - last
        if node.op in _ROOTS:
            return None if first is None else first * _ROOTS[node.op]
        self.require_none(node.args[-1], last, "an exponent" if node.op == "^" else node.op)
        power = _constant(node.args[-1]) if node.op == "^" else None
        if power is not None:
            return None if first is None else first * power
        self.require_none(node.args[0], first, "a power whose exponent is not a plain number")
        return dimensions_of("")

    def of_leaf(self, node: Node) -> str | None:
        if isinstance(node.value, Statistic):
            return node.value.unit
        if node.op == "name":
            return self.unit_of_name(str(node.value))
        if node.op == "volume_rate":
            return "1/s"
        return None if node.value == 0 and not node.unit else node.unit

    def common(self, nodes: tuple[Node, ...], found: list[Dimensions | None]) -> Dimensions | None:
        first, last = found[0], found[-1]
        if first is None or last is None or np.allclose(first, last):
            return last if first is None else first
        other = self.text[slice(*nodes[0].span)]
        raise pointing_at(
            self.text,
            nodes[-1].span,
            f"This has {in_words(unit_of(last))}, but {other[:40]} has {in_words(unit_of(first))}. "
            "They must agree. A number takes its unit in brackets, as in 290 [K].",
        )

    def require_none(self, node: Node, found: Dimensions | None, place: str) -> None:
        if found is not None and not np.allclose(found, 0):
            unit = unit_of(found)
            raise pointing_at(
                self.text,
                node.span,
                f"This has the unit {unit}, but {place} can take none. Divide it by a reference, "
                f"such as 1 [{unit}].",
            )


def _constant(node: Node) -> float | None:
    if not node.args:
        return node.value if isinstance(node.value, float) else None
    args = [_constant(arg) for arg in node.args]
    if node.op not in _ARITHMETIC or None in args or (node.op == "/" and not args[1]):
        return None
    return _ARITHMETIC[node.op](*args)
