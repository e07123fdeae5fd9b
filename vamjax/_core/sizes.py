"""Spheres and bases: the two conversions that measured and simulated sizes share. No JAX."""

import math
from typing import Any, Literal, get_args

from .errors import unknown

Basis = Literal["number", "area", "volume", "mass"]
Diameter = Literal["volume", "collision", "mobility", "aerodynamic"]
"""Which diameter an instrument reports; "volume" is that of the solid sphere."""

_VOLUME_POWER = {"number": 0.0, "area": 2 / 3, "volume": 1.0, "mass": 1.0}


def sphere_volume(diameter: Any) -> Any:
    """The volume of a sphere, π d³ / 6: the size x that grids and kernels work in."""
    return math.pi / 6 * diameter**3


def sphere_diameter(volume: Any) -> Any:
    """The diameter of the sphere with this volume."""
    return (6 / math.pi * volume) ** (1 / 3)


def volume_power(basis: str) -> float:
    """A particle of volume x weighs x to this power on `basis`; density is the same for all."""
    if basis not in _VOLUME_POWER:
        raise unknown("basis", basis, _VOLUME_POWER)
    return _VOLUME_POWER[basis]


def check_diameter(kind: str | None) -> None:
    if kind not in (None, *get_args(Diameter)):
        raise unknown("kind of diameter", kind, get_args(Diameter))
