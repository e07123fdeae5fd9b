"""JAX's cache of compiled code, kept within a size and in working order."""

import contextlib
import functools
import importlib
import math
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import platformdirs

from .._core.errors import warn
from .jax_options import option, set_option

_MOST_BYTES = 500_000_000
_NO_LIMIT = -1
_SIZE = "jax_compilation_cache_max_size"
_FOLDER = "jax_compilation_cache_dir"
_SLOW_ENOUGH = "jax_persistent_cache_min_compile_time_secs"


def use(folder: Path | None) -> None:
    """Cache in `folder`; by default where JAX already does, or else in the user's cache folder."""
    set_option(_SLOW_ENOUGH, 0.1)
    _discard_broken_entries()
    # A folder that JAX was given may serve other programs, so it is not ours to trim.
    if folder is not None or not option(_FOLDER):
        _manage(folder or platformdirs.user_cache_path("vamjax"))


def folder() -> Path | None:
    """The one in use, unless it is not on this machine."""
    name = str(option(_FOLDER) or "")
    return Path(name) if name and "://" not in name else None


def _manage(folder: Path) -> None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        _date_entries(folder)
    except OSError as error:
        # What is there can still be read, but not under a limit, for which JAX writes a lock.
        set_option(_FOLDER, str(folder) if os.path.isdir(folder) else None)  # noqa: PTH112
        set_option(_SIZE, _NO_LIMIT)
        set_option(_SLOW_ENOUGH, math.inf)
        warn(
            f"Compiled code cannot be kept in {folder} ({error.strerror}), so each run compiles "
            "anew. Give configure(cache=...) a folder that you can write to, or False."
        )
        return
    set_option(_FOLDER, str(folder))
    if option(_SIZE) == _NO_LIMIT and _SIZE.upper() not in os.environ:
        set_option(_SIZE, _MOST_BYTES)


def _date_entries(folder: Path) -> None:
    """Give each entry a time of last use: under a limit, one without it stops all of JAX's writes.

    It is missing if the entry was written without a limit, or by a process that was killed.
    """
    names = {path.name for path in folder.iterdir()}
    for name in names:
        stamp = name.removesuffix("-cache") + "-atime"
        if name.endswith("-cache") and stamp not in names:
            with contextlib.suppress(FileNotFoundError):  # another process has just evicted it
                written = (folder / name).stat().st_mtime_ns
                (folder / stamp).write_bytes(written.to_bytes(8, "little"))


@functools.cache
def _discard_broken_entries() -> None:
    """JAX never replaces an entry that it cannot load, and has no public way to learn of one."""
    with contextlib.suppress(ImportError, AttributeError):
        cache = importlib.import_module("jax._src.compilation_cache")
        cache.get_executable_and_time = _discarding(cache.get_executable_and_time)  # type: ignore[attr-defined]


def _discarding(load: Callable[..., object]) -> Callable[..., object]:
    def load_or_discard(*args: object, **kwargs: object) -> object:
        try:
            return load(*args, **kwargs)
        except Exception:
            with contextlib.suppress(OSError, IndexError):
                Path(f"{option(_FOLDER)}/{args[0]}-cache").unlink()
                return load(*args, **kwargs)  # now a miss, so JAX compiles and writes it afresh
            raise

    return load_or_discard
