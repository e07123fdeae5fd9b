"""The one place that changes global JAX settings, and only when asked."""

import contextlib
import math
import os
import shutil
import tempfile
from pathlib import Path

import jax
import platformdirs

from .._core import machine
from .._core.errors import warn
from . import executables, switch

_XLA_FLAGS = {
    # A loop that does not count as small runs op by op, three times slower.
    "xla_backend_extra_options": "xla_cpu_small_while_loop_byte_threshold=1000000000",
    "xla_cpu_prefer_vector_width": "512",
}
_MOST_BYTES = 500_000_000  # in JAX's cache
_ASYNC, _DEVICES = "jax_cpu_enable_async_dispatch", "jax_num_cpu_devices"
_FOLDER, _SLOW_ENOUGH = "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"
_DEFAULTS = {_ASYNC: True, _DEVICES: -1, _FOLDER: None, _SLOW_ENOUGH: 1.0}
_ours: dict[str, object] = dict(_DEFAULTS)


def configure(*, float64: bool = True, cache: bool | str | os.PathLike[str] = True) -> None:
    """Set JAX up for population balances. Call it once, before making any array.

    Apart from the precision, it changes no option of JAX or flag of XLA that you have set.

    Args:
        float64: Compute in double precision, which problems in SI units need.
        cache: Keep compiled code on disk between runs: `True` for the user's cache folder (or
            the one JAX is already set to), or a folder of your choice. It holds about 700 MB at
            most.
    """
    jax.config.update("jax_enable_x64", float64)
    _tune_cpu()
    _set(_FOLDER, None)
    executables.keep_in(None)
    if cache and jax.config.values.get("jax_enable_compilation_cache", True):
        _set(_SLOW_ENOUGH, 0.1)
        _cache_in(jax.config.values.get(_FOLDER) if cache is True else cache)


def _set(name: str, value: object) -> None:
    """Set an option, unless the user has, or this JAX lacks it."""
    now = jax.config.values.get(name, "missing")
    if name.upper() not in os.environ and now in (_DEFAULTS[name], _ours[name]):
        jax.config.update(name, value)
        _ours[name] = value


def _tune_cpu() -> None:
    _set(_ASYNC, False)  # handing a solve to another thread takes as long as the solve
    flags = os.environ.get("XLA_FLAGS", "").strip()
    if switch.ON and flags[:1] in "-":  # else it names a file of flags, and nothing may follow
        added = [f"--{name}={value}" for name, value in _XLA_FLAGS.items() if name not in flags]
        os.environ["XLA_FLAGS"] = " ".join([flags, *added]).strip()
    if machine.quotas():  # XLA sizes its own thread pools by the affinity alone
        os.environ.setdefault("PJRT_NPROC", str(machine.cores()))
    try:
        if "device_count" not in executables.xla_flags():
            _set(_DEVICES, machine.cores())  # a sweep runs one thread on each
    except RuntimeError:
        warn(
            "JAX had already started, so it is too late to tune it for the CPU and solves will "
            "be slower. Call vamjax.configure() before making any array, and before importing "
            "libraries that make one."
        )


def _cache_in(name: str | os.PathLike[str] | None) -> None:
    """Give our executables a folder in this one; and JAX's cache too, unless it has its own."""
    if "://" in str(name):
        return
    try:
        folder = Path(name).expanduser().absolute() if name else _users_folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        ours, jaxs = folder / "vamjax-executables", folder / "vamjax-jit"
        if any(_is_shared(path) for path in (folder, ours, jaxs) if path.exists()):
            raise PermissionError(0, "others could put their own code there", str(folder))
        executables.keep_in(ours)  # if what follows fails, both can still be read
        _set(_FOLDER, str(jaxs) if jaxs.exists() else None)
        tempfile.TemporaryFile(dir=folder).close()
        _empty_if_full(jaxs)
        for path in ours, jaxs:
            path.mkdir(mode=0o700, exist_ok=True)
        _set(_FOLDER, str(jaxs))
    except (OSError, RuntimeError) as error:  # the latter if there is no home folder
        _set(_SLOW_ENOUGH, math.inf if _ours[_FOLDER] else _DEFAULTS[_SLOW_ENOUGH])
        warn(
            f"Compiled code cannot be kept in {name or 'your cache folder'} "
            f"({getattr(error, 'strerror', error)}), so each run compiles anew. Give "
            "configure(cache=...) a folder that only you can write to, or False."
        )


def _users_folder() -> Path:
    return platformdirs.user_cache_path("vamjax").expanduser()  # which raises without a home


def _is_shared(folder: Path) -> bool:
    if os.name != "posix":
        return False
    about, user = folder.stat(), os.getuid()
    others = 0o002 if about.st_gid == user else 0o022  # many systems give each user a group
    return about.st_uid not in (user, 0) or bool(about.st_mode & others)


def _empty_if_full(folder: Path) -> None:
    """JAX's own limit needs file locks, and fails for good after one write that was cut short."""
    with contextlib.suppress(OSError):  # another process may be doing the same
        if sum(path.stat().st_size for path in folder.iterdir()) > _MOST_BYTES:
            shutil.rmtree(folder)
