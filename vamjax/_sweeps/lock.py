"""One writer at a time for a store.

The lock is the operating system's, so it ends with its process. Its file lies beside the store,
which overwriting replaces, and stays there: deleting it would let two writers lock two files.
"""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import filelock

from .._core.errors import InputError
from .._core.files import PathLike, replacing


class Writer(os.PathLike[str]):
    """The path of a store, and from `claim` until `writing` ends the sole right to write to it.

    Args:
        reports: The files beside it that describe it, and go when it is replaced.
    """

    def __init__(self, store: PathLike, reports: Iterable[str] = ()) -> None:
        self.path, self._reports = Path(store), list(reports)
        self._store = self.path.resolve()  # the same lock, whatever link leads to the store
        lock_file = self._store.parent / f".{self._store.name}.lock"
        self.lock = filelock.FileLock(lock_file, thread_local=False)
        self.earlier = contextlib.ExitStack()

    def __fspath__(self) -> str:
        return str(self.path)

    def claim(self) -> None:
        read_only = self._store.exists() and not os.access(self._store, os.W_OK)
        if self.lock.is_locked or read_only:
            return
        try:
            self._store.parent.mkdir(parents=True, exist_ok=True)
            self.lock.acquire(timeout=0)
        except filelock.Timeout:
            raise InputError(
                f"Another sweep is writing to {self.path}, and a store has one writer at a time. "
                "Wait for it to end, stop it, or choose another place for the results."
            ) from None
        except OSError as error:
            raise InputError(
                f"Cannot lock {self.path} with the file {self.lock.lock_file} ({error.strerror}). "
                "Put the store in a folder that you can write to, on a disk that supports locks."
            ) from error

    def set_aside(self) -> None:
        """Make way for a new store. The earlier one is deleted only when `writing` ends."""
        names = [self._store.name, *self._reports]
        self.earlier.enter_context(replacing(self._store.parent, names))


@contextlib.contextmanager
def writing(store: PathLike, reports: Iterable[str] = ()) -> Iterator[Writer]:
    """A writer whose claim ends with the block. One that is passed in keeps its claim."""
    if isinstance(store, Writer):
        yield store
        return
    writer = Writer(store, reports)
    try:
        with writer.earlier:
            try:
                yield writer
            except BaseException as error:
                # A new store with results can be continued, unless the disk has no room for it.
                if not isinstance(error, OSError) and (writer.path / "status" / "c").exists():
                    writer.earlier.close()
                raise
    finally:
        writer.lock.release()
