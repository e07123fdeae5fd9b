"""From a file's pages to its samples: by its instrument's reader if it has one, or by evidence."""

import dataclasses

from .._core.errors import InputError
from . import instruments
from .block import Block
from .candidates import NoAmounts, tables_in
from .cells import CellArray, sheet_of
from .choice import choose
from .groups import blocks_in_groups
from .hints import Hints
from .instruments.family import Family
from .page import Page, wanted
from .summary_samples import summary_block
from .summary_tables import SummaryTable, summary_tables
from .table import Table


@dataclasses.dataclass
class DecodedFile:
    """A decoded file. It keeps its sheets, since every answer to a question needs them again."""

    name: str
    stem: str
    pages: list[Page]
    _sheets: dict[object, CellArray] = dataclasses.field(default_factory=dict)

    def sheet(self, page: Page, hints: Hints) -> CellArray:
        key = page.source, hints.decimal, hints.rows
        if key not in self._sheets:
            self._sheets[key] = sheet_of(page, hints)
        return self._sheets[key]


def blocks_in(source: DecodedFile, hints: Hints) -> list[Block]:
    """The samples in a file, in its order."""
    names = wanted((p.name for p in source.pages), hints.sheet if len(source.pages) > 1 else None)
    sheets = [source.sheet(page, hints) for page in source.pages if page.name in names]
    sheets = [sheet for sheet in sheets if sheet.text.size]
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
    unused = [f"Not used: sheet {name!r}, which is hidden or holds no amounts." for name in idle]
    return list(map(family.amend, _described(blocks, cells, family, [], unused)))


def _summarised(tables: list[SummaryTable], source: DecodedFile, hints: Hints) -> list[Block]:
    block = summary_block(tables, source.stem, hints)
    assert block.values is not None
    sheet = source.sheet(block.sizes.page, hints)
    found = [f"It has only statistics, in {block.values.span()}."]
    unused = [f"Not used: sheet {page.name!r}." for page in source.pages if page is not sheet.page]
    return _described([block], sheet, instruments.recognise(sheet), found, unused)


def _described(
    blocks: list[Block], cells: CellArray, family: Family, found: list[str], unused: list[str]
) -> list[Block]:
    """The blocks with their family's conventions, and the first with notes on the whole file."""
    commas = ", with decimal commas" * (cells.decimal == ",")
    notes = [f"The file is {cells.page.description}{commas}.", *found]
    notes += [f"It follows the conventions of {family.name}."] * bool(family.name)
    first = dataclasses.replace(blocks[0], notes=(*notes, *unused, *blocks[0].notes))
    return [
        dataclasses.replace(block, conventions=family.conventions | block.conventions)
        for block in (first, *blocks[1:])
    ]


def _idle_sheets(tables: list[Table]) -> list[str]:
    """The sheets that are hidden or not filled in, if another plainly holds a distribution."""
    filled = [t for t in tables if not t.run.view.page.is_hidden and (t.values > 0).any()]
    if not any(table.evidence > 0 for table in filled):
        return []
    names = dict.fromkeys(table.run.view.page.name for table in tables)
    used = {table.run.view.page.name for table in filled}
    return [name for name in names if name not in used]
