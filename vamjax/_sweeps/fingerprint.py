"""Tell whether two sweeps are the same, in any process, even if they hold users' functions."""

from collections.abc import Iterator
from typing import Any

import jax
import xarray
from jax.extend import core
from jaxtyping import PyTree

from .._core.parameters import leaves
from .._runtime.programs import contents, digest
from .design import Design
from .job import Job


def fingerprint(
    design: Design, job: Job, program: core.ClosedJaxpr, template: xarray.Dataset
) -> dict[str, str]:
    """A digest of each aspect of a sweep, under the words that an error uses for it.

    The job is a traced one, so that the numbers in a user's functions are among its leaves.
    """
    aspects = {
        "model": _data([(leaf.name, leaf.value) for leaf in leaves(job.model)]),
        "initial state or grid": _data(design.start),
        "times": _data((job.times, job.options.get("t0"))),
        "swept values": _data((list(design.coordinates.items()), design.values)),
        "kept quantities": _data({name: array.dims for name, array in template.items()}),
        "equations, settings or library versions": contents(
            (program, jax.tree.leaves((job.options, job.model, job.keep)))
        ),
    }
    return {name: digest(pieces) for name, pieces in aspects.items()}


def _data(tree: PyTree) -> Iterator[Any]:
    for path, leaf in jax.tree.leaves_with_path(tree):
        yield jax.tree_util.keystr(path)
        yield from contents(leaf)
