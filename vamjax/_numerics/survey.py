"""Where to cut an integral over a function of which nothing is known.

The cuts are searched for without derivatives. The integral is then a fixed rule between them, which
`jit`, `vmap` and `grad` treat like any other.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from .jumps import jumps
from .quadrature import merge

Density = Callable[[Array], Array]

_ROUNDS = 8
_CUTS_PER_ROUND = 84


class Survey(NamedTuple):
    """Increasing cuts between which a density is smooth, and the estimated relative error."""

    cuts: Float[Array, " cuts"]
    error: Float[Array, ""]


def survey(density: Density, scan: Float[Array, " scan"], section: Density | None = None) -> Survey:
    """The increasing sizes `scan`, with more where `density` needs them, and at its jumps.

    If `density` is a sum over another property, its jumps are looked for in one `section` of it.
    """
    # Each panel is sampled at nine even steps of ln x, ends included. Their eighth difference is
    # nearly 0 for a smooth function, but not if a single sample feels a jump or a peak's far tail.
    # Each round shares its new cuts among the panels by that measure. They take the places of
    # spare cuts, which wait at the upper end.
    scan = lax.stop_gradient(scan)
    tolerance = max(1e-9, 100 * float(jnp.finfo(scan.dtype).eps))

    def unfinished(state: tuple[Array, Survey]) -> Array:
        rounds, found = state
        return (rounds < _ROUNDS) & (found.error > tolerance)

    def refine(state: tuple[Array, Survey]) -> tuple[Array, Survey]:
        rounds, found = state
        errors = _errors(density, found.cuts)
        needs = jnp.where(errors > tolerance / 100, jnp.cbrt(errors), 0)
        return rounds + 1, Survey(_split(found.cuts, needs), errors.sum())

    padded = jnp.append(scan, jnp.full(_ROUNDS * _CUTS_PER_ROUND, scan[-1]))
    start = jnp.asarray(0), Survey(padded, jnp.ones((), scan.dtype))
    _, (cuts, error) = lax.while_loop(unfinished, refine, start)
    abrupt = jumps(section or density, cuts)
    return Survey(merge(abrupt, cuts)[0] if len(abrupt) else cuts, error)


def _between(lower: Array, upper: Array, share: ArrayLike) -> Array:
    """A share of the way in ln x. Both ends are exact, so no jump falls between two panels."""
    return jnp.where(share == 1, upper, lower * jnp.exp(share * jnp.log(upper / lower)))


def _errors(density: Density, cuts: Float[Array, " panels+1"]) -> Float[Array, " panels"]:
    """Each panel's error, as a share of the number plus a share of the volume."""

    samples = np.linspace(0, 1, 9)[:, None]
    difference = np.array([[(-1) ** k * math.comb(8, k) / 128] for k in range(9)])

    def share(amounts: Array) -> Array:
        total = jnp.abs(amounts).sum() / len(amounts)
        return jnp.abs(jnp.sum(difference * amounts, axis=0)) / jnp.where(total > 0, total, 1)

    x = _between(cuts[:-1], cuts[1:], samples)
    number = jnp.log(cuts[1:] / cuts[:-1]) * x * lax.stop_gradient(density(x))
    number = jnp.where(jnp.isfinite(number), number, 0)
    return share(number) + share(number * (x / cuts[-1]))


def _split(cuts: Float[Array, " panels+1"], needs: Float[Array, " panels"]) -> Array:
    """`cuts` with new ones in each panel by its need, and as many fewer at the upper end."""
    running = jnp.cumulative_sum(needs, include_initial=True)
    added = jnp.round(_CUTS_PER_ROUND * running / jnp.where(running[-1] > 0, running[-1], 1))
    index = np.arange(len(cuts))
    places = index + added.astype(int)  # where each old cut goes
    panel = jnp.minimum(jnp.searchsorted(places, index, side="right") - 1, len(needs) - 1)
    share = (index - places[panel]) / (places[panel + 1] - places[panel])
    return _between(cuts[panel], cuts[panel + 1], share)
