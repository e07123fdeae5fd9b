import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import central_difference, l1
from scipy.integrate import solve_ivp

import vamjax as vj
from vamjax._solve.stepping.rodas import Rodas5P

WIDE = vj.Distribution.from_density(vj.Grid.geometric(1e-4, 1e3, cells=60), lambda x: jnp.exp(-x))
AEROSOL = vj.Distribution.from_density(
    vj.Grid.geometric(np.pi / 6 * 1e-27, np.pi / 6 * 1e-15, cells=60, from_zero=False),
    lambda x: (
        vj.densities.LogNormal(5e-9, 1.4, basis="number", number=1e13)(x)
        + vj.densities.LogNormal(3e-7, 1.6, basis="number", number=1e11)(x)
    ),
)


def milling(rate):
    return vj.Breakage(vj.rates.Power(rate, 2.0), vj.fragments.PowerLaw(0.0)), WIDE, 2.0


def coagulation(scale):
    return vj.Aggregation(vj.kernels.Fuchs(296.0, 1.83e-5, 67e-9, 1000.0) * scale), AEROSOL, 86400.0


class Decay(eqx.Module):
    """Its solution is 1 / (2 + sin t)."""

    def __call__(self, t, y, held=None):
        return -jnp.cos(t) * y**2

    def hold(self, t, y):
        return None

    def inverse(self, t, y, held, shift):
        return lambda right: right / (1 + 2 * shift * jnp.cos(t) * y)


def test_the_implicit_method_and_its_interpolation_converge_at_order_five():
    term = diffrax.ODETerm(lambda t, y, field: field(t, y))

    @jax.jit
    def errors(h):
        saveat = diffrax.SaveAt(ts=jnp.array([0.4 * h, 1.0]))
        s = diffrax.diffeqsolve(
            term, Rodas5P(), 0.0, 1.0, h, jnp.array([0.5]), Decay(), saveat=saveat
        )
        return jnp.abs(s.ys[:, 0] - 1 / (2 + jnp.sin(s.ts)))

    assert np.all(np.log2(errors(1 / 16) / errors(1 / 32)) > 4.7)


@pytest.mark.parametrize("problem", [milling, coagulation])
def test_defaults_solve_stiff_problems_as_scipy_does(problem):
    model, start, end = problem(1.0)
    solution = vj.solve(model, start, [end])
    field, x = jax.jit(vj.vector_field(model, start.grid)), np.asarray(start.grid.pivots)
    atol = 1e-14 * np.minimum(start.moment(0), start.moment(1) / x)
    reference = solve_ivp(field, (0, end), start.counts, "LSODA", rtol=1e-9, atol=atol).y[:, -1]
    assert solution.steps < 500
    assert l1(solution.counts[0], reference) < 1e-5
    np.testing.assert_allclose(solution.moment(1) + solution.overflow, start.moment(1), rtol=1e-10)


@pytest.mark.parametrize("problem", [milling, pytest.param(coagulation, marks=pytest.mark.study)])
def test_gradients_of_stiff_problems(problem):
    def number(p, **options):
        model, start, end = problem(p)
        return vj.solve(model, start, [end], **options).moment(0)[0]

    expected = central_difference(lambda p: number(p, rtol=1e-9), 1.0, 1.0, step=1e-3)
    assert jax.grad(number)(1.0) == pytest.approx(expected, rel=1e-5)


@pytest.mark.study
@pytest.mark.optimised
def test_stiff_breakage_on_ten_thousand_cells():
    problem = vj.exact.linear_breakage(2)
    start = problem.initial(vj.Grid.geometric(1e-4, 1e3, cells=10_000))
    solution = jax.jit(lambda start: vj.solve(problem.model, start, [2.0], throw=False))(start)
    assert solution.ok
    assert l1(solution.counts[0], problem.counts(start.grid, 2.0)) < 1e-5
    assert solution.moment(1)[0] == pytest.approx(float(start.moment(1)), rel=1e-12)


