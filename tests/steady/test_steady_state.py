"""Steady states of one space, against exact solutions and long runs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import in_cells, l1
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

import vamjax as vj
from vamjax import Formula, Status

GRID = vj.Grid.geometric(1e-4, 400.0, cells=90)
FEED = vj.densities.Exponential(1.0, number=1.0)
EMPTY, FULL = vj.Distribution(GRID, np.zeros(90)), vj.Distribution.from_density(GRID, FEED)


def tank(mechanism):
    return [vj.Inflow(FEED, 1.0), vj.Removal(1.0), mechanism]


def mill(rate):
    return vj.Breakage(vj.rates.Power(rate), vj.fragments.PowerLaw())


def merging(rate):
    return vj.Aggregation(vj.kernels.Constant(rate))


def stirred_mill(x, rate=3.0):
    p = 1 + rate * x
    return np.exp(-x) * (1 / p + 2 * rate / p**2 + 2 * rate**2 / p**3)


def stirred_aggregation(x):
    return np.exp(-x / 9) * (special.i0e(4 * x / 9) - special.i1e(4 * x / 9)) / 3


def test_a_stirred_mill():
    state = vj.steady_state(tank(mill(3.0)), EMPTY)
    assert l1(state.counts, in_cells(stirred_mill, GRID)) < 5e-3
    assert state.moment(2) == pytest.approx(0.771204, rel=0.01)
    assert state.added == pytest.approx(0, abs=1e-13)
    assert state.to_xarray()["counts"].dims == ("cell",)


@given(st.floats(-3, 1))
def test_stirred_aggregation_has_the_exact_number(power):
    rate = 10.0**power
    state = vj.steady_state(tank(merging(rate)), EMPTY)
    assert state.moment(0) == pytest.approx(((1 + 2 * rate) ** 0.5 - 1) / rate, rel=1e-6)
    assert state.added - state.overflow == pytest.approx(0, abs=1e-12)
    assert state.counts.min() >= 0


def test_stirred_aggregation_has_the_exact_density():
    state = vj.steady_state(tank(merging(4.0)), EMPTY)
    assert l1(state.counts, in_cells(stirred_aggregation, GRID)) < 5e-3


def test_a_runaway_to_the_top_is_no_steady_state():
    state = vj.steady_state(tank(merging(1e4)), EMPTY, throw=False)
    assert state.status == Status.GELS
    assert np.isnan(state.counts).all()
    with pytest.raises(vj.SolveError, match="upper edge"):
        vj.steady_state(tank(merging(1e4)), EMPTY)


@pytest.mark.long
@pytest.mark.parametrize(
    ("mechanism", "exact"), [(mill(3.0), stirred_mill), (merging(4.0), stirred_aggregation)]
)
def test_exact_solutions_are_reached_by_refinement_and_by_a_long_run(mechanism, exact):
    errors = []
    for grid in GRID, GRID.refine(2, spacing="log"):
        empty = vj.Distribution(grid, np.zeros(grid.cells))
        state = vj.steady_state(tank(mechanism), empty)
        errors.append(l1(state.counts, in_cells(exact, grid)))
    assert errors[1] < min(errors[0] / 2, 2e-3)  # VAM is of first order at least
    assert l1(vj.solve(tank(mechanism), empty, [40.0], rtol=1e-9).counts[0], state.counts) < 1e-7
    high = vj.steady_state(tank(mechanism), EMPTY, scheme=vj.Galerkin(2))
    assert l1(high.counts, in_cells(exact, GRID)) < 1e-6


@pytest.mark.study
def test_galerkin_has_the_exact_density_and_derivative_on_few_cells():
    empty = vj.Distribution(grid := vj.Grid.geometric(1e-3, 40.0, cells=24), np.zeros(24))

    def counts(rate):
        return vj.steady_state(tank(mill(rate)), empty, scheme=vj.Galerkin(2)).counts

    def exact(rate):
        return in_cells(lambda x: stirred_mill(x, rate), grid)

    found, derivative = jax.jvp(counts, (3.0,), (1.0,))
    assert l1(found[1:], exact(3.0)[1:]) < 1e-5
    assert l1(derivative[1:], (exact(3.001) - exact(2.999))[1:] / 0.002) < 1e-5


@pytest.mark.study
def test_a_closed_system_keeps_its_volume_and_has_slopes_by_it():
    """Merging at K and breaking at s x balance at N = √(2 s M / K)."""

    def state(logs):
        merges, breaks, amount = jnp.exp(logs)
        start = vj.Distribution(GRID, amount * FULL.counts / FULL.moment(1))
        found = vj.steady_state([merging(merges), mill(breaks)], start, throw=False)
        return jnp.log(jnp.stack([found.moment(0), found.moment(1)]))

    at = np.log([1.0, 0.3, 2.0])
    slopes, values = jax.jit(jax.jacfwd(lambda x: (state(x),) * 2, has_aux=True))(at)
    assert np.exp(values[1]) == pytest.approx(2, rel=1e-13)
    assert np.exp(values[0]) == pytest.approx(1.2**0.5, rel=1e-3)
    np.testing.assert_allclose(slopes[0], [-0.5, 0.5, 0.5], atol=1e-3)
    np.testing.assert_allclose(slopes[1], [0, 0, 1], atol=1e-12)


@pytest.mark.long
def test_first_and_second_derivatives_are_exact():
    def number(rate):
        return vj.steady_state(tank(merging(rate)), EMPTY).moment(0)

    def exact(rate):
        return ((1 + 2 * rate) ** 0.5 - 1) / rate

    np.testing.assert_allclose(jax.grad(number)(4.0), jax.grad(exact)(4.0), rtol=1e-8)
    np.testing.assert_allclose(jax.hessian(number)(4.0), jax.hessian(exact)(4.0), rtol=1e-6)
    rates = jnp.array([0.1, 4.0])
    np.testing.assert_allclose(jax.vmap(number)(rates), exact(rates), rtol=1e-8)


LENGTHS = vj.Grid(vj.sphere_volume(np.linspace(0.0, 25.0, 301)))
CLEAR = vj.Distribution(LENGTHS, np.zeros(300))


def crystalliser(order):
    """Randolph and Larson's: growth takes up all the feed, and nucleation goes as G^order."""
    mechanisms = {
        "birth": vj.Nucleation(Formula("G^order")),
        "growth": vj.Growth(vj.rates.DiameterGrowth(Formula("G"))),
        "out": vj.Removal(1.0),
    }
    return vj.Process(mechanisms, {"order": order, "G": Formula("1.2994946687 / M[0.6666666667]")})


