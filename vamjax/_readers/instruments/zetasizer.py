"""Malvern Zetasizer: a record a row, in arrays such as Sizes[1] … Sizes[70], Volumes[1] …."""

from typing import ClassVar

import numpy as np

from ..._core.errors import InputError
from ..candidates import tables_along
from ..cells import Cells
from ..hints import Hints
from ..numbered import lists_sizes, with_sizes
from ..runs import Run, runs_in
from ..table import Table
from ..words import value_terms
from .family import Family

_BASES = ("volume", "number", "intensity")


class Zetasizer(Family):
    """Each size is the middle of a class. Of the weightings, that by volume is read."""

    name = "Malvern Zetasizer"
    signatures: ClassVar = [(r"sizes\[1\].*",), (r"size \(?[dr]\.nm\)?",)]
    conventions: ClassVar = {
        "size_at": "midpoint",
        "value_form": "per_class",
        "value_unit": "percent",
    }

    def tables(self, sheet: Cells, hints: Hints) -> list[Table]:
        arrays = [run for run in runs_in(sheet, is_turned=True) if run.is_numbering]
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
        return tables_along([run], self.conventions, hints)


def _basis(run: Run) -> str:
    terms = value_terms(run.heading)
    return "" if "value_form" in terms else terms.get("basis", "")
