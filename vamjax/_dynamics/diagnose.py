"""The value of each of the `DIAGNOSTICS` in one tank."""

import jax.numpy as jnp
from jaxtyping import Array

from .._discretise.change import Population
from .._discretise.scope import Scope
from .._population.distribution import negative_share
from .._population.grids import in_first_cells, volumes
from .._results.diagnostics import DIAGNOSTICS
from .state import FullState
from .tank import Tank


def shares(tank: Tank, start: Population, t: Array, state: FullState, piles_up: bool) -> Array:
    """The share for each of `DIAGNOSTICS` at one time.

    Losses are shares of the throughput, since a tank may hold far less than has passed through it.
    """
    system, cells, account = tank.system, tank.system.cells, state.account
    first, now = system.scheme.particles(start), system.scheme.particles(state.population)
    gained = cells.volume_in_cells(now - first)
    throughput = cells.totals(first) + account.entered
    lost = account.underflow + account.overflow
    imbalance = cells.totals(now - first) + lost - account.added

    def of_throughput(amounts: Array) -> Array:
        return jnp.max(jnp.abs(amounts) / throughput)

    # Where redistribution can lack room, only what the fragments conserve counts as lost.
    is_loss = cells.keeps_totals | (account.added == 0)
    overflow = of_throughput(account.overflow * is_loss)
    gel, sizes = jnp.zeros(()), volumes(cells.grid)
    instant = Scope(system, t, state.population, state.variables).instant
    gels = instant.runaway_size >= sizes.max()
    if instant.drift == "up":  # the last cell keeps what its particles collect
        at_top = gained[-1] / throughput
        gel = overflow + jnp.maximum(at_top, 0)
        overflow += jnp.where(at_top > DIAGNOSTICS["first_cell_share"].limit, at_top, 0)
    held = jnp.ravel(cells.totals(now) + jnp.where(account.entered > 0, 0, lost))[-1]
    is_left = held > tank.least.sum() * jnp.max(tank.units.account.added)
    # A front rings within cells, where the counts do not show it.
    signed = (now, cells.points) if instant.has_flux else (state.population[0], sizes)  # type: ignore[attr-defined]
    found = {
        "overflow_share": overflow * ~gels,
        "underflow_share": of_throughput(account.underflow * is_loss),
        "first_cell_share": in_first_cells(gained) * (piles_up & is_left) / held,
        "negative_share": negative_share(*signed) * is_left,
        "gel_share": gel * gels,
        "feed_share": instant.unfed + 0 * held,
        "nuclei_share": of_throughput(account.misplaced),
        "imbalance_share": of_throughput(imbalance),
    }
    return jnp.stack([found[name] for name in DIAGNOSTICS])
