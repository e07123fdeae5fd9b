"""Rates that depend on a particle's volume x, and factors that depend on time.

A rate of breakage or removal is in 1/s, and one of growth in m³/s. A plain number is a rate too,
and so is any JAX function `(x)`.
"""

from ._fall_speeds import Beard, RogersYau
from ._of_size import Austin, DiameterGrowth, Neural, Power, Separable, SpecificEnergy
from ._tables import AbstractTable as AbstractTable
from ._tables import Ramps, Steps
from ._turbulent import AlopaeusLaakkonen, CoulaloglouTavlarides, Kusters, LuoSvendsen
from ._walls import BoundaryLayerWallLoss, BoxWallLoss, SphereWallLoss

__all__ = [
    "AlopaeusLaakkonen",
    "Austin",
    "Beard",
    "BoundaryLayerWallLoss",
    "BoxWallLoss",
    "CoulaloglouTavlarides",
    "DiameterGrowth",
    "Kusters",
    "LuoSvendsen",
    "Neural",
    "Power",
    "Ramps",
    "RogersYau",
    "Separable",
    "SpecificEnergy",
    "SphereWallLoss",
    "Steps",
]
