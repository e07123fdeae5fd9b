"""Breakage: parents leave their points, and their fragments cascade down.

A *frequency* says how often each particle breaks, and a *cascade* where the fragments of so many
events land. Each takes the cheapest form that the kernel and the fragments declare. `planar.py` has
those for two properties.

In the terms of the VAM paper (see `_population/vam.py`), the frequency of cell j is
Σ_k K(x_j, x_k) N_k. Times N_j it gives the events, which are the deaths (2.16). The cascade holds
the integrals of β in (2.6) and (2.10), and sums them over the parents to the births' number (2.5)
and volume (2.10). Only if β depends on the partner is the double sum needed, in `PairBreaking`.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.errors import InputError
from ..._core.status import Code, Status, unless, worst
from ..._core.types import Atoms, Function
from ..._model.mechanisms import Breakage, CollisionalBreakage, term_for
from ..._runtime.traced import has_fast_path
from ...fragments import PartnerDependent
from ...fragments._joint import AbstractJoint
from ..cells import AbstractCells, Line, Pivots, Polynomials, Unsupported
from ..change import AbstractTerm, Change, Particles
from .dense_cascade import dense_cascade, partner_cascade
from .frequency import Fixed, collision_frequency, kernel_matrix, rate_status
from .joint import JointBreaking
from .polynomial_joint import PolynomialJoint
from .power_cascade import PowerCascade

Frequency = Callable[[Particles], Array]
Cascade = Callable[[Array], Change]
"""From the events for each parent (or partner and parent), all that they change."""


class Breaking(AbstractTerm):
    """Each particle breaks at a frequency, into fragments that depend on its own size only."""

    frequency: Frequency
    cascade: Cascade

    def __call__(self, particles: Particles) -> Change:
        return self.cascade(particles * self.frequency(particles))

    def pace(self, particles: Particles) -> Array:
        return self.frequency(particles)


class PairBreaking(AbstractTerm):
    """Each pair collides at its own rate, with fragments that depend on both."""

    kernel: Float[Array, "points points"]
    cascade: Cascade

    def __call__(self, particles: Particles) -> Change:
        events = self.kernel * jnp.outer(particles, particles)  # partner by parent
        return self.cascade(events.reshape(-1, *particles.shape))

    def pace(self, particles: Particles) -> Array:
        return (particles.ravel() @ self.kernel).reshape(particles.shape)


def cascade_of(fragments: Function | Atoms, cells: Line) -> tuple[Cascade, Code]:
    """The cascade, and whether the fragments conserve volume."""
    if not has_fast_path(fragments, "terms"):
        return dense_cascade(fragments, cells)
    terms = fragments.terms()  # type: ignore[union-attr]
    weights, powers = (jnp.array(column) for column in zip(*terms, strict=True))
    valid = (jnp.abs(weights.sum() - 1) < 100 * jnp.finfo(weights.dtype).eps) & jnp.all(powers > 0)
    return PowerCascade(terms, cells), unless(valid, Status.BAD_FRAGMENTS)


@term_for(Breakage, Line)
def first_order(
    mechanism: Breakage, cells: AbstractCells, cascade_of: Callable = cascade_of
) -> Breaking:
    if isinstance(mechanism.fragments, PartnerDependent):  # as a formula in z is, once filled in
        raise InputError("First-order breakage has no partner z. Use CollisionalBreakage.")
    rates = cells.evaluate(mechanism.rate)
    cascade, status = cascade_of(mechanism.fragments, cells)
    return Breaking(Fixed(rates), cascade, status=worst(rate_status(rates), status))


@term_for(CollisionalBreakage, Line)
def _collisional(
    mechanism: CollisionalBreakage, cells: Line, joint: Callable | None = None
) -> AbstractTerm:
    kernel, fragments = mechanism.kernel, mechanism.fragments
    if isinstance(fragments, AbstractJoint):
        if joint is None:
            raise Unsupported
        return joint(kernel, fragments, cells)
    if isinstance(fragments, PartnerDependent):
        pairs, status = partner_cascade(fragments.function, cells)
        matrix, kernel_status = kernel_matrix(kernel, cells.points.ravel())
        return PairBreaking(matrix, pairs, status=worst(kernel_status, status))
    frequency, kernel_status = collision_frequency(kernel, cells.points)
    cascade, status = cascade_of(fragments, cells)
    return Breaking(frequency, cascade, status=worst(kernel_status, status))


term_for(CollisionalBreakage, Pivots)(functools.partial(_collisional, joint=JointBreaking))
term_for(CollisionalBreakage, Polynomials)(functools.partial(_collisional, joint=PolynomialJoint))
