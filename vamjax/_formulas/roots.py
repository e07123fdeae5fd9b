"""Where a formula jumps or bends, solved for the time or for a size.

Each root is an expression in the formula's other names. Some may be spurious, as −2 is for
t^1.5 = 2^1.5, or not finite. None is missing.
"""

from collections.abc import Callable, Iterator

from .nodes import ONE, ZERO, Node, number
from .syntax import COMPARISONS


def _op(op: str) -> Callable[..., Node]:
    return lambda *args: Node(op, args)


_plus, _minus, _times, _over, _power, _negative, _log = map(_op, [*"+-*/^", "negative", "log"])


def _either_sign(node: Node) -> list[Node]:
    return [node, _negative(node)]


# From an operation's value y, and its other argument c, the values of the argument at a position.
_INVERSES: dict[tuple[str, int], Callable[..., list[Node]]] = {
    ("+", 0): lambda y, c: [_minus(y, c)],
    ("+", 1): lambda y, c: [_minus(y, c)],
    ("-", 0): lambda y, c: [_plus(y, c)],
    ("-", 1): lambda y, c: [_minus(c, y)],
    ("*", 0): lambda y, c: [_over(y, c)],
    ("*", 1): lambda y, c: [_over(y, c)],
    ("/", 0): lambda y, c: [_times(y, c)],
    ("/", 1): lambda y, c: [_over(c, y), ZERO],  # it changes sign at the pole too
    ("^", 0): lambda y, c: _either_sign(_power(Node("abs", (y,)), _over(ONE, c))),
    ("^", 1): lambda y, c: [_over(_log(y), _log(c))],
    ("negative", 0): lambda y: [_negative(y)],
    ("abs", 0): _either_sign,
    ("exp", 0): lambda y: [_log(y)],
    ("log", 0): lambda y: [Node("exp", (y,))],
    ("log10", 0): lambda y: [_power(number(10), y)],
    ("sqrt", 0): lambda y: [_power(y, number(2))],
    ("cbrt", 0): lambda y: [_power(y, number(3))],
    ("tanh", 0): lambda y: [_over(_log(_over(_plus(ONE, y), _minus(ONE, y))), number(2))],
}


def crossings(left: Node, right: Node, unknown: Node) -> list[Node] | None:
    """The values of `unknown` at which `left` passes `right`; None if they cannot be found."""
    if unknown in right.leaves:
        both = unknown in left.leaves
        left, right = (_minus(left, right), ZERO) if both else (right, left)
    if left == unknown:
        return [right]
    inner = [i for i, arg in enumerate(left.args) if unknown in arg.leaves]
    if left.op in ("min", "max") or (left.op == "*" and inner[1:] and right == ZERO):
        return _union(crossings(left.args[i], right, unknown) for i in inner)
    if inner[1:]:
        line = _straight_line(left, unknown)
        return line and [_over(_minus(right, line[0]), line[1])]  # type: ignore[return-value]
    if (left.op, *inner) not in _INVERSES:
        return None
    arg, others = left.args[inner[0]], left.args[: inner[0]] + left.args[inner[0] + 1 :]
    values = _INVERSES[left.op, inner[0]](right, *others)
    return _union(crossings(arg, value, unknown) for value in values)


def _union(each: Iterator[list[Node] | None]) -> list[Node] | None:
    found = list(each)
    return None if None in found else [root for roots in found for root in roots or ()]


def _straight_line(node: Node, unknown: Node) -> tuple[Node, Node] | None:
    """(a, b) with node = a + b × unknown, if there are such."""
    if node == unknown or unknown not in node.leaves:
        return (ZERO, ONE) if node == unknown else (node, ZERO)
    lines = [_straight_line(arg, unknown) for arg in node.args]
    is_fixed = [unknown not in arg.leaves for arg in node.args]
    if None in lines:
        return None
    (a, b), (c, d), op = lines[0], lines[-1], _op(node.op)  # type: ignore[misc]
    if node.op == "negative":
        return op(a), op(b)
    if node.op in ("+", "-"):
        return op(a, c), op(b, d)
    if node.op in ("*", "/") and is_fixed[1]:
        return op(a, c), op(b, c)
    return (op(a, c), op(a, d)) if node.op == "*" and is_fixed[0] else None


def comparisons(node: Node) -> Iterator[Node]:
    return (part for part in node.parts if part.op in COMPARISONS)


def bends(node: Node) -> Iterator[tuple[Node, Node]]:
    """Pairs of expressions at whose crossing it has a kink, or may have a narrow peak."""
    for part in node.parts:
        if part.op in ("min", "max"):
            yield part.args  # type: ignore[misc]
        elif part.op in ("abs", "^"):
            yield part.args[0], ZERO
