"""Settle what a block's numbers mean: from hints, headings, settings and conventions. Or ask."""

import dataclasses
import re

import numpy as np

from .._core.errors import InputError
from . import series, sieves, words
from .block import Block
from .cells import CellArray
from .hints import FORMS, Hints, ask
from .questions import Question
from .sizes import Scale, diameters, factor

BASES = ("volume", "mass", "number", "area")
PLACES = {"lower": "lower edges", "upper": "upper edges", "midpoint": "midpoints"}
_PER_SPACE = {"number": "1/m^3", "area": "m^2/m^3", "volume": "m^3/m^3", "mass": "kg/m^3"}
_SHARES = ("percent", "fraction", "relative", "")
_TERMS = ("size_unit", "size_at", "size_measure", "basis", "value_form", "value_unit")


@dataclasses.dataclass(frozen=True)
class Meaning:
    """The hints of the same names, settled. An empty one is unknown, and may not be needed."""

    scale: Scale
    size_at: str = ""
    basis: str = ""
    value_form: str = ""
    value_unit: str = ""
    per_length: str = ""  # the length that a density is per, if not the unit of the sizes
    assumed: tuple[str, ...] = ()  # terms that no hint, no heading and no convention gives
    remarks: tuple[str, ...] = ()

    @property
    def is_concentration(self) -> bool:
        return self.value_unit not in _SHARES

    @property
    def whole(self) -> float | None:
        """What a sample must add up to, if anything."""
        return series.WHOLES.get(self.value_unit)

    @property
    def to_si(self) -> float:
        return factor(self.value_unit, _PER_SPACE[self.basis]) if self.is_concentration else 1.0

    def notes(self) -> list[str]:
        unit = {"percent": ", in percent", "fraction": ", as fractions"}.get(self.value_unit, "")
        unit = f", in {self.value_unit} (converted to SI)" if self.is_concentration else unit
        if not self.value_form:
            return []
        return [*self.remarks, f"Values are {FORMS[self.value_form]}, by {self.basis}{unit}."]


def meaning_of(block: Block, hints: Hints) -> Meaning:
    """What this block's numbers mean. Raises a question for the first thing that is left open."""
    said = _said(block) | {term: getattr(hints, term) for term in _TERMS if getattr(hints, term)}
    if hints.value_unit:
        said["value_unit"] = _value_unit(hints.value_unit)
    if said.get("value_form") == "density" and "value_form" in block.conventions:
        del said["value_form"]  # a word that makers use loosely
    terms = block.conventions | _spare_edge(block) | said
    remarks = []
    is_curve = terms.get("value_form", "").startswith("cumulative_")  # "finer" or "coarser"
    if "sieved" in terms or (is_curve and words.is_sieve(block.size_heading)):
        terms.setdefault("size_at", "lower")
        if "basis" not in terms:
            terms["basis"] = "mass"
            remarks.append("The headings are those of a sieve analysis, so the basis is mass.")
    scale = Scale(
        terms.get("size_unit") or _size_unit(block), terms.get("size_measure", "diameter")
    )
    if block.values is None:
        return Meaning(scale, basis=hints.basis or "number")
    if not hints.value_form:
        remarks += _settle_form(block, block.values, scale, terms)
    _borrow_from_total(block, terms)
    _require(block, terms)
    if block.values.page.hides_formats and not hints.value_unit:
        _see_through_format(block.values, terms)
    return Meaning(
        scale,
        terms.get("size_at", ""),
        terms["basis"],
        terms["value_form"],
        terms.get("value_unit", ""),
        terms.get("per_length", ""),
        assumed=tuple(term for term in _TERMS if term not in said | block.conventions),
        remarks=tuple(remarks),
    )


def _value_unit(hint: str) -> str:
    unit = {"%": "percent", "g": "relative", "kg": "relative"}.get(hint, hint)
    return unit.lower() if unit.lower() in _SHARES else unit.replace("#", "1")


def stated_terms(block: Block) -> words.Terms:
    """What the titles and settings say."""
    terms = dict(block.stated)
    for label, cells in block.facts.items():
        terms |= _agreed(label, cells)
    return terms


def _said(block: Block) -> words.Terms:
    """What the file says, from the least to the most direct statement."""
    terms = stated_terms(block) | words.size_terms(block.size_heading)
    units = block.sizes.lengths()
    if len(units) == 1:
        terms.setdefault("size_unit", words.spelt(units.pop()))
    if block.values is not None:
        terms |= words.value_terms(block.value_heading)
        terms |= words.value_terms(next(filter(None, block.values.units[0]), ""))
    return terms


def _agreed(label: str, cells: CellArray) -> words.Terms:
    """What a setting says, which must be the same for all samples."""
    terms = words.setting_terms(label, cells.text[0] or "0")
    if terms:
        differs = [bool(text) and words.setting_terms(label, text) != terms for text in cells.text]
        problem = f"differs from {cells.text[0]!r} before it. Read these samples separately."
        cells.refuse(np.array(differs), problem)
    return terms


