"""Reasons to distrust a solve that reached its end. Each is a share with a limit."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._discretise.change import Population
from .._discretise.scope import Scope
from .._population.distribution import negative_share
from .._population.grids import in_first_cells, volumes
from .equation import Equation
from .state import FullState

Shares = Float[Array, "doubts times"]


class Doubt(NamedTuple):
    limit: float
    fate: str  # of so much of the volume
    remedy: str


DOUBTS = {
    "overflow_share": Doubt(
        1e-3,
        "has reached or left through the top of the grid",
        "Raise the grid's upper edge; if that only delays it, the model gels. See .overflow.",
    ),
    "underflow_share": Doubt(
        1e-3,
        "has left through the bottom of the grid",
        "Lower the grid's first edge, or start it at 0. See .underflow.",
    ),
    "first_cell_share": Doubt(
        0.1,
        "has piled into the first cell",
        "Sizes there are not resolved. Let the grid reach smaller sizes; if that does not help, "
        "the number of particles blows up at about that time.",
    ),
    "negative_share": Doubt(
        1e-3,
        "(or number) is negative",
        "Galerkin rings where the density is steep, and far beyond the particles: use more cells, "
        "and end the grid nearer to them. Under another scheme, tighten rtol.",
    ),
    "gel_share": Doubt(
        1e-6,
        "has run away to the top of the grid",
        "The kernel grows faster than the larger partner's volume, so it gels at once. When that "
        "happens depends on the grid, and no upper edge prevents it. Limit the kernel at large "
        "sizes, as real fall speeds do, or add the breakage that stops them.",
    ),
    "feed_share": Doubt(
        1e-3,
        "(or number) of a feed's density lies outside the grid, or varies too finely to be "
        "integrated",
        "Widen the grid, or cut the density off with jnp.where if that is meant.",
    ),
    "nuclei_share": Doubt(
        1e-2,
        "comes from putting nuclei on the grid's outermost pivot, beyond which their size lies",
        "Their number is right. Let the grid reach beyond their size.",
    ),
    "imbalance_share": Doubt(
        1e-4,
        "has appeared or vanished with no entry in the account",
        "A scheme of your own must keep volume, and a term must report what it adds or removes. "
        "With built-in parts alone, a rate is so fast that its rounding counts: check its size.",
    ),
}
AT_THE_TOP = [list(DOUBTS).index(name) for name in ("overflow_share", "gel_share")]
_LIMITS = np.array([doubt.limit for doubt in DOUBTS.values()])


def shares(
    equation: Equation, start: Population, t: Array, state: FullState, piles_up: bool
) -> Array:
    """The share for each of `DOUBTS` at one time.

    Losses are shares of the throughput, since a tank may hold far less than has passed through it.
    """
    system, cells, account = equation.system, equation.system.cells, state.account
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
        overflow += jnp.where(at_top > DOUBTS["first_cell_share"].limit, at_top, 0)
    held = jnp.ravel(cells.totals(now) + jnp.where(account.entered > 0, 0, lost))[-1]
    is_left = held > equation.least.sum() * jnp.max(equation.units.account.added)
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
    return jnp.stack([found[name] for name in DOUBTS])


def shares_over_time(
    equation: Equation, start: Population, times: Array, states: FullState, piles_up: bool
) -> Shares:
    return jax.vmap(lambda t, state: shares(equation, start, t, state, piles_up), out_axes=1)(
        times, states
    )


def is_doubted(shares: ArrayLike, name: str) -> bool:
    return bool(np.any(np.asarray(shares)[list(DOUBTS).index(name)] > DOUBTS[name].limit))


def describe_doubts(shares: ArrayLike, times: ArrayLike) -> list[str]:
    """A warning for each share that passes its limit."""
    rows, doubts = np.asarray(shares), list(DOUBTS.values())
    passed = rows > _LIMITS[:, None]
    return [
        f"{percent(np.nanmax(rows[i]))} of the volume {doubts[i].fate}"
        f"{_since(np.asarray(times)[passed[i].argmax()])}. {doubts[i].remedy}"
        for i in np.flatnonzero(passed.any(axis=1))
    ]


def _since(time: float) -> str:
    return f", starting by t = {time:.4g}" if time < np.inf else ""


def percent(share: float) -> str:
    return f"{share:.2%}" if share >= 1e-3 else f"{100 * share:.2g}%"
