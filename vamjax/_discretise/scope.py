"""A system at one instant: every expression, factor and term, each computed when first needed."""

from functools import cached_property

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._core.status import Code, worst
from .._core.types import Number
from .._formulas.nodes import Node
from .._formulas.operations import evaluate
from .._population.distribution import Distribution
from .._population.statistic_names import Statistic
from .change import AbstractTerm, Change, Population
from .factors import factor_value
from .instant import Account, Instant, change_of
from .recipes import status_under
from .system import System

Variables = Float[Array, " states"]


class Scope:
    """A value that is not finite is replaced, since a NaN would spoil gradients, and is counted."""

    def __init__(
        self,
        system: System,
        t: ArrayLike,
        population: Population,
        variables: Variables,
        known: dict[Node, Array] | None = None,
    ) -> None:
        self.system, self.t = system, jnp.asarray(t, dtype=float)
        self.population, self.variables = population, variables
        self._known, self._faults = system.drivers.at(self.t) | (known or {}), dict[Node, Array]()
        self._terms, self._changes = dict[int, AbstractTerm](), dict[int, Change]()

    def value(self, node: Node) -> Array:
        return evaluate(node, self._leaf, self._known)

    def finite(self, node: Node, otherwise: float = 0.0, matters: ArrayLike = True) -> Array:
        value = self.value(node)
        is_finite = jnp.isfinite(value)
        self._faults[node] = self._faults.get(node, False) | (~is_finite & matters)
        return jnp.where(is_finite, value, otherwise)

    @property
    def faults(self) -> Float[Array, ""]:
        """Among the values that have been asked for so far."""
        return sum(self._faults.values(), jnp.zeros(()))

    def factor(self, index: int) -> Array | None:
        node = self.system.plan.factors[index]
        return None if node is None else self.finite(node)

    def term(self, index: int) -> AbstractTerm:
        if index not in self._terms:
            recipe = self.system.recipes[index]
            factor = self.factor(index) if recipe.inputs else None
            is_on = True if factor is None else factor != 0
            self._terms[index] = recipe.term(self.t, lambda node: self.finite(node, 1.0, is_on))
        return self._terms[index]

    @property
    def instant(self) -> Instant:
        system, indices = self.system, range(len(self.system.recipes))
        terms, factors = list(map(self.term, indices)), list(map(self.factor, indices))
        return Instant(
            system.scheme, system.cells, terms, factors, self.population, system.plan.drift
        )

    @property
    def status(self) -> Code:
        """Of the terms that change."""
        changing = (i for i, recipe in enumerate(self.system.recipes) if recipe.inputs)
        statuses = [status_under(self.term(i), self.factor(i)) for i in changing]
        return worst(*statuses) * (self.faults == 0)

    def rates(self, tie_break: Number = 0.0) -> tuple[Population, Account]:
        """Those of the instant, sharing their work with any `volume_rate`."""
        return self.instant.rates(
            tie_break, list(map(self._change, range(len(self.system.recipes))))
        )

    def changes(self) -> Variables:
        """The rates of change of the states."""
        return jnp.array([self.finite(node) for node in self.system.plan.changes], dtype=float)

    def feedback(self, of_frequency: float = 0.0) -> Number:
        """How fast the rates change themselves, as growth uses up a supersaturation.

        Where two states oscillate together, it adds this multiple of their angular frequency.
        """
        total = sum(jnp.abs(self._gain(reading)) for reading in self.system.plan.readings)
        if not self.variables.size:
            return total
        jacobian = jax.jacfwd(lambda v: self._but(variables=v).changes())(self.variables)
        loops, own = jacobian * jacobian.T, jnp.diag(jacobian)
        frequencies = jnp.sqrt(jnp.maximum(-loops - (own - own[:, None]) ** 2 / 4, 0))
        return total + jnp.max(jnp.sum(jnp.sqrt(jnp.abs(loops)) + of_frequency * frequencies, 1))

    def _gain(self, reading: Node) -> Array:
        """Around the loop from a reading of the population, through the rates, back to itself."""
        value = self.value(reading)
        _, push = jax.jvp(
            lambda v: self._but(known={reading: v}).instant.rates()[0],
            (value,),
            (jnp.ones_like(value),),
        )
        return jax.jvp(
            lambda p: self._but(population=p).value(reading), (self.population,), (push,)
        )[1]

    def _but(self, **changed: Array | dict[Node, Array]) -> "Scope":
        same = {"population": self.population, "variables": self.variables}
        return Scope(self.system, self.t, **same | changed)  # type: ignore[arg-type]

    @cached_property
    def _distribution(self) -> Distribution:
        return self.system.cells.distribution_of(self.population)

    def _leaf(self, node: Node) -> Array:
        drivers, name = self.system.drivers, node.value
        if isinstance(name, Statistic):
            return name.of(self._distribution)
        if node.op == "volume_rate":
            owners = enumerate(self.system.plan.owners)
            named = [i for i, owner in owners if owner in name]  # type: ignore[operator]
            return jnp.asarray(sum(self._change(i).added for i in named), dtype=float)
        if name in drivers.states:
            return self.variables[drivers.states.index(name)]
        sees_population = "population" in drivers.causes(node)
        return factor_value(
            drivers.given[str(name)], self.t, self._distribution if sees_population else None
        )

    def _change(self, index: int) -> Change:
        if index not in self._changes:
            particles = self.system.scheme.particles(self.population)
            self._changes[index] = change_of(self.term(index), particles, self.factor(index))
        return self._changes[index]


def first_scope(
    system: System, t0: ArrayLike, population: Population, given: Variables | None = None
) -> Scope:
    """With the states at their initial values, or at those `given` where they are not NaN."""
    before = Scope(system, t0, population, jnp.zeros(0))
    initials = jnp.array([before.value(node) for node in system.plan.initials], dtype=float)
    if given is not None:
        initials = jnp.where(jnp.isnan(given), initials, given)
    return Scope(system, t0, population, initials)


def states_in(start: Distribution, system: System) -> Variables:
    """Those that come with a steady state; NaN for the others."""
    known = getattr(start, "variables", {})
    return jnp.array([known.get(name, jnp.nan) for name in system.drivers.states], dtype=float)
