"""Derivatives are right where the particles are not, and in every mode, with default settings."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vamjax as vj

V = vj.sphere_volume
GRID = vj.Grid.geometric(V(1e-6), V(2e-3), cells=40)
SIZE, SIZES = V(1e-4), np.asarray(GRID.pivots)
START = vj.Distribution.monodisperse(GRID, SIZE, 1e9)


def mill(rate):
    """Each breakage adds one particle, so their number grows by rate × volume / SIZE."""
    return vj.Breakage(vj.rates.Power(rate, 1.0, SIZE), vj.fragments.PowerLaw(0.0))


@pytest.mark.study
@pytest.mark.parametrize("time", [10.0, pytest.param(1000.0, marks=pytest.mark.study)])
def test_slopes_by_fast_and_empty_cells(time):
    def number(rate, counts):
        return vj.solve(mill(rate), vj.Distribution(GRID, counts), [time]).moment(0)[0]

    by_rate, by_counts = jax.grad(number, (0, 1))(1e-2, START.counts)
    assert by_rate == pytest.approx(1e9 * time, rel=1e-4)
    np.testing.assert_allclose(by_counts[10:], 1 + 1e-2 * time * SIZES[10:] / SIZE, rtol=1e-4)


@pytest.mark.study
def test_sweeps_and_edges_have_the_same_right_slopes():
    swept = vj.sweep(
        mill(1.0), START, [300.0], {"rate.rate": [1e-4, 1e-2]}, keep="M0", gradient="M0"
    )
    np.testing.assert_allclose(swept["M0_gradient"].squeeze(), 3e11, rtol=1e-4)

    def number(stretch):
        start = vj.Distribution(vj.Grid(stretch * GRID.edges), START.counts)
        return vj.solve(mill(1e-2), start, [300.0], adjoint=diffrax.ForwardMode()).moment(0)[0]

    assert jax.jacfwd(number)(1.0) == pytest.approx(3e9, rel=1e-4)


@pytest.mark.study
def test_a_particle_added_to_an_empty_cell_collects_others_at_the_true_rate():
    def number(counts):  # N e^(−rate × volume × t)
        model = vj.Aggregation(vj.kernels.Sum(1 / (1e9 * SIZE)))
        return vj.solve(model, vj.Distribution(GRID, counts), [1.0]).moment(0)[0]

    slopes = jax.grad(number)(START.counts)
    np.testing.assert_allclose(slopes[:-8], (1 - SIZES[:-8] / SIZE) / np.e, rtol=1e-4, atol=1e-5)


def steady_tank(outflow, time):
    """It starts at its steady state for an outflow of 1, so the values ask for no short step."""
    model = [vj.Inflow(START, 1.0), vj.Removal(outflow)]
    return vj.solve(model, START, jnp.array([time, 40.0])).moment(0)[0] / 1e9


@pytest.mark.study
@pytest.mark.parametrize("time", [0.3, 3.0, 30.0])
def test_forward_slopes_around_a_steady_state(time):
    assert jax.jacfwd(steady_tank)(1.0, time) == pytest.approx(np.expm1(-time), rel=1e-4)


def exponential(p):
    start = vj.Distribution(vj.Grid.uniform(0, 1, cells=2), [1.0, 0.0])
    return vj.solve(vj.Removal(p[0], factor=lambda t: p[1] * t), start, [1.0]).moment(0)[0]


@pytest.mark.study
@pytest.mark.parametrize(
    ("transform", "order"),
    [
        (jax.hessian, 2),
        (lambda f: jax.jacfwd(jax.jit(f)), 1),
        (lambda f: jax.grad(lambda p: jax.vmap(f)(jnp.stack([p, p])).mean()), 1),
    ],
)
def test_every_mode_works_with_default_arguments(transform, order):
    a, b = point = np.array([0.7, 2.0])
    value, slopes = np.exp(-a * b / 2), -np.array([b, a]) / 2
    exact = value * (slopes if order == 1 else np.outer(slopes, slopes) - (1 - np.eye(2)) / 2)
    np.testing.assert_allclose(transform(exponential)(point), exact, rtol=1e-4)
