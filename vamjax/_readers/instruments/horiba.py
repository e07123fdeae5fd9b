"""Horiba LA laser sizers."""

from typing import ClassVar

from .family import Family


class Horiba(Family):
    """q is the percentage between a size and the one before it."""

    name = "Horiba LA"
    signatures: ClassVar = [
        (r"(?:q|undersize) ?\(%\)", r"d\(v, ?0[.,]5\).*|(?:median size|diametre median).*")
    ]
    conventions: ClassVar = {"size_at": "upper", "value_form": "per_class", "basis": "volume"}
