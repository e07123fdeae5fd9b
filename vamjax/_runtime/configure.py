"""The one place that changes global JAX settings, and only when asked."""

import os
from pathlib import Path

import jax

from .._core import machine
from .._core.errors import warn
from . import compile_cache, executables
from .jax_options import option, set_option

# Each with the JAX version before which it is set, since XLA aborts on a flag it does not know.
_XLA_FLAGS = {
    # A loop that does not count as small runs op by op, three times slower.
    "xla_backend_extra_options": ("xla_cpu_small_while_loop_byte_threshold=1000000000", (0, 12)),
    "xla_cpu_prefer_vector_width": ("512", (0, 13)),
}


def configure(*, float64: bool = True, cache: bool | str | os.PathLike[str] = True) -> None:
    """Set JAX up for population balances. Call it once, before making any array.

    Args:
        float64: Compute in double precision, which problems in SI units need.
        cache: Keep compiled code on disk between runs: `True` for the user's cache folder (or
            the one JAX is already set to), or a folder of your choice. Beyond 700 MB, what was
            used longest ago is deleted.
    """
    jax.config.update("jax_enable_x64", float64)
    _tune_cpu()
    if cache:
        compile_cache.use(None if cache is True else Path(cache))
    executables.keep_in(compile_cache.folder() if cache else None)


def _tune_cpu() -> None:
    # Handing a solve to another thread takes as long as the solve.
    set_option("jax_cpu_enable_async_dispatch", False)
    flags = os.environ.get("XLA_FLAGS", "")
    wanted = {
        name: value for name, (value, before) in _XLA_FLAGS.items() if jax.__version_info__ < before
    }
    added = [f"--{name}={value}" for name, value in wanted.items() if name not in flags]
    os.environ["XLA_FLAGS"] = " ".join([flags, *added]).strip()
    if machine.quotas():  # XLA sizes its own thread pools by the affinity alone
        os.environ.setdefault("PJRT_NPROC", str(machine.cores()))
    if option("jax_num_cpu_devices") not in (None, -1, 0) or "device_count" in flags:
        return
    try:
        set_option("jax_num_cpu_devices", machine.cores())  # a sweep runs one thread on each
    except RuntimeError:
        warn(
            "JAX had already started, so it is too late to tune it for the CPU and solves will "
            "be slower. Call vamjax.configure() before making any array, and before importing "
            "libraries that make one."
        )
