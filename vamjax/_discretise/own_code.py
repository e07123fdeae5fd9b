"""A key for what a user's mechanisms and scheme compute now, so that none is compiled stale."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from .._core.registry import holds_formula, is_built_in
from .._core.trees import is_concrete, is_numeric
from .._model.model import Model, Vessel, stated_mechanisms, vessels
from .._numerics.network import NeuralNetwork
from .._population.distribution import Distribution
from .._population.grids import AnyGrid
from .._runtime.programs import digest, identity, part, thresholds
from .._runtime.traced import Traced, is_foreign, sharp_cut_message, warn_if_differentiated
from .schemes import AbstractScheme
from .scope import first_scope
from .system import discretised


def own_code(model: Model, grid: AnyGrid, scheme: AbstractScheme) -> str:
    """A digest of their right-hand side, traced anew; empty if all is built in or `Traced`."""
    if _is_known(model, scheme):
        return ""
    others = (vessel for vessel in vessels(model).values() if not _is_known(vessel, scheme))
    return digest(_of_vessel(vessel, grid, scheme) for vessel in others)


def _is_known(model: Model, scheme: AbstractScheme) -> bool:
    functions = filter(is_foreign, jax.tree.leaves(model, is_leaf=is_foreign))
    are_traced = all(isinstance(function, Traced | NeuralNetwork) for function in functions)
    return are_traced and all(map(is_built_in, [scheme, *stated_mechanisms(model).values()]))


def _of_vessel(model: Vessel, grid: AnyGrid, scheme: AbstractScheme) -> str:
    own = [m for m in stated_mechanisms(model).values() if not is_built_in(m)]
    is_apart = own and is_built_in(scheme) and not holds_formula(model)
    numbers, code = eqx.partition((own if is_apart else model, grid, scheme), is_numeric)

    def rates(numbers: PyTree, counts: jax.Array) -> PyTree:
        system = discretised(*eqx.combine(numbers, code))
        population = system.cells.population_of(Distribution(system.cells.grid, counts))
        scope = first_scope(system, counts.sum(), population)
        return scope.instant.rates(), scope.changes(), system.status

    program = jax.make_jaxpr(rates)(numbers, jnp.ones(grid.shape))
    leaves, without_status = jax.tree.leaves(numbers), program.jaxpr.outvars[:-1]
    if not is_concrete(leaves):
        inputs = [*program.jaxpr.constvars, *program.jaxpr.invars]
        bare = part(program.jaxpr, inputs, without_status, program.jaxpr.eqns)
        places = {i - len(program.consts) for i in thresholds(bare)}
        cuts = [leaf for i, leaf in enumerate(leaves) if i in places]
        warn_if_differentiated(cuts, message=sharp_cut_message("a mechanism of your own"))
    return identity(program)
