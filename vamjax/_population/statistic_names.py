"""Statistics by name, such as "D50_volume", "D[3,2]" and "M0". No JAX."""

import re
from typing import TYPE_CHECKING, Literal, NamedTuple

from .._core.errors import InputError
from .._core.sizes import Basis, volume_power

if TYPE_CHECKING:
    from jaxtyping import Array

    from .statistics import AbstractCounts

_NUMBER = r"(\d+(?:\.\d+)?)"
_PATTERNS = [
    ("quantile", f"D{_NUMBER}"),
    ("mean", rf"D\[ ?{_NUMBER} ?, ?{_NUMBER} ?\]"),
    ("moment", f"M{_NUMBER}"),
    ("moment", rf"M\[{_NUMBER}\]"),
    ("moment", rf"M\[ ?{_NUMBER} ?, ?{_NUMBER} ?\]"),
]


def is_statistic(name: str) -> bool:
    """Whether a plain word is taken by a statistic. D50 alone is not, since it lacks a basis."""
    return bool(re.fullmatch(r"M\d+|D\d+_(number|area|volume|mass)", name))


def reads_as_statistic(name: str) -> bool:
    """Whether it names one, given a basis."""
    return any(re.fullmatch(pattern, name.partition("_")[0]) for _, pattern in _PATTERNS)


class Statistic(NamedTuple):
    kind: Literal["quantile", "mean", "moment"]
    numbers: tuple[float, ...]
    basis: Basis | None = None

    @classmethod
    def named(cls, name: str, basis: Basis | None = None) -> "Statistic":
        """`basis` serves a quantile that states none."""
        bare, _, stated = name.partition("_")
        matches = ((kind, re.fullmatch(pattern, bare)) for kind, pattern in _PATTERNS)
        found = [(kind, tuple(map(float, match.groups()))) for kind, match in matches if match]
        if not found:
            raise InputError(f'Unknown statistic {name!r}. Write it like "D50", "D[3,2]" or "M0".')
        kind, numbers = found[0]
        if kind != "quantile":
            if stated:
                raise InputError(f'Only quantiles have a basis. Write "{bare}".')
            if kind == "mean" and numbers[0] == numbers[1]:
                raise InputError("D[p, q] needs p ≠ q: try D[3,2] or D[4,3].")
            return cls(kind, numbers)  # type: ignore[arg-type]
        if not (stated or basis):
            raise InputError(f'Say what {name} is a share of: "{name}_volume" or "{name}_number".')
        if not 0 < numbers[0] < 100:
            raise InputError(f"A quantile lies between D0 and D100, unlike {name}.")
        volume_power(stated or str(basis))
        return cls("quantile", numbers, stated or basis)  # type: ignore[arg-type]

    @property
    def unit(self) -> str:
        """In SI."""
        power = 3 * (sum(self.numbers) - 1) if self.kind == "moment" else 1
        return "" if power == 0 else "m" if power == 1 else f"m^{power:g}"

    @property
    def unit_in_a_stream(self) -> str:
        """There a moment is per second, and not per m³."""
        if self.kind != "moment":
            return self.unit
        return f"m^{3 * self.numbers[0]:g}/s" if self.numbers[0] else "1/s"

    @property
    def is_planar(self) -> bool:
        """Whether it is one of two properties."""
        return self.kind == "moment" and len(self.numbers) == 2

    def of(self, counts: "AbstractCounts") -> "Array":
        if self.kind == "mean":
            return counts.mean_diameter(*self.numbers)
        if self.basis:
            return counts.diameter_quantile(self.numbers[0] / 100, basis=self.basis)
        return counts.moment(self.numbers if self.is_planar else self.numbers[0])
