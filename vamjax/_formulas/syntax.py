"""From a formula's text to its tree, by precedence climbing. Nothing here executes any of it."""

import dataclasses
import functools
import math
import re
from typing import NamedTuple

from .._core import units
from .._core.errors import InputError, quietly, unknown, warn
from .._population.statistic_names import Statistic, is_statistic
from .nodes import Node, Span
from .temperatures import COMPARISONS, possible_differences

LONGEST, DEEPEST = 2000, 100

FUNCTIONS = {
    **dict.fromkeys(["exp", "log", "log10", "sqrt", "cbrt", "abs"], 1),
    **dict.fromkeys(["sin", "cos", "tanh", "erf", "erfc"], 1),
    **{"min": 2, "max": 2, "where": 3},
}
"""With their numbers of arguments. `min` and `max` take more as well."""

_BINDING = dict.fromkeys(COMPARISONS, 1) | {"+": 2, "-": 2, "*": 3, "/": 3, "^": 5}
_SIGN = 4  # so that -x^2 is -(x^2)
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*(?:\[[^\[\]]*\])?)"
    r"|(?P<unit>\[[^\[\]]*\])"
    r"|(?P<mark>\*\*|[<>=!]=|\S)"
)
_POINT = "A number takes a decimal point, not a comma."


class _Token(NamedTuple):
    kind: str
    text: str
    span: Span


def pointing_at(text: str, span: Span, message: object) -> InputError:
    """An error that shows its place in a formula."""
    start, end = span
    first = max(0, start - 30)
    shown = "".join(c if c.isprintable() else " " for c in text[first : first + 72])
    marks = " " * (start - first) + "^" * max(1, min(end, first + 72) - start)
    return InputError(f"{message}\n    {shown}\n    {marks}")


def parse(text: str) -> Node:
    return _parsed(text)[0]


def warn_of_ambiguities(text: str) -> None:
    """Of each unit or number that may have been meant otherwise."""
    for message in _parsed(text)[1]:
        warn(message)


@functools.lru_cache(maxsize=1024)
def _parsed(text: str) -> tuple[Node, list[str]]:
    if len(text) > LONGEST:
        raise InputError(
            f"This formula has {len(text):,} characters, and the limit is {LONGEST:,}. Move "
            "pieces of it into variables."
        )
    parser = _Parser(text)
    with quietly():
        return parser.whole(), parser.doubts


