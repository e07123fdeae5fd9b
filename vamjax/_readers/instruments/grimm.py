"""Grimm aerosol spectrometers: a class in each heading, and one time a row."""

import dataclasses
from typing import ClassVar

from .. import words
from ..block import Block
from .family import Family


class Grimm(Family):
    """A single size is its class's lower edge. "Mode" and "Calculation" say what the values are."""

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
