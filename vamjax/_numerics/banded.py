"""Linear systems that are banded but for running sums from the far end, solved in O(n).

A *running sum* of x gathers all entries beyond i, as the volume that falls into a cell does:

    S[i] = passes[i + 1] S[i + 1] + leaks[i + 1] x[i + 1].

A row i of the system has weights on x[i − w … i + w], and on each S[i + w]. Gaussian elimination
keeps that form, since the recurrence rewrites the row before in terms of the next entry and the
next sum. There is no pivoting, so the result does not depend on how rows and columns are scaled,
and the diagonal must be strong, as it is in an implicit step.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

Line = Float[Array, " n"]
PerSum = Float[Array, "sums n"]


class Banded(NamedTuple):
    near: Float[Array, "2w+1 n"]  # the weights on x, from x[i − w] up
    far: PerSum  # those on S[i + w]
    passes: PerSum
    leaks: PerSum

    @classmethod
    def of(
        cls, linear: Callable[[Line, PerSum], Line], reach: int, passes: PerSum, leaks: PerSum
    ) -> "Banded":
        """From a map of x and its sums, each entry of which reads both within ± `reach` of it."""
        width, inputs, index = 2 * reach + 1, len(passes) + 1, jnp.arange(passes.shape[1])
        # No entry reads two teeth of a comb, so one call gives a whole set of weights.
        combs = lax.rem(index, width) == np.arange(width)[:, None]
        probes = np.eye(inputs)[:, None, :, None] * combs[:, None]
        answers = jax.vmap(jax.vmap(lambda probe: linear(probe[0], probe[1:])))(probes)

        def weights(offset: int) -> Array:
            teeth = [jnp.where(combs[(k - offset) % width], answers[:, k], 0) for k in range(width)]
            return sum(teeth[1:], teeth[0])

        near, far = [], jnp.zeros_like(passes)
        for offset in range(-reach, reach + 1):
            found = weights(offset)
            near.append(found[0] + jnp.sum(far * _ahead(leaks, offset), axis=0))
            far = found[1:] + far * _ahead(passes, offset)
        return cls(jnp.stack(near), far, passes, leaks)


class _Row(NamedTuple):
    near: Array
    far: Array

    def extended(self, passes: Array, leaks: Array) -> "_Row":
        """The same row, in terms of one more entry and the next sums."""
        return _Row(jnp.append(self.near, jnp.sum(self.far * leaks)), self.far * passes)


class BandedLU(eqx.Module):
    """The factors of a `Banded` system. Calling it solves the system."""

    multipliers: Float[Array, "n w"]
    per_pivot: Line
    rows: _Row  # beyond the diagonal, over the pivots
    onward: tuple[Array, Array]  # the passes and leaks of each row's last entry

    def __init__(self, system: Banded) -> None:
        reach = len(system.near) // 2

        def eliminate(earlier: list[_Row], given: tuple[_Row, Array, Array]) -> tuple:
            row, *onward = given
            earlier, multipliers = [above.extended(*onward) for above in earlier], []
            for above in earlier:
                multiplier = row.near[0] / above.near[0]
                row = _Row(
                    (row.near - multiplier * above.near)[1:], row.far - multiplier * above.far
                )
                multipliers.append(multiplier)
            return [*earlier[1:], row], (jnp.stack(multipliers), row)

        self.onward = _ahead(system.passes, reach).T, _ahead(system.leaks, reach).T
        before = [_Row(jnp.ones(2 * reach - i), jnp.zeros(len(system.far))) for i in range(reach)]
        given = _Row(system.near.T, system.far.T), *self.onward
        rows: _Row
        self.multipliers, rows = lax.scan(eliminate, before, given)[1]
        self.per_pivot = jnp.reciprocal(rows.near[:, 0])
        self.rows = jax.tree.map(
            lambda x: x * self.per_pivot[:, None], _Row(rows.near[:, 1:], rows.far)
        )

    def __call__(self, right: Line) -> Line:
        def forward(behind: list[Array], given: tuple[Array, Array]) -> tuple[list[Array], Array]:
            value = given[0] - _dot(given[1], behind)
            return [*behind[1:], value], value

        def backward(known: tuple[list[Array], list[Array]], given: tuple) -> tuple:
            (ahead, sums), (value, row, passes, leaks) = known, given
            value = value - _dot(row.near, ahead) - _dot(row.far, sums)
            sums = [passes[k] * total + leaks[k] * ahead[-1] for k, total in enumerate(sums)]
            return ([value, *ahead[:-1]], sums), value

        window, sums = ([jnp.zeros(())] * part.shape[1] for part in self.rows)
        reduced = lax.scan(forward, window, (right, self.multipliers))[1]
        given = reduced * self.per_pivot, self.rows, *self.onward
        return lax.scan(backward, (window, sums), given, reverse=True)[1]


def inverse(matrix: Float[Array, "k k"]) -> Float[Array, "k k"]:
    """Of a few rows, likewise without pivoting. A call to LAPACK would take longer than a step."""

    def eliminate(i: Array, both: Array) -> Array:
        row = both[i] / both[i, i]
        return jnp.where(jnp.arange(k)[:, None] == i, row, both - both[:, i, None] * row)

    k = len(matrix)
    return lax.fori_loop(0, k, eliminate, jnp.hstack([matrix, jnp.eye(k)]))[:, k:]


def _dot(weights: Array, values: list[Array]) -> Array | int:
    """Term by term, so that a loop keeps the values in registers."""
    return sum(weights[k] * value for k, value in enumerate(values))


def _ahead(values: PerSum, offset: int) -> PerSum:
    """Entry i + offset in the place of entry i, and 0 beyond the ends."""
    return lax.pad(values, jnp.zeros((), values.dtype), [(0, 0, 0), (-offset, offset, 0)])
