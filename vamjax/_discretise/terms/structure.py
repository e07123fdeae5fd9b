"""What an implicit step can use of a term's form.

A term is *local* if, once a few numbers are held, each cell feels only its neighbours. The numbers
are *totals* over all cells, such as a kernel that factorises needs, and the *running sums* of
volume that power-law fragments bring down from above.
"""

from collections.abc import Iterator
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..change import AbstractTerm, Change, Particles
from .breakage import Breaking
from .flow import SinkTerm, SourceTerm
from .frequency import Fixed, LowRank
from .growth import Advection, Dissolving
from .power_cascade import PowerCascade


class RunningSum(NamedTuple):
    values: Float[Array, " cells"]
    passes: Float[Array, " cells"]
    leaks: Float[Array, " cells"]  # for each particle


def reach_of(term: AbstractTerm) -> int | None:
    """How many cells each way a local term reads, after redistribution; None for any other."""
    if isinstance(term, Dissolving):
        return reach_of(term.flux)
    if isinstance(term, Breaking):
        is_local = isinstance(term.frequency, Fixed | LowRank)
        return 1 if is_local and isinstance(term.cascade, PowerCascade) else None
    return {SourceTerm: 1, SinkTerm: 1, Advection: 2}.get(type(term))


def totals_in(term: AbstractTerm, particles: Particles) -> list[Array]:
    return [jnp.sum(g * particles) for _, g in _pairs(term)]


def with_totals(term: AbstractTerm, totals: Iterator[Array]) -> AbstractTerm:
    """The term with its totals held at the next few values."""
    if not _pairs(term):
        return term
    rates = jnp.asarray(sum(f * next(totals) for f, _ in _pairs(term)))
    return eqx.tree_at(lambda t: t.frequency, term, Fixed(rates))


def running_sums(term: AbstractTerm, particles: Particles) -> list[RunningSum]:
    if not isinstance(term, Breaking):
        return []
    cascade = term.cascade
    assert isinstance(cascade, PowerCascade)
    rates = term.frequency(particles)
    sums = zip(cascade.falling(rates * particles)[1], cascade.passes, cascade.leaks, strict=True)
    return [RunningSum(values, passes, (leaks * rates)[0]) for values, passes, leaks in sums]


def with_sums(term: AbstractTerm, sums: Iterator[Array]) -> AbstractTerm:
    """The term with its running sums held at the next few values. It reports no underflow."""
    if not isinstance(term, Breaking):
        return term
    cascade = term.cascade
    assert isinstance(cascade, PowerCascade)
    entering = [next(sums) for _ in cascade.passes]

    def held(events: Array) -> Change:
        return Change(cascade.landing(events, entering), events)

    return Breaking(term.frequency, held)


def _pairs(term: AbstractTerm) -> list[tuple[Array, Array]]:
    frequency = getattr(term, "frequency", None) if isinstance(term, Breaking) else None
    return frequency.pairs if isinstance(frequency, LowRank) else []