class _Parser:
    def __init__(self, text: str) -> None:
        found = [
            _Token(str(match.lastgroup), match[0].replace("**", "^"), match.span())
            for match in _TOKEN.finditer(text)
        ]
        self.text, self.tokens = text, [_Token("end", "", (len(text), len(text))), *found[::-1]]
        self.doubts: list[str] = []
        self.points: dict[int, str] = {}  # temperatures in °C or °F, by where they begin

    @property
    def next(self) -> _Token:
        return self.tokens[-1]

    def whole(self) -> Node:
        node = self.expression(0, 0)
        self.expect("")
        for point in possible_differences(node, lambda leaf: bool(self.point_in(leaf))):
            if units.split(written := self.point_in(point))[0]:  # nobody adds a difference of 0
                self.doubt(point.span, units.doubt_about_temperature(written))
        return node

    def point_in(self, node: Node) -> str:
        within = (text for at, text in self.points.items() if at in range(*node.span))
        return next(within, "") if node.op == "number" else ""

    def expression(self, binding: int, depth: int) -> Node:
        """As much as binds more tightly than `binding`."""
        self.check_depth(depth)
        left, has_compared = self.operand(depth), False
        while _BINDING.get(self.next.text, 0) > binding:
            _, op, span = self.tokens.pop()
            if has_compared:
                raise self.error(span, "Comparisons do not chain. Write (a < b) * (b < c).")
            has_compared = op in COMPARISONS
            right = self.expression(_SIGN if op == "^" else _BINDING[op], depth + 1)
            left = self.node(op, (left, right), (left.span[0], right.span[1]))
        return left

    def operand(self, depth: int) -> Node:
        token = self.next
        if token.kind not in ("number", "name") and token.text not in ("(", "-", "+"):
            raise self.error(token.span, "Expected a number, a name or ( here.")
        self.tokens.pop()
        if token.kind == "number":
            return self.number(token)
        if token.kind == "name":
            return self.call(token, depth) if self.next.text == "(" else self.name(token)
        if token.text == "(":
            inner = self.expression(0, depth + 1)
            return dataclasses.replace(inner, span=(token.span[0], self.expect(")")))
        if token.text == "-" and self.next.kind == "number" and self.is_temperature():
            _, digits, span = self.tokens.pop()  # -5 °C is not the negative of 5 °C
            return self.number(_Token("number", f"-{digits}", (token.span[0], span[1])))
        inner = self.expression(_SIGN, depth + 1)
        span = token.span[0], inner.span[1]
        return inner if token.text == "+" else self.node("negative", (inner,), span)

    def is_temperature(self) -> bool:
        following = self.tokens[-2]
        return following.kind == "unit" and self.in_si("0", following)[0] != 0

    def number(self, token: _Token) -> Node:
        value, unit, span = float(token.text), "", token.span
        if self.next.kind == "unit":
            written = self.tokens.pop()
            (value, unit), span = self.in_si(token.text, written), (span[0], written.span[1])
            name = written.text[1:-1].strip()
            for doubt in units.doubts(name):
                self.doubt(written.span, doubt)
            if units.has_offset(f"0 {name}"):
                self.points[span[0]] = f"{token.text} {name}"
        if not math.isfinite(value):
            raise self.error(span, "This number is too large.")
        return Node("number", value=value, span=span, unit=unit)

    def in_si(self, digits: str, unit: _Token) -> tuple[float, str]:
        try:
            return units.in_base_units(f"{digits} {unit.text[1:-1]}")
        except InputError as error:
            raise self.error(unit.span, error) from None

    def name(self, token: _Token) -> Node:
        _, name, span = token
        if name == "pi":
            return Node("number", value=math.pi, span=span)
        if name in FUNCTIONS or name == "volume_rate":
            raise self.error(span, f"{name} is a function. Write {name}(…).")
        if not (is_statistic(name) or "[" in name):
            return Node("name", value=name, span=span)
        if "[" in name and not name.startswith(("D[", "M[")):
            raise self.error(span, "A unit in brackets follows a number, not a name.")
        try:
            statistic = Statistic.named(name)
        except InputError as error:
            raise self.error(span, error) from None
        if not all(map(math.isfinite, statistic.numbers)):
            raise self.error(span, "This number is too large.")
        return Node("statistic", value=statistic, span=span)

    def call(self, token: _Token, depth: int) -> Node:
        _, name, (start, _) = token
        if name not in FUNCTIONS and name != "volume_rate":
            raise self.error(token.span, unknown("function", name, [*FUNCTIONS, "volume_rate"]))
        self.tokens.pop()
        args = [] if self.next.text == ")" else [self.expression(0, depth + 1)]
        commas = []
        while self.next.text == ",":
            commas.append(self.tokens.pop().span[0])
            args.append(self.expression(0, depth + 1))
        span = start, self.expect(")")
        if name == "volume_rate":
            return self.volume_rate(args, span)
        # In max(0,5) and where(c,1,0), with no argument to spare and no spaces, none is decimal.
        if len(args) > FUNCTIONS[name] or any(self.text[at + 1].isspace() for at in commas):
            for at in filter(self.decimal_comma, commas):
                self.doubt((at, at + 1), units.doubt_about_comma(self.decimal_comma(at)))
        if name in ("min", "max") and len(args) > 2:
            return functools.reduce(lambda a, b: self.node(name, (a, b), span), args)
        if len(args) != FUNCTIONS[name]:
            wanted = ["one argument", "two or more arguments", "a condition and two values"]
            advice = f" {_POINT}" * any(map(self.decimal_comma, commas))
            raise self.error(span, f"{name} takes {wanted[FUNCTIONS[name] - 1]}.{advice}")
        return self.node(name, tuple(args), span)

    def decimal_comma(self, at: int) -> str:
        """The number that the comma there could be part of, if any."""
        whole = re.search(r"(?<![\w.])[0-9]+$", self.text[:at])
        fraction = re.match(r",[0-9]++(?!\.)", self.text[at:])
        return whole[0] + fraction[0] if whole and fraction else ""

    def volume_rate(self, args: list[Node], span: Span) -> Node:
        names = tuple(self.text[slice(*arg.span)] for arg in args)
        if any(arg.args for arg in args) or len(set(names)) < len(names):
            raise self.error(span, "volume_rate takes the names of mechanisms, each once.")
        return Node("volume_rate", value=names, span=span)

    def node(self, op: str, args: tuple[Node, ...], span: Span) -> Node:
        node = Node(op, args, span=span)
        self.check_depth(node.depth)
        return node

    def check_depth(self, depth: int) -> None:
        if depth > DEEPEST:
            advice = "Move pieces of it into variables."
            raise self.error(
                self.next.span, f"A formula may be {DEEPEST} operations deep. {advice}"
            )

    def expect(self, text: str) -> int:
        """Take that token, and return where it ends."""
        token = self.next
        if token.text == text:
            return self.tokens.pop().span[1]
        if token.kind == "end":
            raise self.error(token.span, "A ) is missing.")
        if token.kind == "unit":
            raise self.error(token.span, "A unit in brackets follows a number, as in 2 [mm].")
        if token.kind != "mark" or token.text == "(":
            advice = "Write * for a product, and a unit in brackets, as in 2 [mm]."
            raise self.error(token.span, f"An operator is missing before this. {advice}")
        if self.decimal_comma(token.span[0]):
            raise self.error(token.span, _POINT)
        operators = " ".join(_BINDING)
        raise self.error(token.span, f"{token.text!r} has no place here. Operators: {operators}")

    def doubt(self, span: Span, message: str) -> None:
        self.doubts.append(str(self.error(span, message)))

    def error(self, span: Span, message: object) -> InputError:
        return pointing_at(self.text, span, message)
