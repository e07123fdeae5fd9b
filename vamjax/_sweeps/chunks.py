"""Cut a sweep into chunks that fit in memory and keep every worker busy."""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import Any

from .._runtime.programs import Jaxpr, equations
from .design import Block

_ON_CPU = 1024, 8e6  # members and bytes: beyond these, a longer chunk saves nothing
_ON_ACCELERATOR = 65_536
_LIVE_ARRAYS = 64  # a generous count of the large arrays that a solve holds at once


def capacity_on_cpu(kept_bytes: int) -> int:
    """The most members in a chunk that is solved one by one, and so holds only what is kept."""
    members, room = _ON_CPU
    return max(1, min(members, int(room / kept_bytes)))


def capacity_in_lockstep(jaxpr: Jaxpr, room: float) -> int:
    """The most members that can be solved side by side in `room` bytes."""
    return max(1, min(_ON_ACCELERATOR, int(room / working_bytes(jaxpr))))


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
    along: list[Any] = [
        [slice(start, min(start + side, size)) for start in range(0, size, side)]
        for size, side in zip(shape, chunk, strict=True)
    ]
    return itertools.product(*along)


def extent(block: Block) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in block)
