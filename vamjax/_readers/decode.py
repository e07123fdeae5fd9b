"""From a file's bytes to pages of cells. Text is decoded and split here."""

import codecs
import csv
import dataclasses
import re
from pathlib import Path

from .._core.errors import InputError
from . import arrays, workbooks
from .custom import read_by_user
from .hints import Hints, ask
from .page import MOST_BYTES, Page, check_size

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_READABLE_START = 200  # characters; binary formats show themselves sooner
_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
# Instruments write headings such as D(v,0.5) and D[4,3] without quotes.
_UNQUOTED = {
    mark: re.compile(
        rf'(?<![^{mark}]) ?\w{{1,3}} ?[(\[]\w{mark} ?[\d.]{{1,5}}[)\]][^{mark}"]*(?![^{mark}])'
    )
    for mark in ",;"
}
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+|-\d[\d.,]*)? ?(?:%|g|[^\W\d]?m)?")
_STAMP = re.compile(r"(?:\d+[-/]\d+[-/]\d+)?[ T]?(?:\d+:\d\d(?::\d\d)?)?")
_WIDE_GAP, _GAP = re.compile(r"\s{2,}|\t"), re.compile(r"\s+(?![\s(\[%])")


def pages(source: object, hints: Hints) -> list[Page]:
    """What a file or a table in memory holds: its text, or the sheets that the hints allow."""
    if not isinstance(source, Path):
        return arrays.object_pages(source, hints.sheet)
    try:
        with source.open("rb") as file:
            size = source.stat().st_size or MOST_BYTES  # 0 for a pipe
            raw = file.read(min(size, MOST_BYTES) + 1)
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror or error}.") from error
    custom = read_by_user(source)
    if custom:
        name, table = custom
        found = arrays.object_pages(table, hints.sheet, f"{source}, as {name} reads it")
        return [dataclasses.replace(page, description=f"read by {name}") for page in found]
    if len(raw) > MOST_BYTES:
        raise InputError(f"{source} is over the limit of {MOST_BYTES / 1e6:g} MB. Split it.")
    if raw.startswith((workbooks.ZIP, workbooks.OLD_EXCEL)):
        return workbooks.worksheets(source, raw, hints.sheet)
    if raw.startswith((*arrays.CLASSIC_NETCDF, arrays.HDF5)):
        return arrays.netcdf_pages(source, raw, hints.sheet)
    text, encoding = _text(source, raw, hints)
    return [_split(str(source), text, encoding, hints)]


def _text(path: Path, raw: bytes, hints: Hints) -> tuple[str, str]:
    marked = hints.encoding or next((e for mark, e in _MARKS.items() if raw.startswith(mark)), None)
    # UTF-16 without its mark shows by the zero in every other byte.
    for start, wide in enumerate(("utf-16-be", "utf-16-le")):
        if not marked and raw[start:200:2].count(0) > 0.4 * len(raw[:200]):
            marked = wide
    for encoding in [marked] if marked else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = raw.decode(encoding).replace("\ufeff", "").rstrip("\x00\x1a")
            break
        except (UnicodeError, LookupError):
            continue
    else:
        raise InputError(f"{path} cannot be decoded as {marked!r}. Give {ask('encoding')}.")
    control = re.search("[\x00-\x08\x0e-\x19]", text)
    if control and control.start() > _READABLE_START:
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path}, row {line} holds control characters, as a logger leaves when its power "
            "fails. Delete the damaged rows."
        )
    if control:
        raise InputError(f"{path} is a binary file. Export the data as CSV, text or xlsx.")
    if not text.strip():
        raise InputError(f"{path} is empty.")
    return re.sub("\r{1,2}\n|\r", "\n", text), encoding


def _split(source: str, text: str, encoding: str, hints: Hints) -> Page:
    check_size(source, text.count("\n"), 1)
    lines = text.split("\n")
    separator = {name: mark for mark, name in _SEPARATORS.items()}.get(hints.separator or "")
    if not hints.separator and _is_one_column(lines):
        column = [[line] for line in lines]
        return Page(source, column, f"{encoding} text in one column", decimal="," * ("," in text))
    separator = separator or hints.separator or _separator(lines)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"The separator cannot be {separator!r}. Give {ask('separator')}.")
    widths = (len(s.split()) if separator == " " else s.count(separator) + 1 for s in lines)
    check_size(source, len(lines), max(widths))
    try:
        rows = _rows(lines, separator)
    except csv.Error as error:
        raise InputError(f"{source} is no table ({error}). Look for an unclosed quote.") from error
    check_size(source, len(rows), max(map(len, rows)))
    name = _SEPARATORS.get(separator, repr(separator))
    return Page(source, rows, f"{encoding} text, {name}-separated", separator=separator)


def _rows(lines: list[str], separator: str) -> list[list[str]]:
    if separator != " ":
        if unquoted := _UNQUOTED.get(separator):
            lines = [unquoted.sub(r'"\g<0>"', s) if "(" in s or "[" in s else s for s in lines]
        ended = (f"{line}\n" for line in lines)
        return list(csv.reader(ended, delimiter=separator, skipinitialspace=True))
    # Headings have spaces of their own: wide gaps part them, and a unit stays with its name.
    return [
        re.split(_WIDE_GAP if _WIDE_GAP.search(s) and not _NUMBER.match(s) else _GAP, s)
        for s in (line.strip().removeprefix("# ").lstrip() for line in lines)
    ]


def _separator(lines: list[str]) -> str:
    """The separator that sets the most numbers free, and mangles the fewest."""
    filled = [line[:2000] for line in lines if line.strip()]
    if declared := re.fullmatch("sep=(.)", filled[0]):
        return declared[1]
    sample = filled[:: len(filled) // 50 + 1]

    def score(separator: str) -> float:
        rows = (row for line in sample for row in _rows([line], separator) if len(row) > 1)
        marks = ([_merit(cell.strip()) for cell in row] for row in rows)
        # Spaces also part the words of headings, such as "after 5 min".
        return sum(sum(row) for row in marks if separator != " " or min(row) > 0)

    # Spaces free the numbers between tabs too, but lose the empty cells.
    return max(_SEPARATORS, key=lambda mark: score(mark) * (0.7 if mark == " " else 1))


def _merit(cell: str) -> float:
    if _NUMBER.fullmatch(cell):
        return 1
    if _STAMP.fullmatch(cell):  # no number, but none that is mangled either
        return 0
    return -(3 if re.search("[\t;]", cell) else 0.5) * cell[:1].isdigit()


def _is_one_column(lines: list[str]) -> bool:
    """Whether the commas in lines such as 2,936 are decimal marks."""
    pairs = [re.fullmatch(r"(\d+)(?:,(\d+))?", s) for s in map(str.strip, lines) if s]
    if not all(pairs[1:]) or (not pairs[0] and "," in next(filter(str.strip, lines))):
        return False
    if not pairs[0]:  # one heading
        return True
    # With no heading they could be sizes and counts, but then the sizes would be in order.
    wholes = [int(pair[1]) for pair in pairs if pair]
    return sorted(set(wholes)) not in (wholes, wholes[::-1])
