"""Microtrac and Retsch Camsizer: summaries, then both edges of each class, then tables of shape."""

from typing import ClassVar

from ..candidates import tables_in
from ..cells import Cells
from ..hints import Hints
from ..table import Table
from .family import Family


class Camsizer(Family):
    """p3 is the share in a class, and Q3 the share below its upper edge."""

    name = "Camsizer"
    signatures: ClassVar = [(r"size class|kornklasse", r"[pq][0-3] \[%\]")]
    conventions: ClassVar = {"value_unit": "percent"}

    def tables(self, sheet: Cells, hints: Hints) -> list[Table]:
        found = tables_in(sheet, self.conventions, hints)
        return [table for table in found if table.lines.other_edge is not None]
