"""Fragment distributions β(x | y): fragments per unit of x, when a particle of volume y breaks.

Each conserves volume: the integral of x β(x | y) from 0 to y is y. Any JAX function `(x, y)` that
does is a fragment distribution too, and may be singular at x = 0. `Joint`, and the classes that
speak of a pair, pool the volume of two particles that collide.
"""

from ._drops import CoulaloglouTavlarides, LuoSvendsen
from ._joint import Erosion, Feingold, FixedSize, Joint, KobayashiTanaka
from ._rain import Straub
from ._single import (
    AbstractPowerSum,
    Austin,
    Beta,
    EqualSplit,
    LogNormal,
    Parabolic,
    PartnerDependent,
    PowerLaw,
    Separable,
)

__all__ = [
    "AbstractPowerSum",
    "Austin",
    "Beta",
    "CoulaloglouTavlarides",
    "EqualSplit",
    "Erosion",
    "Feingold",
    "FixedSize",
    "Joint",
    "KobayashiTanaka",
    "LogNormal",
    "LuoSvendsen",
    "Parabolic",
    "PartnerDependent",
    "PowerLaw",
    "Separable",
    "Straub",
]