def _spare_edge(block: Block) -> words.Terms:
    """n classes have n + 1 edges, so one blank value at an end shows which edge has the others."""
    if block.values is None or "sieved" in words.value_terms(block.value_heading):
        return {}
    blank, sizes = (block.values.text == "").all(axis=0), block.sizes.numbers
    if blank.sum() != 1:
        return {}
    if words.size_terms(block.size_heading).get("size_unit") == "phi":
        sizes = -sizes
    if np.all(sizes[blank] > sizes[~blank]):
        return {"size_at": "lower"}
    return {"size_at": "upper"} if np.all(sizes[blank] < sizes[~blank]) else {}


def _size_unit(block: Block) -> str:
    """The unit of sizes whose heading gives none: that of the file's other sizes, or a question."""
    sizes = block.sizes
    texts = [words.plain(text) for text in sizes.text[sizes.is_word]]
    bare = sizes.numbers[sizes.is_number & (sizes.units == "")]
    units = {unit for text in texts for unit in re.findall(rf"(?:{words.LENGTH})\b", text)}
    units |= sizes.lengths()
    is_sieves = any(sieves.inch_sieve(text) or sieves.mesh_number(text) for text in texts)
    if (is_sieves or units) and not np.any(bare > 0):
        return words.spelt(min(units, default="mm"))  # each cell has its own, so any will do
    extremes = re.compile(r"(?:lower|upper|low|high) (?:size|channel bound) ?[(\[].*")
    stated = block.fact(extremes)
    if stated and "size_unit" in words.size_terms(stated[0]):
        return words.size_terms(stated[0])["size_unit"]
    options = ["phi"] if np.any(bare < 0) else ["nm", "um", "mm"]
    options = ["m"] if 0 < bare.max(initial=0) < 1e-2 else options
    if is_sieves or words.is_sieve(block.size_heading):
        options = [unit for unit in options if unit != "nm"] + sieves.meshes_with(bare)
    doubt = f"{sizes.where()}: the file does not say the unit of the sizes"
    if block.values is None:
        doubt += ' (for pixels, give the length of one, such as "0.5 um")'
    raise Question.about("size_unit", options, doubt, needs_proof=True)


def _settle_form(block: Block, values: CellArray, scale: Scale, terms: words.Terms) -> list[str]:
    """Where headings are vague, the numbers may tell: only a cumulative curve ends at its whole."""
    form, unit = terms.pop("value_form", ""), terms.get("value_unit", "")
    if form in FORMS and form != "per_class":
        terms["value_form"] = form
        return []
    order = np.lexsort(diameters(block.sizes, scale).T[::-1])
    ordered = values.numbers[:, order]
    ordered = ordered[np.nansum(ordered, axis=1) > 0]
    wholes = series.whole_of_curve(ordered)
    ends_at_whole = wholes == series.WHOLES.get(unit) if unit else wholes > 0
    if values.page.hides_formats and unit == "percent":
        ends_at_whole = wholes > 0
    are_limits = any(all(text.startswith(sign) for text in block.sizes.text) for sign in "<>")
    if not form and are_limits and series.is_monotone(ordered).all():
        form = "cumulative"
    # A coarse sample may not reach its whole within the sizes, if another does.
    if form == "cumulative" or (ends_at_whole.any() and series.is_monotone(ordered).all()):
        highs, lows = np.fmax.accumulate(ordered, axis=1), np.fmin.accumulate(ordered, axis=1)
        rises = np.nansum(np.diff(highs)) > np.nansum(-np.diff(lows))
        terms["value_form"] = "cumulative_passing" if rises else "cumulative_retained"
        return [f"The values {'rise' if rises else 'fall'} with size as a cumulative curve does."]
    sums_to_whole = len(ordered) and np.mean(series.whole_of_sum(ordered) > 0) > 0.5
    is_amount = unit or "basis" in words.value_terms(block.value_heading)
    # Archives of aerosol data give dN/dlogDp as a "size distribution" in 1/cm3.
    is_amount = is_amount and not ("/" in unit and "distribution" in block.value_heading.lower())
    # An unnamed curve that stops short of its whole must not pass for amounts.
    may_be_curve = len(ordered) and series.is_short_curve(ordered).all()
    if form == "per_class" or (
        not form and (sums_to_whole or (is_amount and (unit or not may_be_curve)))
    ):
        terms["value_form"] = "per_class"
    return []


def _borrow_from_total(block: Block, terms: words.Terms) -> None:
    """The unit of a total fits amounts and densities alike, so it has no say in the form."""
    for term, value in block.total_terms().items():
        if term in ("basis", "value_unit"):
            terms.setdefault(term, value)


def _require(block: Block, terms: words.Terms) -> None:
    where = block.where()
    if terms.get("basis") == "intensity":
        raise InputError(
            f"{where}: the values are by scattered intensity, which counts no particles. Export "
            f"them by volume or by number or, if they are, give {ask('basis')}."
        )
    if "basis" not in terms:
        doubt = f"{where}: the file does not say what the values count"
        raise Question.about("basis", BASES, doubt, needs_proof=True)
    if "value_form" not in terms:
        doubt = f"{where}: the file does not say if values are per class, densities or cumulative"
        raise Question.about("value_form", FORMS, doubt)


def _see_through_format(values: CellArray, terms: words.Terms) -> None:
    """Percentages that make up 1 are cells in percent format, which the container does not show."""
    wholes = series.whole_of_sum(values.numbers) + series.whole_of_curve(values.numbers)
    if terms.get("value_unit") == "percent" and np.all(wholes == 1):
        terms["value_unit"] = "fraction"
