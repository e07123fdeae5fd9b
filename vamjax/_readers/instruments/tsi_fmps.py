"""TSI FMPS and EEPS: a row of channel sizes, over one row for each second."""

from typing import ClassVar

from .family import Family


class FMPS(Family):
    """A title says whether the values are a channel's own concentration or dN/dlogDp."""

    name = "TSI FMPS"
    signatures: ClassVar = [(r"channel size \[nm\]", r"dilution factor.*|instrument label")]
    conventions: ClassVar = {"size_at": "midpoint", "diameter": "mobility"}
