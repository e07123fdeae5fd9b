"""Arguments, progress and tables that the commands share."""

import argparse
import contextlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any


def add_output_arguments(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help=f"folder for the results (default: {default})"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in it")


def output_folder(options: argparse.Namespace, case: Path) -> Path:
    return options.out or Path("results") / f"{case.stem}-{options.command}"


@contextlib.contextmanager
def working(activity: str) -> Iterator[Callable[[str], None]]:
    """Show a spinner, or in a log one line. Yields a function that says what is happening now."""
    from rich.console import Console
    from rich.text import Text

    console = Console(stderr=True, markup=False, highlight=False)
    if not console.is_terminal:
        console.print(activity)
    with console.status(Text(activity)) as status:
        yield lambda news: status.update(Text(news))


def print_table(
    header: Iterable[str], rows: Iterable[Iterable[Any]], title: str | None = None
) -> None:
    """Numbers to four digits. Text is shown as it is, never as markup or control codes."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def cell(value: Any) -> Text:
        return Text(printable(value) if isinstance(value, str) else f"{float(value):.4g}")

    table = Table(title=title and cell(title), title_justify="left", box=box.SIMPLE_HEAD)
    for i, name in enumerate(header):
        table.add_column(cell(name), justify="right" if i else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(cell, row))
    console = Console()
    console.width = console.width if console.is_terminal else 160
    console.print(table)


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)
