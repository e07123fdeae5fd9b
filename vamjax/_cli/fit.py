"""Fit the free parameters of a case file to its data; given several, compare their models."""

import argparse
import math
from pathlib import Path
from typing import Any

from .. import compare
from .._cases.case import Case
from .._cases.fit_page import Fitted, page
from .._cases.fitting import fit_arguments, interval_method
from .._cases.reports import (
    INTERRUPTED,
    files_of_a_fit,
    interrupted_fits,
    readable_estimates,
    write_fit,
    write_pictures,
)
from .._core.errors import InputError
from .._core.files import new_folder, write_bytes, write_csv
from .._estimation.result import Fit
from ..plots._amounts import rms_in_words
from .interrupts import is_interruption
from .terminal import output_folder, print_table, printable, showing_warnings, working


def main(options: argparse.Namespace) -> None:
    cases = {path.stem: Case.load(path) for path in options.cases}
    if len(cases) < len(options.cases):
        raise InputError("Results are named after their case files, so give those different names.")
    jobs = {}
    for name, case in cases.items():  # all are read first, so that a mistake in one shows at once
        noted: list[str] = []
        with showing_warnings(noted):
            jobs[name] = case, fit_arguments(case), interval_method(case), noted
    out = output_folder(options, options.cases[0])
    prefixes = {name: f"{name}-" * (len(jobs) > 1) for name in jobs}
    unfinished, found = interrupted_fits(out), dict[str, Fit]()
    earlier = files_of_a_fit(out) + unfinished
    try:
        with new_folder(
            out, overwrite=options.overwrite, earlier=earlier, harmless=unfinished
        ) as folder:
            fits = {name: _fit(*job, folder, prefixes[name], found) for name, job in jobs.items()}
            ranking = None
            if len(fits) > 1:
                ranking = compare({name: one.fit for name, one in fits.items()})
                rows = ranking.reset_index()
                write_csv(folder / "comparison.csv", rows.columns, rows.to_numpy())
                print_table(rows.columns, rows.to_numpy(), "Comparison, best first")
            write_bytes(folder / "report.html", page(fits, ranking).encode())
    except BaseException as error:
        if not is_interruption(error):
            raise
        paths = {out / (prefix + INTERRUPTED): result for prefix, result in found.items()}
        for path, result in paths.items():
            result.save(path, overwrite=True)
        kept = f"The best point so far is in {' and '.join(map(str, paths))}."
        raise KeyboardInterrupt(kept * bool(paths)) from None
    print(f"Results are in {out}. Open report.html there.")


def _fit(
    case: Case,
    arguments: dict[str, Any],
    method: Any,
    noted: list[str],
    folder: Path,
    prefix: str,
    found: dict[str, Fit],
) -> Fitted:
    """The fit enters `found` as soon as there is one, so that Ctrl-C cannot lose it."""
    from .. import fit

    with working(f"Compiling and fitting {case.path.name}") as say, showing_warnings(noted):
        result = found[prefix] = fit(**arguments, progress=lambda *state: say(_in_words(*state)))
        if result.interrupted:
            raise KeyboardInterrupt
        say("Finding the intervals")
        method = method if result.converged else "wald"  # the others refit around a minimum
        intervals = result.intervals(method) if result.standard_errors else {}
        say("Writing the results")
        write_fit(folder, prefix, case, result, intervals, method)
        pictures = write_pictures(folder, prefix, case, result)
    header = ["parameter", "estimate", "standard error", f"95% interval ({method})", "unit"]
    print_table(header, readable_estimates(case, result, intervals), case.tables.get("title"))
    if result.error_method:
        print(printable(f"Standard errors are from {result.error_method}."))
    scores = [
        (name, "held out" if p.held_out else "fitted", rms_in_words(p, case.si))
        for name, p in result.predictions.items()
    ]
    print_table(["experiment", "role", "RMS misfit"], scores)
    experiments = [*arguments["measurements"], *arguments["held_out"]]
    return Fitted(case, experiments, result, intervals, method, pictures, noted)


def _in_words(iteration: int, squares: float) -> str:
    best = f"sum of squares {squares:.6g}" if math.isfinite(squares) else "no solution yet"
    return f"Iteration {iteration}: {best}"
