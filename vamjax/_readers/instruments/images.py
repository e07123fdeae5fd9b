"""The tables of image analysis, with a row for each particle."""

import dataclasses
from typing import ClassVar

import numpy as np

from .. import words
from ..candidates import tables_in
from ..cells import CellArray
from ..hints import Hints
from ..table import Table
from .family import Family

_SUMMARIES = ("Mean", "SD", "Min", "Max")  # the labels of the rows that "Summarize" adds


class ImageJ(Family):
    """And Fiji. Area is a projected area, in the square of a unit that the table does not give."""

    name = "ImageJ"
    signatures: ClassVar = [
        ("area", r"mean|perim\.|circ\.|(?:min)?feret|intden|%area|xm|bx|major|solidity|label")
    ]
    size_headings: ClassVar[tuple[str, ...]] = ("area",)

    def tables(self, sheet: CellArray, hints: Hints) -> list[Table]:
        headings = [words.plain(text) for text in sheet.text[0]]
        chosen = next((heading for heading in self.size_headings if heading in headings), None)
        if not chosen or hints.layout not in (None, "particles") or any(map(_is_classes, headings)):
            return []
        particles = sheet[
            ~np.isin(sheet.text[:, :2], _SUMMARIES).any(axis=1) | (np.arange(len(sheet)) == 0)
        ]
        column = hints.size_column or str(sheet.columns[0, headings.index(chosen)])
        listed = dataclasses.replace(hints, layout="particles", size_column=column)
        return tables_in(particles, listed)


def _is_classes(heading: str) -> bool:
    """Whether a heading is that of a table of classes, in which "Area" would be a basis."""
    return "size_unit" in words.size_terms(heading) and "area" not in heading


class ScikitImage(ImageJ):
    """From `regionprops_table`. Sizes are in pixels, unless a spacing was given.

    In three dimensions its "area" is a volume, so the equivalent diameter comes first.
    """

    name = "scikit-image"
    signatures: ClassVar = [
        (r"equivalent diameter(?: area)?", r"label|area|centroid-0|eccentricity|perimeter"),
        (r"area", r"centroid-0|bbox-0|eccentricity|axis major length|major axis length"),
    ]
    size_headings = ("equivalent diameter area", "equivalent diameter", "area")
