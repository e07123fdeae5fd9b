import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import central_difference, l1
from scipy.integrate import solve_ivp

import vamjax as vj
from vamjax._solve.rodas import Rodas5P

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


def test_the_implicit_method_and_its_interpolation_converge_at_order_five():
    term = diffrax.ODETerm(lambda t, y, _: -jnp.cos(t) * y**2)  # y = 1 / (2 + sin t)

    @jax.jit
    def errors(h):
        saveat = diffrax.SaveAt(ts=jnp.array([0.4 * h, 1.0]))
        s = diffrax.diffeqsolve(term, Rodas5P(), 0.0, 1.0, h, jnp.array([0.5]), saveat=saveat)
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
