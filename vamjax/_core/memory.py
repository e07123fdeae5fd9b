"""Refuse work that cannot fit in memory, before any of it is allocated."""

import os
from numbers import Integral

from . import machine
from .errors import InputError


def limit() -> float:
    """Bytes that one computation may take: `VAMJAX_MEMORY_GB`, or half of what there is."""
    stated = os.environ.get("VAMJAX_MEMORY_GB")
    if stated is None:
        return machine.memory() / 2
    try:
        return float(stated) * 1e9
    except ValueError:
        raise InputError(f"VAMJAX_MEMORY_GB must be a number, not {stated!r}.") from None


def check_whole(name: str, value: object, least: int | None = None) -> None:
    """Raise unless it is a whole number that a machine's integers can hold."""
    if isinstance(value, Integral) and abs(int(value)) >= 2**63:
        raise InputError(f"{name} has over 18 digits, which is far too large. Correct it.")
    if not isinstance(value, Integral) or (least is not None and int(value) < least):
        limit = f" of at least {least}" * (least is not None)
        raise InputError(f"{name} must be a whole number{limit}, not {value!r}.")


def require(floats: float, what: str, remedy: str) -> None:
    """Raise unless `floats` double-precision numbers fit within the limit."""
    needed = 8 * min(floats, 1e300)
    if needed > limit():
        size = format(needed / 1e9, ",.1f" if needed < 1e21 else ".1e")
        raise InputError(
            f"{what} would need about {size} GB of memory; the limit is "
            f"{limit() / 1e9:,.1f} GB (half of this machine's or container's, unless "
            f"VAMJAX_MEMORY_GB is set). {remedy}"
        )
