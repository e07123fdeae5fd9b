"""A solute that is coupled to the population: exact answers, the balance, and slopes."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from crystals import closed_moments, cooled, seeds, unseeded, unseeded_start

import vamjax as vj
from vamjax import Formula, State

NATURAL = Formula("32 - 4 * (1 - exp(-t / 18600))")


def unseeded_errors(cells):
    solution = vj.solve(unseeded(), unseeded_start(cells), [9000.0, 18000.0], max_steps=20_000)
    c = solution.variables["c"]
    np.testing.assert_allclose(c + 1200 * (solution.moment(1) + solution.overflow), 2, rtol=1e-10)
    d43 = solution.moment(4 / 3) / solution.moment(1) / 0.524 ** (1 / 3)
    found = np.array([c[-1], solution.moment(0)[-1], d43[-1]])
    return found / [1.255696, 9.48710e8, 122.013e-6] - 1


def cooled_errors(cells):
    start = seeds(cells)
    solution = vj.solve(cooled(NATURAL), start, [1000.0], max_steps=20_000)
    c = solution.variables["c"][0]
    gained = solution.moment(1)[0] + solution.overflow[0] - start.moment(1)
    assert c + 2.11e-12 * gained == pytest.approx(1.721e-4 * 32**2 - 5.88e-3 * 32 + 0.1286, 1e-10)
    moments = [solution.moment(k / 3)[0] for k in range(4)]
    return np.array([c, *moments]) / [0.115644915, 1.847216, 1084.3385, 734056.3, 4.980092e8] - 1


def tank_errors(cells):
    tank = vj.Process(
        [
            vj.Nucleation(Formula("B")),
            vj.Growth(vj.rates.DiameterGrowth(Formula("G"))),
            vj.Removal(Formula("1 / tau")),
        ],
        {"B": 1e6, "G": 2e-8, "tau": 1800.0},
    )
    z = np.linspace(0, 24, cells + 1)
    empty = vj.Distribution(vj.Grid(vj.sphere_volume(z * 36e-6)), np.zeros(cells))
    solution = vj.solve(tank, empty, [40 * 1800.0], max_steps=20_000)
    median = solution.diameter_quantile(0.5, basis="mass")[0]
    return np.array([median / 36e-6 / 3.67206 - 1])


def ripening_errors(cells):
    """Lifshitz, Slyozov and Wagner's shape keeps itself, while the mean radius cubed doubles."""

    def shape(x):
        u = jnp.minimum(jnp.cbrt(x), 1.4999)
        powers = (3 / (3 + u)) ** (7 / 3) * (3 / (3 - 2 * u)) ** (11 / 3)
        return 4 / 27 * powers * jnp.exp(2 * u / (2 * u - 3))

    model = vj.Process(
        vj.Growth(Formula("3 * cbrt(x) * (1 / critical - 1 / cbrt(x))")),
        {"critical": Formula("M[0.3333333333333333] / M0")},
    )
    start = vj.Distribution.from_density(vj.Grid(np.linspace(0, 2.2, cells + 1) ** 3), shape)
    solution = vj.solve(model, start, [9 / 4], max_steps=20_000)
    mean = solution.variables["critical"][0]
    square, cube = (solution.moment(k / 3)[0] / solution.moment(0)[0] / mean**k for k in (2, 3))
    return np.array([mean**3 / 2, np.sqrt(square - 1) / 0.215059, cube / 1.129600]) - 1


def test_the_unseeded_batch_keeps_its_solute_and_matches_the_moments():
    assert np.abs(unseeded_errors(200)).max() < 0.01


