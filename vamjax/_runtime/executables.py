"""Compiled code on disk, found by the form of a call, so that a second run does not even trace.

JAX's own cache is keyed on the traced program, and tracing takes longer than all else in a short
run. Here the key is what decides that program: the call's form, this package's text, the versions
of the libraries, JAX's settings and the processor. An entry is code, so the folder is used only if
no one else can write to it. Whatever is missing, broken or cannot be stored is compiled anew.
"""

import contextlib
import functools
import hashlib
import importlib
import itertools
import math
import os
import pickle
import platform
import stat
import sys
import tempfile
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from types import ModuleType

import jax
import numpy as np

from .._core import FIRST_IMPORT, memory
from . import programs, traced
from .forms import LIBRARIES
from .jax_options import option

_MOST_BYTES, _MOST_ENTRIES = 200_000_000, 4000
_CHECKSUM = 32  # bytes
_folder: Path | None = None


def keep_in(cache: Path | None) -> None:
    """Use a folder within this one, or none."""
    global _folder
    _folder = None
    if cache is not None:
        with contextlib.suppress(OSError):
            (folder := cache.absolute() / "vamjax-executables").mkdir(
                0o700, parents=True, exist_ok=True
            )
            _folder = folder if _is_private(folder) else None


def are_kept() -> bool:
    return _folder is not None and not option("jax_disable_jit")


def executable(
    form: str, data: list[object], lowered: Callable[[], jax.stages.Lowered]
) -> jax.stages.Compiled | None:
    """The code for this form, as a function of such `data`; None to leave the call to JAX."""
    if _folder is None or not _own_text() or not _runs_on_the_first_cpu(data):
        return None
    types = [jax.typeof(x) for x in data if x is not None]
    shapes = [(each.shape, each.dtype.name, each.weak_type) for each in types]
    path = _folder / programs.digest([form, shapes, _own_text(), _processor(), *_settings()])
    with contextlib.suppress(Exception):
        return _load(path, data)
    program = lowered()
    compiled = _compiled_afresh(program)
    if compiled is None:
        return None
    if not traced.SHARP_CUTS:  # a run that does not trace would not hear of them
        with contextlib.suppress(Exception):  # a call back into Python cannot be stored
            _store(path, compiled, needs_lapack="lapack" in program.as_text())
            _trim(path.parent)
    return compiled


def _compiled_afresh(program: jax.stages.Lowered) -> jax.stages.Compiled | None:
    """Never from JAX's own cache: code that was loaded can be stored again, but then cannot run.

    Stating a default gives the program a key of its own there, under which nothing is written.
    """
    with contextlib.suppress(Exception):  # a true error comes again from JAX's own attempt
        options = importlib.import_module("jax._src.config")
        with options.persistent_cache_min_compile_time_secs(math.inf):
            return program.compile({"xla_embed_ir_in_executable": False})
    return None


def _runs_on_the_first_cpu(data: list[object]) -> bool:
    first = jax.local_devices()[0]
    devices = {device for x in data if isinstance(x, jax.Array) for device in x.devices()}
    return first.platform == "cpu" and devices | {option("jax_default_device") or first} == {first}


def _store(path: Path, compiled: jax.stages.Compiled, *, needs_lapack: bool) -> None:
    code, _, outputs = _serialisation().serialize(compiled)
    like = jax.tree.unflatten(outputs, range(outputs.num_leaves))
    body = pickle.dumps((code, like, needs_lapack))
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
        file.write(hashlib.sha256(body).digest() + body)
    Path(file.name).replace(path)  # whole or not at all, whoever else is writing it


def _load(path: Path, data: list[object]) -> jax.stages.Compiled:
    stored = path.read_bytes()
    if hashlib.sha256(stored[_CHECKSUM:]).digest() != stored[:_CHECKSUM]:
        raise ValueError("The entry is damaged.")
    code, like, needs_lapack = pickle.loads(stored[_CHECKSUM:])
    if needs_lapack:
        _link_lapack()
    with contextlib.suppress(OSError):
        os.utime(path)
    trees = jax.tree.structure(((data,), {})), jax.tree.structure(like)
    first = jax.local_devices()[:1]
    return _serialisation().deserialize_and_load(code, *trees, execution_devices=first)


def _trim(folder: Path) -> None:
    """Delete what was used longest ago."""
    entries = {path: path.stat() for path in folder.iterdir()}
    newest_first = sorted(entries, key=lambda path: -entries[path].st_mtime)
    totals = itertools.accumulate(entries[path].st_size for path in newest_first)
    for count, (path, total) in enumerate(zip(newest_first, totals, strict=True), 1):
        if total > _MOST_BYTES or count > _MOST_ENTRIES:
            path.unlink(missing_ok=True)


@functools.cache
def _link_lapack() -> None:
    """JAX finds those routines when it first lowers one. Code that calls them sooner crashes."""
    jax.jit(jax.lax.linalg.lu).lower(np.eye(2))


def _serialisation() -> ModuleType:
    return importlib.import_module("jax.experimental.serialize_executable")


def _is_private(folder: Path) -> bool:
    about = folder.lstat()
    is_own = hasattr(os, "getuid") and about.st_uid == os.getuid()
    return is_own and stat.S_ISDIR(about.st_mode) and not about.st_mode & 0o077


@functools.cache
def _own_text() -> str | None:
    """A digest of the package, unless it was changed under this process, or has no source."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    text = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
    is_running = sources and max(path.stat().st_ctime for path in sources) < FIRST_IMPORT
    return text.hexdigest() if is_running else None


@functools.cache
def _processor() -> list[str]:
    about = Path("/proc/cpuinfo")
    lines = about.read_text().splitlines() if about.exists() else [f"model {platform.node()}"]
    telling = {line for line in lines if line.startswith(("model", "flags", "Features", "CPU"))}
    return [platform.machine(), *sorted(telling)]


def _settings() -> list[object]:
    loaded = {name: getattr(sys.modules.get(name), "__version__", None) for name in LIBRARIES}
    versions = [version or metadata.version(name) for name, version in loaded.items()]
    options = {name: option(name) for name in sorted(jax.config.values) if "cache" not in name}
    variables = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "EQX_")))
    return [sys.version, versions, options, variables, memory.limit()]
