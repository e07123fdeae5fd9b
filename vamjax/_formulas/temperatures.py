"""Find where a temperature in °C or °F, which is a point on the scale, may mean a difference.

A sum makes sense if its points, counted with their signs, come to 1 (a temperature) or to 0 (a
difference). A sum that is scaled or compared is expected to be a difference, and any other to be a
temperature. A point is suspect if the count would come nearer to that without it.
"""

from collections.abc import Callable, Iterator

from .nodes import Node

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_LARGEST_DIFFERENCE = 150.0  # K; a larger number is taken for a temperature

_Term = tuple[int, Node]  # with its sign


def possible_differences(node: Node, is_point: Callable[[Node], bool]) -> list[Node]:
    """The suspect numbers among those that `is_point` picks. Any name may be a temperature."""

    def points_in(term: Node) -> int | None:
        if term.op == "number":
            return int(is_point(term) or term.value > _LARGEST_DIFFERENCE)  # type: ignore[operator]
        return {"name": 1, "abs": 0}.get(term.op)

    found = []
    for terms, expected in _sums(node, 1):
        known = [(sign, term) for sign, term in terms if points_in(term) is not None]
        if len(known) > 1 or len(terms) == 1:  # as 20 [degC] + rate * t may be either
            excess = sum(sign * (points_in(term) or 0) for sign, term in known) - expected
            found += [term for sign, term in known if is_point(term) and sign * excess > 0][-1:]
    return list(dict.fromkeys(found))


def names_as_differences(node: Node, is_point: Callable[[Node], bool]) -> list[Node]:
    """The same for names. As R * T is common, only what cannot be a point is suspect."""
    found = []
    for terms, expected in _sums(node, 1):
        total = sum(sign for sign, term in terms if is_point(term))
        if len(terms) > 1 and all(is_point(t) for _, t in terms) and total not in (0, 1, expected):
            found += [term for sign, term in terms if sign * total > 0][-1:]
    for ratio in node.largest(lambda inner: inner.op == "/" and is_point(inner.args[1])):
        above, below = ratio.args
        if above.op == "-" and is_point(above.args[1]) and below not in above.leaves:
            found.append(below)  # as in (T - T0) / width
    return list(dict.fromkeys(found))


def _sums(node: Node, expected: int) -> Iterator[tuple[list[_Term], int]]:
    """Each sum in the tree, with the number of points that it should come to."""
    yield list(_terms(node, 1)), expected
    yield from _sums_within(node)


def _sums_within(node: Node) -> Iterator[tuple[list[_Term], int]]:
    is_pair = node.op in (*COMPARISONS, "min", "max", "where")
    if is_pair:  # the two sides are of one kind
        yield [*_terms(node.args[-2], 1), *_terms(node.args[-1], -1)], 0
    for arg in node.args:
        is_part = is_pair or node.op in ("+", "-", "negative")
        if node.op == "-" and all(side.op == "/" for side in node.args):  # as in 1 / T − 1 / T₀
            is_arrhenius = arg.args[0].op == "number" and not arg.args[1].args
            if is_arrhenius:
                continue
        yield from _sums_within(arg) if is_part else _sums(arg, _averaged(node))


def _averaged(node: Node) -> int:
    """How many temperatures it would be the mean of, as (a + b) / 2 is; otherwise 0."""
    scale = next((arg.value for arg in node.args[::-1] if arg.op == "number" and not arg.unit), 0)
    count = scale if node.op == "/" else 1 / scale if node.op == "*" and scale else 0  # type: ignore[operator]
    sums = (list(_terms(arg, 1)) for arg in node.args if arg.op == "+")
    return next((len(terms) for terms in sums if len(terms) == count), 0)


def _terms(node: Node, sign: int) -> Iterator[_Term]:
    if node.op in ("+", "-", "negative"):
        for arg in node.args[:-1]:
            yield from _terms(arg, sign)
        yield from _terms(node.args[-1], sign if node.op == "+" else -sign)
    elif node.op in ("min", "max", "where"):  # one branch stands for both; a number is the surest
        yield from _terms(min(node.args[-2:], key=lambda arg: arg.op != "number"), sign)
    else:
        yield sign, node
