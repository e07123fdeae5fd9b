"""What runs on a Dask worker.

Jobs arrive as bytes and JAX is imported late, so that a worker is configured before it sees an
array, and the scheduler never loads JAX.
"""

import pickle
import threading
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from .._core.errors import InputError

if TYPE_CHECKING:
    import jax

_LOADING = threading.Lock()
_LATEST: dict[bytes, Any] = {}  # so that a job is traced once, and not for each chunk


def solve_chunk(
    version: str, float64: bool, platform: str, capacity: int, job: bytes, inputs: bytes
) -> dict[str, np.ndarray]:
    if version != __version__:
        raise InputError(f"A worker has vamjax {__version__}. Install {version} on every worker.")
    with _LOADING:
        from .._runtime.configure import configure

        configure(float64=float64, cache=False)
        from .job import run

        if job not in _LATEST:
            _LATEST.clear()
            _LATEST[job] = pickle.loads(job).traced()
        loaded = _LATEST[job]
    return run(loaded, pickle.loads(inputs), capacity, local_devices(platform)[0])


def local_devices(platform: str | None) -> "list[jax.Device]":
    """This process's devices of one kind; by default of the kind that JAX prefers."""
    import jax

    try:
        return jax.local_devices(backend=platform)
    except RuntimeError as error:
        raise InputError(
            f"JAX finds no {platform} device here. Use cpu, or for an NVIDIA GPU run: "
            "pip install 'vamjax[cuda]'"
        ) from error
