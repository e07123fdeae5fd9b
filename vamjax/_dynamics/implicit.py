"""The linear system of an implicit step, (I − s J) x = b, solved by what is known of its form.

The terms feel the state through the population N and through a few *couplings* c: factors that
depend on variables or statistics, and the totals of a kernel that factorises. With c held, the
population has the Jacobian J₀, which is banded but for running sums if all terms are local, and
dense otherwise. Given the changes δc in the couplings,

    δN = (I − s J₀)⁻¹ (b + s ∂Ṅ/∂c δc),

which leaves a small system for δc and the variables: a Schur complement. Nothing depends on the
account, so it follows last. Every rate sees the same δc, so what the terms conserve is conserved
however stiff the couplings are.
"""

import math
import operator
from collections.abc import Callable
from functools import reduce

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Array, Float

from .._core.types import Number
from .._discretise.change import AbstractPairwise, Change
from .._discretise.instant import Instant
from .._discretise.scope import Scope
from .._discretise.system import System
from .._discretise.terms.structure import running_sums, totals_in, with_sums, with_totals
from .._numerics.banded import Banded, BandedLU, inverse
from .state import FullState, Vector, flattened, structured
from .tank import Tank
from .tolerance import Tolerance

Linear = Callable[[Array], Array]

MOST_DENSE = 1500  # entries of the population: beyond that a dense Jacobian is too slow
_COLUMNS_AT_ONCE = 128  # of a Jacobian; all at once could take cells³ memory


def can_step_implicitly(system: System) -> bool:
    cells = system.cells
    entries = math.prod(cells.grid.shape) * cells.rows
    return system.plan.reach is not None or entries <= MOST_DENSE


def tie_break(tolerance: Tolerance, t: Array, y: Vector) -> Number:
    """Hold the scheme's choices, for one step, in cells whose content is mere error.

    An implicit step takes a stiff cell that has emptied through 0 and back. With a kink at 0
    its Jacobian is wrong half of the time, and the error grows until it limits the step.
    """
    tank, atol = tolerance.tank, tolerance.atol
    now, content = tank.at(t, y), jnp.abs(tank.content(y))
    offsets = now._replace(population=jnp.abs(now.population)).offsets()
    if offsets is None:
        return 0.0
    is_error = content < 100 * atol * tolerance.whole(content)
    return jnp.where(is_error & (offsets != 0), jnp.copysign(jnp.inf, offsets), 0)


def tank_inverse(tank: Tank, t: Array, y: Vector, tie_break: Number, shift: Array) -> Linear:
    """(I − shift J)⁻¹."""
    couplings, felt = jax.linearize(lambda y: _couplings(tank.scope(t, y)), y)

    def stepped(y: Vector, couplings: Array) -> FullState:
        scope, now = _held(tank.scope(t, y), couplings)
        return jax.tree.map(lambda rate: shift * rate, tank.rates(scope, *now.rates(tie_break)))

    pushed = jax.linearize(stepped, y, couplings)[1]
    now = _held(tank.scope(t, y), couplings)[1]
    return _bordered(_factorised(tank, now, y, tie_break, shift), pushed, felt, tank.units)


def jacobian(tank: Tank, t: Array, y: Vector, tie_break: Number) -> Float[Array, "n n"]:
    """In full, but for the rows of the account, which may be anything."""
    units, now = tank.units, tank.at(t, y)
    if not any(isinstance(term, AbstractPairwise) for term in now.terms):
        product = jax.linearize(lambda y: tank(t, y, tie_break), y)[1]
        return lax.map(product, jnp.eye(len(y)), batch_size=_COLUMNS_AT_ONCE).T
    entries = units.population.size
    within = _dense_jacobian(now, tie_break).T * jnp.outer(1 / units.population, units.population)
    matrix = jnp.pad(within, (0, len(y) - entries))
    states = np.arange(len(units.variables)) + len(y) - 1 - len(units.variables)
    if tank.system.plan.couplings:
        couplings, felt = jax.vjp(lambda y: _couplings(tank.scope(t, y)), y)

        def rates(couplings: Array) -> Vector:
            scope, held = _held(tank.scope(t, y), couplings)
            return flattened(tank.rates(scope, *held.rates(tie_break)))

        matrix += jax.jacfwd(rates)(couplings) @ jax.vmap(felt)(jnp.eye(len(couplings)))[0]
    if len(states):
        matrix = matrix.at[states].set(jax.jacrev(lambda y: tank(t, y, tie_break)[states])(y))
    return matrix


def _couplings(scope: Scope) -> Float[Array, " couplings"]:
    found = [scope.finite(node) for node in scope.system.plan.couplings]
    if scope.system.plan.reach:
        now = scope.instant
        found += [total for term in now.terms for total in totals_in(term, now.particles)]
    return jnp.array(found, dtype=float)


def _held(scope: Scope, couplings: Array) -> tuple[Scope, Instant]:
    plan, values = scope.system.plan, iter(couplings)
    known = {node: next(values) for node in plan.couplings}
    held = Scope(scope.system, scope.t, scope.population, scope.variables, known)
    terms = [with_totals(term, values) if plan.reach else term for term in held.instant.terms]
    return held, held.instant._replace(terms=terms)


