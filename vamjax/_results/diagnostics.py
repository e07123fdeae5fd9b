"""Reasons to distrust a solve that reached its end. Each is a share with a limit."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Float

Shares = Float[Array, "diagnostics times"]


class Diagnostic(NamedTuple):
    limit: float
    fate: str  # of so much of the volume
    remedy: str


DIAGNOSTICS = {
    "overflow_share": Diagnostic(
        1e-3,
        "has reached or left through the top of the grid",
        "Raise the grid's upper edge; if that only delays it, the model gels. See .overflow.",
    ),
    "underflow_share": Diagnostic(
        1e-3,
        "has left through the bottom of the grid",
        "Lower the grid's first edge, or start it at 0. See .underflow.",
    ),
    "first_cell_share": Diagnostic(
        0.1,
        "has piled into the first cell",
        "Sizes there are not resolved. Let the grid reach smaller sizes; if that does not help, "
        "the number of particles blows up at about that time.",
    ),
    "negative_share": Diagnostic(
        1e-3,
        "(or number) is negative",
        "Galerkin rings where the density is steep, and far beyond the particles: use more cells, "
        "and end the grid nearer to them. Under another scheme, tighten rtol.",
    ),
    "gel_share": Diagnostic(
        1e-6,
        "has run away to the top of the grid",
        "The kernel grows faster than the larger partner's volume, so it gels at once. When that "
        "happens depends on the grid, and no upper edge prevents it. Limit the kernel at large "
        "sizes, as real fall speeds do, or add the breakage that stops them.",
    ),
    "feed_share": Diagnostic(
        1e-3,
        "(or number) of a feed's density lies outside the grid, or varies too finely to be "
        "integrated",
        "Widen the grid, or cut the density off with jnp.where if that is meant.",
    ),
    "nuclei_share": Diagnostic(
        1e-2,
        "comes from putting nuclei on the grid's outermost pivot, beyond which their size lies",
        "Their number is right. Let the grid reach beyond their size.",
    ),
    "imbalance_share": Diagnostic(
        1e-4,
        "has appeared or vanished with no entry in the account",
        "A scheme of your own must keep volume, and a term must report what it adds or removes. "
        "With built-in parts alone, a rate is so fast that its rounding counts: check its size.",
    ),
}
AT_THE_TOP = [list(DIAGNOSTICS).index(name) for name in ("overflow_share", "gel_share")]
_LIMITS = np.array([diagnostic.limit for diagnostic in DIAGNOSTICS.values()])


def is_past_limit(shares: ArrayLike, name: str) -> bool:
    return bool(np.any(np.asarray(shares)[list(DIAGNOSTICS).index(name)] > DIAGNOSTICS[name].limit))


def warnings_for(shares: ArrayLike, times: ArrayLike) -> list[str]:
    """A warning for each share that passes its limit."""
    rows, kinds = np.asarray(shares), list(DIAGNOSTICS.values())
    passed = rows > _LIMITS[:, None]
    return [
        f"{percent(np.nanmax(rows[i]))} of the volume {kinds[i].fate}"
        f"{_since(np.asarray(times)[passed[i].argmax()])}. {kinds[i].remedy}"
        for i in np.flatnonzero(passed.any(axis=1))
    ]


def _since(time: float) -> str:
    return f", starting by t = {time:.4g}" if time < np.inf else ""


def percent(share: float) -> str:
    return f"{share:.2%}" if share >= 1e-3 else f"{100 * share:.2g}%"
