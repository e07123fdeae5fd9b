"""Derivatives from a replay of the steps, against exact ones, whatever took those steps."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vamjax as vj

GRID = vj.Grid.uniform(0.0, 1.0, cells=2)
POINT = {"rates": np.array([0.7, 1.9]), "jump": 1.1, "t0": 0.2, "count": 3.0}
POINT["times"] = np.array([0.2, 0.5, 0.501, 1.6, 2.0])
WEIGHTS = np.array([0.0, 1.0, -2.0, 3.0, 5.0])


def solved(p, **options):
    model = vj.Removal(1.0, factor=vj.rates.Steps(jnp.append(0.0, p["jump"]), p["rates"]))
    start = vj.Distribution(GRID, jnp.append(p["count"], 0.0))
    return vj.solve(model, start, p["times"], t0=p["t0"], throw=False, **options)


def exact(p):
    before = jnp.minimum(p["times"], p["jump"]) - p["t0"]
    after = jnp.maximum(p["times"] - p["jump"], 0)
    return WEIGHTS @ (p["count"] * jnp.exp(-p["rates"][0] * before - p["rates"][1] * after))


def assert_equal(found, expected, rtol):
    found, expected = (
        np.hstack(list(map(np.ravel, jax.tree.leaves(x)))) for x in (found, expected)
    )
    np.testing.assert_allclose(found, expected, atol=rtol * np.abs(expected).max())


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.study)


@pytest.mark.parametrize(
    ("mode", "options"),
    [
        (jax.grad, {"max_step": 0.02, "max_steps": 110}),  # ten segments
        slow(jax.jacfwd, {}),
        slow(jax.grad, {"solver": diffrax.Bosh3(), "rtol": 1e-8}),
        slow(jax.grad, {"solver": diffrax.Kvaerno3(), "rtol": 1e-8}),
        slow(jax.grad, {"adjoint": diffrax.RecursiveCheckpointAdjoint(checkpoints=1)}),
        slow(jax.grad, {"adjoint": diffrax.DirectAdjoint()}),
    ],
)
def test_derivatives_by_rates_and_by_every_kind_of_time(mode, options):
    found = mode(lambda p: WEIGHTS @ solved(p, **options).moment(0))(POINT)
    assert_equal(found, jax.grad(exact)(POINT), rtol=1e-4)


@pytest.mark.study
def test_second_derivatives_in_reverse_mode_twice():
    def curvature(function):
        return jax.grad(lambda p: jax.grad(function)(p)["jump"])(POINT)

    # By a time, the curvature is that of the interpolant, which is two orders less accurate.
    found = curvature(lambda p: WEIGHTS @ solved(p, rtol=1e-8).moment(0))
    assert_equal(found, curvature(exact), rtol=1e-4)


@pytest.mark.study
def test_a_solver_that_looks_past_a_jump_is_warned_of():
    def left(jump):
        return solved(POINT | {"jump": jump}, solver=diffrax.Kvaerno5()).moment(0)[-1]

    with pytest.warns(vj.VamjaxWarning, match="Kvaerno5 evaluates the rates beyond"):
        jax.eval_shape(jax.grad(left), 1.0)


def test_the_memory_of_a_gradient_grows_as_the_root_of_the_steps():
    start = vj.Distribution(vj.Grid.uniform(0.0, 1.0, cells=2000), np.ones(2000))

    def left(rate):
        options = {"solver": diffrax.Dopri5(), "max_steps": 10_000, "throw": False}
        return vj.solve(vj.Removal(rate), start, [1.0], **options).moment(0)[0]

    kept = jax.eval_shape(lambda rate: jax.tree.leaves(jax.vjp(left, rate)[1]), 1.0)
    assert sum(array.size for array in kept) < 3 * 100 * 2000


@pytest.mark.study
def test_a_stiff_gradient_at_a_tight_tolerance_over_many_segments():
    """Each breakage adds one particle, so their number grows by rate × volume."""
    start = vj.Distribution.monodisperse(vj.Grid.geometric(1e-12, 1e4, cells=40), 1e3)

    def number(rate):
        model = vj.Breakage(vj.rates.Power(rate, 1.0), vj.fragments.PowerLaw(0.0))
        solution = vj.solve(model, start, [10.0], rtol=1e-11)
        return solution.moment(0)[0], solution.steps

    gradient, steps = jax.grad(number, has_aux=True)(1.0)
    assert steps > 3 * 64
    assert gradient == pytest.approx(1e4, rel=1e-8)
