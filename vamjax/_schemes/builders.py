"""For each number of dimensions, what builds each mechanism's term on pivots."""

from typing import Any

from .._mechanisms import (
    Aggregation,
    Breakage,
    CollisionalBreakage,
    Growth,
    Inflow,
    Nucleation,
    Removal,
)
from . import breakage, flow, planar
from .aggregation import Merging
from .growth import Advection

SECTIONAL: dict[int, dict[type, Any]] = {
    1: {
        CollisionalBreakage: breakage.collisional,
        Breakage: breakage.linear,
        Aggregation: Merging,
        Growth: Advection,
        Nucleation: flow.nucleation,
        Inflow: flow.inflow,
        Removal: flow.Sink,
    },
    2: {CollisionalBreakage: planar.collisional, Breakage: planar.linear},
}
