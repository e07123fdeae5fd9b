"""Quadrature over cells that may span decades, or start at a singularity at 0."""

import functools
import inspect
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._core.errors import InputError
from .._core.types import Function, Number
from .division import divide

MOST_PER_CELL = 64.0
"""A cell up to h holds at most this many particles per volume h.

The count in a cell from 0 may be infinite while its volume is finite. Any cap above 2 leaves VAM
unchanged, because it keeps only the volume of such a cell.
"""

_PANELS, _PANEL_RATIO = 20, 3.0
_SLOWEST_DECAY = 1 - 1e-4
_SPREADS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 24, 32])

DEEPEST = _PANEL_RATIO ** (2 - _PANELS)
"""An interval from 0 is taken to hold a power law below this share of its upper end."""


class SplitRule(NamedTuple):
    """Nodes and weights in panels that each lie within one interval."""

    x: Float[Array, "nodes panels"]
    w: Float[Array, "nodes panels"]
    interval: Int[Array, " panels"]
    ends: Int[Array, " intervals"]  # the panel that follows each interval
    floor: Float[Array, ""]  # where the first panel starts


class SplitMoments(NamedTuple):
    """Moments over adjoining intervals, of which the lowest starts at 0."""

    lowest: Float[Array, " degree+1"]  # of x over that interval's upper end
    others: Float[Array, "degree+1 intervals"]
    countless: Bool[Array, ""]  # whether the number in the lowest is infinite


