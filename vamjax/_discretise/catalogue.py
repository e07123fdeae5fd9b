"""Importing this enters every built-in part of a model, and every scheme, into the registry."""

from .. import (  # noqa: F401
    densities,
    efficiencies,
    fragments,
    kernels,
    partitions,
    rates,
    shapes,
    velocities,
)
from .._model import process  # noqa: F401
from . import finite_volume, schemes  # noqa: F401
