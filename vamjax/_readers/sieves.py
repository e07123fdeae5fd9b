"""Sieves by their designations. Apertures are in µm, from the table of ASTM E11."""

import re

import numpy as np

# With their US and Tyler mesh numbers.
# fmt: off
_WOVEN = [
    (8000, None, 2.5), (6700, None, 3), (5600, 3.5, 3.5), (4750, 4, 4), (4000, 5, 5), (3350, 6, 6),
    (2800, 7, 7), (2360, 8, 8), (2000, 10, 9), (1700, 12, 10), (1400, 14, 12), (1180, 16, 14),
    (1000, 18, 16), (850, 20, 20), (710, 25, 24), (600, 30, 28), (500, 35, 32), (425, 40, 35),
    (355, 45, 42), (300, 50, 48), (250, 60, 60), (212, 70, 65), (180, 80, 80), (150, 100, 100),
    (125, 120, 115), (106, 140, 150), (90, 170, 170), (75, 200, 200), (63, 230, 250),
    (53, 270, 270), (45, 325, 325), (38, 400, 400), (32, 450, 450), (25, 500, 500), (20, 635, 635),
]
# A sieve that is called 1/2 in. has an aperture of 12.5 mm, and not of 12.7.
_INCHES = {
    5: 125_000, 4.24: 106_000, 4: 100_000, 3.5: 90_000, 3: 75_000, 2.5: 63_000, 2.12: 53_000,
    2: 50_000, 1.75: 45_000, 1.5: 37_500, 1.25: 31_500, 1.06: 26_500, 1: 25_000, 7 / 8: 22_400,
    3 / 4: 19_000, 5 / 8: 16_000, 0.53: 13_200, 1 / 2: 12_500, 7 / 16: 11_200, 3 / 8: 9500,
    5 / 16: 8000, 0.265: 6700, 1 / 4: 6300,
}
# fmt: on
MESHES: dict[str, dict[float, float]] = {
    "us mesh": {us: 1e-6 * aperture for aperture, us, _ in _WOVEN if us},
    "tyler mesh": {tyler: 1e-6 * aperture for aperture, _, tyler in _WOVEN},
}
_AMOUNT = r"(?:(?P<whole>\d+(?:\.\d+)?)(?![\d/])[ -]?)?(?:(?P<over>\d+)/(?P<under>[1-9]\d*))?"
_INCH = re.compile(rf"(?=\d){_AMOUNT}[ -]?(?P<mark>in\.?|inch(?:es)?|\"|''|′′|pulg\.?|po)?")
_MESH = re.compile(rf"(?P<mark>n[o°]?\.? ?[o°]?|#)? ?(?=\d){_AMOUNT} ?(?P<word>mesh|#)?")


def _amount(found: re.Match[str]) -> float:
    return float(found["whole"] or 0) + int(found["over"] or 0) / int(found["under"] or 1)


def inch_sieve(text: str) -> float | None:
    """The aperture in m of a sieve such as 3/8", if `text` is written so."""
    found = _INCH.fullmatch(text)
    if not found or not (found["mark"] or found["over"]):
        return None
    inches = _amount(found)
    return 1e-6 * _INCHES.get(inches, 25_400 * inches)


def mesh_number(text: str) -> tuple[float, bool] | None:
    """The number of "No. 40" or "40 mesh", and whether it is written as only the US series is."""
    found = _MESH.fullmatch(text)
    if not found or not (found["mark"] or found["word"]):
        return None
    return _amount(found), not found["word"]


def meshes_with(numbers: np.ndarray) -> list[str]:
    """The series of meshes that have all these numbers."""
    known = set(numbers[numbers > 0])
    return [name for name in ("US mesh", "Tyler mesh") if known <= MESHES[name.lower()].keys()]
