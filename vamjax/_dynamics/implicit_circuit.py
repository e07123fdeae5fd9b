"""The linear system of an implicit step in a circuit, (I − s J) x = b.

Each tank has a dense block, and the flows couple it to those that it sends to. In a good order
these are all near each other, however long a chain or a ring is. So runs of so many tanks make
blocks that feel only the run before and the run after. Nothing depends on the accounts, so they
come last.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._core import memory
from .._core.types import Number
from .._numerics.blocks import factorised, probed
from .circuit import Network
from .implicit import MOST_DENSE, Implicit, Linear, jacobian
from .state import Vector, flattened
from .tank import Tank
from .tolerance import Tolerance


def can_factorise(network: Network) -> bool:
    return (
        bool(network.groups) and network.layout.banded_order()[1] * network.width <= 2 * MOST_DENSE
    )


class ImplicitNetwork(eqx.Module):
    """What `Rodas5P` asks of a circuit."""

    network: Network
    rtol: Number
    atol: Number

    def tie_break(self, t: Array, y: Vector) -> list[PyTree]:
        def tie_break(equation: Tank, y: Vector) -> Number:
            return Implicit(Tolerance(equation, self.rtol, self.atol)).tie_break(t, y)

        return self.network.each(tie_break, self.network.split(y))

    def inverse(self, t: Array, y: Vector, tie_break: list[PyTree], shift: Array) -> Linear:
        network, is_live = self.network, live_entries(self.network)
        own = network.each(
            lambda e, y, tie_break: jacobian(e, t, y, tie_break), network.split(y), tie_break
        )
        exchange = jax.linearize(lambda y: network.exchange(t, y, y), y)[1]
        within = live_inverse(network, y, own, exchange, shift)
        product = jax.linearize(lambda y: network(t, y, tie_break), y)[1]

        def solve(right: Vector) -> Vector:
            found = within(right)
            return jnp.where(is_live, found, right + shift * product(found))

        return solve


def live_in(equation: Tank) -> Vector:
    """1 for the population and the variables, and 0 for what only keeps count."""
    ones, zeros = (jax.tree.map(fill, equation.units) for fill in (jnp.ones_like, jnp.zeros_like))
    return flattened(zeros._replace(population=ones.population, variables=ones.variables))


def live_entries(network: Network) -> Vector:
    return network.join(network.each(live_in))


def live_inverse(
    network: Network,
    y: Vector,
    own: list[Float[Array, "tanks entries entries"]],
    exchange: Callable[[Vector], Vector],
    shift: Array,
) -> Linear:
    """For the live entries, from each tank's `own` Jacobian and that of the `exchange`."""
    (order, run), width = network.layout.banded_order(), network.width
    runs, size = -(-len(order) // run), run * width
    memory.require(
        10 * runs * size**2,
        f"Solving for {len(order):,} tanks at once, each linked to others up to {run} away,",
        "Use fewer cells or zones.",
    )

    def ordered(table: Array) -> Array:
        spare = [(0, runs * run - len(order)), *[(0, 0)] * (table.ndim - 1)]
        return jnp.pad(table[order], spare).reshape(runs, run, *table.shape[1:])

    def as_runs(vector: Vector) -> Array:
        return ordered(network.table(vector)).reshape(runs, size)

    def as_vector(rows: Array) -> Vector:
        return jnp.append(rows.reshape(-1, width)[np.argsort(order)].ravel(), 0 * network.passed(y))

    live = as_runs(live_entries(network))
    before, flows, after = probed(
        lambda x: live * as_runs(exchange(as_vector(live * x))), runs, size
    )
    padded = [jnp.pad(block, [(0, 0), *[(0, width - block.shape[1])] * 2]) for block in own]
    blocks = ordered(jnp.concatenate(padded))
    diagonal = jnp.einsum("rtij,ts->rtisj", blocks, np.eye(run)).reshape(flows.shape)
    slopes = flows + jnp.where(live[:, :, None] * live[:, None], diagonal, 0)
    # LAPACK picks its pivots by size, so entries that are 1e-20 times as small must count as much.
    weights = jnp.where(live, as_runs(1 / network.scales(y)), 1)
    matrix = -shift * before, jnp.eye(size) - shift * slopes, -shift * after
    solve = factorised(tuple(weights[..., None] * part for part in matrix))  # type: ignore[arg-type]
    return lambda right: as_vector(solve(weights * live * as_runs(right)))
