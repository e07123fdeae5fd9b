"""The scheme itself: against the paper's loops, and its invariants."""

import jax
import jax.numpy as jnp
import numpy as np
import paper_loops
import pytest
from helpers import GRID_TYPES, breaking, unit_grid
from hypothesis import given
from hypothesis import strategies as st

import vamjax as vj
from vamjax._discretise.terms.power_cascade import _fall, fall_in_parallel

COUNTS = np.random.default_rng(1).uniform(0.1, 1, 8)


def power_law(nu):
    return lambda x, y, z=None: (nu + 2) * x**nu / y ** (nu + 1)


def rate_of_change(kernel, fragments, grid):
    return np.asarray(vj.vector_field(vj.CollisionalBreakage(kernel, fragments), grid)(0.0, COUNTS))


def assert_equal_to_rounding(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=2e-12 * np.abs(theirs).max())


@pytest.mark.parametrize(
    ("kernel", "plain_kernel", "fragments", "plain_fragments"),
    [
        (
            vj.kernels.Product(2.0, 0.7),
            lambda x, y: 2 * (x * y) ** 0.7,
            vj.fragments.PowerLaw(-0.5),
            power_law(-0.5),
        ),
        (vj.kernels.Constant(1.0), lambda x, y: 1.0, vj.fragments.PowerLaw(2.0), power_law(2.0)),
        (
            vj.kernels.Sum(1.0),
            lambda x, y: x + y,
            vj.fragments.Parabolic(),
            lambda x, y, z=None: 12 * x * (1 - x / y) / y**2,
        ),
    ],
)
def test_fast_general_and_literal_paths_agree(kernel, plain_kernel, fragments, plain_fragments):
    for grid in (unit_grid(kind, 8, lower=0.01) for kind in GRID_TYPES):
        literal = paper_loops.vam(np.asarray(grid.edges), COUNTS, plain_kernel, plain_fragments)
        assert_equal_to_rounding(rate_of_change(kernel, fragments, grid), literal)
        assert_equal_to_rounding(rate_of_change(plain_kernel, plain_fragments, grid), literal)


def test_partner_dependent_fragments_agree_with_the_loops():
    def beta(x, y, z):
        return power_law(2 * z / (y + z) - 0.3)(x, y)

    grid, kernel = unit_grid("random", 8), lambda x, y: x + y
    literal = paper_loops.vam(np.asarray(grid.edges), COUNTS, kernel, beta)
    assert_equal_to_rounding(
        rate_of_change(kernel, vj.fragments.PartnerDependent(beta), grid), literal
    )


@jax.jit
def both_paths(nu, grid):
    models = breaking(nu=nu), vj.CollisionalBreakage(vj.kernels.Product(1.0), power_law(nu))
    return [vj.vector_field(model, grid)(0.0, COUNTS) for model in models]


@pytest.mark.parametrize("from_zero", [True, False])
@pytest.mark.parametrize("nu", [-1.95, -1.76, -1.0, -1 + 1e-9, -0.99, 0.0])
def test_quadrature_copes_with_infinitely_many_fragments(nu, from_zero):
    fast, general = both_paths(nu, vj.Grid.geometric(0.01, 1.0, cells=8, from_zero=from_zero))
    assert np.isfinite(fast).all()
    assert_equal_to_rounding(general, fast)


def test_the_accelerator_recurrence_equals_the_sequential_one():
    passes, leaks = jnp.asarray(np.random.default_rng(0).random((2, 37)))
    for parallel, sequential in zip(
        fall_in_parallel(passes, leaks), _fall(passes, leaks), strict=True
    ):
        np.testing.assert_allclose(parallel, sequential, rtol=1e-14)


@pytest.mark.filterwarnings("ignore::vamjax.VamjaxWarning")
@given(st.integers(0, 10_000), st.floats(-1.9, 6), st.floats(0.5, 1.5), st.booleans())
def test_volume_is_accounted_for_and_counts_stay_nonnegative(seed, nu, exponent, from_zero):
    rng = np.random.default_rng(seed)
    edges = np.cumsum(10 ** rng.uniform(-4, 0, 31))
    grid = vj.Grid((edges - from_zero * edges[0]) / edges[-1])
    counts = rng.random(30) * (rng.random(30) < 0.7)
    start = vj.Distribution(grid, counts / (counts @ grid.pivots))
    solution = vj.solve(breaking(0.2, exponent, nu), start, [0.5, 1.0])
    np.testing.assert_allclose(solution.moment(1) + solution.underflow, 1, rtol=1e-12)
    assert solution.counts.min() > -1e-9 * solution.counts.max()
    assert (solution.underflow[-1] == 0) == from_zero


def test_steep_fragments_over_many_decades_do_not_overflow():
    start = vj.Distribution.monodisperse(unit_grid("geometric", 30, lower=1e-40), 1.0)
    np.testing.assert_allclose(
        vj.solve(breaking(nu=20.0), start, [0.5, 1.0]).moment(1), 1, rtol=1e-12
    )
