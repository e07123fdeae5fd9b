"""Breakage: parents leave their points, and their fragments cascade down.

A *frequency* says how often each particle breaks, and a *cascade* where the fragments of so many
events land. Each is made for the kind of cells at hand, in the cheapest form that the kernel and
the fragments declare; `planar.py` has those for two properties.
"""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.errors import InputError
from ..._core.status import Code, Status, unless, worst
from ..._core.types import Atoms, Function, Number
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


def collisional(
    kernel: Function,
    fragments: Function | Atoms | PartnerDependent | AbstractJoint,
    cells: AbstractCells,
) -> AbstractTerm:
    """The term for collisional breakage."""
    if isinstance(fragments, AbstractJoint):
        if not isinstance(cells, Pivots | Polynomials):
            raise Unsupported
        return (JointBreaking if cells.rows == 1 else PolynomialJoint)(kernel, fragments, cells)
    if isinstance(fragments, PartnerDependent):
        matrix, pairs, status = pairs_on(cells, kernel, fragments.function)
        return PairBreaking(matrix, pairs, status=status)
    frequency, kernel_status = frequency_on(cells, kernel)
    cascade, cascade_status = cascade_on(cells, fragments)
    return Breaking(frequency, cascade, status=worst(kernel_status, cascade_status))


def linear(rate: Number | Function, fragments: Function | Atoms, cells: AbstractCells) -> Breaking:
    """The term for first-order breakage."""
    if isinstance(fragments, PartnerDependent):
        raise InputError("First-order breakage has no partner z. Use CollisionalBreakage.")
    rates = cells.evaluate(rate)
    cascade, status = cascade_on(cells, fragments)
    return Breaking(Fixed(rates), cascade, status=worst(rate_status(rates), status))


@functools.singledispatch
def frequency_on(cells: AbstractCells, kernel: Function) -> tuple[Frequency, Code]:
    """How often a particle collides, and whether the kernel is valid."""
    assert isinstance(cells, Line)
    return collision_frequency(kernel, cells.points)


@functools.singledispatch
def cascade_on(cells: AbstractCells, fragments: Function | Atoms) -> tuple[Cascade, Code]:
    """The cascade, and whether the fragments conserve volume."""
    assert isinstance(cells, Line)
    if not has_fast_path(fragments, "terms"):
        return dense_cascade(fragments, cells)
    terms = fragments.terms()  # type: ignore[union-attr]
    weights, powers = (jnp.array(column) for column in zip(*terms, strict=True))
    valid = (jnp.abs(weights.sum() - 1) < 100 * jnp.finfo(weights.dtype).eps) & jnp.all(powers > 0)
    return PowerCascade(terms, cells), unless(valid, Status.BAD_FRAGMENTS)


@functools.singledispatch
def pairs_on(
    cells: AbstractCells, kernel: Function, fragments: Function
) -> tuple[Array, Cascade, Code]:
    """The kernel's matrix and the cascade, for fragments that depend on the partner."""
    assert isinstance(cells, Line)
    cascade, cascade_status = partner_cascade(fragments, cells)
    matrix, kernel_status = kernel_matrix(kernel, cells.points.ravel())
    return matrix, cascade, worst(kernel_status, cascade_status)
