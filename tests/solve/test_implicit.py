"""The implicit step's linear solves, against dense algebra on a differentiated Jacobian."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vamjax as vj
from vamjax import Formula
from vamjax._discretise.factors import traced_model
from vamjax._discretise.schemes import tuned
from vamjax._discretise.scope import first_scope
from vamjax._discretise.system import discretised
from vamjax._dynamics.implicit import tank_inverse
from vamjax._dynamics.tank import Tank
from vamjax._numerics.banded import Banded, BandedLU

GRID = vj.Grid.geometric(1e-3, 30.0, cells=17, from_zero=False)
MILL = vj.Breakage(vj.rates.Power(2.0, 1.5), vj.fragments.Parabolic())
COLLIDING = vj.CollisionalBreakage(vj.kernels.Sum(1.0), vj.fragments.Austin(0.4, 0.7, 4.0))
CRYSTALS = vj.Process(
    {
        "birth": vj.Nucleation(Formula("c^2 * M1")),
        "growth": vj.Growth(vj.rates.Power(Formula("c - 1"), Formula("0.3 * c"))),
        "mill": COLLIDING,
    },
    {"c": vj.State(2.0, Formula("-volume_rate(birth, growth)"))},
)
FLOCS = [vj.Aggregation(vj.kernels.Equipartition(1.0), factor=Formula("1 / M0")), MILL]
JOINT = [
    vj.CollisionalBreakage(vj.kernels.Sum(1.0), fragments)
    for fragments in (vj.fragments.Erosion(), vj.fragments.Feingold(0.3))
]
CASES = {
    "running sums and totals": ([MILL, COLLIDING, vj.Removal(0.3)], vj.FixedPivot(), 1),
    "a band and variables": (CRYSTALS, vj.VAM(), 2),
    "aggregation beside breakage": (FLOCS, vj.FixedPivot(), None),
    "aggregation that factorises": (vj.Aggregation(vj.kernels.Sum(1.0)), vj.VAM(), None),
    "erosion": (JOINT, vj.FixedPivot(), None),
    "moments": ([COLLIDING, FLOCS[0], JOINT[0], vj.Growth(-0.1)], vj.Galerkin(1), None),
}


@pytest.mark.study
@pytest.mark.parametrize(("model", "scheme", "reach"), CASES.values(), ids=CASES)
def test_the_inverse_is_that_of_the_whole_jacobian(model, scheme, reach):
    rng, t, shift = np.random.default_rng(0), jnp.zeros(()), 0.2
    initial = vj.Distribution(GRID, rng.uniform(0.1, 1, 17) * GRID.widths / (1 + GRID.pivots) ** 3)
    scheme = tuned(scheme, model, GRID)
    model = traced_model(model, GRID, scheme)

    @jax.jit
    def both():
        system = discretised(model, GRID, scheme)
        assert system.plan.reach == reach
        start = system.cells.population_of(initial)
        variables = first_scope(system, t, start).variables
        equation = Tank(system, start, variables, t, jnp.ones(1))
        nothing = jax.tree.map(jnp.zeros_like, equation.units)
        y = equation.vector(nothing._replace(population=start, variables=variables))
        inverse = tank_inverse(equation, t, y, 0.0, shift)
        return jax.vmap(inverse, out_axes=1)(jnp.eye(len(y))), jax.jacfwd(equation, 1)(t, y)

    found, jacobian = both()
    expected = np.linalg.inv(np.eye(len(found)) - shift * jacobian)
    np.testing.assert_allclose(found, expected, atol=1e-11 * np.abs(expected).max())


@jax.jit
def solve_banded(weights, passes, leaks, right):
    def linear(x, sums):
        return jnp.einsum("kij,kj->i", weights, jnp.vstack([x, sums]))

    return BandedLU(Banded.of(linear, 2, passes, leaks))(right)


@given(st.sampled_from([1, 3, 9]), st.integers(0, 10**6))
def test_banded_systems_with_running_sums(n, seed):
    rng, (i, j) = np.random.default_rng(seed), np.indices((n, n))
    weights = rng.uniform(-1, 1, (3, n, n)) * (np.abs(i - j) <= 2)
    weights[0] += 25 * np.eye(n)
    (passes, leaks), right = rng.uniform(0, 1, (2, 2, n)), rng.normal(size=n)
    sums = np.zeros((2, n, n))
    for row in reversed(range(n - 1)):
        sums[:, row] = passes[:, row + 1, None] * sums[:, row + 1]
        sums[:, row, row + 1] = leaks[:, row + 1]
    expected = np.linalg.solve(weights[0] + np.sum(weights[1:] @ sums, axis=0), right)
    np.testing.assert_allclose(solve_banded(weights, passes, leaks, right), expected, atol=1e-13)
