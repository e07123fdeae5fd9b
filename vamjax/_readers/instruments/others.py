"""The instruments of Beckman Coulter, Horiba, Microtrac, Grimm and Dekati."""

import dataclasses
from typing import ClassVar

import numpy as np

from ..._core.errors import InputError
from .. import words
from ..block import Block
from ..candidates import tables_in
from ..cells import CellArray
from ..facts import settings_in
from ..hints import Hints
from ..table import Table
from .family import Family


class Coulter(Family):
    """The LS, Multisizer and Z2: exported tables, and the native files in sections.

    A counter's heights are counts, and a laser sizer's are volumes.
    """

    name = "Beckman Coulter"
    signatures: ClassVar = [
        (r"\[#bindiam\]", r"\[#binheight\]"),
        (r"multisizer.*|ls(?: ?\d+.*)?|z2", r"(?:bin|channel)(?: diameter.*)?"),
    ]

    def blocks(self, sheet: CellArray, stem: str) -> list[Block]:
        sizes, heights = _section(sheet, "[#bindiam]"), _section(sheet, "[#binheight]")
        if sizes is None or heights is None:
            return []
        if len(sizes) - len(heights) not in (0, 1):
            raise InputError(
                f"{heights.where()}: there are {len(heights)} heights for {len(sizes)} diameters. "
                "The file may be cut short: save it again."
            )
        settings = settings_in(sheet, list(np.flatnonzero(sheet.is_word[:, 0])))
        said = " ".join(f"{label} {cell.text[0]}" for label, cell in settings.items()).lower()
        terms = {"size_unit": "um", "value_form": "per_class", "value_unit": "relative"}
        is_laser = bool(settings.keys() & {"lstype", "omfile"})
        if is_laser or "multisizer" in said:
            terms["basis"] = "volume" if is_laser else "number"
        notes = (f"Sizes are in {sizes.span()}, and values in {heights.span()}.",)
        block = Block(
            sizes, heights[None], "", "", np.array([stem]), conventions=terms, notes=notes
        )
        if is_laser and len(sizes) == len(heights):  # which edge these are is for its median to say
            median = {label: settings[label] for label in settings.keys() & {"median"}}
            return [dataclasses.replace(block, facts=median)]
        # A counter writes a height for the last edge too, which starts no class.
        spare = heights[len(sizes) - 1 :]
        block = dataclasses.replace(
            block, sizes=sizes[:-1], other_edges=sizes[1:], values=heights[None, : len(sizes) - 1]
        )
        if np.any(spare.numbers > 0):
            block = block.noting(f"The height of {spare.text[0]} at the last edge is left out.")
        return [block]

    def amend(self, block: Block) -> Block:
        return block.without(words.exactly("elapsed time"))  # how long it counted


def _section(sheet: CellArray, name: str) -> CellArray | None:
    first = sheet[:, 0]
    starts = [int(i) for i in np.flatnonzero(first.is_word) if first.text[i].startswith("[")]
    for start, stop in zip(starts, [*starts[1:], len(first)], strict=False):
        if first.text[start].lower() == name and stop - start > 2:
            return first[start + 1 : stop]
    return None


class Horiba(Family):
    """q is the percentage between a size and the one before it."""

    name = "Horiba LA"
    signatures: ClassVar = [
        (r"(?:q|undersize) ?\(%\)", r"d\(v, ?0[.,]5\).*|(?:median size|diametre median).*")
    ]
    conventions: ClassVar = {"size_at": "upper", "value_form": "per_class", "basis": "volume"}


class Camsizer(Family):
    """Summaries, then both edges of each class, then tables of shape.

    p3 is the share in a class, and Q3 the share below its upper edge.
    """

    name = "Camsizer"
    signatures: ClassVar = [(r"size class|kornklasse", r"[pq][0-3] \[%\]")]
    conventions: ClassVar = {"value_unit": "percent"}

    def tables(self, sheet: CellArray, hints: Hints) -> list[Table]:
        found = tables_in(sheet, hints)
        return [table for table in found if table.lines.other_edge is not None]


