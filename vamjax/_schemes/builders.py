"""For each number of dimensions, what builds each mechanism's term on pivots."""

from typing import Any

from .._mechanisms import CollisionalBreakage
from . import breakage, planar

SECTIONAL: dict[int, dict[type, Any]] = {
    1: {CollisionalBreakage: breakage.collisional},
    2: {CollisionalBreakage: planar.collisional},
}
