"""From blocks of quantiles and mean diameters to `Summaries` in SI."""

import itertools
import re
from typing import cast

import numpy as np

from .._core.errors import InputError, warn
from .._core.sizes import Basis
from .._population.summaries import Summaries
from .block import Block
from .hints import Hints, ask
from .meaning import BASES, stated_terms
from .questions import Question
from .reading import Reading
from .sizes import Scale, diameters
from .symbols import unit_in
from .times import Sampling

_FOR_CLASSES = (
    "size_at",
    "value_form",
    "value_unit",
    "dilution",
    "particle_density",
    "unsized_row",
)


def summary_reading(blocks: list[Block], hints: Hints) -> Reading:
    """Interpret blocks. The samples are in the order of the files, and still without times."""
    for block in blocks:
        if not block.symbols:
            raise InputError(
                f"{block.where()} holds a distribution, but another file holds only statistics. "
                "Read them separately, and give an Experiment both."
            )
    if idle := [name for name in _FOR_CLASSES if getattr(hints, name)]:
        raise InputError(
            f"{blocks[0].sizes.where()}: these are statistics with no classes, so leave out "
            f"{idle[0]}. If the file has a distribution, give {ask('size_column')}."
        )
    notes: list[str] = []
    warnings: list[str] = []
    tables = []
    for block in blocks:
        bases, own = _bases(block, hints, notes), _in_metres(block, hints, notes)
        names = [(s.names[0], basis) for s, basis in zip(block.symbols, bases, strict=True)]
        tables.append(dict(zip(names, own, strict=True)))
        if len(tables[-1]) < len(names):
            raise InputError(
                f"{block.sizes.where()}: a statistic stands twice. Give {ask('value_columns')}."
            )
        warnings += _disorder(block, tables[-1])
    keys = dict.fromkeys(key for table in tables for key in table)
    used = {basis for _, basis in keys if basis}
    values = {}
    for name, basis in keys:
        parts = (
            table.get((name, basis), np.full(len(block), np.nan))
            for table, block in zip(tables, blocks, strict=True)
        )
        values[f"{name}_{basis}" if basis and len(used) > 1 else name] = np.concatenate([*parts])
    basis = used.pop() if len(used) == 1 else ""
    times = np.zeros(sum(map(len, blocks)))
    summaries = Summaries(values, times=times, basis=cast(Basis, basis) or None, notes=notes)
    return Reading(summaries, warnings[:1], 0, False, [])


def _bases(block: Block, hints: Hints, notes: list[str]) -> list[str]:
    """The basis of each quantile, and "" for a mean, which needs none."""
    own = {j: s.basis for j, s in enumerate(block.symbols) if "[" not in s.names[0]}
    default = hints.basis or stated_terms(block).get("basis", "")
    where = block.sizes.where()
    if not default and any(re.search(r"\bP ?80\b", text) for text in block.sizes.text):
        default = "mass"
        notes.append("P80 is the size that 80% passes in a sieve analysis, so the basis is mass.")
    if own and all(own.values()) and hints.basis and hints.basis not in own.values():
        raise InputError(
            f"{where}: the headings say that the quantiles are by {next(iter(own.values()))}, and "
            "basis converts nothing. Leave it out."
        )
    if not all(own.values()) and default == "intensity":
        raise InputError(
            f"{where}: the quantiles are by scattered intensity, which counts no particles. Export "
            f"them by volume or by number or, if they are, give {ask('basis')}."
        )
    if not all(own.values()) and not default:
        doubt = f"{where}: the file does not say what the quantiles are shares of"
        raise Question.about("basis", BASES, doubt, needs_proof=True)
    return [own[j] or default if j in own else "" for j in range(len(block.symbols))]


def _in_metres(block: Block, hints: Hints, notes: list[str]) -> list[np.ndarray]:
    """A column for each statistic. A cell's own unit comes first."""
    assert block.values is not None
    stated = (block.conventions | stated_terms(block)).get("size_unit", "")
    units = [unit_in(text) or stated for text in block.sizes.text]
    if hints.size_unit:  # it fills the gaps, so that it cannot flatten different units
        units = [hints.size_unit if all(units) or not unit else unit for unit in units]
    columns = []
    for j, (heading, unit) in enumerate(zip(block.sizes.text, units, strict=True)):
        cells, name = block.values[:, j], block.symbols[j].names[0]
        is_length = np.isin(cells.units, ["", *cells.lengths()])
        remedy = "Correct it, or empty the cell if it is missing."
        cells.refuse(cells.is_word | ~is_length, f"is not a size. {remedy}")
        cells.refuse(cells.numbers <= 0, f"is not positive, as a size must be. {remedy}")
        if not unit and np.any(cells.is_number & (cells.units == "")):
            doubt = f"{cells.where()}: the file does not say the unit of {heading!r}"
            options = ["m"] if np.nanmax(cells.numbers) < 1e-2 else []
            raise Question.about("size_unit", [*options, "nm", "um", "mm"], doubt, needs_proof=True)
        column = np.full(len(cells), np.nan)
        scale = Scale(unit or "m", hints.size_measure or "diameter")
        if cells.is_number.any():
            column[cells.is_number] = diameters(cells[cells.is_number], scale)[:, 0]
        columns.append(column)
        kind = "the mean diameter" if "[" in name else "the quantile"
        written = " and ".join(sorted({own or unit for own in cells.units[cells.is_number]}))
        notes.append(f"{heading!r} is {kind} {name}{f', in {written}' * bool(written)}.")
    return columns


def _disorder(block: Block, table: dict[tuple[str, str], np.ndarray]) -> list[str]:
    """Quantiles rise with their share. If not, a unit or a heading is probably wrong."""
    quantiles = sorted((basis, float(name[1:]), name) for name, basis in table if basis)
    return [
        f"{block.where(int(np.argmax(is_above)))}: {low} is above {high}. Check the headings and "
        "units, and that the quantiles count from the fine end."
        for (basis, _, low), (other, _, high) in itertools.pairwise(quantiles)
        if basis == other and (is_above := table[low, basis] > table[high, basis]).any()
    ]


def timed(summaries: Summaries, sampling: Sampling) -> Summaries:
    """Sorted by time, and without the samples and the statistics that have no value."""
    order, times = sampling.order, np.asarray(sampling.times)
    if np.any(np.diff(times) == 0) and np.any(np.diff(order) < 0):
        warn(
            f"{sampling.blocks[0].sizes.where()}: the times start again, as if for several runs, "
            "but the samples are taken as replicates of one. The hint rows picks a run."
        )
    values = {name: np.asarray(column)[order] for name, column in summaries.values.items()}
    gaps = np.isnan([*values.values()])
    if gaps.all():
        raise InputError("None of the samples that are kept has a value. Widen the window.")
    empty = [name for name, own in zip(values, gaps, strict=True) if own.all()]
    kept = ~gaps.all(axis=0)
    values = {name: column[kept] for name, column in values.items() if name not in empty}
    missing = int(np.isnan([*values.values()]).sum())
    notes = [*summaries.notes, *[f"Quantiles are by {summaries.basis}."] * bool(summaries.basis)]
    notes += [f"Not used: {name}, which has no value." for name in empty]
    notes += [f"Samples with no value are left out: {(~kept).sum()}."] * (not kept.all())
    notes += ["Samples that share a time are replicates."] * bool(np.any(np.diff(times[kept]) == 0))
    notes += [f"Missing values are kept as NaN: {missing}."] * bool(missing)
    return Summaries(values, times=times[kept], basis=summaries.basis, notes=notes)
