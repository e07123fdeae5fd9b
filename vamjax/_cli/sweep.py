"""Solve a case file for many parameter values, initial states or grids."""

import argparse
import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from xarray import Dataset

from .. import sweep
from .._cases.case import Case
from .._cases.sweeping import REPORTS, heading, sweep_arguments, write_reports
from .._core.errors import SolveError
from .._core.files import check_folder
from .._core.status import Status
from .._sweeps.entry import Report, reporting
from .._sweeps.layout import status_counts
from .._sweeps.lock import writing
from .terminal import output_folder, print_table, printable


def main(options: argparse.Namespace) -> None:
    case, out = Case.load(options.case), output_folder(options, options.case)
    arguments, store = sweep_arguments(case), out / "sweep.zarr"
    check_folder(out, overwrite=options.overwrite or store.exists())

    where = {"devices": options.devices, "cluster": options.cluster}
    # No other sweep comes between the results and their reports.
    with _saying_how_to_go_on(store, options.overwrite), writing(store, REPORTS) as writer:
        with reporting(True) as bar:
            dataset = sweep(
                **arguments,
                **where,
                store=writer,
                overwrite=options.overwrite,
                progress=_announcing(bar),
            )
        final = write_reports(writer, case, arguments, dataset).load()
        outcomes, ok = status_counts(dataset), dataset["status"].to_numpy() == Status.OK
    rows = [(code.name, f"{count:,}") for code, count in outcomes.items()]
    if "title" in case.tables:
        print(printable(case.tables["title"]))
    print_table(["status", "members"], rows)
    if Status.OK not in outcomes:
        raise SolveError(f"No member could be solved. The warnings say why; {out} has the details.")
    _print_ranges(final, ok)
    print(f"Results are in {out}")


@contextlib.contextmanager
def _saying_how_to_go_on(store: Path, overwrite: bool) -> Iterator[None]:
    """A sweep that was to replace another, but had stored nothing, leaves that one in place."""
    earlier = _identity(store) if overwrite else None
    try:
        yield
    except KeyboardInterrupt:
        advice = f"Without --overwrite, the sweep in {store} is continued."
        raise KeyboardInterrupt(advice * (_identity(store) not in (None, earlier))) from None


def _identity(folder: Path) -> int | None:
    return folder.stat().st_ino if folder.exists() else None


def _announcing(bar: Report) -> Report:
    announced = False

    def report(done: int, total: int) -> None:
        nonlocal announced
        if not announced:
            found = f" ({done:,} are in the store already)" if done else ""
            print(f"Solving {total - done:,} members{found}", file=sys.stderr)
        announced = True
        bar(done, total)

    return report


def _print_ranges(final: Dataset, ok: Any) -> None:
    rows = [(heading(k, v), *np.quantile(v.to_numpy()[ok], [0, 0.5, 1])) for k, v in final.items()]
    when = "at the last time" if "time" in final.coords else "at rest"
    if rows:
        print_table([when, "least", "median", "greatest"], rows)
