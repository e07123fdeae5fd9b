"""How a mechanism's factor is called, with a derivative that stays finite where it switches on."""

from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, PyTree

from .._core.trees import moving_and_fixed
from .._model.mechanisms import Factor
from .._population.distribution import Distribution
from .._population.grids import AnyGrid
from .._runtime.traced import Place, Traced, arguments_of, traced
from .schemes import AbstractScheme, cells_of

M = TypeVar("M")

_USAGE = (
    "A factor or a variable may be a function (t), or a function (t, distribution); what depends "
    "on size goes in the rate."
)


def traced_model(model: M, grid: AnyGrid, scheme: AbstractScheme) -> M:
    """The model with a user's functions in it fixed as they are now; see `traced`."""

    def example(grid: AnyGrid) -> Distribution:
        cells = cells_of(scheme, grid)
        return cells.distribution_of(cells.population_of(Distribution(grid, jnp.ones(grid.shape))))

    signatures = lambda: (1.0,), lambda: (1.0, jax.eval_shape(example, grid))
    shape = grid.shape
    return traced(model, shape, Place("factor", signatures, _USAGE, (shape, type(scheme))))


def factor_value(factor: Factor, t: ArrayLike | None, distribution: Distribution | None) -> Array:
    """A number stays as it is, and a table or function is looked up."""
    if isinstance(factor, Traced):
        return _of_function((factor, jnp.asarray(t, dtype=float), distribution))
    return jnp.asarray(factor(t) if callable(factor) else factor)


def _call(inputs: PyTree) -> Array:
    factor, t, distribution = inputs
    return factor(t, distribution) if arguments_of(factor) == 2 else factor(t)


# Rates switch on as √t, max(S − 1, 0)^b or exp(−1 / ln² S). At and before the onset, the chain rule
# gives 0 × ∞ for these, and one NaN would spread to a whole Jacobian or gradient. Masking it
# afterwards does not help in reverse mode, or at second order; not taking the branch does.
_of_function = eqx.filter_custom_jvp(_call)


@_of_function.def_jvp
def _with_derivative(primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
    (inputs,), (tangent,) = primals, tangents
    moving, fixed = moving_and_fixed(inputs, tangent)

    def call(moving: PyTree) -> Array:
        return _call(eqx.combine(moving, fixed))

    def at_fixed_time(moving: PyTree) -> Array:
        factor, t, distribution = moving
        return call((factor, lax.stop_gradient(t), distribution))

    value, derivatives = jax.value_and_grad(
        lambda m: _call(eqx.combine(m, lax.stop_gradient(fixed)))
    )(lax.stop_gradient(moving))
    flat = jnp.concatenate([jnp.zeros(1), *map(jnp.ravel, jax.tree.leaves(derivatives))])
    is_off = (value == 0) & jnp.all((flat == 0) | ~jnp.isfinite(flat))
    is_sudden = False if derivatives[1] is None else ~jnp.isfinite(derivatives[1])
    case = jnp.where(is_off | ~jnp.isfinite(value), 0, jnp.where(is_sudden, 1, 2))
    branches = [lambda _: value, at_fixed_time, call]
    return jax.jvp(lambda moving: lax.switch(case, branches, moving), (moving,), (tangent,))
