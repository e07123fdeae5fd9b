"""From a file's pages to its samples: by its instrument's reader if it has one, or by evidence."""

import dataclasses

from .._core.errors import InputError
from . import instruments
from .block import Block
from .candidates import NoAmounts, tables_in
from .cells import Cells, sheet_of
from .choice import choose
from .groups import blocks_in_groups
from .hints import Hints
from .page import Page, wanted
from .summary_samples import summary_block
from .summary_tables import SummaryTable, summary_tables
from .table import Table


@dataclasses.dataclass
class Source:
    """A decoded file. It keeps its sheets, since every answer to a question needs them again."""

    name: str
    stem: str
    pages: list[Page]
    _sheets: dict[object, Cells] = dataclasses.field(default_factory=dict)

    def sheets(self, hints: Hints, answered_sheet: str | None) -> list[Cells]:
        names = wanted((page.name for page in self.pages), answered_sheet)
        found = []
        for page in self.pages:
            key = page.source, hints.decimal, hints.rows
            if page.name in names:
                if key not in self._sheets:
                    self._sheets[key] = sheet_of(page, hints)
                found.append(self._sheets[key])
        return [sheet for sheet in found if sheet.text.size]


def blocks_in(source: Source, hints: Hints) -> list[Block]:
    """The samples in a file, in its order."""
    sheets = source.sheets(hints, hints.sheet if len(source.pages) > 1 else None)
    if not sheets:
        raise InputError(f"{source.name} is empty{' in the given rows' if hints.rows else ''}.")
    summaries = [table for sheet in sheets for table in summary_tables(sheet, hints)]
    if summaries and hints.value_columns:  # the user has picked statistics
        return _summarised(summaries, source, hints)
    if hints.statistics:
        raise InputError(f"{source.name} has no numbers under value_columns. Check the headings.")
    tables: list[Table] = []
    errors: list[InputError] = []
    families, blocks = {}, []
    for sheet in sheets:
        family = families[sheet.page.source] = instruments.recognise(sheet)
        # Which columns are the best to read depends on whether size_at is known.
        known = dataclasses.replace(
            hints, size_at=hints.size_at or family.conventions.get("size_at")
        )
        try:
            if len(sheets) == 1:
                blocks = family.blocks(sheet, source.stem)
                blocks = blocks or blocks_in_groups(sheet, source.stem, known)
            if not blocks:
                tables += family.tables(sheet, known) or tables_in(sheet, known)
        except NoAmounts as error:  # which is no fault in a table of statistics
            errors += [error] * all(len(table.rows) == 1 for table in summaries)
        except InputError as error:  # such as a hint that fits another sheet
            errors.append(error)
    if errors and not tables:
        raise errors[0]
    is_whole = blocks or any(all(own.yields_to(table) for own in summaries) for table in tables)
    if summaries and not is_whole:
        return _summarised(summaries, source, hints)
    idle = _idle_sheets(tables)
    tables = [table for table in tables if table.run.view.page.name not in idle]
    blocks = blocks or choose(tables, source.name, source.stem, hints)
    cells = blocks[0].sizes if blocks[0].values is None else blocks[0].values
    family = families[cells.page.source]
    notes = [_described(cells)]
    notes += [f"It follows the conventions of {family.name}."] * bool(family.name)
    notes += [f"Not used: sheet {name!r}, which is hidden or holds no amounts." for name in idle]
    blocks = [
        dataclasses.replace(b, conventions=family.conventions | b.conventions) for b in blocks
    ]
    blocks[0] = dataclasses.replace(blocks[0], notes=(*notes, *blocks[0].notes))
    return [family.amend(block) for block in blocks]


def _described(cells: Cells) -> str:
    return (
        f"The file is {cells.page.description}{', with decimal commas' * (cells.decimal == ',')}."
    )


def _summarised(tables: list[SummaryTable], source: Source, hints: Hints) -> list[Block]:
    block = summary_block(tables, source.stem, hints)
    assert block.values is not None
    notes = [_described(block.sizes), f"It has only statistics, in {block.values.span()}."]
    sheets = source.sheets(hints, block.sizes.page.name if len(source.pages) > 1 else None)
    family = instruments.recognise(sheets[0])
    notes += [f"It follows the conventions of {family.name}."] * bool(family.name)
    others = [page.name for page in source.pages if page is not block.sizes.page]
    notes += [f"Not used: sheet {name!r}." for name in others]
    return [
        dataclasses.replace(block, conventions=family.conventions, notes=(*notes, *block.notes))
    ]


def _idle_sheets(tables: list[Table]) -> list[str]:
    """The sheets that are hidden or not filled in, if another plainly holds a distribution."""
    filled = [t for t in tables if not t.run.view.page.is_hidden and (t.values > 0).any()]
    if not any(table.evidence > 0 for table in filled):
        return []
    names = dict.fromkeys(table.run.view.page.name for table in tables)
    used = {table.run.view.page.name for table in filled}
    return [name for name in names if name not in used]
