"""Galerkin beyond breakage: aggregation, growth and nucleation, alone and together."""

import warnings

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import central_difference, l1
from scipy import integrate

import vamjax as vj
from vamjax import Formula, exact
from vamjax._solve.stepping.rodas import Rodas5P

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
    print(high - low)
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

    def kernel(x, y):
        return (jnp.cbrt(x) + jnp.cbrt(y)) ** 2 * jnp.sqrt(1 / x + 1 / y) / 4

    start = vj.Distribution.from_density(grid, lambda x: jnp.exp(-x))
    model, options = vj.Aggregation(kernel), {"scheme": vj.Galerkin(3), "throw": False}
    run = vj.solve([model, vj.Nucleation(1.0)], start, [100.0], **options)
    assert run.status == vj.Status.NEGATIVE_COUNTS
    # Without them the singular first cell does no harm.
    run = vj.solve([model, vj.Nucleation(0.0)], start, [100.0], **options)
    fine = vj.Distribution.from_density(
        vj.Grid.geometric(1e-5, 1e6, cells=800), lambda x: jnp.exp(-x)
    )
    np.testing.assert_allclose(run.moment(0), vj.solve(model, fine, [100.0]).moment(0), rtol=1e-3)


@long
@pytest.mark.filterwarnings("ignore:.*(bottom of the grid|piled)")
@pytest.mark.parametrize("solver", [diffrax.Dopri5(), Rodas5P()], ids=["explicit", "implicit"])
def test_everything_at_once_keeps_volume_and_has_right_gradients(solver):
    """Crystals grow, then dissolve as the solubility rises. The last parameter moves the grid."""

    def run(p):
        mechanisms = {
            "birth": vj.Nucleation(Formula("0.1 * c^2"), size=0.3 * p[0]),
            "growth": vj.Growth(vj.rates.Power(Formula("g * (c - 1 - 2 * t)"), 2 / 3)),
            "merging": vj.Aggregation(Formula("0.1 * (x + y)^(a / 2)")),
            "impacts": vj.Collisions(vj.kernels.Sum(0.2), vj.fragments.Feingold(p[1]), 0.5),
        }
        solute = vj.State(2.0, Formula("-volume_rate(birth, growth)"))
        model = vj.Process(mechanisms, {"g": p[2], "a": p[3], "c": solute})
        grid = vj.Grid(p[4] * np.append(1e-2, np.geomspace(0.1, 60, 10)))
        start = vj.Distribution.from_density(grid, lambda x: x**2 * jnp.exp(-3 * x) * 13.5)
        options = {"scheme": vj.Galerkin(2), "solver": solver, "rtol": 1e-11, "throw": False}
        solution = vj.solve(model, start, [0, 0.3, 1.0], **options)
        return solution.moment(2)[-1] + solution.moment(0)[-1], solution

    both = jax.jit(jax.value_and_grad(run, has_aux=True))
    point = np.array([1.0, 0.5, 0.5, 1.0, 1.0])
    (_, solution), gradient = both(point)
    assert solution.ok and solution.added[1] > solution.added[2]
    total = solution.variables["c"] + solution.moment(1) + solution.overflow + solution.underflow
    np.testing.assert_allclose(total, total[0], rtol=1e-12)
    expected = [central_difference(lambda p: both(p)[0][0], point, d, 5e-4) for d in np.eye(5)]
    print(gradient / np.array(expected) - 1)
    np.testing.assert_allclose(gradient, expected, rtol=1e-5)


@long
def test_a_stiff_tank_goes_to_the_implicit_solver():
    """Constant growth crosses the smallest cells 1e7 times in the run."""
    model = [*exact.stirred_tank().model, vj.Aggregation(vj.kernels.Constant(1.0))]
    grid = vj.Grid.geometric(1e-6, 200.0, cells=30)
    run = vj.solve(model, vj.Distribution(grid, np.zeros(30)), [30.0], scheme=vj.Galerkin(3))
    number = np.sqrt(3) - 1  # from 1 − N − N² / 2 = 0, and then M1 = N and M2 = 2 M1 + M1²
    moments = [run.moment(order)[0] for order in range(3)]
    np.testing.assert_allclose(moments, [number, number, 2 * number + number**2], rtol=1e-5)


@long
def test_fits_and_sweeps():
    problem, scheme, times = exact.growth_and_aggregation(), vj.Galerkin(2), np.arange(1, 5) / 4
    classes = vj.Grid.geometric(0.1, 200.0, cells=14)
    model = {"g": vj.Growth(vj.rates.Power(1.0)), "a": vj.Aggregation(vj.kernels.Constant(1.0))}
    rates = np.array([0.5, 2.0])
    swept = vj.sweep(
        model, problem.initial(classes), times, {"a.kernel.rate": rates}, keep="M0", scheme=scheme
    )
    np.testing.assert_allclose(swept["M0"], 2 / (2 + np.outer(rates, times)), rtol=1e-5)
    counts = np.array([problem.counts(classes, t) for t in times])
    data = vj.Measurement(
        np.cbrt(6 / np.pi * np.asarray(classes.edges)),
        counts / counts.sum(axis=1, keepdims=True),
        basis="number",
        times=times,
    )
    free = [
        vj.Growth(vj.rates.Power(vj.Free(0.7))),
        vj.Aggregation(vj.kernels.Constant(vj.Free(1.5))),
    ]
    experiment = vj.Experiment(data, initial=vj.densities.Exponential(1.0, number=1.0))
    fit = vj.fit(free, experiment, scheme=scheme, cells_per_class=2, check_grid=False)
    np.testing.assert_allclose(list(fit.estimates.values()), 1, rtol=2e-3)
