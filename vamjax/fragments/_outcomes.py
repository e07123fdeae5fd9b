"""The pieces of which the outcome of a collision is made. Each costs a few numbers for a pair.

Their arrays have a last axis over the pairs, and may have others before it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from .._core.types import Number


class Pieces(NamedTuple):
    """So many fragments of one volume."""

    number: Number
    size: Number


class Remnant(NamedTuple):
    """One partner, with its volume changed. A chip may be far below the rounding of the whole."""

    change: Array
    of_larger: bool = True


class Rubble(NamedTuple):
    """A volume of fragments whose density goes as x^exponent, up to the largest."""

    volume: Array
    largest: Array
    exponent: Number


class Spread(NamedTuple):
    """A volume of fragments with one smooth density for all pairs, of any scale."""

    volume: Array
    density: Callable[[Array], Array]


class Family(NamedTuple):
    """A volume of fragments with a smooth density(x, width), of any scale. Each pair has a width.

    The density is tabled at the rising widths `nodes`, whose range holds all others.
    """

    volume: Array
    density: Callable[[Array, Array], Array]
    width: Array
    nodes: np.ndarray


class Arbitrary(NamedTuple):
    """A volume of fragments with a density(x, y, z). This alone costs cells for a pair."""

    volume: Array
    density: Callable[[Array, Array, Array], Number]


Outcome = list[Pieces | Remnant | Rubble | Spread | Family | Arbitrary]
