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


def switched_on(time, rate):
    return vj.Removal(rate, factor=vj.rates.Steps(jnp.append(0.0, time), [0.0, 1.0]))


def two_tables(a, b):
    return [switched_on(a, 1.0), switched_on(b, 2.0)]


def two_formulas(a, b):
    removal = vj.Removal(1.0, factor=vj.Formula("(t > a) + 2 * (t > b)"))
    return vj.Process(removal, {"a": a, "b": b})


@pytest.mark.parametrize("model", [two_tables, slow(two_formulas)])
def test_jumps_at_one_time_each_have_their_own_derivative(model):
    def decay(a, b, end):
        return jnp.log(vj.solve(model(a, b), vj.Distribution(GRID, [1, 0]), [end]).moment(0)[0])

    gradient = jax.grad(decay, (0, 1, 2))
    assert_equal(gradient(1.0, 1.0, 2.0), (1, 2, -3), rtol=1e-4)
    assert sum(gradient(2.0, 2.0, 2.0)) == pytest.approx(0, abs=1e-4)  # each alone is one-sided


@pytest.mark.study
def test_jumps_at_one_time_in_two_zones():
    start = vj.Distribution(GRID, [1, 0])

    def left(a, b):
        zones = {"one": vj.Zone(switched_on(a, 1.0), 1.0, 1.0, to="two")}
        zones["two"] = vj.Zone(switched_on(b, 2.0), 1.0, 1.0, to="out")
        feed = vj.Feed(start, flow=1.0, to="one")
        circuit = vj.Circuit({"feed": feed, **zones, "out": vj.Outlet()})
        return vj.solve(circuit, start, [2.0], rtol=1e-9).zone("two").moment(0)[0]

    h = 1e-4
    differences = (left(1 + h, 1.0) - left(1 - h, 1.0), left(1.0, 1 + h) - left(1.0, 1 - h))
    assert_equal(jax.grad(left, (0, 1))(1.0, 1.0), np.array(differences) / (2 * h), rtol=1e-3)


@pytest.mark.study
@pytest.mark.parametrize("adjoint", [None, diffrax.ForwardMode()])
def test_an_empty_span_has_derivatives_by_its_times(adjoint):
    def number(end, t0):
        return solved(POINT | {"times": end[None], "t0": t0}, adjoint=adjoint).moment(0)[0]

    assert_equal(jax.jacfwd(number, (0, 1))(jnp.array(0.2), 0.2), (-2.1, 2.1), rtol=1e-9)


@pytest.mark.study
def test_the_response_of_an_oscillator_at_rest():
    def position(force, frequency):
        states = {
            "a": vj.State(1.0, change=vj.Formula("w * (b - 1)")),
            "b": vj.State(1.0, change=vj.Formula("w * (force - a)")),
        }
        model = vj.Process(vj.Removal(0.0), {"force": force, "w": frequency, **states})
        return vj.solve(model, vj.Distribution(GRID, [1, 0]), [10.0]).variables["a"][0]

    for frequency in (3.0, 10.0, 30.0):
        response = jax.grad(position)(1.0, frequency)
        assert response == pytest.approx(1 - np.cos(10 * frequency), abs=1e-3)


def test_an_adjoint_that_cannot_work_is_refused():
    def number(p):
        return solved(p, adjoint=diffrax.BacksolveAdjoint()).counts[-1, 0]

    with pytest.raises(vj.InputError, match="BacksolveAdjoint"):
        jax.eval_shape(jax.grad(number), POINT)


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
