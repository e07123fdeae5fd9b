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
    """The path of a store, and from `claim` until `release` the sole right to write to it.

    Args:
        reports: The files beside it that describe it, and go when it is replaced.
    """

    def __init__(self, store: PathLike, reports: Iterable[str] = ()) -> None:
        self.path, self._reports = Path(store), list(reports)
        self._lock: filelock.BaseFileLock | None = None
        self.earlier = contextlib.ExitStack()

    def __fspath__(self) -> str:
        return str(self.path)

    def claim(self) -> None:
        store = self.path.resolve()  # the same lock, whatever link leads to the store
        read_only = store.exists() and not os.access(store, os.W_OK)
        if self._lock is not None or read_only:
            return
        lock = filelock.FileLock(store.parent / f".{store.name}.lock", thread_local=False)
        try:
            store.parent.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise InputError(
                f"Another sweep is writing to {self.path}, and a store has one writer at a time. "
                "Wait for it to end, stop it, or choose another place for the results."
            ) from None
        except OSError as error:
            raise InputError(
                f"Cannot lock {self.path} with the file {lock.lock_file} ({error.strerror}). "
                "Put the store in a folder that you can write to, on a disk that supports locks."
            ) from error
        self._lock = lock

    def set_aside(self) -> None:
        """Make way for a new store. The earlier one is deleted only when `writing` ends."""
        store = self.path.resolve()
        self.earlier.enter_context(replacing(store.parent, [store.name, *self._reports]))

    def release(self) -> None:
        if self._lock is not None:
            self._lock.release()
            self._lock = None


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
        writer.release()
