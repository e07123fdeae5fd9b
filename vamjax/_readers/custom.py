"""Readers that users add for formats of their own."""

import functools
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import TypeVar

from .._core.errors import InputError

Reader = TypeVar("Reader", bound=Callable[[Path], object])
_registered: dict[str, Callable[[Path], object]] = {}


def register_reader(reader: Reader) -> Reader:
    """Have `read` try `reader` on every file, before the built-in readers. Also a decorator.

    A package offers a reader to the command line and to case files as an entry point in the group
    `vamjax.readers`.

    Args:
        reader: Takes a `pathlib.Path`. Returns None for a file that is not of its format, and
            otherwise a `Measurement`, or a DataFrame or xarray object with headings that `read`
            understands. Hints apply to that as they do to a file.
    """
    if not callable(reader):
        raise InputError(f"A reader is a function of a file's path, not {reader!r}.")
    # By name, so that running a notebook's cell again replaces its reader.
    name = getattr(reader, "__qualname__", "<")
    key = repr(reader) if "<" in name else f"{reader.__module__}.{name}"
    _registered.pop(key, None)
    _registered[key] = reader
    return reader


@functools.cache
def _installed() -> list[Callable[[Path], object]]:
    readers = []
    for entry in metadata.entry_points(group="vamjax.readers"):
        try:
            readers.append(entry.load())
        except Exception as error:
            raise InputError(
                f"The reader {entry.value} cannot be loaded ({error}). Mend or uninstall it."
            ) from error
    return readers


def read_by_user(path: Path) -> tuple[str, object] | None:
    """The name and the result of the latest reader that knows this file."""
    for reader in [*reversed(_registered.values()), *_installed()]:
        table = reader(path)
        if table is not None:
            return getattr(reader, "__name__", repr(reader)), table
    return None
