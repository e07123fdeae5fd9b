"""Which quantile or mean diameter a heading names, as in "Dv50", "d(0.5)" and "D [3;2]"."""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

from . import words

_SYMBOL = re.compile(
    r"(?<![\w/])(?:(?P<letter>[dxp]) ?(?P<by>[xvnsamwp]?) ?(?P<open>[(\[{])? ?"
    r"(?:(?P<inside>[vnsam]) ?[,;.] ?)?(?P<digits>\d\d?(?: ?[.,;] ?\d{1,3}|(?<=\b\d) \d\b)?)"
    r"(?: ?%)?(?(open) ?[)\]}])(?:,? ?(?P<after>[vn])\b)?"
    r"|(?P<word>sauter|smd|de ?brouckere|[vcnm]md|mediane?a?"
    r"|(?:volume|surface|number)[- ]weighted mean))(?![^\W_]|[.,]\d)"
)
_WORDS = {
    "sauter|smd|surface.*": "D[3,2]",
    "de.*|volume.*": "D[4,3]",
    "number.*": "D[1,0]",
    "median.*|.md": "D50",
}
_BASES = {"number": "n0c", "area": "sa2", "volume": "v3", "mass": "mw"}
_FILLER = re.compile(
    rf"\b(?:{words.LENGTH}|m|in|by|d|particle|size|diam\w*|mean|volume|number|mass|weight"
    r"|surface|area|weighted|based|sauter|smd|median)\b|\W"
)
# What is no diameter, or no measured one, whatever symbol stands beside it.
_OTHER = re.compile(
    r"intensit|radi[ui]|\br\.nm|chord|\b(?:log|ln|phi|ratio|span|var|variance|sem?|cv|rsd|err)\b"
    r"|\bcut|aerodyn|[/%=]|m\^?[23]"
)
_MEANS = {"21", "31", "32", "43"}  # as percentiles, nobody reports these alone
_EITHER = {"10", "20", "30"}  # in sprays these are D[1,0], D[2,0] and D[3,0]


class Symbol(NamedTuple):
    names: tuple[str, ...]  # two, if it may be either
    basis: str = ""
    is_plain: bool = True  # whether the heading says nothing else, such as "run 2"
    digits: str = ""  # after a bare D, where the other headings have a say


def _spaced(heading: str) -> str:
    return re.sub(rf"(?: ?/ ?|(?<=\d))({words.LENGTH}|m)\b", r" \1", words.plain(heading))


def unit_in(heading: str) -> str:
    return words.size_terms(_spaced(heading)).get("size_unit", "")


@functools.lru_cache(maxsize=4096)
def symbol_in(heading: str) -> Symbol | None:
    """What a heading may name, on its own."""
    text = _spaced(heading)
    found = _SYMBOL.search(text) if len(text) < 70 else None
    if not found:
        return None
    rest = f"{text[: found.start()]} {text[found.end() :]}"
    if _OTHER.search(rest) or words.is_spread(rest) or words.is_unmeasured(rest):
        return None
    is_plain, said = not _FILLER.sub("", rest), words.value_terms(rest).get("basis", "")
    if not is_plain and re.search(r"\d", _FILLER.sub("", rest)) and _SYMBOL.search(rest):
        return None  # such as "D90 - D10"
    if word := found["word"]:
        name = next(name for pattern, name in _WORDS.items() if re.fullmatch(pattern, word))
        if word.startswith("median") and not is_plain and not words.has_size_word(rest):
            return None
        basis = _basis(word[0] * word.endswith("md")) or said
        return Symbol((name,), basis * (name == "D50"), is_plain)
    if found["letter"] == "p" and not (is_plain or unit_in(heading)):
        return None  # such as a pressure
    by = found["by"].strip("xp") or found["inside"] or found["after"] or ""
    names, by = _names(found, by)
    is_bare = not (by or found["open"] or found["by"]) and found["letter"] == "d"
    digits = found["digits"] * is_bare
    basis = (_basis(by) or said) * all("[" not in name for name in names)
    return Symbol(names, basis, is_plain, digits) if names else None


def _basis(mark: str) -> str:
    return next((basis for basis, marks in _BASES.items() if mark and mark in marks), "")


def _names(found: re.Match[str], by: str) -> tuple[tuple[str, ...], str]:
    """The names that a symbol's digits allow, and the mark of its basis."""
    first, second = [*re.findall(r"\d+", found["digits"]), ""][:2]
    value, letter = float(f"{first}.{second}"), found["letter"]
    if 0 < value < 1:  # a share
        return (f"D{100 * value:g}",), by
    if letter != "p" and not by:
        p, q = (first, second) if second else (first[0], first[1:])
        if letter == "x" and p == "1" and second in ("2", "3"):  # as ISO 9276 writes them
            return (f"D[{int(q) + 1},{q}]",), ""
        highest = "4" if letter == "x" else "6"  # x5,3 is a quantile
        if (len(p) == len(second) == 1 and q < p <= highest) or (first in _MEANS and not second):
            return (f"D[{p},{q}]",), ""
        if second in ("0", "2", "3") and (int(first) % 5 == 0 or first in ("16", "84", "99")):
            is_decimal = second == "0" and "." in found["digits"]
            return (f"D{first}",), "" if is_decimal else second
    # A lone digit mostly numbers something: D1, D2, D3.
    is_quantile = value >= 5 or (value > 0 and (by or found["open"]))
    return (f"D{value:g}",) if is_quantile else (), by


def symbols_in(headings: Sequence[str]) -> dict[int, Symbol]:
    """The symbols of one table by their places. Each is read in the light of the others."""
    found = {j: symbol for j, text in enumerate(headings) if (symbol := symbol_in(text))}
    bare = {symbol.digits for symbol in found.values() if symbol.digits.isdecimal()}
    is_series = bool(bare & {"33", "44"})  # of every percentile
    has_quantiles = bool(bare - _MEANS - _EITHER) and (is_series or not bare & _MEANS)
    has_percents = any(re.fullmatch(r"[1-9]\d[.,]?\d*", s.digits) for s in found.values())
    for j, symbol in found.items():
        digits = symbol.digits
        if digits in _MEANS and is_series:
            found[j] = symbol._replace(names=(f"D{digits}",))
        elif digits in _EITHER and not (has_quantiles or str(100 - int(digits)) in bare):
            found[j] = symbol._replace(names=(f"D{digits}", f"D[{digits[0]},0]"))
        elif re.match("0[.,]", digits) and has_percents and bare - _MEANS:
            found[j] = symbol._replace(names=(*symbol.names, f"D{digits.replace(',', '.')}"))
    return found