class Grimm(Family):
    """Aerosol spectrometers: a class in each heading, and one time a row.

    A single size is its class's lower edge. "Mode" and "Calculation" say what the values are.
    """

    name = "Grimm"
    signatures: ClassVar = [(r"mode: ?(?:count|mass).*", r"calculation:.*")]
    conventions: ClassVar = {"size_at": "lower"}

    def amend(self, block: Block) -> Block:
        mode, calculation = (block.fact(words.exactly(label)) for label in ("mode", "calculation"))
        if not mode or not calculation:
            return block
        is_cumulative = words.plain(calculation[1].text[0]).startswith("cum")
        form = {"value_form": "cumulative_retained" if is_cumulative else "per_class"}
        return dataclasses.replace(block, stated=words.value_terms(mode[1].text[0]) | form)


class ELPI(Family):
    """Settings as key=value, then rows whose calculated stages follow the mark CAL.

    The cut sizes of the impactor are the edges of the classes.
    """

    name = "Dekati ELPI"
    signatures: ClassVar = [
        (r"\[elpi-data file\].*",),
        (r"d50values\(um\)=.*", r"calculatedmoment=.*"),
    ]
    conventions: ClassVar = {
        "size_unit": "um",
        "value_form": "per_class",
        "diameter": "aerodynamic",
    }

    def blocks(self, sheet: CellArray, stem: str) -> list[Block]:
        rows, columns = np.nonzero(sheet.text == "CAL")
        is_data = sheet.is_number[rows, np.minimum(columns + 1, sheet.text.shape[1] - 1)]
        rows, columns = rows[is_data], columns[is_data]
        preamble = sheet[: rows[0] if len(rows) else len(sheet), :1]
        settings = settings_in(preamble, list(range(len(preamble))))
        needed = ("d50values(um)", "calculatedmoment", "calculatedtype")
        if not len(rows) or not all(label in settings for label in needed):
            raise InputError(
                f"{sheet.page.source} lacks the cut sizes or the calculated stages of an ELPI "
                "export. Export it again, with its header."
            )
        first, moment, form = (settings[label] for label in needed)
        if "basis" not in words.value_terms(moment.text[0]):
            raise InputError(
                f"{moment.where()}: the stages hold {moment.text[0]!r}, and no particles. "
                "Export number, area, volume or mass from the instrument's software."
            )
        edges = sheet[np.flatnonzero(sheet.rows[:, 0] == first.rows[0])[0]]
        edges = edges[edges.text != ""]
        edges = edges.reworded([first.text[0], *edges.text[1:]])
        edges = _with_aerodynamic_filter(edges, settings.get("calculateddi(um)"))
        stages = columns[:, None] + np.arange(1, len(edges))
        if stages.max() >= sheet.text.shape[1]:
            raise InputError(f"{edges.where()}: the rows have fewer stages than these cut sizes.")
        facts = {"date time": sheet[rows, 0]}
        totals = np.minimum(stages[:, -1] + 2, sheet.text.shape[1] - 1)
        if np.all(sheet.text[rows, totals - 1] == "CON"):
            facts["total conc"] = sheet[rows, totals]
        block = Block(
            edges[:-1],
            sheet[rows[:, None], stages],
            "",
            f"{form.text[0]} {moment.text[0]}",
            np.array([f"row {row}" for row in sheet.rows[rows, 0]]),
            facts,
            edges[1:],
        )
        return [block.noting(f"Edges are the aerodynamic cut sizes in {edges.span()}.")]


def _with_aerodynamic_filter(edges: CellArray, middle: CellArray | None) -> CellArray:
    """The filter's lower edge is a Stokes diameter, as is the `middle` of its class.

    Particles this small have Stokes and aerodynamic diameters in proportion, so these two give
    the width of the class.
    """
    if middle is None or len(edges) < 2 or not middle.numbers[0] > edges.numbers[0]:
        return edges
    lowest = edges.numbers[1] * (edges.numbers[0] / middle.numbers[0]) ** 2
    return edges.reworded([f"{lowest:.3g}".replace(".", edges.decimal), *edges.text[1:]])
