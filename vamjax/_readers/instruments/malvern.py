"""Malvern's Mastersizer, Zetasizer and NanoSight."""

import dataclasses
import re
from typing import ClassVar

import numpy as np

from ..._core.errors import InputError
from .. import words
from ..block import Block
from ..candidates import tables_along, tables_in
from ..cells import CellArray
from ..hints import Hints
from ..numbered import lists_sizes, with_sizes
from ..runs import Run, runs_in
from ..table import Table
from .family import Family

_BASES = ("volume", "number", "intensity")


class Mastersizer(Family):
    """The 2000 and 3000. "Volume density" is no density, but the percentage up to the next edge."""

    name = "Malvern Mastersizer"
    signatures: ClassVar = [
        (r".*size ?classes.*", r".*volume ?density ?\(%\).*"),
        (r".*% (?:volume|number) in\b.*",),
        (r"result between user sizes.*",),
    ]
    conventions: ClassVar = {
        "size_unit": "um",
        "size_at": "lower",
        "value_form": "per_class",
        "value_unit": "percent",
    }


class MastersizerRecords(Family):
    """Under bare sizes, the values may be of any kind. The stated Dx (50) tells."""

    name = "Malvern Mastersizer"
    signatures: ClassVar = [(r"record number", r"dx ?\(50\).*")]
    conventions: ClassVar = {"size_unit": "um"}


class Zetasizer(Family):
    """A record a row, in arrays such as Sizes[1] … Sizes[70], Volumes[1] ….

    Each size is the middle of a class. Of the weightings, that by volume is read.
    """

    name = "Malvern Zetasizer"
    signatures: ClassVar = [(r"sizes\[1\].*",), (r"size \(?[dr]\.nm\)?",)]
    conventions: ClassVar = {
        "size_at": "midpoint",
        "value_form": "per_class",
        "value_unit": "percent",
    }

    def tables(self, sheet: CellArray, hints: Hints) -> list[Table]:
        arrays = [run for run in runs_in(sheet.turned()) if run.is_numbering]
        sizes = max(filter(lists_sizes, arrays), key=lambda run: len(run.rows), default=None)
        if not sizes or hints.size_column:
            return []
        arrays = [run for run in arrays if run.line == sizes.line and _basis(run) in _BASES]
        if not arrays:
            return []
        values = min(
            arrays, key=lambda run: (_basis(run) != hints.basis, _BASES.index(_basis(run)))
        )
        if len(values.rows) != len(sizes.rows):
            raise InputError(
                f"{values.sizes.where()}: there are {len(values.rows)} values for "
                f"{len(sizes.rows)} sizes. Export the whole of both arrays."
            )
        listed = sizes.view[sizes.rows, sizes.line + 1 :]
        listed = listed[:, np.flatnonzero(listed.is_number.any(axis=0))]
        listed.refuse(
            listed.is_number & (listed.numbers != listed.numbers[:, :1]),
            "differs from the first record's size. Choose records alike with the hint rows.",
        )
        run = with_sizes(values, listed[:, 0], sizes.heading)
        return tables_along([run], hints)


def _basis(run: Run) -> str:
    terms = words.value_terms(run.heading)
    return "" if "value_form" in terms else terms.get("basis", "")


class NanoSight(Family):
    """The summaries of NTA, with a section for each quantity and weighting.

    A bin holds its own concentration, and not a density. Each video is a sample.
    """

    name = "Malvern NanoSight"
    signatures: ClassVar = [
        (r"bin centre \(nm\)", r"graph data|concentration (?:average|\(particles.*)"),
        (r"size \(nm\)", r"included in distribution\?"),
    ]
    conventions: ClassVar = {"size_at": "midpoint", "value_form": "per_class"}

    def tables(self, sheet: CellArray, hints: Hints) -> list[Table]:
        headings = [words.plain(text) for text in sheet.text[0]]
        if "included in distribution?" in headings:  # a list of tracks, some too short to count
            verdicts = sheet.text[:, headings.index("included in distribution?")]
            kept = sheet[np.array([verdict.lower() != "false" for verdict in verdicts])]
            return tables_in(kept, dataclasses.replace(hints, layout="particles"))
        labels = np.array([words.plain(text) for text in sheet.text[:, 0]])
        starts = np.flatnonzero(labels == "weighting")
        bins = np.flatnonzero(labels == "bin centre (nm)")
        wanted = hints.basis or "number"
        for start, stop in zip(starts, [*starts[1:], len(sheet)], strict=False):
            basis = words.value_terms(" ".join(sheet.text[start, 1:2])).get("basis")
            if basis == wanted and np.any((bins > start) & (bins < stop)):
                percentiles = np.flatnonzero(labels[start:stop] == "percentile")
                stop = start + percentiles[0] if len(percentiles) else stop
                return tables_in(sheet[start:stop], hints)
        return []

    def amend(self, block: Block) -> Block:
        videos = block.fact(re.compile("filename"))
        return dataclasses.replace(block, titles=videos[1].text) if videos else block
