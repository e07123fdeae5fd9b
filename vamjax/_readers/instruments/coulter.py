"""Beckman Coulter LS, Multisizer and Z2: exported tables, and the native files in sections."""

import dataclasses
from typing import ClassVar

import numpy as np

from ..._core.errors import InputError
from .. import words
from ..block import Block
from ..cells import Cells
from ..facts import settings_in
from ..hints import Hints
from .family import Family


class Coulter(Family):
    """A counter's heights are counts, and a laser sizer's are volumes."""

    name = "Beckman Coulter"
    signatures: ClassVar = [
        (r"\[#bindiam\]", r"\[#binheight\]"),
        (r"multisizer.*|ls(?: ?\d+.*)?|z2", r"(?:bin|channel)(?: diameter.*)?"),
    ]

    def blocks(self, sheet: Cells, stem: str, hints: Hints) -> list[Block]:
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
            return [
                dataclasses.replace(
                    block, facts={k: settings[k] for k in settings.keys() & {"median"}}
                )
            ]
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


def _section(sheet: Cells, name: str) -> Cells | None:
    first = sheet[:, 0]
    starts = [int(i) for i in np.flatnonzero(first.is_word) if first.text[i].startswith("[")]
    for start, stop in zip(starts, [*starts[1:], len(first)], strict=False):
        if first.text[start].lower() == name and stop - start > 2:
            return first[start + 1 : stop]
    return None
