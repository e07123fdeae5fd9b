"""Compare what was read with the medians and totals that the file states beside it."""

import dataclasses
import re

import numpy as np

from .._population.measurement import Measurement
from . import words
from .block import Block
from .cells import CellArray
from .classes import Classes
from .meaning import Meaning
from .series import ROUNDING
from .sizes import factor

_COARSE = 0.03  # a gap that is within the tolerance, but is no agreement
_REMEDIES = {
    "median": "size_at, value_form and basis",
    "total": "value_form, and look for a wrong or missing class",
}


@dataclasses.dataclass(frozen=True)
class Comparison:
    """Figures that a file states, and ours as multiples of them."""

    figure: str
    cells: CellArray
    ratios: np.ndarray
    close: np.ndarray | float  # within this, the figure speaks for the reading
    tolerable: np.ndarray | float  # beyond this, it is warned of

    @property
    def misfits(self) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.abs(np.log(self.ratios))


def compare(block: Block, meaning: Meaning, found: list[Classes]) -> list[Comparison]:
    """How the block's samples, still in the file's unit, meet its own figures."""
    if not block.fact(*words.MEDIANS, words.TOTAL):
        return []
    samples = [Measurement(own.edges, own.amounts, basis="number") for own in found]
    comparisons = [_medians(block, meaning, samples), _totals(block, meaning, samples)]
    return [comparison for comparison in comparisons if comparison and len(comparison.cells)]


def _medians(block: Block, meaning: Meaning, samples: list[Measurement]) -> Comparison | None:
    own = "v" if meaning.basis == "mass" else meaning.basis[0]  # of X50(N), X50(A) and X50(V)
    fact = block.without(re.compile(rf".*50 ?\((?!{own})[nav]\)")).fact(*words.MEDIANS)
    if not fact:
        return None
    label, cells = fact
    unit = next(filter(None, cells.units), "") or words.size_terms(label).get("size_unit", "")
    if re.fullmatch(f"{words.LENGTH}|m", unit):
        stated = cells.numbers * factor(words.spelt(unit), "m")
        stated = stated * (2 if meaning.scale.measure == "radius" else 1)
    elif not unit and meaning.scale.is_length:
        stated = meaning.scale.diameters(cells.numbers)
    else:
        return None
    medians = [sample.diameter_quantile(0.5) for sample in samples]
    widths, is_outermost = np.hstack(list(map(_class_around, samples, medians)))
    ours = np.concatenate(medians)
    known = (stated > 0) & np.isfinite(ours)
    # Makers interpolate differently, but by less than the half class that a wrong size_at costs.
    rounding = _rounding(cells[known])
    close = rounding + 0.15 * widths[known]
    # In an outermost class, some only give its midpoint.
    tolerable = rounding + np.where(is_outermost, 0.55, 0.25)[known] * widths[known]
    ratios = ours[known] / stated[known]
    return Comparison("median", cells[known], ratios, close, np.maximum(tolerable, ROUNDING))


def _class_around(sample: Measurement, sizes: np.ndarray) -> np.ndarray:
    """For the class that holds each size: its width in ln of size, and if it is outermost."""
    edges = np.clip(sample.diameter_edges, 1e-300, 1e300)
    i = np.searchsorted(edges[1:-1], sizes)
    return np.array([np.diff(np.log(edges))[i], (i == 0) | (i == len(edges) - 2)])


def _rounding(cells: CellArray) -> np.ndarray:
    """Half of each number's last digit, relative to the number."""
    digits = [re.sub(r"\D", "", re.split("[^-+0-9.,]", text)[0]) for text in cells.text]
    return np.array([0.5 / max(float(written or 1), 1) for written in digits])


def _totals(block: Block, meaning: Meaning, samples: list[Measurement]) -> Comparison | None:
    fact = block.fact(words.TOTAL)
    if not fact or block.values is None:
        return None
    label, cells = fact
    unit = block.total_terms().get("value_unit", "")
    if "conc" in label or "/" in unit:
        is_comparable = meaning.is_concentration and unit in ("", meaning.value_unit)
    else:
        is_sum = meaning.value_form == "per_class" or "value_form" in meaning.assumed
        is_comparable = is_sum and (not unit or unit == (meaning.value_unit or unit))
    if not is_comparable:
        return None
    ours = np.concatenate([np.nansum(sample.values, axis=1) for sample in samples])
    known = cells.numbers > 0
    rounding = _rounding(cells[known])
    ratios = ours[known] / cells.numbers[known]
    return Comparison(
        "total", cells[known], ratios, rounding + ROUNDING / 2, rounding + 2 * ROUNDING
    )


def support(comparisons: list[Comparison]) -> int:
    """How many kinds of stated figure speak for a reading, less those that speak against it."""
    score = 0
    for figure in _REMEDIES:
        close = [c.misfits <= c.close for c in comparisons if c.figure == figure]
        if close:
            score += 1 if np.concatenate(close).mean() > 0.5 else -1
    return score


def report(comparisons: list[Comparison]) -> tuple[list[str], list[str]]:
    """Notes on the figures that agree, and warnings of those that do not."""
    notes, warnings = [], []
    for figure, remedy in _REMEDIES.items():
        own = [comparison for comparison in comparisons if comparison.figure == figure]
        count = sum(len(comparison.cells) for comparison in own)
        wrong = sum(np.sum(comparison.misfits > comparison.tolerable) for comparison in own)
        if wrong:
            worst = max(own, key=lambda c: np.max(c.misfits - c.tolerable))
            k = np.argmax(worst.misfits - worst.tolerable)
            cell = worst.cells[k : k + 1]
            warnings.append(
                f"{cell.where()}: the file gives a {figure} of {cell.text[0]}, but the table as "
                f"read gives {cell.numbers[0] * worst.ratios[k]:.4g} ({wrong} of {count} samples "
                f"differ). Check {remedy}."
            )
        elif own:
            gap = max(np.abs(comparison.ratios - 1).max() for comparison in own)
            notes.append(
                f"The {figure}s agree with the file's own ({count} checked) to {gap:.2%}."
                if gap < _COARSE
                else f"The {figure}s differ from the file's own ({count} checked) by up to "
                f"{gap:.1%}: the table is too coarse to give them more closely."
            )
    return notes, warnings
