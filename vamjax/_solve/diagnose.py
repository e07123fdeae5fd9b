"""Turn a failed or doubtful solution into an error or a warning."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._distribution import Distribution, negative_share
from .._errors import InputError, SolveError, warn
from .._grids import in_first_cells, volumes
from .._mechanisms import Model, piles_up
from .._schemes.base import ACCOUNTED
from .._status import Status
from .._trees import is_concrete
from .solution import Solution

_DOUBTS = [
    (
        1e-3,
        "{share:.2%} of the volume has left through the top of the grid, starting by t = {t:.4g}. "
        "Raise the grid's upper edge; if that only delays it, the model gels. See .overflow.",
    ),
    (
        1e-3,
        "{share:.2%} of the volume has left through the bottom of the grid, starting by "
        "t = {t:.4g}. Lower the grid's first edge, or start it at 0. See .underflow.",
    ),
    (
        0.1,
        "{share:.0%} of the volume has piled into the first cell, starting by t = {t:.4g}, and "
        "sizes there are not resolved. Let the grid reach smaller sizes; if that does not help, "
        "the number of particles blows up at about that time.",
    ),
    (
        1e-3,
        "{share:.2%} of the number or volume is negative, starting by t = {t:.4g}. Check that "
        "every factor is nonnegative, tighten rtol, or refine the grid where it is steep.",
    ),
]
LIMITS = np.array([limit for limit, _ in _DOUBTS])


def doubts(model: Model, initial: Distribution, solution: Solution) -> Float[Array, "doubts times"]:
    """At each time, the shares of the volume that `_DOUBTS` has limits for."""
    sizes = volumes(solution.grid)
    gained = sizes * (solution.counts - initial.counts)
    if sizes.ndim == 1:  # a polynomial's particles are off their pivots
        gained = solution._per_cell(1) - sizes * initial.counts
    piled = jax.vmap(in_first_cells)(gained) * piles_up(model)
    negative = jax.vmap(negative_share, (0, None))(solution.counts, sizes)
    lost = jnp.stack([solution.overflow, solution.underflow])
    if sizes.ndim == 1:
        return jnp.vstack(
            [jnp.vstack([lost, piled]) / (solution.moment(1) + lost.sum(axis=0)), negative]
        )
    totals = jnp.stack([solution.moment(order) for order in ACCOUNTED], axis=-1) + lost.sum(axis=0)
    conserved = jnp.where(solution.added == 0, jnp.abs(lost) / totals, 0)
    return jnp.vstack([conserved.max(axis=-1), piled / totals[:, -1], negative])


def describe_doubts(shares: Array, times: Array) -> list[str]:
    """A warning for each share that passes its limit."""
    exceeded = np.asarray(shares) > LIMITS[:, None]
    return [
        message.format(share=np.nanmax(shares[i]), t=float(times[exceeded[i].argmax()]))
        for i, (_, message) in enumerate(_DOUBTS if exceeded.any() else ())
        if exceeded[i].any()
    ]


def explain(status: int, reached: float) -> InputError | SolveError:
    """The exception for a status other than OK."""
    code = Status(status)
    if code.is_bad_input:
        return InputError(code.message)
    return SolveError(f"The solve stopped at about t = {reached:.4g}. {code.message}")


def report(solution: Solution, shares: Array, throw: bool) -> Solution:
    """Raise if the solve failed and `throw` is set; warn about doubts where values are known."""
    if not is_concrete(solution.status):
        messages = [code.message for code in Status]
        failed = solution.status != 0
        return (
            eqx.branched_error_if(solution, failed, solution.status, messages)
            if throw
            else solution
        )
    status = int(np.asarray(solution.status))
    if status and throw:
        raise explain(status, float(solution.reached))
    if not status and is_concrete(shares, solution.times):
        for doubt in describe_doubts(shares, solution.times):
            warn(doubt)
    return solution
