"""Simulate a case file."""

import argparse
from pathlib import Path

from .terminal import add_output_arguments, output_folder, print_table, working


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE.toml")
    add_output_arguments(parser, "results/CASE-run")


def main(options: argparse.Namespace) -> None:
    import numpy as np

    from .. import CircuitSolution, configure
    from .._cases.case import Case
    from .._cases.running import circulating_loads, run, summary, write_result
    from .._core.errors import warn
    from .._io.files import new_folder

    configure()
    case, out = Case.load(options.case), output_folder(options, options.case)
    case.model()  # so that its mistakes show first
    initial = case.starts()
    with (
        new_folder(out, overwrite=options.overwrite) as folder,
        working("Compiling and solving") as say,
    ):
        result = run(case, initial)
        say("Writing the results")
        write_result(folder, case, result, {})
    columns = summary(result, case.si, readable=True)
    rows = list(zip(*columns.values(), strict=True))
    if isinstance(result, CircuitSolution):
        print_table(columns, rows, case.tables.get("title"))
        for name, load in circulating_loads(result).items():
            print(f"The circulating load of {name} is {load:.0%}.")
    else:
        if not np.reshape(result.counts, (len(rows), -1))[-1].any():
            warn("There are no particles at the end, so sizes are undefined. Check [initial].")
        shown = sorted({*range(0, len(rows), -(-len(rows) // 11)), len(rows) - 1})
        print_table(columns, [rows[i] for i in shown], case.tables.get("title"))
    print(f"Results are in {out}")
