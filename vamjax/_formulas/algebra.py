"""The structure of an expression: what only multiplies it, and how a kernel comes apart."""

from collections.abc import Callable, Collection, Hashable, Iterator
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np

from .nodes import ONE, ZERO, Node, number, times, to_power
from .operations import evaluate
from .roots import comparisons

_MOST_PAIRS = 16  # beyond that a matrix is as quick

Side = frozenset[tuple[Node, int]]
"""A product of positive functions of the second particle, each to a whole power."""


def multiplicands(node: Node) -> Iterator[Node]:
    """Expressions whose product is `node`."""
    if node.op == "*":
        for arg in node.args:
            yield from multiplicands(arg)
    elif node.op == "/":
        yield from multiplicands(node.args[0])
        yield from (Node("/", (ONE, below)) for below in multiplicands(node.args[1]))
    elif node.op == "negative":
        yield number(-1)
        yield from multiplicands(node.args[0])
    elif node.op == "^" and node.sizes and not node.args[1].sizes:
        # (a f)^p is a^p f^p if f is positive, as in (x / reference)^p.
        outer, inner = split(node.args[0])
        pieces = (outer, inner) if _is_positive(inner) else node.args[:1]
        yield from (to_power(piece, node.args[1]) for piece in pieces)
    else:
        yield node


def split(node: Node) -> tuple[Node, Node]:
    """Two expressions whose product is `node`. The first has all that is free of sizes."""
    if not node.sizes:
        return node, ONE
    pieces = list(multiplicands(node))
    outer = reduce(times, (piece for piece in pieces if not piece.sizes), ONE)
    return outer, reduce(times, (piece for piece in pieces if piece.sizes), ONE)


def pairs(node: Node, second: Collection[Hashable]) -> list[tuple[Node, Node]] | None:
    """Pairs (f, g) with node = Σ f g, where g has the sizes in `second` and f has all else.

    None if there are no such pairs, or if they would be subtracted, which loses digits.
    """
    found = _expanded(node, frozenset(second))
    return found and [(f, _product(side)) for side, f in found.items()]  # type: ignore[return-value]


def _expanded(node: Node, second: frozenset[Hashable]) -> dict[Side, Node] | None:
    """Each side with its f. Equal sides merge, so that (d1 + d2)^3 has four."""
    if not node.sizes & second:
        return {frozenset(): node}
    if node.sizes <= second and node.op not in ("*", "/"):
        return {frozenset([(node, 1)]): ONE}
    args = [_expanded(arg, second) for arg in node.args]
    left, right = args[0], args[-1]
    if left is None or right is None:
        return None
    exponent = node.args[-1].value if node.args[-1].op == "number" else None
    if node.op == "+":
        return _merged([*left.items(), *right.items()])
    if node.op == "*":
        return _multiplied(left, right)
    if node.op == "/" and len(right) == 1:
        ((side, f),) = right.items()
        inverse = frozenset((base, -power) for base, power in side)
        return _multiplied(left, {inverse: Node("/", (ONE, f))})
    if node.op == "^" and exponent in range(2, 9):
        return reduce(_multiplied, [left] * int(exponent))  # type: ignore[arg-type, call-overload]
    if node.op == "^" and not node.args[1].sizes:
        return _distributed(left, lambda base: to_power(base, node.args[1]))
    if node.op in ("sqrt", "cbrt"):
        return _distributed(left, lambda base: Node(node.op, (base,)))
    return None


def _multiplied(a: dict[Side, Node] | None, b: dict[Side, Node]) -> dict[Side, Node] | None:
    def joined(one: Side, other: Side) -> Side:
        powers = dict(one)
        for base, power in other:
            powers[base] = powers.get(base, 0) + power
        return frozenset((base, power) for base, power in powers.items() if power)

    if a is None:
        return None
    return _merged([(joined(s, t), times(f, g)) for s, f in a.items() for t, g in b.items()])


def _merged(terms: list[tuple[Side, Node]]) -> dict[Side, Node] | None:
    merged: dict[Side, Node] = {}
    for side, f in terms:
        merged[side] = Node("+", (merged[side], f)) if side in merged else f
    return merged if len(merged) <= _MOST_PAIRS else None


def _distributed(terms: dict[Side, Node], power: Callable[[Node], Node]) -> dict[Side, Node] | None:
    (side, f), *others = terms.items()
    if others or not _is_positive(_product(side)):
        return None
    return {frozenset([(power(_product(side)), 1)]): power(f)}


def _product(side: Side) -> Node:
    ordered = sorted(side, key=repr)  # so that every process compiles the same
    above = (to_power(base, number(power)) for base, power in ordered if power > 0)
    below = (to_power(base, number(-power)) for base, power in ordered if power < 0)
    numerator, denominator = reduce(times, above, ONE), reduce(times, below, ONE)
    return numerator if denominator == ONE else Node("/", (numerator, denominator))


def _is_positive(node: Node) -> bool:
    """Whether that is certain from its form."""
    if node.op in ("+", "*", "/", "sqrt", "cbrt"):
        return all(map(_is_positive, node.args))
    if node.op == "^":
        return _is_positive(node.args[0])
    return node.op in ("size", "exp") or (node.op == "number" and node.value > 0)  # type: ignore[operator]


def sharp_cuts(node: Node) -> Iterator[Node]:
    """The comparisons at which an expression may jump."""
    for cut in comparisons(node):
        if not any(_joins(node, cut, *sides) for sides in (cut.args, cut.args[::-1])):
            yield cut


def _joins(node: Node, cut: Node, moved: Node, onto: Node) -> bool:
    """Whether both branches agree where the two sides meet, tried on made-up values.

    A trial counts only if they differ elsewhere, since another factor may switch both off. So the
    values come in several scales, and other comparisons are tried both ways.
    """
    scales, held = np.meshgrid(10.0 ** np.array([0, -3, 3, -9, 9]), [np.nan, 0, 1])
    made_up = {leaf: scales * (1.3 + 0.17 * i) for i, leaf in enumerate(node.leaves)}

    def value(node: Node, known: dict[Node, jax.Array]) -> jax.Array:
        return evaluate(node, made_up.__getitem__, known)  # type: ignore[arg-type]

    def differ(known: dict[Node, jax.Array]) -> np.ndarray:
        for other in comparisons(node):
            known[other] = jnp.asarray(np.where(np.isnan(held), value(other, dict(known)), held))
        on, off = (np.asarray(value(node, known | {cut: jnp.asarray(side)})) for side in (1.0, 0.0))
        return np.broadcast_to(np.abs(on - off) > 1e-6 * np.abs(on), held.shape)

    with jax.ensure_compile_time_eval(), np.errstate(invalid="ignore"):
        counts, jumps = differ({}), differ({moved: value(onto, {})})
        return not (jumps[0, 0] if counts[0, 0] else jumps.any() or not counts.any())


def vanishes_with(node: Node, leaf: Node) -> bool:
    """Whether it is certain from its form that an expression is 0 where the leaf is."""
    each = [vanishes_with(arg, leaf) for arg in node.args]
    if node.op in ("+", "-", "min", "max", "where"):
        return all(each[-2:])
    if node.op in ("/", "^", "negative", "abs", "sqrt", "cbrt", "sin", "tanh", "erf"):
        return each[0]
    return any(each) if node.op == "*" else node in (leaf, ZERO)
