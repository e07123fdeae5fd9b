"""The linear system of an implicit step in a circuit, (I − s J) x = b.

Each tank has a dense block, and the flows couple it to those that it sends to. In a good order
these are all near each other, however long a chain or a ring is. So runs of so many tanks make
blocks that feel only the run before and the run after. Nothing depends on the accounts, so they
come last.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core import memory
from .._model.layout import Layout
from .._numerics.blocks import factorised, probed
from .implicit import Linear
from .state import Vector


def live_inverse(
    layout: Layout,
    own: list[Float[Array, "tanks entries entries"]],
    exchange: Linear,
    shift: Array,
    live: Vector,
    scales: Vector,
) -> Linear:
    """For the `live` entries, from each tank's `own` Jacobian and that of the `exchange`."""
    (order, run), width = layout.banded_order(), max(block.shape[1] for block in own)
    in_tanks = len(order) * width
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
        return ordered(vector[:in_tanks].reshape(-1, width)).reshape(runs, size)

    def as_vector(rows: Array) -> Vector:
        return jnp.pad(
            rows.reshape(-1, width)[np.argsort(order)].ravel(), (0, len(scales) - in_tanks)
        )

    live = as_runs(live)
    before, flows, after = probed(
        lambda x: live * as_runs(exchange(as_vector(live * x))), runs, size
    )
    padded = [jnp.pad(block, [(0, 0), *[(0, width - block.shape[1])] * 2]) for block in own]
    blocks = ordered(jnp.concatenate(padded))
    diagonal = jnp.einsum("rtij,ts->rtisj", blocks, np.eye(run)).reshape(flows.shape)
    jacobian = flows + jnp.where(live[:, :, None] * live[:, None], diagonal, 0)
    # LAPACK picks its pivots by size, so entries that are 1e-20 times as small must count as much.
    weights = jnp.where(live, as_runs(1 / scales), 1)
    matrix = -shift * before, jnp.eye(size) - shift * jacobian, -shift * after
    solve = factorised(tuple(weights[..., None] * part for part in matrix))  # type: ignore[arg-type]
    return lambda right: as_vector(solve(weights * live * as_runs(right)))
