"""Galerkin beyond breakage: aggregation, growth and nucleation, alone and together."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import central_difference, dot, l1
from scipy import integrate

import vamjax as vj
from vamjax import Formula, exact
from vamjax._solve.rodas import Rodas5P

VOLUME = vj.sphere_volume
pytestmark = pytest.mark.filterwarnings("ignore:.*(top of the grid|is negative)")


def long(test):
    return pytest.mark.long(pytest.mark.optimised(test))


def imbalance(solution):
    """From the first time on, as a share of the volume."""
    held = solution.moment(1) + solution.underflow + solution.overflow - solution.added
    return float(np.ptp(held) / np.max(solution.moment(1)))


def volume_error(solution, problem, t):
    edges = np.asarray(solution.grid.edges)
    lower, widths = edges[:-1], np.diff(edges)
    volumes = integrate.quad_vec(
        lambda u: widths * (lower + u * widths) * problem.density(lower + u * widths, t), 0, 1
    )[0]
    return l1(np.diff(solution.amount_below(edges, basis="volume")[-1]), volumes)


# Of an independent implementation: the L1 errors of the cells' number and volume.
@long
@pytest.mark.parametrize(
    ("degree", "cells", "constant", "golovin"),
    [
        (2, 20, (1.6e-3, 9.5e-3), (1.1e-3, 1.7e-2)),
        (2, 40, (3.1e-5, 1.9e-4), (1.9e-5, 3.6e-4)),
        (3, 20, (5.7e-5, 5.0e-4), (4.6e-5, 1.1e-3)),
        (3, 40, (7.8e-7, 7.0e-6), (5.6e-7, 1.2e-5)),
    ],
)
def test_aggregation_over_nine_decades(degree, cells, constant, golovin):
    problems = exact.constant_aggregation(), exact.sum_aggregation()
    for problem, t, top, expected in zip(
        problems, (10.0, 3.0), (1e3, 1e5), (constant, golovin), strict=True
    ):
        grid = vj.Grid.geometric(1e-9 * top, top, cells=cells)
        solution = vj.solve(
            problem.model, problem.initial(grid), [0, t], scheme=vj.Galerkin(degree), rtol=1e-9
        )
        found = l1(solution.counts[1], problem.counts(grid, t)), volume_error(solution, problem, t)
        print(degree, cells, found)
        assert np.all(np.less(found, 2 * np.array(expected)))
        assert imbalance(solution) < 1e-12


@pytest.mark.study
def test_cloud_drops_after_an_hour():
    mean, number, grid = (
        VOLUME(61.062e-6),
        2.0**23,
        vj.Grid.geometric(*VOLUME(np.array([2e-6, 2e-2])), cells=40),
    )
    start = vj.Distribution.from_density(grid, vj.densities.Exponential(mean, number=number))
    with warnings.catch_warnings(action="error"):
        run = vj.solve(
            vj.Aggregation(vj.kernels.Sum(1500.0)), start, [0, 3600.0], scheme=vj.Galerkin(3)
        )
    age = 1500 * number * mean * 3600
    assert run.moment(2)[1] == pytest.approx(2 * number * mean**2 * np.exp(2 * age), rel=0.01)
    assert run.moment(0)[1] == pytest.approx(number * np.exp(-age), rel=1e-4)
    assert imbalance(run) < 1e-12


@pytest.mark.study
def test_seeds_keep_their_spread_and_dissolve_again():
    grid = vj.Grid.geometric(VOLUME(2e-5), VOLUME(4e-4), cells=60)
    seeds = vj.densities.LogNormal(5e-5, 1.1, basis="number", number=1e9)
    turning = vj.rates.Steps([0.0, 2000.0], [1.0, -1.0])
    model = vj.Growth(vj.rates.DiameterGrowth(1e-7), factor=turning)
    start = vj.Distribution.from_density(grid, seeds)
    run = vj.solve(model, start, [0, 2000.0, 3000.0], scheme=vj.Galerkin(3))
    low, median, high = run.diameter_quantile(np.array([0.1, 0.5, 0.9]), basis="number").T
    np.testing.assert_allclose(high - low, 5e-5 * (1.1**1.2816 - 1.1**-1.2816), rtol=0.1)
    np.testing.assert_allclose(median, [5e-5, 2.5e-4, 1.5e-4], rtol=5e-3)
    assert imbalance(run) < 1e-12


@pytest.mark.study
def test_a_front_that_rings_within_cells_is_reported_and_can_go_on():
    tank, grid, scheme = exact.stirred_tank(), vj.Grid.uniform(0, 4, cells=40), vj.Galerkin(3)
    with pytest.warns(vj.VamjaxWarning, match="is negative") as said:
        run = vj.solve(tank.model, tank.initial(grid), [2.03], scheme=scheme)
    density = run.number_density(at=np.linspace(0, 4, 8001))[0]
    negative = 100 * np.maximum(-density, 0).sum() / np.abs(density).sum()
    assert float(str(said[0].message).partition("%")[0]) >= negative
    onward = vj.solve(tank.model, run[0], [1.0], scheme=scheme)
    assert onward.moment(1)[0] == pytest.approx(tank.moment(1, 3.03), rel=1e-5)


@long
def test_wiggles_that_feed_on_themselves_end_the_solve():
    """Nuclei of size 0 under a kernel that is infinite there have no solution."""
    grid = vj.Grid.geometric(1.0, 1e6, cells=24)
    kernel = lambda x, y: (jnp.cbrt(x) + jnp.cbrt(y)) ** 2 * jnp.sqrt(1 / x + 1 / y) / 4
    start = vj.Distribution.from_density(grid, lambda x: jnp.exp(-x))
    model, options = vj.Aggregation(kernel), {"scheme": vj.Galerkin(3), "throw": False}
    run = vj.solve([model, vj.Nucleation(1.0)], start, [100.0], **options)
    assert run.status == vj.Status.NEGATIVE_COUNTS
    # Without them the singular first cell does no harm.
    run = vj.solve([model, vj.Nucleation(0.0)], start, [100.0], **options)
    fine = vj.Distribution.from_density(
        vj.Grid.geometric(1e-5, 1e6, cells=800), lambda x: jnp.exp(-x)
    )
    assert run.moment(0) == pytest.approx(vj.solve(model, fine, [100.0]).moment(0), rel=1e-3)


def steady_tank():
    """Nuclei enter through the lower edge as e^(−t / 2), so that no front forms."""
    model = [vj.Nucleation(1.0, factor=Formula("exp(-t / 2)")), vj.Growth(1.0), vj.Removal(1.5)]
    density = lambda x, t: np.exp(-x - t / 2)
    return exact.Problem(model, exact.constant_aggregation().initial, density, None)


def balanced_collisions():
    """K = x y; breaking alone would be `smooth_collisions`. The reference is a finer grid."""
    model = vj.Collisions(vj.kernels.Constant(1.0), vj.fragments.PowerLaw(0.0), 0.8)
    return exact.Problem(model, exact.constant_aggregation().initial, None, None)


SMOOTH = {
    "constant kernel": exact.constant_aggregation(),
    "sum kernel": exact.sum_aggregation(),
    "growth": exact.proportional_growth(0.5),
    "shrinking": exact.proportional_growth(-0.5),
    "nucleation": steady_tank(),
    "growth and aggregation": exact.growth_and_aggregation(),
    "aggregation and breakage": exact.aggregation_and_breakage(),
}
