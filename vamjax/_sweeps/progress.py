"""A progress bar for terminals and notebooks."""

import contextlib
from collections.abc import Callable, Iterator

from rich import progress
from rich.console import Console

Report = Callable[[int, int], None]
"""Called with the number of members that are done, and the number in all."""


@contextlib.contextmanager
def reporting(choice: bool | Report) -> Iterator[Report]:
    """The caller's own function, a bar where someone can see it, or silence."""
    if callable(choice):
        yield choice
        return
    console = Console(stderr=True)
    if not (choice and (console.is_terminal or console.is_jupyter)):
        yield lambda done, total: None
        return
    columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
    with progress.Progress("Sweeping", *columns, console=console, transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