@pytest.mark.study
def test_a_crystalliser_oscillates_beyond_the_21st_order():
    counts = np.diff(-np.exp(-np.linspace(0.0, 25.0, 301) / 1.1))
    guess = vj.Distribution(LENGTHS, counts)
    steady = vj.steady_state(crystalliser(15.0), guess)
    assert steady.variables["G"] == pytest.approx(1, rel=2e-3)
    assert steady.diameter_quantile(0.5, basis="volume") == pytest.approx(3.67206, rel=0.01)
    assert vj.steady_state(crystalliser(30.0), guess, throw=False).status == Status.UNSTABLE


def with_solute(dilution, feed=3.0):
    mechanisms = {
        "birth": vj.Nucleation(Formula("0.05 * max(c - 1, 0)^2")),
        "growth": vj.Growth(vj.rates.DiameterGrowth(Formula("0.5 * (c - 1)"))),
        "out": vj.Removal(Formula("q")),
    }
    solute = vj.State(3.0, Formula("q * (feed - c) - volume_rate(birth, growth)"))
    return vj.Process(mechanisms, {"c": solute, "q": dilution, "feed": feed})


@pytest.mark.study
def test_a_solute_comes_to_rest_with_the_crystals():
    def lacking(c):
        return 3 - c - np.pi * 0.05 * (c - 1) ** 2 * (0.5 * (c - 1)) ** 3

    state = vj.steady_state(with_solute(1.0), CLEAR)
    assert state.variables["c"] == pytest.approx(optimize.brentq(lacking, 1, 3), rel=3e-3)
    assert state.variables["c"] + state.moment(1) + state.overflow == pytest.approx(3, rel=1e-10)
    assert vj.steady_state(with_solute(0.0), CLEAR, throw=False).status in (
        Status.NOT_UNIQUE,
        Status.NOT_STEADY,
    )


@pytest.mark.long
def test_a_conserved_amount_has_slopes_by_its_weights():
    """A ⇌ B, with a + ν b conserved."""

    def left(nu):
        variables = {
            "nu": nu,
            "a": vj.State(3.0, Formula("nu * (b - a)")),
            "b": vj.State(0.0, Formula("a - b")),
        }
        return vj.steady_state(vj.Process(tank(mill(1.0)), variables), EMPTY).variables["a"]

    assert jax.jvp(left, (2.0,), (1.0,)) == pytest.approx((1, -1 / 3), rel=1e-5)


@pytest.mark.study
def test_what_cannot_leave_accumulates_and_what_is_not_fed_washes_out():
    def model(feed, cut):
        return [vj.Inflow(FEED, feed), vj.Removal(lambda x: 1.0 * (x < cut))]

    assert vj.steady_state(model(1.0, 2.0), EMPTY, throw=False).status == Status.ACCUMULATES
    assert not vj.steady_state(model(0.0, 1e9), FULL).counts.any()


def test_conditions_that_change_need_a_time():
    model = [vj.Inflow(FEED, 1.0), vj.Removal(1.0, factor=vj.rates.Steps([0.0, 5.0], [1.0, 4.0]))]
    with pytest.raises(vj.InputError, match="time=0"):
        vj.steady_state(model, EMPTY)
    assert vj.steady_state(model, EMPTY, time=6.0).moment(0) == pytest.approx(0.25)
