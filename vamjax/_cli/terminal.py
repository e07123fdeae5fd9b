"""Progress, warnings and tables that the commands share."""

import argparse
import contextlib
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from .._core.errors import VamjaxWarning

_LONGEST_PAUSE = 30.0  # seconds between lines in a log
_NO_GLYPH = "The plots' font lacks some characters in your names, which show as boxes there."


def output_folder(options: argparse.Namespace, case: Path) -> Path:
    return options.out or Path("results") / f"{case.stem}-{options.command}"


@contextlib.contextmanager
def working(activity: str) -> Iterator[Callable[[str], None]]:
    """Show a spinner, or in a log a line now and then. Yields a function that takes the news."""
    from rich.console import Console
    from rich.text import Text

    console = Console(stderr=True, markup=False, highlight=False)
    if console.is_terminal:
        with console.status(Text(printable(activity))) as status:
            yield lambda news: status.update(Text(printable(news)))
    else:
        with logged(activity) as say:
            yield say


@contextlib.contextmanager
def logged(activity: str, first_pause: float = 2.0) -> Iterator[Callable[[str], None]]:
    """Print the first news at once, and the latest after pauses that double, up to a limit.

    A thread does it, so that a long compilation or a slow iteration shows signs of life too.
    """
    latest, began, done = activity, time.monotonic(), threading.Event()

    def show(text: str) -> None:
        sys.stderr.write(printable(text) + "\n")  # in one piece, as a warning may come meanwhile
        sys.stderr.flush()

    def show_latest() -> None:
        show(f"  {time.monotonic() - began:.0f} s: {latest}")

    def say(news: str) -> None:
        nonlocal latest
        is_first, latest = latest is activity, news
        if is_first:
            show_latest()

    def report() -> None:
        pause = first_pause
        with contextlib.suppress(OSError):  # nobody reads the log any more
            while not done.wait(pause):
                show_latest()
                pause = min(2 * pause, _LONGEST_PAUSE)

    show(activity)
    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        yield say
    finally:
        done.set()
        reporter.join()


@contextlib.contextmanager
def showing_warnings(shown: list[str]) -> Iterator[None]:
    """Print each of this package's warnings once, and add it to `shown`.

    Those of other libraries speak of code that the user did not write. PYTHONWARNINGS shows them.
    """

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        text = _NO_GLYPH if "missing from font" in str(message) else str(message)
        is_wanted = issubclass(category, VamjaxWarning) or text is _NO_GLYPH or sys.warnoptions
        if is_wanted and text not in shown:
            shown.append(text)
            print(f"warning: {text}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", VamjaxWarning)
        warnings.showwarning = show
        yield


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
