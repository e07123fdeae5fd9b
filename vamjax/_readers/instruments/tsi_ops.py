"""TSI OPS 3330, as the instrument logs it and as Aerosol Instrument Manager exports it."""

import dataclasses
import re
from typing import ClassVar

import numpy as np

from .. import words
from ..block import Block
from ..candidates import tables_in
from ..cells import Cells
from ..hints import Hints
from ..table import Table
from .family import Family

_FLOW = 1000 / 60  # cm³/s


class LoggedOPS(Family):
    """Counts in numbered bins. A cut point is its bin's lower edge, so the last bin is open."""

    name = "TSI OPS"
    signatures: ClassVar = [(r"bin 1 cut point.*", r"bin 1")]
    conventions: ClassVar = {
        "size_at": "lower",
        "basis": "number",
        "value_form": "per_class",
        "value_unit": "relative",
    }

    def amend(self, block: Block) -> Block:
        interval = block.fact(re.compile(r"sample interval \[h:m:s\]"))
        dead = block.fact(re.compile(r"deadtime \(s\)"))
        clock = re.fullmatch(r"(\d+):(\d+):(\d+)", interval[1].text[0]) if interval else None
        if not clock or not dead:
            return block.noting("The file gives no sampling time, so its counts stay counts.")
        live = np.dot([int(part) for part in clock.groups()], [3600, 60, 1]) - dead[1].amounts()
        dead[1].refuse(~(live > 0), "leaves no time to count in. Correct it.")
        block = block.noting("Counts are divided by 1 L/min times the interval less the dead time.")
        terms = block.conventions | {"value_unit": "1/cm3"}
        return dataclasses.replace(block, scale=1 / (_FLOW * live), conventions=terms)


class ExportedOPS(Family):
    """Rows of lower and upper bounds, as calibrated and as corrected for the refractive index."""

    name = "TSI OPS"
    signatures: ClassVar = [("lb with ri", "ub with ri")]
    conventions: ClassVar = {"size_unit": "um"}

    def tables(self, sheet: Cells, hints: Hints) -> list[Table]:
        # Where no refractive index is applied, the two pairs of rows are the same.
        bounds = dataclasses.replace(hints, size_column=hints.size_column or "LB with RI")
        return tables_in(sheet, self.conventions, bounds)

    def amend(self, block: Block) -> Block:
        return block.without(words.MEDIANS[0])  # which it puts half a class too low
