"""From cells of sizes to diameters in m: numbers in any unit, ranges, pans and sieves."""

import dataclasses
import functools
import re

import numpy as np

from .._core.errors import InputError, quietly
from .._core.sizes import sphere_diameter, sphere_volume
from .._core.units import to_si
from . import sieves, words
from .cells import CellArray, number
from .hints import ask
from .questions import Question

_RANGE = re.compile(r"(.*?[^e ]) ?(?:-|to|a|\.\.\.?) ?(-?\d.*)")
# A mill's shorthand for what passes 2 and is retained on 1: "-2+1".
_PASSING_RETAINED = re.compile(r"-(\d.*?) ?\+ ?(\d.*)")


@functools.lru_cache(maxsize=256)
def factor(written: str, unit: str) -> float:
    """How many of `unit` make one of `written`."""
    with quietly():  # `read` warns of a hint's unit, once
        return to_si(f"1 {written}", unit)


@functools.lru_cache(maxsize=64)
def _dimension(unit: str) -> tuple[int, float]:
    """The power of length in a unit, and its value in SI. It may be a pixel's length, "0.5 um"."""
    for power, si in enumerate(("m", "m^2", "m^3"), 1):
        try:
            value = to_si(unit, si) if re.match(r"[\d.]", unit) else factor(unit, si)
        except InputError:
            continue
        if value > 0:
            return power, value
    raise InputError(f"{unit!r} is no unit of size. Give {ask('size_unit')}.")


@dataclasses.dataclass(frozen=True)
class Scale:
    """How a file's bare numbers stand for diameters."""

    unit: str
    measure: str = "diameter"

    @property
    def is_length(self) -> bool:
        return not self.is_coded and self._power == 1

    @property
    def is_coded(self) -> bool:
        """Whether the numbers are a code for diameters, and no measure of them."""
        return self.unit.lower() in ("phi", *sieves.MESHES)

    @property
    def _power(self) -> int:
        power = 1 if self.is_coded else _dimension(self.unit)[0]
        return 2 if power == 1 and self.measure == "area" else power

    def _si(self, unit: str) -> float:
        power, value = _dimension(unit)
        return value ** (self._power / power)

    def diameters(self, values: np.ndarray) -> np.ndarray:
        if self.unit.lower() == "phi":
            return 1e-3 * 2.0 ** -np.clip(values, -99, 99)
        if self.is_coded:
            apertures = sieves.MESHES[self.unit.lower()]
            return np.array([apertures.get(value, np.nan) for value in values])
        sizes = np.where(values < 0, np.nan, values) * self._si(self.unit)
        if self._power == 1:
            return sizes * (2 if self.measure == "radius" else 1)
        return np.sqrt(4 * sizes / np.pi) if self._power == 2 else sphere_diameter(sizes)

    def sizes(self, diameters: np.ndarray, unit: str = "") -> np.ndarray:
        """What a density is per: the sizes as the file measures them, in its unit or in `unit`."""
        if self.unit.lower() == "phi" and not unit:
            return np.log2(1e3 * diameters)
        if self.is_coded:
            return diameters / factor(unit or "mm", "m")
        if self._power == 1:
            return diameters / (2 if self.measure == "radius" else 1) / self._si(unit or self.unit)
        sizes = np.pi / 4 * diameters**2 if self._power == 2 else sphere_volume(diameters)
        return sizes / self._si(unit or self.unit)

    def __str__(self) -> str:
        if self.is_coded:
            return f"in {self.unit}"
        lengths = "radii" if self.measure == "radius" else "diameters"
        measures = {1: lengths, 2: "projected areas", 3: "volumes"}[self._power]
        is_squared = self._power != _dimension(self.unit)[0]
        return f"{measures} in " + (f"({self.unit})²" if is_squared else self.unit)


def diameters(cells: CellArray, scale: Scale) -> np.ndarray:
    """For each cell, its size and, if it is a range, its other edge (or else NaN). A pan is 0."""
    sizes = np.full((len(cells), 2), np.nan)
    cells = _with_open_ends(cells, scale)
    bare = cells.is_number & (cells.units == "")
    sizes[bare, 0] = scale.diameters(cells.numbers[bare])
    for k in np.flatnonzero(~bare):
        sizes[k] = _spelt_out(cells[k : k + 1], scale)
    unread = np.isnan(sizes[:, 0])
    cells.refuse(unread & (cells.numbers < 0), "is negative, which no size can be. Correct it.")
    kind = f"{scale.unit} number" if scale.unit.lower() in sieves.MESHES else "size"
    cells.refuse(
        unread, f"is not a {kind}. Correct it, or give the hint rows, decimal or unsized_row."
    )
    absurd = np.isfinite(sizes) & (sizes > 0) & ((sizes < 1e-15) | (sizes > 1e6))
    cells.refuse(absurd.any(axis=1), "is beyond the size of any particle. Correct it.")
    return sizes


def _with_open_ends(cells: CellArray, scale: Scale) -> CellArray:
    """Among ranges, +500 and 500+ stand for what is coarser, and -125 for what is finer."""
    if cells.is_word.sum() < len(cells) / 3 or scale.unit.lower() == "phi":
        return cells
    texts = [re.sub(r"^\+([^-+]+)$|^([^-+]+)\+$", r">\1\2", text) for text in cells.text]
    texts = [re.sub(r"^-(\d[^-+]*)$", r"<\1", text) for text in texts]
    return cells if texts == list(cells.text) else cells.reworded(texts)


def _spelt_out(cell: CellArray, scale: Scale) -> tuple[float, float]:
    text = words.plain(cell.text[0])
    if words.PAN.fullmatch(text):
        return 0.0, np.nan
    if text.startswith(("<", "≤", ">", "≥")):
        edge = _one_size(text[1:].lstrip("= "), cell, scale)
        is_finest = text.startswith(("<", "≤")) != (scale.unit.lower() == "phi")
        return (0.0, edge) if is_finest and edge > 0 else (edge, np.inf)
    single = _one_size(text, cell, scale)
    ends = _PASSING_RETAINED.fullmatch(text) or _RANGE.fullmatch(text)
    if not ends or np.isfinite(single):
        return single, np.nan
    first = _one_size(ends[1], cell, scale, number(ends[2], cell.decimal)[1])
    second = _one_size(ends[2], cell, scale)
    return (first, second) if np.isfinite(second) else (np.nan, np.nan)


def _one_size(text: str, cell: CellArray, scale: Scale, unit: str = "") -> float:
    text = text.strip()
    both = re.fullmatch(r"(.+?) ?\((.+)\)", text)  # "No. 4 (4.75 mm)", or the other way round
    if both:
        text = next((part for part in both.groups() if number(part, cell.decimal)[1]), both[1])
    inches = sieves.inch_sieve(text)
    if inches is not None:
        return inches
    mesh = sieves.mesh_number(text)
    if mesh:
        series = scale.unit.lower() if scale.unit.lower() in sieves.MESHES else "us mesh" * mesh[1]
        if not series:
            doubt = f"{cell.where()}: {cell.text[0]!r} may be a US or a Tyler mesh"
            raise Question.about("size_unit", ("US mesh", "Tyler mesh"), doubt)
        return sieves.MESHES[series].get(mesh[0], np.nan)
    value, own = number(text, cell.decimal)
    if not re.fullmatch(f"(?:{words.LENGTH})?", own):
        return np.nan
    if own or unit:
        scale = dataclasses.replace(scale, unit=words.spelt(own or unit))
    return scale.diameters(np.array([value]))[0]
