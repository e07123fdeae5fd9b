"""Tell whether two sweeps are the same, in any process, even if they hold users' functions."""

import hashlib
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np
import xarray
from jax.extend import core

from .._trees import is_numeric
from .design import Design
from .job import Job


def fingerprint(
    design: Design, job: Job, program: core.ClosedJaxpr, template: xarray.Dataset
) -> dict[str, str]:
    """A digest of each part of a sweep, under the words that an error uses for it."""
    parts = {
        "model": _data(job.model),
        "initial state or grid": _data(design.start),
        "times": _data((job.times, job.options["t0"])),
        "swept values": _data((list(design.coordinates.items()), design.values)),
        "kept quantities": _data({name: array.dims for name, array in template.items()}),
        "equations, settings or library versions": _code((program, jax.tree.leaves(job.options))),
    }
    return {name: _digest(pieces) for name, pieces in parts.items()}


def _digest(pieces: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for piece in pieces:
        if is_numeric(piece):
            array = np.asarray(piece)
            piece = array.dtype.name, array.shape, hashlib.sha256(array.tobytes()).hexdigest()
        digest.update(f"{piece!r};".encode())
    return digest.hexdigest()


def _data(tree: Any) -> Iterator[Any]:
    for path, leaf in jax.tree.leaves_with_path(tree):
        yield jax.tree_util.keystr(path)
        yield from _code(leaf)


def _code(node: Any) -> Iterator[Any]:
    """The operations and constants of a traced program.

    A function is known by what it computes: its name and source would miss the values that it
    closes over, and a printed jaxpr holds addresses and leaves out arrays.
    """
    if isinstance(node, core.ClosedJaxpr):
        yield from _code((node.consts, node.jaxpr))
    elif isinstance(node, core.Jaxpr):
        yield from _operations(node)
    elif isinstance(node, tuple | list):
        yield len(node)
        for item in node:
            yield from _code(item)
    elif isinstance(node, int | str | np.dtype):
        yield node
    elif is_numeric(node) or hasattr(node, "__array__"):
        yield np.asarray(node)


def _operations(jaxpr: core.Jaxpr) -> Iterator[Any]:
    numbers = {variable: i for i, variable in enumerate([*jaxpr.constvars, *jaxpr.invars])}

    def operands(atoms: Iterable[Any]) -> list[Any]:
        return [np.asarray(a.val) if isinstance(a, core.Literal) else numbers[a] for a in atoms]

    for equation in jaxpr.eqns:
        yield equation.primitive.name
        yield from operands(equation.invars)
        yield from _code(sorted(item for item in equation.params.items() if item[0] != "name"))
        numbers |= {variable: len(numbers) + i for i, variable in enumerate(equation.outvars)}
    yield from operands(jaxpr.outvars)
