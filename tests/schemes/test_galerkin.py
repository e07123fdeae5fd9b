import diffrax
import jax
import jax.numpy as jnp
import made_up
import numpy as np
import pytest
from helpers import breaking, central_difference, dot, l1, unit_grid
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import vamjax as vj
from vamjax import exact

QUADRATIC = exact.linear_breakage(2)
GRID = vj.Grid.geometric(1e-4, 40.0, cells=20)
START = QUADRATIC.initial(GRID)


def study(problem, t, grids, degree):
    return vj.convergence(
        problem.model,
        problem.initial,
        t,
        grids,
        exact=problem.counts,
        scheme=vj.Galerkin(degree),
        rtol=1e-11,
        max_steps=20_000,
    )


@pytest.mark.filterwarnings("ignore:.*piled")
@pytest.mark.study
def test_degree_one_is_fourth_order_on_smooth_and_rough_grids():
    geometric = study(
        QUADRATIC, 2.0, [vj.Grid.geometric(1e-4, 40.0, cells=n) for n in (60, 120)], 1
    )
    random = study(
        QUADRATIC,
        2.0,
        [[vj.Grid.random(0, 20, cells=n, seed=s) for s in range(12)] for n in (60, 120)],
        1,
    )
    print(geometric, random, sep="\n")
    assert geometric.order >= 3.8
    assert random.errors[1] < random.errors[0] / 10


@pytest.mark.study
@pytest.mark.filterwarnings("ignore:.*piled")
def test_the_order_on_random_grids_over_enough_draws():
    grids = [[vj.Grid.random(0, 20, cells=n, seed=s) for s in range(40)] for n in (60, 120, 240)]
    print(result := study(QUADRATIC, 2.0, grids, 1))
    assert result.order >= 3.8


@pytest.mark.study
def test_twenty_cells_over_nine_decades():
    grid = vj.Grid.geometric(1e-6, 1e3, cells=20)
    solution = vj.solve(QUADRATIC.model, QUADRATIC.initial(grid), [2.0], scheme=vj.Galerkin(2))
    print(error := l1(solution.counts[0], QUADRATIC.counts(grid, 2.0)))
    assert error < 5e-4
    assert solution.moment(1)[0] == pytest.approx(1, rel=1e-10)


@pytest.mark.study
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_from_a_single_size_the_order_is_degree_plus_one(degree):
    print(
        result := study(
            exact.constant_collisions(), 1.0, [unit_grid("uniform", n) for n in (20, 40)], degree
        )
    )
    assert result.order > degree + 0.8


@pytest.mark.study
def test_statistics_come_from_the_polynomials():
    solution = vj.solve(breaking(), START, [0.0, 1.0], scheme=vj.Galerkin(3), rtol=1e-9)
    x = np.geomspace(0.01, 1, 7)  # beyond that, the density falls tenfold across one cell
    for sizes in (solution, solution[1]):
        np.testing.assert_allclose(
            np.ravel(sizes.number_density(at=x))[-7:], 4 * np.exp(-2 * x), rtol=5e-3
        )
        np.testing.assert_allclose(
            np.ravel(sizes.amount_below(x, basis="volume"))[-7:],
            special.gammainc(2, 2 * x),
            rtol=1e-3,
        )
    np.testing.assert_allclose([solution.moment(r)[1] for r in (0, 1, 2)], [2, 1, 1], rtol=1e-5)
    median = np.cbrt(6 / np.pi * special.gammaincinv(2, 0.5) / 2)
    assert solution.diameter_quantile(0.5, basis="volume")[1] == pytest.approx(median, rel=1e-4)
    onward = vj.solve(breaking(), solution[1], [0.0, 1.0], scheme=vj.Galerkin(3), rtol=1e-9)
    assert l1(onward.counts[1], exact.smooth_collisions().counts(GRID, 2.0)) < 1e-5
    assert solution.to_xarray()["cell_moments"].shape == (2, 4, 20)


@given(st.integers(0, 10_000), st.floats(-1.8, 3))
def test_number_and_volume_are_exact_from_bare_counts_on_any_grid(seed, nu):
    grid = vj.Grid(np.append(0, vj.Grid.random(1e-9, 1.0, cells=19, seed=seed).edges ** 2))
    start = vj.Distribution(grid, np.random.default_rng(seed).random(20) * grid.widths)
    solution = vj.solve(breaking(nu=nu), start, [0.0, 1.0], scheme=vj.Galerkin(3), rtol=1e-9)
    (before, after), (volume, later) = solution.moment(0), solution.moment(1)
    assert solution.number_density(at=grid.edges)[0].min() > -1e-12
    np.testing.assert_allclose(solution.counts[0], start.counts, rtol=1e-12)
    np.testing.assert_allclose(later, volume, rtol=1e-12)
    if nu > -0.9:
        np.testing.assert_allclose(after - before, volume**2 / (nu + 1), rtol=1e-8)


@pytest.mark.study
def test_general_fragments_with_flow_agree_with_the_fast_path():
    def run(beta):
        model = [vj.Breakage(vj.rates.Power(1.0), beta), vj.Inflow(START), vj.Removal(0.5)]
        return vj.solve(model, START, [1.0], scheme=vj.Galerkin(2), rtol=1e-9)

    fast, general = run(vj.fragments.PowerLaw(-1.3)), run(lambda x, y: 0.7 * x**-1.3 * y**0.3)
    np.testing.assert_allclose(general.counts, fast.counts, rtol=1e-8, atol=1e-13)
    np.testing.assert_allclose(fast.moment(1), 2 - np.exp(-0.5), rtol=1e-9)
    np.testing.assert_allclose(fast.moment(1) - fast.added, 1, rtol=1e-12)


@pytest.mark.study
def test_gradients_equal_finite_differences():
    @jax.jit
    def median(p):
        start = vj.Distribution.from_density(vj.Grid(GRID.edges * p[3]), lambda x: jnp.exp(-x))
        solution = vj.solve(
            breaking(*p[:3]),
            start,
            [1.0],
            scheme=vj.Galerkin(2),
            rtol=1e-10,
            solver=diffrax.Dopri5(),
        )
        return solution.diameter_quantile(0.5, basis="volume")[0] + solution.moment(2)[0]

    gradient, direction = jax.jit(jax.grad(median)), np.array([0.3, 0.5, 0.7, 0.9])
    for nu in (0.0, -1.0, -1.5):
        point = np.array([1.0, 0.9, nu, 1.0])
        assert dot(gradient(point), direction) == pytest.approx(
            central_difference(median, point, direction), rel=1e-5
        )


@pytest.mark.study
def test_it_removes_the_bias_of_a_coarse_grid_from_a_fit():
    data = made_up.measurement(made_up.shares()[1:], times=made_up.TIMES[1:])
    experiment = vj.Experiment(data, initial=vj.densities.Exponential(1.0, number=1.0))
    options = {"cells_per_class": 1, "check_grid": False, "scheme": vj.Galerkin(2)}
    assert vj.fit(made_up.collisional(), experiment, **options).estimates == pytest.approx(
        made_up.TRUTH, abs=1e-4
    )
    from_classes = vj.fit(made_up.collisional(), made_up.measurement(made_up.shares()), **options)
    assert from_classes.estimates == pytest.approx(made_up.TRUTH, abs=0.02)


def test_refusals():
    with pytest.raises(vj.InputError, match="1, 2 or 3"):
        vj.Galerkin(4)
