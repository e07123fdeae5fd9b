"""Simulate a case file."""

import argparse

from .._cases.case import Case
from .._cases.running import files_of_a_run, run, summary, write_result
from .._core.errors import warn
from .._core.files import new_folder
from .interrupts import interruptibly
from .terminal import output_folder, print_table, working


def main(options: argparse.Namespace) -> None:
    case, out = Case.load(options.case), output_folder(options, options.case)
    with (
        new_folder(out, overwrite=options.overwrite, earlier=files_of_a_run(out)) as folder,
        working("Compiling and solving") as say,
    ):
        ran = interruptibly(lambda: run(case, with_errors=not options.no_grid_error, say=say))
        say("Writing the results")
        write_result(folder, case, ran)
    columns, _, remarks, ends_empty = summary(ran.result, case.si, readable=True)
    if ends_empty:
        warn("There are no particles at the end, so sizes are undefined. Check [initial].")
    rows = list(zip(*columns.values(), strict=True))
    if next(iter(columns)).startswith("time"):  # a dozen times are enough for a screen
        rows = [rows[i] for i in sorted({*range(0, len(rows), -(-len(rows) // 11)), len(rows) - 1})]
    if ran.errors:
        worst = {name.split(" (")[0]: f"± {_percent(e.max())}" for name, e in ran.errors.items()}
        rows.append(tuple(worst.get(name.split(" (")[0], "") for name in columns))
    print_table(columns, rows, case.tables.get("title"))
    cells = " × ".join(map(str, ran.result.grid.shape))
    if ran.errors:
        print(f"± estimates the largest error that the grid of {cells} cells makes in a column.")
    print(*remarks, f"Results are in {out}", sep="\n")


def _percent(share: float) -> str:
    if share > 1:
        return "over 100%"
    return f"{100 * share:.{0 if share >= 0.095 else 1 if share >= 0.00095 else 2}f}%"
