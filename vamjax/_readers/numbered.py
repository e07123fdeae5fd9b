"""Tables whose classes are only numbered, and whose sizes stand elsewhere or in a hint."""

import dataclasses

import numpy as np

from .._core.errors import InputError
from . import words
from .cells import CellArray, sheet_of
from .hints import Hints
from .page import Page
from .runs import FEWEST_SIZES, Run

HINT_SOURCE = "the hint sizes"
_NOT_CLASSES = ("sample", "run", "scan", "rep", "replicate", "test", "trial", "batch", "record")


def with_sizes(run: Run, sizes: CellArray, heading: str) -> Run:
    """A numbered run with a size for each class, or with all their edges."""
    has_all_edges = len(sizes) > len(run.rows)
    return dataclasses.replace(
        run,
        sizes=sizes[: len(run.rows)],
        other_edges=sizes[1:] if has_all_edges else None,
        heading=heading,
        is_numbering=False,
    )


def _fits(run: Run, sizes: CellArray) -> bool:
    return len(sizes) - len(run.rows) in (0, 1)


def numbers_classes(run: Run) -> bool:
    is_of_samples = run.heading in _NOT_CLASSES or words.is_label(run.heading)
    starts_first = np.nanmin(run.sizes.numbers, initial=np.inf) <= 1
    return run.is_numbering and starts_first and not is_of_samples and not lists_sizes(run)


def lists_sizes(run: Run) -> bool:
    """Whether these are labels such as "Bin 1 cut point (um)", each with its size next to it."""
    return run.is_numbering and "size_unit" in run.terms and run.line + 1 < run.view.text.shape[1]


def stands_over_numbering(run: Run, first_values: int, numberings: list[Run]) -> bool:
    """Whether a row of sizes is a preamble: numbered headings say which columns hold the values."""
    return run.is_turned and any(
        other.view is run.view and run.line < other.line < first_values and other.value_heading
        for other in numberings
    )


def sized_by_file(runs: list[Run], spare: list[Run]) -> list[Run]:
    """The numbered runs for which the file has sizes: labelled ones, or `spare` runs."""
    offers = [(run.view[run.rows, run.line + 1], run.heading) for run in runs if lists_sizes(run)]
    offers += [(run.sizes, run.heading) for run in spare if run.announcement and run.is_sorted]
    found = []
    for run in filter(numbers_classes, runs):
        fitting = [offer for offer in offers if _fits(run, offer[0]) and offer[0].is_number.all()]
        found += [with_sizes(run, *offer) for offer in fitting[:1]]
    return found


def sized_by_hint(runs: list[Run], views: list[CellArray], hints: Hints) -> list[Run]:
    """The runs that the hint `sizes` fits: numbered ones or, failing that, bare values."""
    if not hints.sizes or len(hints.sizes) < FEWEST_SIZES:
        raise InputError(f"The hint sizes needs at least {FEWEST_SIZES} sizes.")
    sizes = sheet_of(Page(HINT_SOURCE, [hints.sizes], HINT_SOURCE), Hints(decimal="."))[0]
    fitting = [run for run in runs if numbers_classes(run) and _fits(run, sizes)]
    if not fitting:
        fitting = [run for run in map(_before_values, views) if run and _fits(run, sizes)]
    if not fitting and hints.layout == "rows" and hints.size_at and not views[0].is_word.any():
        # As a LISST writes them: the classes, and then its other readings.
        leading = _before_values(views[0][: len(sizes)])
        fitting = [leading] if leading and len(leading.rows) == len(sizes) else []
    return [with_sizes(run, sizes, "sizes as given") for run in fitting]


def _before_values(view: CellArray) -> Run | None:
    """An empty line in front of a table that has nothing but values, with their labels."""
    is_amount = view.is_number.any(axis=1)
    if view.is_turned:  # columns such as the time are no classes
        is_amount = is_amount & np.array([not words.is_label(text) for text in view.text[:, 0]])
    rows = np.flatnonzero(is_amount)
    if not len(rows) or np.any(np.diff(rows) > 1):
        return None
    header = [rows[0] - 1] if rows[0] else []
    line = 0 if view.is_turned and view.is_word[rows, 0].all() else -1
    if line < 0:
        view = view[:, [0, *range(view.text.shape[1])]]
        view.text[:, 0], view.numbers[:, 0] = "", np.nan
    return Run(view, 0, rows, view[rows, 0], header, "", is_numbering=True)
