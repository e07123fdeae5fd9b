"""The sizes at which a function switches between formulas, with their derivatives.

When the cut in `jnp.where(x < cut, n, 0)` moves, the integral changes, but no sample of the
function does, so differentiating a fixed rule gives 0. The cut must be an end of the rule's panels,
and move with it. Each comparison a < b in the traced function has a *margin* a − b, which is smooth
where the function is not. A jump is a root of a margin, and has the derivatives of that root.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._runtime.programs import margins_of

_MOST_JUMPS = 16


def jumps(function: Callable[[Array], Array], cuts: Float[Array, " n"]) -> Float[Array, " jumps"]:
    """Where comparisons in `function` change between `cuts`, in order; spares are the last cut."""
    traced = jax.make_jaxpr(function)(cuts[0])
    if not jax.eval_shape(lambda x: margins_of(traced, [x]), cuts[0]):
        return jnp.zeros(0)

    @jax.vmap
    def margins(x: Array) -> Array:
        return jnp.concatenate(margins_of(traced, [x]))

    positive = margins(cuts) > 0
    changes = jnp.cumsum(positive[:-1] != positive[1:])
    first_few = jnp.minimum(jnp.searchsorted(changes, np.arange(_MOST_JUMPS) + 1), len(changes) - 1)
    interval, comparison = jnp.divmod(first_few, positive.shape[1])
    starts_positive = positive[interval, comparison]

    def margin(x: Array) -> Array:
        return margins(x)[np.arange(_MOST_JUMPS), comparison]

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        before = (margin(middle) > 0) == starts_positive
        return jnp.where(before, middle, bracket[0]), jnp.where(before, bracket[1], middle)

    root, _ = lax.fori_loop(0, 52, halve, (cuts[interval], cuts[interval + 1]))
    value, derivative = jax.jvp(margin, (root,), (root,))  # the derivative by ln x
    crosses = jnp.isfinite(value) & jnp.isfinite(derivative) & (derivative != 0)
    change = jnp.where(crosses, value - lax.stop_gradient(value), 0)
    root = root * (1 - change / lax.stop_gradient(jnp.where(crosses, derivative, 1)))
    return _in_order(jnp.where(np.arange(_MOST_JUMPS) < changes[-1], root, cuts[-1]))


def _in_order(few: Float[Array, " n"]) -> Float[Array, " n"]:
    """A sort by counting, which a solve that runs as one kernel can hold."""
    index = np.arange(len(few))
    before = (few < few[:, None]) | (few == few[:, None]) & (index < index[:, None])
    return jnp.where(before.sum(axis=1) == index[:, None], few, 0).sum(axis=1)