@pytest.mark.study
@pytest.mark.parametrize("speed", [1e-3, 10.0])
def test_a_solute_that_is_used_up_at_once_keeps_its_balance(speed):
    grid = vj.Grid(vj.sphere_volume(np.linspace(1e-6, 301e-6, 101)))
    seeds = vj.densities.LogNormal(1e-4, 1.2, basis="volume", volume=0.01)
    model = vj.Process(
        vj.Growth(vj.rates.DiameterGrowth(vj.Formula("speed * (c / saturated - 1)"))),
        {
            "speed": speed,
            "saturated": vj.rates.Ramps([0, 1e4], [20.0, 5.0]),
            "c": vj.State(30.0, vj.Formula("-1200 * volume_rate()")),
        },
    )
    start = vj.Distribution.from_density(grid, seeds)
    solution = vj.solve(model, start, [5e3, 1e5], rtol=1e-3)
    grown = solution.moment(1) + solution.overflow - start.moment(1)
    # Rounding counts as often as a step is longer than the solute takes to settle: up to 1e10.
    np.testing.assert_allclose(grown, solution.added, rtol=1e-7 * speed)
    np.testing.assert_allclose(grown, np.array([17.5, 25]) / 1200, rtol=1e-4)


@pytest.mark.study
def test_under_jit_each_member_of_a_batch_gets_the_solver_it_needs():
    def number(rate):
        model, start, end = milling(rate)
        return vj.solve(model, start, [end], throw=False).moment(0)[0]

    rates = jnp.array([1e-6, 1.0])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(number)))(rates)
    for rate, value, slope in zip(rates.tolist(), values, slopes, strict=True):
        assert value == pytest.approx(float(number(rate)), rel=1e-10)
        assert slope == pytest.approx(
            central_difference(number, rate, rate, step=1e-2) / rate, rel=1e-3
        )


@pytest.mark.study
def test_a_factor_with_an_infinite_slope_at_the_start():
    def number(rate, factor, end):
        model = vj.Breakage(vj.rates.Power(rate, 2.0), vj.fragments.PowerLaw(0.0), factor=factor)
        return vj.solve(model, WIDE, [end]).moment(0)[0]

    assert number(1.0, jnp.sqrt, 9.0) == pytest.approx(float(number(1.0, None, 18.0)), rel=1e-5)


@pytest.mark.study
def test_an_unseeded_crystalliser_from_ten_nanometres():
    def rates(t, solid, xp):
        excess = xp.maximum((0.2 - solid) / (0.2 - t / 72000) - 1, 0)
        return 1e10 * xp.exp(-0.5 / xp.log1p(excess + 1e-9) ** 2), 2e-7 * excess**1.5

    def moments(t, m):
        births, speed = rates(t, np.pi / 6 * m[3], np)
        return [births, speed * m[0], 2 * speed * m[1], 3 * speed * m[2]]

    model = [
        vj.Nucleation(1.0, factor=lambda t, d: rates(t, d.moment(1), jnp)[0]),
        vj.Growth(vj.rates.DiameterGrowth(1.0), factor=lambda t, d: rates(t, d.moment(1), jnp)[1]),
    ]
    grid = vj.Grid.geometric(vj.sphere_volume(1e-8), vj.sphere_volume(2e-3), cells=150)
    solution = vj.solve(model, vj.Distribution(grid, np.zeros(150)), [7200.0])
    atol = [1e-3, 1e-9, 1e-15, 1e-20]
    exact = solve_ivp(moments, (0, 7200), [0] * 4, rtol=1e-8, atol=atol, max_step=20).y[:, -1]
    assert solution.moment(0)[0] == pytest.approx(exact[0], rel=0.05)
    assert solution.moment(1)[0] == pytest.approx(np.pi / 6 * exact[3], rel=0.01)
