"""What can be wrong with the input of a solve, as statuses."""

import jax.numpy as jnp
from jaxtyping import Array

from .._core.status import Code, Status, unless, worst
from .._discretise.scope import Scope
from .._population.distribution import NEGLIGIBLE, Distribution, is_resolved, negative_share
from .._population.grids import volumes


def start_status(first: Scope, *given: Distribution) -> Code:
    """Of the model and the counts. Polynomials from an earlier solve may ring."""
    counts, system = first.population[0], first.system
    may_ring = any(map(is_resolved, given)) and not system.scheme.nonnegative
    physical = negative_share(counts, volumes(system.cells.grid)) <= (
        0.5 if may_ring else NEGLIGIBLE
    )
    statuses = [
        first.system.status,
        first.status,
        unless(jnp.isfinite(first.variables), Status.BAD_PARAMETER),
        unless(physical, Status.BAD_COUNTS),
    ]
    if counts.dtype == jnp.float32:
        largest = counts.max()
        out_of_range = (largest > 1e15) | ((largest > 0) & (largest < 1e-15))
        statuses.append(unless(~out_of_range, Status.NEEDS_FLOAT64))
    return worst(*statuses)


def times_status(times: Array, t0: Array, rtol: float) -> Code:
    ordered = jnp.all(jnp.diff(times, prepend=t0) >= 0) & jnp.isfinite(times[-1] - t0)
    is_reachable = (times.dtype != jnp.float32) | (rtol >= 1e-6)
    return worst(unless(ordered, Status.BAD_TIMES), unless(is_reachable, Status.NEEDS_FLOAT64))