@pytest.mark.study
@pytest.mark.parametrize(
    ("errors", "cells", "order"),
    [
        (tank_errors, 100, 2),
        (unseeded_errors, 100, 4 / 3),  # its front is a jump, which spreads over cells^⅓ cells
        (cooled_errors, 400, 2),
        (ripening_errors, 50, 2),
    ],
)
def test_errors_fall_at_the_order_of_the_scheme(errors, cells, order):
    coarse, fine = (np.abs(errors(n)).max() for n in (cells, 4 * cells))
    print(coarse, fine)
    assert fine < 2e-3
    assert np.log(coarse / fine) / np.log(4) > 0.9 * order


def test_the_moment_equations_give_the_published_figures():
    def kinetics(t, c, moments):
        s = c / 1.2 - 1
        return 2e-8 * s, 1e6 * s**5 + 1e5 * s**2 * 1200 * 0.524 * moments[3]

    found = closed_moments(kinetics, np.zeros(5), 2.0, 18000.0, 1200 * 0.524, size=1e-6)
    np.testing.assert_allclose(found[[5, 0]], [1.255696, 9.48710e8], rtol=1e-6)


@pytest.mark.study
@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_slopes_by_kinetics_and_by_the_points_of_a_ramp(mode):
    start, point = seeds(40), np.array([60.0, 400.0, 31.9, 31.7])

    def results(point, **options):
        kg, knee, middle, last = point
        ramp = vj.rates.Ramps(jnp.array([0, knee, 900]), jnp.array([32, middle, last]))
        solution = vj.solve(cooled(ramp, kg), start, [600.0], **options)
        return jnp.array([solution.moment(0)[0], solution.mean_diameter(4, 3)[0]])

    steps = np.diag([1e-2, 1e-1, 1e-4, 1e-4])
    tight = {"rtol": 1e-10, "solver": diffrax.Dopri5()}
    differences = [results(point + h, **tight) - results(point - h, **tight) for h in steps]
    expected = np.transpose(differences) / (2 * steps.diagonal())
    options = {"adjoint": diffrax.ForwardMode()} if mode is jax.jacfwd else {}
    np.testing.assert_allclose(mode(results)(point, **options), expected, rtol=1e-3)


@pytest.mark.study
def test_particles_that_dissolve_away_return_their_volume():
    grid = vj.Grid.geometric(0.2, 10.0, cells=20, from_zero=False)
    start = vj.Distribution.monodisperse(grid, 2.0)
    model = vj.Process(
        {"melt": vj.Growth(Formula("(c - 5 - 1 / x) * x^(2/3)"))},
        {"c": State(0.0, Formula("-volume_rate(melt)"))},
    )
    solution = vj.solve(model, start, [0.2, 50.0])
    np.testing.assert_allclose(solution.variables["c"] + solution.moment(1), 2, rtol=1e-10)
    assert solution.variables["c"][-1] == pytest.approx(2, rel=1e-8)
    assert not solution.underflow.any()


@pytest.mark.study
@pytest.mark.filterwarnings("ignore:.*is negative")  # the density is infinite at 0
@pytest.mark.parametrize("scheme", [vj.VAM(), vj.Galerkin(2)], ids=["VAM", "Galerkin"])
def test_shrinking_particles_leave_however_near_to_zero_the_grid_begins(scheme):
    """Each lasts for d / |G|, so a tank holds 1 − exp(−d / |G| τ) of those that it would."""
    feed, sizes = (
        vj.densities.LogNormal(5.0, 1.3, basis="number", number=1.0),
        np.linspace(-6, 6, 99),
    )
    tank = [vj.Inflow(feed, 1.0), vj.Removal(1.0), vj.Growth(vj.rates.DiameterGrowth(-36.0))]
    held = np.average(-np.expm1(-5 * 1.3**sizes / 36), weights=np.exp(-(sizes**2) / 2))
    for lowest in 0, 1e-3, 1e-2, 1e-1:
        grid = vj.Grid(vj.sphere_volume(np.linspace(lowest, 20, 61)))
        state = vj.steady_state(tank, vj.Distribution(grid, np.zeros(60)), scheme=scheme)
        assert state.moment(0) == pytest.approx(held, rel=0.05)
