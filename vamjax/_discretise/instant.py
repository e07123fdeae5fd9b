"""A discretised model at one instant: its rates, and what an error estimate cannot see of them."""

import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._core.errors import InputError
from .._core.types import Number
from .._population.grids import volumes
from .cells import AbstractCells, Totals
from .change import (
    AbstractCollector,
    AbstractFlux,
    AbstractTerm,
    Change,
    Particles,
    Population,
    terms_within,
)
from .schemes import AbstractScheme
from .terms.flow import SourceTerm

FactorValues = Sequence[Array | Any]
"""The value of each term's factor; None where it has none."""

Drift = Literal["down", "up", "either"]
"""On which side of its pivot the mean of a cell's births tends to lie."""


class Account(NamedTuple):
    """Where volume has come from and gone to, besides the grid."""

    underflow: Totals
    overflow: Totals
    added: Totals  # net
    entered: Totals  # gross, which losses are judged against
    misplaced: Totals  # of `added`, what nuclei gained or lost by being put on an outermost pivot


class Instant(NamedTuple):
    scheme: AbstractScheme
    cells: AbstractCells
    terms: Sequence[AbstractTerm]
    factors: FactorValues
    population: Population
    drift: Drift

    @property
    def particles(self) -> Particles:
        return self.scheme.particles(self.population)

    def rates(
        self, tie_break: Number = 0.0, changes: list[Change] | None = None
    ) -> tuple[Population, Account]:
        """The rates of change of the population and of the account, from each term's change."""
        changes = changes or self.changes()
        total = reduce(operator.add, changes)
        rates = self.rates_from(total, tie_break)
        underflow = total.underflow + self.cells.unplaced(total, rates)
        entered = sum(jnp.maximum(lax.stop_gradient(change.added), 0) for change in changes)
        sources = (pair for pair in self._strengths() if isinstance(pair[0], SourceTerm))
        misplaced = lax.stop_gradient(sum(term.misplaced * strength for term, strength in sources))  # type: ignore[attr-defined]
        flows = jnp.broadcast_arrays(underflow, total.overflow, total.added, entered, misplaced)
        return rates, Account(*flows)

    def rates_of(self, index: int) -> Population:
        """What one term does under a factor of 1."""
        return self.rates_from(change_of(self.terms[index], self.particles, None))

    def decay_rates(self) -> Float[Array, " *cells"]:
        """For each cell, occupied or not, the fastest rate at which a disturbance dies away."""
        strengths = enumerate(strength for _, strength in self._strengths())
        return reduce(operator.add, (self._decay_rate_of(i) * value for i, value in strengths))

    def switches(self) -> Array | None:
        """The fluxes' switches, and the offsets unless all particles land below their pivots."""
        rows = [
            term.switches(self.particles) * strength
            for term, strength in self._strengths()
            if isinstance(term, AbstractFlux)
        ]
        if self.drift != "down":
            rows += jax.tree.leaves(self.offsets())
        return jnp.concatenate(rows) if any(map(len, rows)) else None

    def offsets(self) -> Array | None:
        return self.cells.offsets(reduce(operator.add, self.changes()))

    @property
    def runaway_size(self) -> Array:
        collectors = (term for term in self._all_terms if isinstance(term, AbstractCollector))
        return reduce(jnp.maximum, (term.runaway_size() for term in collectors), jnp.zeros(()))

    @property
    def has_flux(self) -> bool:
        return any(isinstance(term, AbstractFlux) for term in self._all_terms)

    @property
    def unfed(self) -> Number:
        """The share of the feeds that the grid does not hold."""
        return sum(term.missing for term in self._all_terms if isinstance(term, SourceTerm))

    @property
    def _all_terms(self) -> list[AbstractTerm]:
        return [inner for term in self.terms for inner in terms_within(term)]

    def _decay_rate_of(self, index: int) -> Array:
        particles = self.particles
        stated = self.terms[index].pace(particles)
        if stated is not None:
            return jnp.max(jnp.broadcast_to(jnp.abs(stated), particles.shape), axis=0)
        # Gershgorin's bound on the eigenvalues, which is tight for a Jacobian in volumes.
        jacobian = jax.jacfwd(lambda p: self._replace(population=p).rates_of(index))(
            self.population
        )
        sizes = jnp.broadcast_to(volumes(self.cells.grid), self.population.shape)
        return jnp.max(jnp.tensordot(sizes, jnp.abs(jacobian), sizes.ndim) / sizes, axis=0)

    def _strengths(self) -> list[tuple[AbstractTerm, Number]]:
        pairs = zip(self.terms, self.factors, strict=True)
        return [(term, 1.0 if factor is None else jnp.abs(factor)) for term, factor in pairs]

    def changes(self) -> list[Change]:
        particles, pairs = self.particles, zip(self.terms, self.factors, strict=True)
        return [change_of(term, particles, factor) for term, factor in pairs]

    def rates_from(self, change: Change, tie_break: Number = 0.0) -> Population:
        # The offset of an empty cell has no sign. The derivative by its count must still move the
        # way that particles drift, or it grows without bound.
        upwind = float(jnp.finfo(self.population.dtype).tiny) if self.drift == "up" else 0.0
        rates = self.scheme.settle(self.cells.with_tie_break(upwind + tie_break), change)  # type: ignore[arg-type]
        if jnp.shape(rates) != self.population.shape:
            raise InputError(
                f"{type(self.scheme).__name__}.settle must return the shape of the state, "
                f"{self.population.shape}, not {jnp.shape(rates)}."
            )
        return rates


def change_of(term: AbstractTerm, particles: Particles, factor: Array | None) -> Change:
    """What a term does under a factor."""
    if factor is not None and isinstance(term, AbstractFlux):
        return term.scaled(particles, factor)
    change = term(particles)
    if not isinstance(change, Change):
        raise InputError(
            f"{type(term).__name__} must return a Change, such as cells.remove(…) + cells.add(…), "
            f"not a {type(change).__name__}."
        )
    return change if factor is None else change * factor
