"""Find the heading of a run of sizes, among the titles and settings around it."""

import itertools
import re

import numpy as np

from . import words
from .cells import CellArray

_HEADING_ROWS = 12


def heading_above(view: CellArray, line: int, start: int, floor: int) -> tuple[list[int], str]:
    """The stack of headings that announces these sizes, or else the row above them."""
    above = range(start - 1, max(start - _HEADING_ROWS, floor) - 1, -1)
    spacing = view.rows[start + 1, line] - view.rows[start, line]

    def is_setting(i: int) -> bool:
        after = view[i, line + 1 :]
        return bool(after.is_number[after.text != ""][:1].any())

    def is_title(i: int) -> bool:
        return np.count_nonzero(view.text[i] != "") == 1

    def is_stacked(i: int) -> bool:
        """Whether a row is more headings, directly on top of those under it."""
        is_close = view.rows[i + 1, line] - view.rows[i, line] <= spacing
        if not view.text[i, line]:
            return is_close and not any(view.text[i, :line])
        is_close = is_close or (announces(i) and words.has_size_word(view.text[i, line]))
        return is_close and not (is_setting(i) or is_title(i) or view.text[i, line].endswith(":"))

    def announces(i: int) -> bool:
        return words.is_size(view.text[i, line])

    # Settings, or a class with no size, may stand between the headings and the sizes.
    lowest = next((i for i in above if not is_setting(i) or announces(i)), -1)
    if lowest < start - 1:
        reach = itertools.takewhile(
            lambda i: i < start - 1 or not words.is_label(view.text[i, line]), above
        )
        headings = (i for i in reach if announces(i) and (i >= start - 2 or not is_setting(i)))
        lowest = next(itertools.filterfalse(is_title, headings), -1)
    stack = [lowest] * (lowest >= 0)
    while stack and stack[0] - 1 in above and is_stacked(stack[0] - 1):
        stack.insert(0, stack[0] - 1)
    if not any(map(announces, stack)):
        stack = list(above[:1])
    # Over the highest that announces sizes, only the values have headings.
    top = next(filter(announces, stack), stack[0] if stack else 0)
    named = [i for i in stack if i < top and view.text[i, line]]
    header = [i for i in stack if i > max(named, default=-1)]
    return header, words.stacked(view.text[header, line])


def heading_beside(view: CellArray, line: int, start: int, floor: int) -> tuple[list[int], str]:
    """For sizes along a row: a heading to their left, or one above that spans them all."""
    before = range(start - 1, max(start - _HEADING_ROWS, floor) - 1, -1)

    def announces(i: int) -> bool:
        text, heads_numbers = view.text[i, line], view.is_number[i, line + 1 : line + 2].any()
        is_corner = i == start - 1 and not words.is_average(text) and not re.search(r"\d", text)
        return words.is_size(text) and (is_corner or not heads_numbers)

    header = sorted(filter(announces, before))
    header = [i for i in header if i >= header[-1] - 1]
    heading = " ".join(view.text[header, line])
    is_close = line and view.rows[0, line] - view.rows[0, line - 1] == 1
    if (
        is_close
        and not view.text[start + 1, line - 1]
        and not words.says_size_unit(view.text[start - 1, line - 1])
    ):
        over = view.text[start, line - 1]
        heading = f"{heading} {over}".strip() if words.is_size(over) else heading
    return header or list(before[:1]), heading
