"""What a user can say about a file. One declaration serves `read`, case files and the flags."""

import dataclasses
import datetime
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any, get_args

from .._core.errors import InputError, unknown
from .._core.sizes import Basis, Diameter

Answer = dict[str, object]  # hints by name, as a user would write them

FORMS = {
    "per_class": "the amount in each class",
    "per_log10": "a density per log10 of size",
    "per_ln": "a density per ln of size",
    "per_size": "a density per unit of size",
    "cumulative_passing": "cumulative, below each size",
    "cumulative_retained": "cumulative, above each size",
}


def _text(value: Any) -> str:
    # TOML has dates and times of its own, and columns go by heading or by number.
    is_scalar = isinstance(value, str | numbers.Real | datetime.date | datetime.time)
    if isinstance(value, bool) or not is_scalar:
        raise ValueError
    return str(value)


def _positive(value: Any) -> float:
    if not 0 < (number := float(_text(value))) < math.inf:
        raise ValueError
    return number


def _list(item: Callable[[Any], Any], length: int | None = None) -> Callable[[Any], tuple]:
    def convert(value: Any) -> tuple:
        several = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
        items = tuple(map(item, value if several else [value]))
        if length and len(items) != length:
            raise ValueError
        return items

    return convert


def _hint(help: str, example: str = "", convert: Callable = _text, **flag: Any) -> Any:
    """A field with its help, an example as TOML, and further arguments for its flag."""
    about = {"example": example, "convert": convert, "flag": {"help": help, **flag}}
    return dataclasses.field(default=None, metadata=about)


def _choice(help: str, *choices: str) -> Any:
    return _hint(help, convert=lambda value: _text(value).lower(), choices=choices)


_SPAN = {"nargs": 2, "metavar": ("FROM", "TO")}


@dataclasses.dataclass(frozen=True)
class Hints:
    """Each hint overrides what would be detected; None leaves it to the file."""

    encoding: str | None = _hint("the text encoding", '"cp1252"')
    separator: str | None = _hint('the character between cells, "tab" or "space"', '";"')
    decimal: str | None = _choice("the decimal mark", ".", ",")
    sheet: str | None = _hint("the worksheet, by name or number", '"Run 2"')
    rows: tuple[int, int] | None = _hint(
        "read only these rows, headings included",
        "[5, 40]",
        _list(lambda value: int(_text(value)), 2),
        **_SPAN,
    )
    layout: str | None = _choice(
        "samples in columns or in rows, or a list of single particles",
        "columns",
        "rows",
        "particles",
    )
    size_column: str | None = _hint("the sizes' column, by heading or number", '"x (um)"')
    value_columns: tuple[str, ...] | None = _hint(
        "the values' columns, by heading or number", '["feed", 4]', _list(_text), nargs="+"
    )
    statistics: tuple[str, ...] | None = _hint(
        "the quantile or mean diameter in each of value_columns",
        '["D50", "D[4,3]"]',
        _list(_text),
        nargs="+",
    )
    sample_column: str | None = _hint("the heading over the samples' names", '"batch"')
    time_column: str | None = _hint("the heading over the samples' times", '"age"')
    unsized_row: str | None = _choice(
        "what a row of amounts with no size is, at an end of the table", "pan", "skip"
    )

    sizes: tuple[str, ...] | None = _hint(
        "the classes' sizes or all their edges, if the file has none",
        "[0.3, 0.5, 1, 2.5]",
        _list(_text),
        nargs="+",
    )
    size_unit: str | None = _hint(
        'a length, an area, a volume, a pixel\'s length, "phi", "US mesh" or "Tyler mesh"',
        '"um" or "US mesh"',
    )
    size_at: str | None = _choice(
        "where a size lies in its class; a sieve is the lower edge of what it retains",
        "lower",
        "upper",
        "midpoint",
    )
    size_measure: str | None = _choice(
        "what a size measures; an area is a projected one", "diameter", "radius", "area"
    )
    diameter: str | None = _choice("which diameter the instrument reports", *get_args(Diameter))
    basis: str | None = _choice("what the values count", *get_args(Basis))
    value_form: str | None = _choice("how the values relate to the sizes", *FORMS)
    value_unit: str | None = _hint(
        '"percent", "fraction", "relative" (any total) or a concentration', '"1/cm^3"'
    )
    dilution: float | None = _hint("multiply concentrations by this", "2", _positive)
    particle_density: str | None = _hint("turn masses into volumes", '"2.16 g/cm^3"')

    times: tuple[str, ...] | None = _hint(
        "the samples' times, in file order", '["0 min", "5 min"]', _list(_text), nargs="+"
    )
    time_unit: str | None = _hint("the unit of times that are bare numbers", '"min"')
    time_from: str | None = _choice("where the times are", "column", "name", "clock", "none")
    date_order: str | None = _choice("how to read 03/02/2026", "day_first", "month_first")
    time_zero: str | None = _hint("the moment that becomes time 0", '"15:35"')
    window: tuple[str, str] | None = _hint(
        "keep the samples between two moments", '["5 min", "2 h"]', _list(_text, 2), **_SPAN
    )
    exclude: tuple[tuple[str, str], ...] | None = _hint(
        "leave out the samples between two moments",
        '[["19:00", "19:45"]]',
        _list(_list(_text, 2)),
        action="append",
        **_SPAN,
    )

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> "Hints":
        """Hints from what a user wrote."""
        found = {}
        for name, value in given.items():
            if name not in _ABOUT:
                raise unknown("hint", name, _ABOUT)
            if value is None:
                continue
            try:
                found[name] = _ABOUT[name]["convert"](value)
            except (ValueError, TypeError):
                raise InputError(f"{name} cannot be {value!r}. Give {ask(name)}.") from None
            if (choices := _ABOUT[name]["flag"].get("choices")) and found[name] not in choices:
                raise unknown(name, value, choices)
        statistics, columns = found.get("statistics"), found.get("value_columns", ())
        if statistics is not None and len(statistics) != len(columns):
            raise InputError(f"statistics has a name for each entry of {ask('value_columns')}.")
        return cls(**found)

    def given(self) -> Answer:
        return {name: value for name, value in vars(self).items() if value is not None}


_ABOUT = {field.name: field.metadata for field in dataclasses.fields(Hints)}


def ask(name: str) -> str:
    """How a message names a hint, with its choices or an example."""
    if choices := _ABOUT[name]["flag"].get("choices"):
        return f"the hint {name} ({' or '.join(map(repr, choices))})"
    return f"the hint {name} (such as {_ABOUT[name]['example']})"
