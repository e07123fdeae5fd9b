"""The values of expressions, with derivatives that stay finite.

Rates switch on as max(S − 1, 0)^b or exp(−1 / ln² S), and `where` computes both of its branches.
The chain rule then meets 0 × ∞, and one NaN would spread to a whole Jacobian or gradient. So every
operation that can have an infinite partial derivative reports 0 there. The partial derivatives are
made of the same operations, so this holds at every order.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.scipy import special
from jaxtyping import Array

from .nodes import Node

Operation = Callable[..., Array]


def _guarded(function: Operation, *partials: Operation) -> Operation:
    """Each of `partials` takes the function's value, and then its arguments."""
    guarded = jax.custom_jvp(lambda *args: function(*args))

    def with_derivative(args: tuple[Array, ...], moves: tuple[Array, ...]) -> tuple[Array, Array]:
        value = guarded(*args)
        total = jnp.zeros_like(value)
        for partial, move in zip(partials, moves, strict=True):
            if not isinstance(move, SymbolicZero):
                derivative = partial(value, *args)
                total += jnp.where(jnp.isfinite(derivative), derivative, 0) * move
        return value, total

    guarded.defjvp(with_derivative, symbolic_zeros=True)
    return guarded


def _inverse(a: Array) -> Array:
    return _divide(jnp.ones_like(a), a)


def _bell(a: Array) -> Array:
    return 2 / math.sqrt(math.pi) * _exp(-_multiply(a, a))


def _as_number(compare: Operation) -> Operation:
    # A comparison with NaN must not pass for false.
    return lambda a, b: jnp.where(jnp.isnan(a) | jnp.isnan(b), jnp.nan, compare(a, b))


_multiply = _guarded(jnp.multiply, lambda _, a, b: b, lambda _, a, b: a)
_divide: Operation = _guarded(
    jnp.divide, lambda _, a, b: _inverse(b), lambda value, a, b: -_divide(value, b)
)
_exp = _guarded(jnp.exp, lambda value, a: value)
_log = _guarded(jnp.log, lambda _, a: _inverse(a))
_power: Operation = _guarded(
    jnp.power,
    lambda _, a, b: _multiply(b, _power(a, b - 1)),
    lambda value, a, b: _multiply(value, _log(a)),
)
_sin: Operation = _guarded(jnp.sin, lambda _, a: _cos(a))
_cos: Operation = _guarded(jnp.cos, lambda _, a: -_sin(a))

OPERATIONS: dict[str, Operation] = {
    "+": jnp.add,
    "-": jnp.subtract,
    "*": _multiply,
    "/": _divide,
    "^": _power,
    "negative": jnp.negative,
    "<": _as_number(jnp.less),
    "<=": _as_number(jnp.less_equal),
    ">": _as_number(jnp.greater),
    ">=": _as_number(jnp.greater_equal),
    "==": _as_number(jnp.equal),
    "!=": _as_number(jnp.not_equal),
    "exp": _exp,
    "log": _log,
    "log10": lambda a: _log(a) / math.log(10),
    "sqrt": _guarded(jnp.sqrt, lambda value, a: _inverse(2 * value)),
    "cbrt": _guarded(jnp.cbrt, lambda value, a: _divide(value, 3 * a)),
    "abs": jnp.abs,
    "sin": _sin,
    "cos": _cos,
    "tanh": _guarded(jnp.tanh, lambda value, a: 1 - _multiply(value, value)),
    "erf": _guarded(special.erf, lambda _, a: _bell(a)),
    "erfc": _guarded(special.erfc, lambda _, a: -_bell(a)),
    "min": jnp.minimum,
    "max": jnp.maximum,
    "where": lambda test, a, b: jnp.where(jnp.isnan(test), jnp.nan, jnp.where(test != 0, a, b)),
}


def evaluate(node: Node, leaf: Callable[[Node], Array], known: dict[Node, Array]) -> Array:
    """The value of `node`. `known` has those of subtrees, and gains all that are computed."""
    if node not in known:
        known[node] = jnp.asarray(_computed(node, leaf, known), dtype=float)
    return known[node]


def _computed(node: Node, leaf: Callable[[Node], Array], known: dict[Node, Array]) -> object:
    if not node.args:
        return node.value if node.op == "number" else leaf(node)
    args = [evaluate(arg, leaf, known) for arg in node.args]
    exponent = node.args[-1].value if node.args[-1].op == "number" else None
    if node.op == "^" and exponent in range(2, 9):  # products are many times quicker
        return _whole_power(args[0], int(exponent))  # type: ignore[call-overload]
    return OPERATIONS[node.op](*args)


def _whole_power(base: Array, exponent: int) -> Array:
    if exponent == 1:
        return base
    even = _whole_power(_multiply(base, base), exponent // 2)
    return _multiply(even, base) if exponent % 2 else even
