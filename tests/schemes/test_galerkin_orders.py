"""Galerkin's order for each mechanism. SciPy takes the steps, through `vector_field`."""

import jax
import numpy as np
import pytest
from helpers import l1
from polynomial_oracle import panels
from scipy import integrate, special

import vamjax as vj
from vamjax import exact

ONE, DECAY = vj.kernels.Constant(1.0), exact.constant_aggregation().initial


def merging_and_breakup(x, t):
    """Feingold's steady state, where half of the collisions merge."""
    return 2 * np.exp(-x / 2) * (special.i0e(0.75 * x) - special.i1e(0.75 * x))


def problem(model, density, initial=DECAY):
    return exact.Problem(model, initial, density, None)


def steady_start(grid):
    bessel = jax.scipy.special

    def density(x):
        return 2 * jax.numpy.exp(-x / 2) * (bessel.i0e(0.75 * x) - bessel.i1e(0.75 * x))

    return vj.Distribution.from_density(grid, density)


FEINGOLD = vj.fragments.Feingold(0.5)
TANK = [vj.Nucleation(1.0, factor=vj.Formula("exp(-t / 2)")), vj.Growth(1.0), vj.Removal(1.5)]
# Each with its end time, and the top of the grid.
COLLIDING = {
    "constant kernel": (exact.constant_aggregation(), 1.0, 40.0),
    "sum kernel": (exact.sum_aggregation(), 0.1, 50.0),
    "merging and breakage": (exact.aggregation_and_breakage(), 1.0, 40.0),
    "joint fragments": (
        problem(vj.Collisions(ONE, FEINGOLD, 0.5), merging_and_breakup, steady_start),
        1.0,
        60.0,
    ),
}
GROWING = {
    "growth": (exact.proportional_growth(0.5), 1.0, 50.0),
    "shrinking": (exact.proportional_growth(-0.5), 1.0, 32.0),
    "nucleation": (problem(TANK, lambda x, t: np.exp(-x - t / 2)), 1.0, 32.0),
    "growth and merging": (exact.growth_and_aggregation(), 0.2, 40.0),
}
rates = jax.jit(lambda field, t, state: field(t, state))


def solved(problem, t, field, grid):
    start = np.asarray(field.state_of(problem.initial(grid)))

    def flat(t, y):
        return np.ravel(rates(field, float(t), y.reshape(start.shape)))

    run = integrate.solve_ivp(flat, (0, t), start.ravel(), "DOP853", rtol=1e-12, atol=1e-15)
    return field.distribution_of(run.y[:, -1].reshape(start.shape))


def in_counts(problem, t, found):
    return l1(found.counts, problem.counts(found.grid, t))


def in_a_smooth_mean(problem, t, found):
    edges = np.asarray(found.grid.edges)
    x, w = panels(edges, 0, edges[-1])
    return abs(w * np.exp(-x / 4) @ (found.number_density(at=x) - problem.density(x, t)))


def orders(case, degree, error, sizes, draws=8):
    """On grids that widen smoothly, and on random ones, whose errors are a mean of `draws`."""
    problem, t, top = case
    field_on = jax.jit(
        lambda grid: vj.vector_field(problem.model, grid, scheme=vj.Galerkin(degree))
    )

    def errors(cells):
        rough = (vj.Grid.random(0, 1, cells=cells, seed=seed).edges for seed in range(draws))
        shares = np.array([np.linspace(0, 1, cells + 1), *rough])
        grids = map(vj.Grid, np.expm1(shares * np.log1p(top)))
        found = [error(problem, t, solved(problem, t, field_on(grid), grid)) for grid in grids]
        return np.array([found[0], np.mean(found[1:])])

    coarse, fine = map(errors, sizes)
    found = np.log(coarse / fine) / np.log(sizes[1] / sizes[0])
    print(f"degree {degree}: errors {fine}, orders {found.round(2)}")
    return found


@pytest.mark.study
@pytest.mark.parametrize("degree", [1, 2])
def test_merging_and_breakage_converge_on_small_grids(degree):
    found = orders(COLLIDING["merging and breakage"], degree, in_counts, (10, 20))
    assert found.min() >= 2 * degree + 1


@pytest.mark.study
def test_growth_converges_on_small_grids():
    assert orders(GROWING["nucleation"], 2, in_a_smooth_mean, (12, 36)).min() > 4.5


@pytest.mark.long
@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("case", COLLIDING.values(), ids=COLLIDING)
def test_collisions_converge_in_the_counts(case, degree):
    """The widest cells decide an error of high order, so it takes many draws to find its mean."""
    assert orders(case, degree, in_counts, (20, 40), draws=8 * degree + 8).min() >= 2 * degree + 1


@pytest.mark.long
@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("case", GROWING.values(), ids=GROWING)
def test_growth_converges_in_smooth_means(case, degree):
    """Upwind fluxes have the order 2 degree + 1 exactly, so a measured one falls on either side."""
    assert orders(case, degree, in_a_smooth_mean, (12, 36)).min() > 2 * degree + 0.5


@pytest.mark.long
@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.filterwarnings("ignore:.*above the grid")
def test_growth_converges_in_the_counts_once_the_start_has_left(degree):
    """The start's projection leaves ripples of order degree + 1, which fade as they cross cells."""
    tank = problem(TANK, lambda x, t: np.exp(-x - t / 2))
    found = orders((tank, 10.0, 5.0), degree, in_counts, (8, 24), draws=8 * degree + 8)
    assert found.min() > 2 * degree + 0.5
