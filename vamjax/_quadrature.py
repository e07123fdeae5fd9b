"""Quadrature over cells that may span decades, or start at a singularity at 0."""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ._errors import InputError

MOST_PER_CELL = 64.0
"""A cell up to h holds at most this many particles per volume h.

The count in a cell from 0 may be infinite while the volume is finite. Any cap above 2 leaves VAM unchanged,
because it keeps only the volume of such a cell.
"""

_PANELS, _PANEL_RATIO = 20, 3.0


@functools.cache
def gauss(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre nodes and weights on [0, 1]."""
    x, w = np.polynomial.legendre.leggauss(nodes)
    return (x + 1) / 2, w / 2


def log_rule(
    lower: Any, upper: Any, nodes: int = 8, *, crowd_upper: bool = False
) -> tuple[Float[Array, "nodes ..."], Float[Array, "nodes ..."]]:
    """Nodes and weights that are Gaussian in log x. An interval from 0 gets no weight.

    `crowd_upper` gathers them towards the upper end, for a singularity there.
    """
    u, w = (a.reshape(-1, *[1] * jnp.ndim(lower + upper)) for a in gauss(nodes))
    if crowd_upper:
        u, w = u**2, 2 * u * w
    span = log_ratio(lower, upper)
    x = upper * jnp.exp(-span * u)
    return x, x * span * w


def log_ratio(lower: Any, upper: Any) -> Array:
    """ln(upper / lower), accurate for narrow cells too; 0 where `lower` is 0."""
    lower = jnp.where(lower > 0, lower, upper)
    return jnp.log1p((upper - lower) / lower)


def moments_from_zero(
    density: Callable[[Array], Array], upper: Float[Array, ""], degree: int
) -> Float[Array, " degree+1"]:
    """∫ (x / upper)^k density(x) dx from 0 to `upper`, for k = 0 … degree.

    Panels shrink geometrically towards 0 and the rest is summed as a geometric series, which is
    exact for a power law however slowly it converges.
    """
    tops = _PANEL_RATIO ** -np.arange(_PANELS)
    z, w = log_rule(tops / _PANEL_RATIO, tops, nodes=10)
    panels = jnp.sum(powers(z, degree) * (w * upper * density(z * upper)), axis=1)
    last, before = panels[:, -1], panels[:, -2]
    # Below the square root of the smallest float, the ratio's derivative would overflow.
    matters = before > 1e-15 * panels.sum(axis=1) + jnp.finfo(before.dtype).tiny ** 0.5
    ratio = jnp.minimum(jnp.where(matters, last, 0) / jnp.where(matters, before, 1), 1 - 1e-4)
    moments = panels.sum(axis=1) + last * ratio / (1 - ratio)
    return moments.at[0].min(MOST_PER_CELL * moments[1])


def powers(x: Any, degree: int) -> Float[Array, "degree+1 ..."]:
    """1, x, … x^degree along a new first axis."""
    return jnp.stack([jnp.ones_like(x), *(x**k for k in range(1, degree + 1))])


def shifted(moments: Float[Array, "degree+1 ..."], scale: Any, shift: Any) -> Array:
    """From the moments of z, those of scale z + shift."""
    return jnp.stack(
        [
            sum(math.comb(k, m) * scale**m * shift ** (k - m) * moments[m] for m in range(k + 1))
            for k in range(len(moments))
        ]
    )


def cell_moments(
    density: Callable[[Array], Array], edges: Float[Array, " cells+1"], degree: int
) -> Float[Array, "degree+1 cells"]:
    """∫ ξ^k density(x) dx over each cell, where ξ runs from −1 to 1 across it."""
    lower, upper = edges[:-1], edges[1:]
    x, w = log_rule(lower, upper, nodes=16)
    xi = (2 * x - lower - upper) / (upper - lower)
    moments = jnp.sum(powers(xi, degree) * (w * density(x)), axis=1)
    first = shifted(moments_from_zero(density, edges[1], degree), 2, -1)
    return moments.at[:, 0].set(jnp.where(edges[0] == 0, first, moments[:, 0]))


def rule_from_zero(
    upper: Any, nodes: int = 24
) -> tuple[Float[Array, " nodes"], Float[Array, " nodes"]]:
    """Nodes and weights on [0, upper] that crowd towards 0, for where a series cannot be summed."""
    u, w = gauss(nodes)
    return upper * u**6, upper * 6 * u**5 * w


def accepts(function: Any, arguments: int) -> bool:
    """Whether `function` can be called with that many arguments."""
    try:
        inspect.signature(function).bind(*range(arguments))
    except TypeError:
        return False
    except ValueError:  # it has no signature to go by
        pass
    return True


def elementwise(function: Callable[..., Any]) -> Callable[..., Array]:
    """Broadcast a function that may be written for scalars only, as a neural network is."""

    def scalar(*sizes: Array) -> Array:
        if not accepts(function, len(sizes)):
            name = getattr(function, "__name__", type(function).__name__)
            raise InputError(
                f"{name} cannot be called with {len(sizes)} sizes, as its place needs. In 2-D "
                "each particle has two; Separable builds that from two 1-D functions."
            )
        try:
            return jnp.asarray(function(*sizes), dtype=float).reshape(())
        except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
            raise InputError(
                "A function in the model is not written in JAX. Use jax.numpy in place of numpy "
                "and math, and jnp.where in place of if."
            ) from error

    return jnp.vectorize(scalar)
