"""The schemes that a case file can name."""

from .finite_volume import FiniteVolume
from .fixed_pivot import FixedPivot
from .galerkin import Galerkin
from .vam import VAM

__all__ = ["VAM", "FiniteVolume", "FixedPivot", "Galerkin"]
