"""Compiled code on disk, found by the key of a call, so that a second run does not even trace.

JAX's own cache is keyed on the traced program, and tracing takes longer than all else in a short
run. Here an entry is named by what decides that program: the call's key, this package's source, the
versions of the libraries, JAX's settings and the processor. Whatever is missing, broken or cannot
be stored is compiled anew.
"""

import contextlib
import functools
import hashlib
import itertools
import math
import os
import pickle
import platform
import sys
import tempfile
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

import jax
import numpy as np

from .._core import FIRST_IMPORT, memory
from . import programs, switch, traced
from .keys import LIBRARIES

if switch.ON:
    from jax._src.config import persistent_cache_min_compile_time_secs
    from jax.experimental.serialize_executable import deserialize_and_load, serialize

_MOST_BYTES, _MOST_ENTRIES = 200_000_000, 4000
_CHECKSUM = 32  # bytes
_folder: Path | None = None


def keep_in(folder: Path | None) -> None:
    """An entry is code, so no one else may write to this folder. On Windows that is not checked."""
    global _folder
    _folder = folder if os.name == "posix" else None


def are_kept() -> bool:
    return _folder is not None and not jax.config.jax_disable_jit  # type: ignore[attr-defined]


def executable(
    key: str, data: list[object], lowered: Callable[[], jax.stages.Lowered]
) -> jax.stages.Compiled | None:
    """The code for this call, as a function of such `data`; None to leave the call to JAX."""
    if _folder is None or not (source := source_digest()) or not _runs_on_the_first_cpu(data):
        return None
    types = [jax.typeof(x) for x in data if x is not None]
    shapes = [(each.shape, each.dtype.name, each.weak_type) for each in types]
    path = _folder / programs.digest([key, shapes, source, _processor(), *_settings()])
    with contextlib.suppress(Exception):
        return _load(path, data)
    program = lowered()
    # Code from JAX's own cache can be stored again, but then cannot run. Stating a default gives
    # the program a key of its own there, under which nothing is written.
    with persistent_cache_min_compile_time_secs(math.inf):
        compiled = program.compile({"xla_embed_ir_in_executable": False})
    # Tracing may have imported an edited module, or given a warning that a later run would miss.
    if source_digest() and not traced.SHARP_CUTS:
        with contextlib.suppress(Exception):  # a call back into Python cannot be stored
            _store(path, compiled, needs_lapack="lapack" in program.as_text())
            _trim(path.parent)
    return compiled


def _runs_on_the_first_cpu(data: list[object]) -> bool:
    first = jax.local_devices()[0]
    devices = {device for x in data if isinstance(x, jax.Array) for device in x.devices()}
    default = jax.config.jax_default_device or first  # type: ignore[attr-defined]
    return first.platform == "cpu" and devices | {default} == {first}


def _store(path: Path, compiled: jax.stages.Compiled, *, needs_lapack: bool) -> None:
    code, _, outputs = serialize(compiled)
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
    return deserialize_and_load(code, *trees, execution_devices=first)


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


def source_digest() -> str | None:
    """A digest of the package, unless it was changed under this process, or has no source."""
    try:
        paths, digest = _sources()
        return digest if max(path.stat().st_ctime for path in paths) < FIRST_IMPORT else None
    except (OSError, ValueError):
        return None


@functools.cache
def _sources() -> tuple[list[Path], str]:
    paths = sorted(Path(__file__).parents[1].rglob("*.py"))
    return paths, hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def xla_flags() -> str:
    """XLA_FLAGS, or what is in the file that it names."""
    flags = os.environ.get("XLA_FLAGS", "")
    return Path(flags).read_text() if os.path.isfile(flags) else flags  # noqa: PTH113


@functools.cache
def _processor() -> list[str]:
    about = Path("/proc/cpuinfo")
    lines = about.read_text().splitlines() if about.exists() else [f"model {platform.node()}"]
    telling = {line for line in lines if line.startswith(("model", "flags", "Features", "CPU"))}
    return [platform.machine(), *sorted(telling)]


def _settings() -> list[object]:
    loaded = {name: getattr(sys.modules.get(name), "__version__", None) for name in LIBRARIES}
    versions = [version or metadata.version(name) for name, version in loaded.items()]
    options = sorted(item for item in jax.config.values.items() if "cache" not in item[0])
    variables = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "EQX_")))
    return [sys.version, versions, options, variables, xla_flags(), memory.limit()]
