"""The commands and their arguments. Nothing here is slow to import, so that help comes at once."""

import argparse
import dataclasses
from pathlib import Path

from .. import __version__
from .._readers.hints import Hints


def parser() -> argparse.ArgumentParser:
    """The arguments of all commands."""
    top = argparse.ArgumentParser(
        prog="vamjax", description="Simulate, fit and sweep population balances."
    )
    top.add_argument("--version", action="version", version=f"vamjax {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose)

    run = command("run", "Simulate a case file.")
    run.add_argument("case", type=Path, metavar="CASE.toml")
    _add_output(run, "results/CASE-run")
    run.add_argument(
        "--no-grid-error",
        action="store_true",
        help="do not solve a second time, on a finer grid, to estimate the grid's error",
    )

    fit = command(
        "fit",
        "Fit the free parameters of a case file to its data; given several, compare their models.",
    )
    fit.add_argument("cases", type=Path, nargs="+", metavar="CASE.toml")
    _add_output(fit, "results/CASE-fit")

    sweep = command(
        "sweep", "Solve a case file for many parameter values, initial states or grids."
    )
    sweep.add_argument("case", type=Path, metavar="CASE.toml")
    _add_output(sweep, "results/CASE-sweep; an unfinished sweep there is continued")
    sweep.add_argument(
        "--devices", choices=["cpu", "gpu"], help="where to solve (default: a local GPU, if any)"
    )
    sweep.add_argument("--cluster", metavar="ADDRESS", help="solve on this Dask scheduler")

    inspect = command(
        "inspect",
        "Say how a measured file is understood, and give the quantiles and means of its samples.",
    )
    inspect.add_argument(
        "files", type=Path, nargs="+", metavar="FILE", help="text, a workbook or NetCDF"
    )
    inspect.add_argument("--json", action="store_true", help="print JSON, in SI")
    inspect.add_argument("--plot", type=Path, metavar="FILE", help="draw to a PNG, PDF or SVG file")
    inspect.add_argument("--overwrite", action="store_true", help="replace an earlier plot")
    _add_hints(inspect)

    verify = command(
        "verify",
        "Compute the paper's results again, beside the published ones, and check its claims.",
    )
    _add_output(verify, "results/verify")

    example = command("example", "Copy an example to start from; without a name, list them.")
    example.add_argument("name", nargs="?", metavar="NAME")
    _add_output(example, "NAME")
    return top


def _add_output(command: argparse.ArgumentParser, default: str) -> None:
    command.add_argument(
        "--out", type=Path, metavar="DIR", help=f"folder for the results (default: {default})"
    )
    command.add_argument("--overwrite", action="store_true", help="replace earlier results in it")


def _add_hints(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("hints", "Each overrides what is detected.")
    for field in dataclasses.fields(Hints):
        flag = field.metadata["flag"]
        group.add_argument(f"--{field.name.replace('_', '-')}", **flag)
        # Messages name hints as Python and case files spell them, so that spelling works too.
        if "_" in field.name:
            group.add_argument(f"--{field.name}", **flag | {"help": argparse.SUPPRESS})