def _bordered(
    within: Linear, pushed: Callable[[Vector, Array], FullState], felt: Linear, like: FullState
) -> Linear:
    """The whole inverse, from the population's. `pushed` is s J with δc given, and `felt` is δc."""
    nothing = jax.tree.map(jnp.zeros_like, like)
    count = len(jax.eval_shape(felt, flattened(nothing)))
    unknowns = jnp.eye(count + len(like.variables))  # δc, and then the variables

    def solved(population: Array, variables: Array = nothing.variables) -> Vector:
        found = within(population.ravel()).reshape(population.shape)
        return flattened(nothing._replace(population=found, variables=variables))

    def response(unknown: Array) -> Vector:
        return solved(pushed(flattened(nothing), unknown[:count]).population, unknown[count:])

    def echo(x: Vector, unknown: Array) -> Array:
        return jnp.append(felt(x), pushed(x, unknown[:count]).variables)

    if len(unknowns):
        responses = lax.map(response, unknowns)
        gains = inverse(unknowns - jax.vmap(echo)(responses, unknowns))

    def solve(vector: Vector) -> Vector:
        right, found = structured(vector, like), jnp.zeros(len(unknowns))
        x = solved(right.population)
        if len(unknowns):
            given = echo(x, found) + jnp.pad(right.variables, (count, 0))
            found = jnp.sum(given[:, None] * gains, axis=0)
            x += jnp.sum(found[:, None] * responses, axis=0)
        account = jax.tree.map(operator.add, right.account, pushed(x, found[:count]).account)
        return x + flattened(nothing._replace(account=account, faults=right.faults))

    return solve


def _factorised(tank: Tank, now: Instant, y: Vector, tie_break: Number, shift: Array) -> Linear:
    """(I − shift J₀)⁻¹, for contents."""
    reach, sizes = (
        tank.system.plan.reach,
        jnp.broadcast_to(tank.sizes, now.population.shape),
    )
    # An accelerator takes longer over a loop through the cells than over a small dense matrix.
    if reach and (jax.default_backend() == "cpu" or sizes.size > MOST_DENSE):
        lu = BandedLU(_banded(now, tie_break, shift, reach))
        return lambda right: sizes[0] * lu(right * tank.units.population[0])
    matrix = _dense_jacobian(now, tie_break) * jnp.outer(tank.units.population, sizes)
    # LAPACK picks its pivots by size, so entries that are 1e-20 times as small must count as much.
    weights = 1 / tank.scales(y)[: sizes.size]
    factors = lu_factor((jnp.eye(sizes.size) - shift * matrix).T * weights[:, None])
    return lambda right: lu_solve(factors, right * weights)


def _banded(now: Instant, tie_break: Number, shift: Array, reach: int) -> Banded:
    """I − shift J₀, for counts."""
    counts = now.population[0]
    sums = [one for term in now.terms for one in running_sums(term, now.particles)]
    values, passes, leaks = jnp.array(sums, dtype=float).reshape(-1, 3, len(counts)).swapaxes(0, 1)

    def stepped(counts: Array, values: Array) -> Array:
        held = iter(values)
        local = now._replace(terms=[with_sums(t, held) for t in now.terms], population=counts[None])
        return counts - shift * local.rates(tie_break)[0][0]

    return Banded.of(jax.linearize(stepped, counts, values)[1], reach, passes, leaks)


def _dense_jacobian(now: Instant, tie_break: Number) -> Float[Array, "entries entries"]:
    """J₀ transposed, for counts. Some terms state their parts, and the rest is differentiated."""
    shape, entries = now.population.shape, now.population.size
    total = reduce(operator.add, now.changes())
    to_rates = jax.linearize(
        lambda born, gone: now.rates_from(
            eqx.tree_at(_in_cells, total, (born, gone)), tie_break
        ).ravel(),
        *(jnp.asarray(part, dtype=float) for part in _in_cells(total)),
    )[1]
    matrix, others = jnp.zeros((entries, entries)), []
    for term, factor in zip(now.terms, now.factors, strict=True):
        if isinstance(term, AbstractPairwise):
            # Measured: under `vmap` XLA fuses this with a transpose, and takes ten times as long.
            stated = lax.map(lambda row: to_rates(*row), _in_cells(term.jacobian(now.particles)))
            matrix += stated if factor is None else factor * stated
        else:
            others.append((term, factor))
    if not others:
        return matrix

    def rates(flat: Array) -> Array:
        terms, factors = zip(*others, strict=True)
        rest = now._replace(terms=terms, factors=factors, population=flat.reshape(shape))
        change = reduce(operator.add, rest.changes())
        return now.rates_from(total + (change - lax.stop_gradient(change)), tie_break).ravel()

    product = jax.linearize(rates, now.population.ravel())[1]
    return matrix + lax.map(product, jnp.eye(entries), batch_size=_COLUMNS_AT_ONCE)


def _in_cells(change: Change) -> tuple[Number, Number]:
    return change.born, change.gone
