"""Integrals over the fragments of one parent, however narrow or abrupt their distribution is."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from ..._core.types import Function
from ..._numerics.division import divide
from ..._numerics.quadrature import DEEPEST, SplitMoments, elementwise, landmarks, split_moments
from ..._numerics.survey import survey
from ..._runtime.traced import has_fast_path

CONSERVED = 3e-3
"""Fragments conserve an amount if they miss it by less than this share."""


def is_self_similar(fragments: object) -> bool:
    """Whether these are built-in fragments that depend on x / y alone, and say where to cut."""
    return landmarks(fragments) is not None


def fragment_moments(
    fragments: Function,
    parent: Float[Array, ""],
    tops: Float[Array, " intervals+1"],
    centres: Float[Array, " intervals"],
    scales: Float[Array, " intervals"],
    degree: int,
) -> SplitMoments:
    """`split_moments` of β(x | parent), for intervals of which the last ends at the parent."""
    # In shares z = x / y the cuts follow the parent when it moves, and no units are left.
    beta = elementwise(fragments)
    y = jnp.ones(()) if is_self_similar(fragments) else parent
    tops = jnp.where(tops < parent, divide(tops, parent), 1)

    def density(z: Array) -> Array:
        return y * beta(z * y, y)

    known = landmarks(fragments)
    if known is not None:
        smallest = jnp.finfo(tops.dtype).tiny ** 0.25  # derivatives of β go as z⁻³
        cuts, nodes = jnp.maximum(lax.stop_gradient(known), smallest), 10
    else:
        # Shares from 4e-18 to 1 − 2e-8. Chips and the cores that they leave are sampled alike.
        scan = 1 / (1 + np.exp(-2.5 * np.sinh(np.linspace(-3.47, 2.66, 513))))
        within = jnp.clip(scan, DEEPEST * tops[0], 1 - jnp.finfo(tops.dtype).eps ** 0.5)
        cuts, nodes = survey(density, within).cuts, 6
    centres, scales = divide(centres, parent), divide(scales, parent)
    return split_moments(density, tops, centres, scales, cuts, degree, nodes)


def number_of(fragments: PyTree, parent: Float[Array, ""]) -> Float[Array, ""]:
    """How many fragments a parent breaks into, which may be infinitely many."""
    if has_fast_path(fragments, "atoms"):
        return jnp.asarray(sum(number for number, _ in fragments.atoms(parent)))
    if has_fast_path(fragments, "terms"):
        weights, powers = jnp.array(fragments.terms()).T
        countless = jnp.any((powers <= 1) & (weights != 0))
        number = jnp.sum(jnp.where(weights != 0, weights * powers / (powers - 1), 0))
        return jnp.where(countless, jnp.inf, number)
    found = fragment_moments(fragments, parent, parent[None], jnp.zeros(0), jnp.zeros(0), 1)
    return jnp.where(found.countless, jnp.inf, found.lowest[0] / found.lowest[1])
