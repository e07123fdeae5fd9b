"""The parser, against Python's own arithmetic and against any text at all."""

import ast
import math
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vamjax as vj
from vamjax._formulas import algebra
from vamjax._formulas.nodes import Node
from vamjax._formulas.operations import evaluate
from vamjax._formulas.syntax import DEEPEST, FUNCTIONS, LONGEST, parse

VALUES = {"a": 0.7, "b": 1.9, "x": 2.3, "y": 0.4}


def value(text, **values):
    node = parse(text) if isinstance(text, str) else text
    return evaluate(node, lambda leaf: (VALUES | values)[leaf.value], {})


def expressions(leaves, operators):
    def longer(inner):
        joined = st.tuples(inner, st.sampled_from(operators), inner).map(" ".join)
        return joined | st.tuples(st.sampled_from(["({})", "({})", "-{}", "sqrt({})"]), inner).map(
            lambda pair: pair[0].format(pair[1])
        )

    return st.recursive(st.sampled_from(leaves), longer, max_leaves=8)


@settings(max_examples=200)
@given(expressions(["a", "b", "2.", ".5", "3e0"], ["+", "-", "*", "/", "^", "**"]))
def test_precedence_is_that_of_python(text):
    names = {name: np.float64(number) for name, number in VALUES.items()}
    in_python = text.replace("^", "**")
    for digits in ("2.", ".5", "3e0"):
        in_python = in_python.replace(digits, f"number({digits})")
    with np.errstate(all="ignore"):
        expected = eval(in_python, names | {"sqrt": np.sqrt, "number": np.float64})
    np.testing.assert_allclose(value(text), expected, rtol=1e-9, atol=1e-12)


PIECES = [
    *"+-*/^()[],.<>=!_ \n\0'\\{}²é19e",
    *FUNCTIONS,
    "x",
    "D50",
    "M1",
    "D[3,2]",
    "[K]",
    "[degC]",
]


@settings(max_examples=1500)
@given(st.text() | st.lists(st.sampled_from([*PIECES, "volume_rate", "1e999"])).map("".join))
def test_any_text_is_parsed_or_refused(text):
    try:
        assert parse(vj.Formula(text).text).depth <= DEEPEST
    except vj.InputError as error:
        assert str(error).endswith("^")


@pytest.mark.parametrize(
    "text",
    [
        "(" * 999 + "1" + ")" * 999,
        "-" * 1500 + "1",
        "1" + "+1" * 900,
        "2^" * 900 + "2",
        "1" * (LONGEST + 1),
    ],
    ids=len,
)
def test_length_and_depth_are_limited(text):
    with pytest.raises(vj.InputError, match="into variables"):
        vj.Formula(text)


@pytest.mark.parametrize(
    ("text", "message", "place"),
    [
        ("2 * exq(a)", "Did you mean 'exp'", "exq"),
        ("__import__('os')", "Unknown function", "__import__"),
        ("a.real", "no place here", "."),
        ("2 x", "operator is missing", "x"),
        ("a < b < 3", "do not chain", "<"),
        ("max(a)", "two or more", "max(a)"),
        ("3 [furlongz]", "Unknown unit", "[furlongz]"),
        ("D[3,3]", "p ≠ q", "D[3,3]"),
    ],
)
def test_an_error_points_at_its_place(text, message, place):
    with pytest.raises(vj.InputError, match=message) as caught:
        vj.Formula(text)
    *_, shown, marks = str(caught.value).splitlines()
    assert shown[marks.index("^") : len(marks)] == place


def test_no_source_runs_text_as_code():
    for path in Path(vj.__file__).parent.rglob("*.py"):
        names = {
            n.id for n in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(n, ast.Name)
        }
        assert not names & {"eval", "exec", "compile"}, path


def test_numbers_with_units_are_in_si():
    found = [value(text) for text in ("2 [mm]^2", "-5 [degC]", "300 - 0 [degC]", "-2 [1/min]")]
    np.testing.assert_allclose(found, [4e-6, 268.15, 26.85, -1 / 30])


@pytest.mark.parametrize("name", [name for name, count in FUNCTIONS.items() if count == 1])
def test_functions_and_their_slopes(name):
    exact, h = getattr(math, name, abs), 1e-4
    function = jax.value_and_grad(lambda a: value(f"{name}(a)", a=a))
    found, curvature = jax.jit(lambda a: jax.jvp(function, (a,), (1.0,)))(0.7)
    above, at, below = exact(0.7 + h), exact(0.7), exact(0.7 - h)
    expected = at, (above - below) / (2 * h), (above - 2 * at + below) / h**2
    np.testing.assert_allclose([*found, curvature[1]], expected, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    "text",
    ["max(a - 1, 0)^(b / 4)", "exp(-b / log(max(a, 1))^2)", "where(a > 1, b * sqrt(a - 1), 0)"],
)
def test_a_rate_that_is_switched_off_has_no_slope(text):
    def rate(point):
        return value(text, a=point[0], b=point[1])

    for slopes in jax.jit(lambda p: (jax.grad(rate)(p), jax.hessian(rate)(p)))(
        np.array([0.5, 2.0])
    ):
        np.testing.assert_array_equal(slopes, 0)


def with_sizes(node):
    op = "size" if node.value in ("x", "y") else node.op
    return Node(op, tuple(map(with_sizes, node.args)), node.value)


@settings(max_examples=200)
@given(expressions(["a", "x", "y", "2", "(x + y)", "(x * y)"], ["+", "-", "*", "*", "/", "^"]))
def test_taking_a_formula_apart_keeps_its_value(text):
    node = with_sizes(parse(text))
    whole = value(node)
    if np.isfinite(whole):
        outer, inner = algebra.split(node)
        assert not outer.sizes
        np.testing.assert_allclose(value(outer) * value(inner), whole, rtol=1e-9, atol=1e-12)
        if pairs := algebra.pairs(node, "y"):
            assert all("y" not in f.sizes and "x" not in g.sizes for f, g in pairs)
            total = sum(value(f) * value(g) for f, g in pairs)
            np.testing.assert_allclose(total, whole, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "rank"),
    [
        ("a * (cbrt(x) + cbrt(y))^3", 4),
        ("(cbrt(x) + cbrt(y)) * (1 / cbrt(x) + 1 / cbrt(y))", 3),
        ("a * (x * y / b^2)^a", 1),
        ("(x - y)^2", None),
        ("sqrt(x + y)", None),
    ],
)
def test_kernels_come_apart_into_few_pairs(text, rank):
    pairs = algebra.pairs(with_sizes(parse(text)), "y")
    assert (pairs and len(pairs)) == rank