@functools.cache
def gauss(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre nodes and weights on [0, 1]."""
    x, w = np.polynomial.legendre.leggauss(nodes)
    return (x + 1) / 2, w / 2


def log_rule(
    lower: Array | np.ndarray,
    upper: Array | np.ndarray,
    nodes: int = 8,
    *,
    crowd_upper: ArrayLike = False,
) -> tuple[Float[Array, "nodes ..."], Float[Array, "nodes ..."]]:
    """Nodes and weights that are Gaussian in log x. An interval from 0 gets no weight.

    `crowd_upper` gathers them towards the upper end, for a singularity there.
    """
    u, w = (a.reshape(-1, *[1] * jnp.ndim(lower + upper)) for a in gauss(nodes))
    u, w = u * (1 + crowd_upper * (u - 1)), w * (1 + crowd_upper * (2 * u - 1))
    span = log_ratio(lower, upper)
    x = upper * jnp.exp(-span * u)
    return x, x * span * w


def log_ratio(lower: Array | np.ndarray, upper: Array | np.ndarray) -> Array:
    """ln(upper / lower), accurate for narrow cells too; 0 where `lower` is 0."""
    lower = jnp.where(lower > 0, lower, upper)
    return jnp.log1p(divide(upper - lower, lower))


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
    rest, _ = _series(panels[:, -2], panels[:, -1], panels.sum(axis=1))
    return capped(panels.sum(axis=1) + rest)


def _series(before: Array, last: Array, total: Array) -> tuple[Array, Array]:
    """The sum of the geometric series that follows two terms, and its ratio."""
    matters = before > 1e-15 * jnp.abs(total)
    ratio = divide(jnp.where(matters, last, 0), jnp.where(matters, before, 1))
    ratio = jnp.minimum(ratio, _SLOWEST_DECAY)
    return last * ratio / (1 - ratio), ratio


def capped(moments: Float[Array, " degree+1"]) -> Float[Array, " degree+1"]:
    """The moments of an interval from 0, with its count held to `MOST_PER_CELL`."""
    return moments.at[0].min(MOST_PER_CELL * moments[1])


def powers(x: Array, degree: int) -> Float[Array, "degree+1 ..."]:
    """1, x, … x^degree along a new first axis."""
    return jnp.stack([jnp.ones_like(x), *(x**k for k in range(1, degree + 1))])


def shifted(moments: Float[Array, "degree+1 ..."], scale: Number, shift: Number) -> Array:
    """From the moments of z, those of scale z + shift."""
    return jnp.stack(
        [
            sum(math.comb(k, m) * scale**m * shift ** (k - m) * moments[m] for m in range(k + 1))
            for k in range(len(moments))
        ]
    )


def around(centre: ArrayLike, spread: ArrayLike) -> Float[Array, " cuts"]:
    """Cuts that resolve a peak, and its tails if they fall exponentially or faster."""
    return jnp.asarray(centre + spread * np.concatenate([-_SPREADS[::-1], [0.0], _SPREADS]))


def split_rule(
    tops: Float[Array, " intervals"], cuts: Float[Array, " cuts"], nodes: int
) -> SplitRule:
    """A rule for the intervals from 0 that end at `tops`, split at increasing `cuts`.

    The first two panels have a fixed ratio, and the last is ready for a singularity at its top.
    """
    end = tops[-1]
    ladder = tops[0] * _PANEL_RATIO ** np.arange(2 - _PANELS, 0)
    cuts = jnp.minimum(jnp.append(cuts, end), end * (1 - jnp.finfo(end.dtype).eps ** 0.5))
    points, places = merge(jnp.append(ladder, tops), cuts)
    points = jnp.append(points[0] / _PANEL_RATIO ** np.array([2, 1]), points)
    ends = places[len(ladder) :] + 2
    # By place, not by size: an empty panel at an edge still carries that edge's derivative.
    interval = jnp.searchsorted(ends, np.arange(len(points) - 1), side="right")
    x, w = log_rule(points[:-1], points[1:], nodes, crowd_upper=points[1:] == end)
    return SplitRule(x, w, interval, ends, points[0])


def split_moments(
    density: Callable[[Array], Array],
    tops: Float[Array, " intervals+1"],
    centres: Float[Array, " intervals"],
    scales: Float[Array, " intervals"],
    cuts: Float[Array, " cuts"],
    degree: int,
    nodes: int,
) -> SplitMoments:
    """∫ ξ^k density(x) dx by `split_rule`. Above the lowest interval, ξ = (x − centre) / scale."""
    x, w, interval, ends, _ = split_rule(tops, cuts, nodes)
    inside = x < tops[-1]
    values = density(jnp.where(inside, x, tops[-1] / 2))
    counted = inside & ((w > 0) | jnp.isfinite(values))  # an empty panel may sit on a singularity
    xi = divide(x - jnp.append(0, centres)[interval], jnp.append(tops[0], scales)[interval])
    panels = jnp.sum(powers(xi, degree) * (w * jnp.where(counted, values, 0)), axis=1)
    moments = _run_sums(panels.T, interval, ends).T
    rest, ratio = _series(panels[:, 1], panels[:, 0], moments[:, 0])
    return SplitMoments(moments[:, 0] + rest, moments[:, 1:], ratio[0] >= _SLOWEST_DECAY)


def rule_from_zero(
    upper: Array, nodes: int = 24
) -> tuple[Float[Array, " nodes"], Float[Array, " nodes"]]:
    """Nodes and weights on [0, upper] that crowd towards 0, for where a series cannot be summed."""
    u, w = gauss(nodes)
    return upper * u**6, upper * 6 * u**5 * w


def accepts(function: Function, arguments: int) -> bool:
    """Whether `function` can be called with that many arguments."""
    try:
        inspect.signature(function).bind(*range(arguments))
    except TypeError:
        return False
    except ValueError:  # it has no signature to go by
        pass
    return True


def elementwise(function: Function) -> Callable[..., Array]:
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


@functools.singledispatch
def landmarks(function: object) -> Array | None:
    """Arguments between which a built-in function is smooth. Any other is searched for them."""
    return None


# Nothing below sorts or scatters, since either keeps a small solve from running as one CPU kernel.
def merge(
    first: Float[Array, " n"], second: Float[Array, " m"]
) -> tuple[Float[Array, " n+m"], Int[Array, " n"]]:
    """Two increasing arrays as one, and the places of the first in it. In a tie it comes last."""
    places = jnp.searchsorted(second, first, side="right") + np.arange(len(first))
    index = np.arange(len(first) + len(second))
    earlier = jnp.searchsorted(places, index)  # how many of the first lie before each place
    latest = jnp.minimum(earlier, len(first) - 1)
    from_second = second[jnp.minimum(index - earlier, len(second) - 1)]
    return jnp.where(places[latest] == index, first[latest], from_second), places


def _run_sums(
    values: Float[Array, "n k"], run: Int[Array, " n"], ends: Int[Array, " runs"]
) -> Float[Array, "runs k"]:
    """The sum of each `run` of rows, up to its `ends`. A small sum keeps its digits."""

    def add(total: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value, continues = row
        total = jnp.where(continues, total, 0) + value
        return total, total

    _, totals = lax.scan(add, jnp.zeros_like(values[0]), (values, run == jnp.roll(run, 1)))
    return totals[ends - 1]
