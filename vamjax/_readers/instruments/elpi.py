"""Dekati ELPI+: settings as key=value, then rows whose calculated stages follow the mark CAL."""

from typing import ClassVar

import numpy as np

from ..._core.errors import InputError
from .. import words
from ..block import Block
from ..cells import Cells
from ..facts import settings_in
from ..hints import Hints
from .family import Family


class ELPI(Family):
    """The cut sizes of the impactor are the edges of the classes."""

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

    def blocks(self, sheet: Cells, stem: str, hints: Hints) -> list[Block]:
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


def _with_aerodynamic_filter(edges: Cells, middle: Cells | None) -> Cells:
    """The filter's lower edge is a Stokes diameter, as is the `middle` of its class.

    Particles this small have Stokes and aerodynamic diameters in proportion, so these two give
    the width of the class.
    """
    if middle is None or len(edges) < 2 or not middle.numbers[0] > edges.numbers[0]:
        return edges
    lowest = edges.numbers[1] * (edges.numbers[0] / middle.numbers[0]) ** 2
    return edges.reworded([f"{lowest:.3g}".replace(".", edges.decimal), *edges.text[1:]])
