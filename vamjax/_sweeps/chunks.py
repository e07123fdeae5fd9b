"""Cut a sweep into chunks that fit in memory and keep every worker busy."""

import heapq
import itertools
import math
from collections.abc import Iterator

import xarray

from .._runtime.programs import Jaxpr, equations
from .design import Block
from .workers import Cluster, Local

_ON_CPU = 1024, 8e6  # members and bytes: beyond these, a longer chunk saves nothing
_ON_ACCELERATOR = 65_536
_LIVE_ARRAYS = 64  # a generous count of the large arrays that a solve holds at once


def chunk_limits(pool: Local | Cluster, layout: xarray.Dataset, jaxpr: Jaxpr) -> tuple[int, int]:
    """The most members in a chunk, and the least number to compile for."""
    members = layout["status"].size
    if pool.lockstep:
        fits = max(1, min(_ON_ACCELERATOR, int(pool.room / working_bytes(jaxpr))))
        return min(fits, math.ceil(members / pool.count)), 1
    # A chunk that is solved one by one holds only what is kept.
    most, room = _ON_CPU
    kept_bytes = sum(array.nbytes for array in layout.values()) // members
    fits = max(1, min(most, int(room / kept_bytes)))
    # Spare capacity is free here, and lets sweeps of any size share one compilation.
    return min(fits, math.ceil(members / max(32, 8 * pool.count))), fits


def working_bytes(jaxpr: Jaxpr) -> int:
    """An estimate of what one member holds at its peak, which costs no compilation."""
    made = (variable.aval for equation in equations(jaxpr) for variable in equation.outvars)
    sizes = (math.prod(getattr(array, "shape", ())) for array in made)
    return 8 * sum(heapq.nlargest(_LIVE_ARRAYS, sizes))


def box(shape: tuple[int, ...], most: int) -> tuple[int, ...]:
    """The shape of a chunk of at most `most` members, which tiles `shape` evenly."""
    sides = []
    for size in reversed(shape):
        sides.append(math.ceil(size / math.ceil(size / most)))
        most //= sides[-1]
    return tuple(reversed(sides))


def blocks(shape: tuple[int, ...], chunk: tuple[int, ...]) -> Iterator[Block]:
    """Every chunk, in order."""
    along = [
        [slice(start, min(start + side, size)) for start in range(0, size, side)]
        for size, side in zip(shape, chunk, strict=True)
    ]
    return itertools.product(*along)
