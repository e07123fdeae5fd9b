"""Parse TOML and JSON, refusing what is too deep or too large for the code that walks it."""

import json
import re
import sys
import tomllib
from collections.abc import Callable, Iterable
from typing import TypeVar

from .errors import InputError, warn
from .units import doubt_about_comma

T = TypeVar("T")

DEEPEST = 64
"""The most tables and lists around a value, not counting the document itself."""

_TOO_DEEP = (
    f"The file nests tables or lists more than {DEEPEST} deep, which is the limit. Check its "
    "brackets and dotted keys, and merge kernels that only wrap one another."
)
_TOO_LARGE = "The file has a whole number of over 300 digits, which is too large. Correct it."
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?"{3,5}|"(?:\\.|[^"\\\n])*"?' r"|'''.*?'{3,5}|'[^'\n]*'|#[^\n]*", re.DOTALL
)
_LONG_DOTTED_KEY = re.compile(rf"(?:\.[ \t]*[\w-]+[ \t]*){{{DEEPEST + 1}}}")
_SPACED_LIST = re.compile(r"\[[^\[\],]*+(?:,(?!\s)[^\[\],]*+)*+,\s[^\[\]]*+\]")
_DECIMAL_COMMA = re.compile(r"(?<![\w.])[0-9]+,[0-9]++(?!\.)")


def parse_toml(text: str) -> dict[str, object]:
    bare = _TEXT_OR_COMMENT.sub("_", text)
    # The parser's time and memory grow with the square of a key's length, so look first.
    if _LONG_DOTTED_KEY.search(bare):
        raise InputError(_TOO_DEEP)
    document = _shallow(tomllib.loads, text)
    for items in _SPACED_LIST.findall(bare):  # as in [0,5, 1,5]
        if found := _DECIMAL_COMMA.search(items):
            warn(f"In the list {' '.join(items.split())[:60]}, {doubt_about_comma(found[0])}")
    return document


def parse_json(text: str) -> object:
    return _shallow(json.loads, text)


def _shallow(parse: Callable[[str], T], text: str) -> T:
    try:
        document = parse(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:  # Python itself refuses thousands of digits
        if "integer string conversion" in str(error):
            raise InputError(_TOO_LARGE) from None
        raise
    level: list[object] = [document]
    for _ in range(DEEPEST + 1):
        items = [item for outer in level for item in _items_in(outer)]
        if any(type(item) is int and abs(item) > sys.float_info.max for item in items):
            raise InputError(_TOO_LARGE)
        level = [item for item in items if isinstance(item, dict | list)]
    if level:
        raise InputError(_TOO_DEEP)
    return document


def _items_in(node: object) -> Iterable[object]:
    return node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
