"""TSI APS, as Aerosol Instrument Manager exports it."""

import dataclasses
from typing import ClassVar

import numpy as np

from ..._core.errors import InputError
from .. import words
from ..block import Block
from .family import Family


class APS(Family):
    """Sizes are midpoints, after a first channel for all that is too small to be sized."""

    name = "TSI APS"
    signatures: ClassVar = [(r"aerodynamic diameter.*|correlated", r"<0[.,]\d+|stokes correction")]
    conventions: ClassVar = {"size_unit": "um", "size_at": "midpoint", "diameter": "aerodynamic"}

    def amend(self, block: Block) -> Block:
        correlated = block.fact(words.exactly("correlated"))
        if correlated:
            raise InputError(
                f"{correlated[1].where()}: each scan is split by scattered light, so a row is no "
                "sample. Export it again, by aerodynamic diameter alone."
            )
        if block.values is None or not block.sizes.text[0].startswith("<"):
            return block
        numbers = block.values.numbers
        share = np.nansum(numbers[:, 0]) / max(np.nansum(numbers), np.finfo(float).tiny)
        total = block.fact(words.TOTAL)
        unit = words.value_terms(f"{total[0]} {total[1].units[0]}") if total else {}
        # The instrument's median leaves that channel out too, but its total does not.
        block = block.without(words.TOTAL).noting(
            f"The channel {block.sizes.text[0]}, with {share:.1%} of the sum of the values, has no "
            "size and is left out."
        )
        assert block.values is not None
        return dataclasses.replace(
            block,
            sizes=block.sizes[1:],
            values=block.values[:, 1:],
            conventions=unit | block.conventions,
        )
