"""Malvern NanoSight: the summaries of NTA, with a section for each quantity and weighting."""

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


class NanoSight(Family):
    """A bin holds its own concentration, and not a density. Each video is a sample."""

    name = "Malvern NanoSight"
    signatures: ClassVar = [
        (r"bin centre \(nm\)", r"graph data|concentration (?:average|\(particles.*)"),
        (r"size \(nm\)", r"included in distribution\?"),
    ]
    conventions: ClassVar = {"size_at": "midpoint", "value_form": "per_class"}

    def tables(self, sheet: Cells, hints: Hints) -> list[Table]:
        headings = [words.plain(text) for text in sheet.text[0]]
        if "included in distribution?" in headings:  # a list of tracks, some too short to count
            verdicts = sheet.text[:, headings.index("included in distribution?")]
            kept = sheet[np.array([verdict.lower() != "false" for verdict in verdicts])]
            return tables_in(kept, {}, dataclasses.replace(hints, layout="particles"))
        labels = np.array([words.plain(text) for text in sheet.text[:, 0]])
        starts = np.flatnonzero(labels == "weighting")
        bins = np.flatnonzero(labels == "bin centre (nm)")
        wanted = hints.basis or "number"
        for start, stop in zip(starts, [*starts[1:], len(sheet)], strict=False):
            basis = words.value_terms(" ".join(sheet.text[start, 1:2])).get("basis")
            if basis == wanted and np.any((bins > start) & (bins < stop)):
                percentiles = np.flatnonzero(labels[start:stop] == "percentile")
                stop = start + percentiles[0] if len(percentiles) else stop
                return tables_in(sheet[start:stop], self.conventions, hints)
        return []

    def amend(self, block: Block) -> Block:
        videos = block.fact(re.compile("filename"))
        return dataclasses.replace(block, titles=videos[1].text) if videos else block
