"""TSI's aerosol sizers, as they log their data and as Aerosol Instrument Manager exports it."""

import dataclasses
import re
from typing import ClassVar

import numpy as np

from ..._core.errors import InputError
from .. import words
from ..block import Block
from ..candidates import tables_in
from ..cells import CellArray
from ..hints import Hints
from ..table import Table
from .family import Family

_FLOW = 1000 / 60  # of an OPS, in cm³/s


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
        # The instrument's median leaves that channel out too, but its total does not.
        return dataclasses.replace(
            block.without(words.TOTAL),
            sizes=block.sizes[1:],
            values=block.values[:, 1:],
            conventions=block.total_terms() | block.conventions,
        ).noting(
            f"The channel {block.sizes.text[0]}, with {share:.1%} of the sum of the values, has no "
            "size and is left out."
        )


class LoggedOPS(Family):
    """An OPS 3330's numbered bins. A cut point is its bin's lower edge, so the last bin is open."""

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

    def tables(self, sheet: CellArray, hints: Hints) -> list[Table]:
        # Where no refractive index is applied, the two pairs of rows are the same.
        bounds = dataclasses.replace(hints, size_column=hints.size_column or "LB with RI")
        return tables_in(sheet, bounds)

    def amend(self, block: Block) -> Block:
        return block.without(words.MEDIANS[0])  # which it puts half a class too low


class FMPS(Family):
    """The FMPS and the EEPS: a row of channel sizes, over one row for each second.

    A title says whether the values are a channel's own concentration or dN/dlogDp.
    """

    name = "TSI FMPS"
    signatures: ClassVar = [(r"channel size \[nm\]", r"dilution factor.*|instrument label")]
    conventions: ClassVar = {"size_at": "midpoint", "diameter": "mobility"}


class NanoScan(Family):
    """The 3910: one scan a row, and bare sizes among the headings, which are midpoints in nm."""

    name = "TSI NanoScan"
    signatures: ClassVar = [(r".*nanoscan.*", r"file index")]
    conventions: ClassVar = {"size_unit": "nm", "size_at": "midpoint", "diameter": "mobility"}


class SMPS(Family):
    """From Aerosol Instrument Manager 10 and 11, in rows or in columns.

    The settings "Units" and "Weight" say what the values are, and the total gives their unit.
    """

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
