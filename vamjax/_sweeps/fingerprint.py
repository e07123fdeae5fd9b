"""Tell whether two sweeps are the same, in any process, even if they hold users' functions."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import xarray
from jaxtyping import PyTree

from .._core.errors import InputError
from .._core.files import versions
from .._core.parameters import leaves
from .._runtime.executables import source_digest
from .._runtime.programs import ClosedJaxpr, contents, digest
from .chunks import blocks
from .design import Design
from .job import Job
from .store import EQUATIONS, RELEASE, OnDisk
from .workers import Cluster, Local

_AGREEMENT = 1e-3  # of a quantity's largest value in the chunk


def fingerprint(
    design: Design, job: Job, program: ClosedJaxpr, template: xarray.Dataset
) -> dict[str, str]:
    """A digest of each aspect of a sweep, under the name that an error uses for it.

    The job is a traced one, so that the numbers in a user's functions are among its leaves.
    """
    aspects = {
        "model": _data([(leaf.name, leaf.value) for leaf in leaves(job.model)]),
        "initial state or grid": _data(design.start),
        "times": _data((job.times, job.options.get("t0"))),
        "swept values": _data((list(design.coordinates.items()), design.values)),
        "kept quantities": _data({name: array.dims for name, array in template.items()}),
        EQUATIONS: contents((program, jax.tree.leaves((job.options, job.model, job.keep)))),
        RELEASE: [source_digest(), versions()],
    }
    return {name: digest(pieces) for name, pieces in aspects.items()}


def check_agreement(
    store: OnDisk, design: Design, job: Job, names: list[str], pool: Local | Cluster, capacity: int
) -> None:
    """Solve a finished chunk again. Another release has another program even for the same sweep."""
    solved = np.asarray(store.arrays["status"][...]) == 0
    block = max(blocks(design.shape, store.chunk), key=lambda block: solved[block].sum())
    ((_, found),) = pool.results(job, [(block, design.inputs(block))], capacity)
    rows = solved[block].ravel() & (found["status"] == 0)
    tolerance = max(_AGREEMENT, 10 * dict(job.constants).get("rtol", 0))
    for name in names:
        both = np.reshape(store.arrays[name][block], found[name].shape), found[name]
        old, new = (np.nan_to_num(x[rows].astype(float)) for x in both)
        if np.any(np.abs(new - old) > tolerance * np.abs(old).max(initial=0)):
            raise InputError(
                f"{store.path} holds another sweep: it differs in its {EQUATIONS}, which changes "
                f"{name}. Choose another place for the results, or ask to overwrite it."
            )


def _data(tree: PyTree) -> Iterator[Any]:
    for path, leaf in jax.tree.leaves_with_path(tree):
        yield jax.tree_util.keystr(path)
        yield from contents(leaf)
