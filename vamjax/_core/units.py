"""Quantities as people write them ("300 um", "5 min"), to SI. No JAX."""

import functools
import math
import re
import tokenize
from typing import TYPE_CHECKING, Any

import numpy as np

from .ambiguous_units import doubts_about
from .errors import InputError, warn
from .sizes import sphere_volume

if TYPE_CHECKING:
    import pint

Dimensions = np.ndarray
"""The power of each base unit."""

_BASE_UNITS = {
    "[mass]": "kg",
    "[length]": "m",
    "[time]": "s",
    "[temperature]": "K",
    "[substance]": "mol",
    "[current]": "A",
}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*")
_DEGREES = re.compile(r"(?i:[°º˚]|\bdeg(?:rees?)?\.?|\bo(?=[CF])) ?([CFKcfk])\b")
# Names with small whole powers, joined by * and /. Pint would evaluate any arithmetic.
_FACTOR = r"(?:[^\W\d][^\W\d]*|°[CF]|%)(?:(?:\^|\*\*)?-?\d(?!\d))?"
_UNIT = re.compile(rf"(?:1?\s*/\s*)?\(?{_FACTOR}(?:\)?(?:\s*[*/·]\s*|\s+)\(?{_FACTOR})*\)?")


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("@alias turn = rev = rotation")
    registry.define("@alias revolutions_per_minute = RPM")
    registry.define("@alias revolutions_per_second = RPS")
    # To Pint a turn is 2π radians, but a rate counts turns: 60 rpm is 1 Hz. Radians stay 1.
    counting = pint.Context("counting turns")
    counting.redefine("turn = 1 radian")
    registry.add_context(counting)
    registry.enable_contexts("counting turns")
    return registry


def split(text: str) -> tuple[float, str]:
    """The number and the unit of "300 um"."""
    match = _QUANTITY.fullmatch(text)
    if match and not math.isfinite(float(match[1])):
        raise InputError(f"{text[:40]!r} is too large for a number.")
    if not match:
        raise InputError(
            f'{text!r} is not a number followed by a unit, such as "300 um". '
            'Arithmetic is written as { formula = "…" }.'
        )
    return float(match[1]), match[2]


def to_si(text: str, unit: str) -> float:
    """The value of `text` in `unit`. A length given for a volume is the diameter of a sphere."""
    number, written = split(text)
    quantity = _registry().Quantity(number, _parse(written, text))
    for doubt in doubts(written):
        warn(doubt)
    if unit == "m^3" and quantity.check("[length]"):
        return float(sphere_volume(np.clip(quantity.m_as("m"), -1e100, 1e100)))
    if not quantity.is_compatible_with(unit):
        wanted = f"a unit like {unit}" if unit else "no unit"
        diameter = ", or a length for the diameter of a sphere" if unit == "m^3" else ""
        raise InputError(f"{text!r} has the wrong unit: this needs {wanted}{diameter}.")
    try:
        return float(quantity.m_as(unit))
    except OverflowError:
        raise InputError(f"{text!r} is too large for a number.") from None


def doubts(unit: str) -> list[str]:
    """A warning for each name in it that has another meaning too."""
    names = re.findall(r"[^\W\d²³]+", _with_degrees(unit))
    found = {name: _registry().parse_unit_name(name) for name in names}
    return doubts_about(unit, {name: ways[0][:2] for name, ways in found.items() if ways})


def has_offset(text: str) -> bool:
    """Whether it is a temperature in °C or °F."""
    zero = _registry().Quantity(0, _parse(split(text)[1], text))
    return zero.check("[temperature]") and zero.m_as("K") != 0


def in_base_units(text: str) -> tuple[float, str]:
    """The value of `text` in SI, and that unit."""
    unit = unit_of(_dimensions(_parse(split(text)[1], text)))
    return to_si(text, unit), unit


def as_difference(text: str) -> str:
    """The same quantity, where 1 °C is 1 K."""
    if not has_offset(text):
        return text
    return f"{to_si(text, 'K') - to_si(f'0 {split(text)[1]}', 'K'):.12g} K"


def doubt_about_temperature(text: str) -> str:
    """The warning for one in °C or °F that stands where a difference would."""
    point = f"{to_si(text, 'K'):.12g} K"
    return (
        f"{text.strip()} is read as a point on the scale, {point}, but may be a difference here. "
        f"Write it in K: {point} for that point, or {as_difference(text)} for a difference."
    )


def doubt_about_comma(text: str) -> str:
    """The warning for "0,5" in a list."""
    apart, joined = text.replace(",", ", "), text.replace(",", ".")
    return f"{text} is read as two numbers. Write {apart} for that, or {joined} for one."


def dimensions_of(unit: str) -> Dimensions:
    """For a unit that this package wrote."""
    return _dimensions(_registry().parse_units(unit))


def unit_of(dimensions: Dimensions) -> str:
    """The SI unit with these dimensions, such as "kg/m^3"."""
    powers = zip(_BASE_UNITS.values(), dimensions.round(9), strict=True)
    names = {unit + f"^{abs(power):.9g}" * bool(abs(power) != 1): power for unit, power in powers}
    above = "*".join(name for name, power in names.items() if power > 0)
    below = [name for name, power in names.items() if power < 0]
    return "/".join([above or "1", *below]) if below else above


def _dimensions(unit: "pint.Unit") -> Dimensions:
    if unit.dimensionality.keys() - _BASE_UNITS.keys():
        raise InputError(f"{unit} has no counterpart in SI.")
    return np.array([unit.dimensionality.get(name, 0) for name in _BASE_UNITS], dtype=float)


def from_si(value: Any, unit: str, written: str) -> Any:
    """The inverse of `to_si`: `value`, which is in `unit`, in the unit that was `written`."""
    target = _parse(written, written)
    if unit == "m^3" and _registry().Quantity(1, target).check("[length]"):
        value, unit = (value / sphere_volume(1)) ** (1 / 3), "m"
    return _registry().Quantity(value, unit).m_as(target)


def _with_degrees(unit: str) -> str:
    unit = unit.replace("℃", "°C").replace("℉", "°F")
    return _DEGREES.sub(lambda found: f"deg{found[1].upper()}", unit)


def _parse(unit: str, text: str) -> Any:
    import pint

    if re.match(r",\d", unit):
        raise InputError(f"{text!r} has a comma in its number. Use a decimal point.")
    unit = _with_degrees(unit)
    if unit in ("C", "F"):
        raise InputError(f"Write deg{unit} for a temperature in {text!r}, or coulomb or farad.")
    unit = re.sub(r"\br\b", "turn", unit)  # r/min; as an alias, r would take prefixes
    if unit.count("(") != unit.count(")") or (
        unit and not _UNIT.fullmatch(unit.replace("²", "2").replace("³", "3"))
    ):
        raise InputError(f'Cannot read the unit in {text!r}. Write it like "um^3/min" or "1/s".')
    spelt = re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", re.sub(r"^/", "1/", unit))
    try:
        return _registry().parse_units(spelt)
    except (RecursionError, tokenize.TokenError):
        raise InputError('The unit has too many parts. Write it like "um^3/min".') from None
    except (pint.PintError, SyntaxError, ValueError, AssertionError, TypeError) as error:
        raise InputError(f'Unknown unit in {text!r}. Write it like "um^3/min" or "1/s".') from error
