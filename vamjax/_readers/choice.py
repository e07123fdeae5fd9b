"""Choose among the tables that a file may hold, on their evidence."""

import itertools

from .._core.errors import InputError
from . import words
from .block import Block
from .hints import Answer, Hints, ask
from .questions import Question, UnprovenSizes
from .runs import FEWEST_SIZES, FULL_EVIDENCE
from .samples import blocks_of, surroundings
from .table import Table

_CLEAR_LEAD = 2
_MOST_RIVALS = 30  # that a question offers


def choose(tables: list[Table], source: str, stem: str, hints: Hints) -> list[Block]:
    """The samples of the table that clearly wins, and of those that continue it. Or a question."""
    if not tables:
        raise _nothing_found(source, hints)
    best = max(tables, key=lambda table: (table.score, table.lines.merit))
    rivals = [t for t in tables if t.score > best.score - _CLEAR_LEAD or _are_twins(t, best)]
    beside = [t for t in rivals if t.run.overlaps(best.run) and _have_like_sizes(t, best)]
    # Side by side, tables are further samples, or the same ones on another basis.
    best = max(beside, key=lambda table: table.lines.merit)
    rivals = [t for t in rivals if t not in beside or t.kind == best.kind]
    is_one = all(_continues(table, best) for table in rivals)
    blocks = _blocks_of_each(rivals, stem, hints) if is_one else []
    names = [frozenset(name for block in own for name in block.names(hints)) for own in blocks]
    are_told_apart = len(set(names)) == len(names) or all(table in beside for table in rivals)
    if not is_one or not are_told_apart:
        places = [table.run.sizes.where().removeprefix(f"{source}, ") for table in rivals[:5]]
        answers = [_pointing_at(table, rivals) for table in rivals[:_MOST_RIVALS]]
        raise Question(
            f"{source} has sizes in {' and in '.join(places)}", answers, needs_proof=True
        )
    # A few numbers after a counter may be in order by chance.
    before = best.run.view.is_number[best.run.rows, max(best.run.line - 1, 0) : best.run.line]
    is_chance = best.run.score <= 0 and before.size and before.all()
    is_weak = best.score < 0 or is_chance or best.run.starts_among_headings()
    is_weak = is_weak and not (best.is_particles or hints.size_column or hints.layout)
    if best.is_doubtful or is_weak:
        what = "single particles" if best.is_particles else "sizes"
        doubt = (
            f"{best.run.sizes.where()}: nothing in the file shows that these are {what} (if it "
            "has only amounts by channel, give the hint sizes, and rows to leave out the rest)"
        )
        # The row of one table's sizes would leave out the tables under it.
        is_stacked = best.run.is_turned and len(rivals) > 1
        answer: Answer = {"layout": best.layout} if is_stacked else best.locator()
        raise UnprovenSizes(doubt, [answer], needs_proof=True)
    targets = [k for k, own in enumerate(names) if all(map(words.is_unmeasured, own))]
    targets = targets if len(targets) < len(rivals) else []
    used = {*rivals, *beside} - {rivals[k] for k in targets}
    others = [table for table in tables if table not in used and table.run.score >= FULL_EVIDENCE]
    skipped = [f"Not used: the table at {table.run.sizes.where()}." for table in others[:5]]
    first, *rest = itertools.chain(*(own for k, own in enumerate(blocks) if k not in targets))
    return [first.noting(*skipped), *rest]


def _have_like_sizes(one: Table, other: Table) -> bool:
    if one.is_particles or other.is_particles:
        return one is other
    return one.run.terms == other.run.terms


def _are_twins(one: Table, other: Table) -> bool:
    if one.is_percentiles != other.is_percentiles:
        return False
    is_repeat = one.run.overlaps(other.run) or (
        one.run.heading and (one.run.view is other.run.view or one.evidence)
    )
    return one.layout == other.layout and one.run.heading == other.run.heading and bool(is_repeat)


def _continues(table: Table, best: Table) -> bool:
    is_near = table.run.overlaps(best.run) or (
        table.run.view is best.run.view and _are_twins(table, best) and not table.run.is_turned
    )
    return is_near and _have_like_sizes(table, best) and table.kind == best.kind


def _blocks_of_each(tables: list[Table], stem: str, hints: Hints) -> list[list[Block]]:
    """The samples of tables that continue each other. A lone sample is named after its file."""
    return [
        blocks_of(table, around, stem if len(tables) == 1 else table.title(), hints)
        for table, around in zip(tables, surroundings(tables), strict=True)
    ]


def _pointing_at(table: Table, rivals: list[Table]) -> Answer:
    """The fewest hints that tell a table from its rivals."""
    run, page = table.run, table.run.view.page
    answer: Answer = {}
    near = [other for other in rivals if other.run.view.page is page]
    if len(near) < len(rivals):
        answer["sheet"] = page.name
    if table.is_doubtful or any(other.locator() != table.locator() for other in near):
        answer |= table.locator()
    if sum(other.locator() == table.locator() for other in near) > 1 and not run.is_turned:
        stacked = [other for other in near if other.run.view is run.view]
        own = surroundings(stacked)[stacked.index(table)].own
        answer["rows"] = [int(run.view.rows[i, 0]) for i in (own[0], own[-1])]
    return answer


def _nothing_found(source: str, hints: Hints) -> InputError:
    if hints.sizes:
        return InputError(
            f"{source} has no table of {len(hints.sizes) - 1} or {len(hints.sizes)} classes for "
            f"the hint sizes. Count them again, or give {ask('rows')}. If rows with no headings "
            'start with the classes, give one size for each, size_at and layout "rows".'
        )
    if hints.size_column:
        return InputError(
            f"{source} has no sizes under size_column {hints.size_column!r}, or no values beside "
            f"them. Check it, or give {ask('value_columns')}."
        )
    return InputError(
        f"{source} holds no table with at least {FEWEST_SIZES} sizes that can be recognised. Check "
        f"the file, or give {ask('size_column')}, {ask('sizes')} or {ask('separator')}."
    )
