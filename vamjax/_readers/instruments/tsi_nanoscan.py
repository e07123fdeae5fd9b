"""TSI NanoScan 3910: bare sizes among the headings, and one scan a row."""

from typing import ClassVar

from .family import Family


class NanoScan(Family):
    """The sizes are midpoints in nm."""

    name = "TSI NanoScan"
    signatures: ClassVar = [(r".*nanoscan.*", r"file index")]
    conventions: ClassVar = {"size_unit": "nm", "size_at": "midpoint", "diameter": "mobility"}
