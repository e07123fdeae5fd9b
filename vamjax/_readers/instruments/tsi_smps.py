"""TSI SMPS, as Aerosol Instrument Manager 10 and 11 export it, in rows or in columns."""

from typing import ClassVar

from ..._core.errors import InputError
from .. import words
from ..block import Block
from .family import Family


class SMPS(Family):
    """The settings "Units" and "Weight" say what the values are, and the total gives their unit."""

    name = "TSI AIM"
    signatures: ClassVar = [
        (r"aim version|classifier model",),
        (r"channels/decade", r"diameter midpoint.*"),
    ]
    conventions: ClassVar = {"size_unit": "nm", "size_at": "midpoint", "diameter": "mobility"}

    def amend(self, block: Block) -> Block:
        weight = block.fact(words.exactly("weight"))
        if weight and words.plain(weight[1].text[0]) == "diameter":
            raise InputError(
                f"{weight[1].where()}: the values are weighted by diameter, which is no basis that "
                "can be read. Export them by number, surface, volume or mass."
            )
        return block.without(words.MEDIANS[1])  # its D50 is the cut size of the impactor
