"""The solver and the grid's error make use of every comparison in a formula."""

import re

import diffrax
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm

import vamjax as vj
from vamjax import Formula
from vamjax._formulas.algebra import sharp_cuts
from vamjax._formulas.nodes import TIME
from vamjax._formulas.operations import evaluate
from vamjax._formulas.roots import crossings
from vamjax._formulas.syntax import parse

GRID = vj.Grid.uniform(0.0, 1.0, cells=2)
EMPTY = vj.Distribution(GRID, np.zeros(2))
DAY = 86400.0


def nucleated(text, times, t0=0.0, adjoint=None, **variables):
    """The integral of a formula."""
    model = vj.Process(vj.Nucleation(Formula(text)), variables)
    options = {"adjoint": adjoint} if adjoint else {}
    return vj.solve(model, EMPTY, times, t0=t0, **options).moment(0)


WRAPPERS = ["({} + 2)", "(3 - {})", "(-{})", "(0.7 * {})", "({} / 4)", "(5 / {})", "abs({})"]
WRAPPERS += ["({})^2", "({})^3", "tanh({})", "cbrt({})", "max({}, 0.5)", "exp({} / 50)"]


@given(
    st.lists(st.sampled_from(WRAPPERS), max_size=3),
    st.sampled_from(["t", "(t - 1.5)", "(2 * t - t / 3 + 1)"]),
    st.floats(0.05, 0.9),
)
def test_no_crossing_is_missed(wrappers, text, level):
    for wrapper in wrappers:
        text = wrapper.format(text)
    cut, times = parse(f"{text} > {level!r}"), np.linspace(-20, 20, 4000)
    roots = np.array([evaluate(root, None, {}) for root in crossings(*cut.args, TIME)])
    values = evaluate(cut, None, {parse("t"): times})
    for i in np.flatnonzero(np.diff(values)):
        assert np.any((times[i] <= roots) & (roots <= times[i + 1]))


@pytest.mark.parametrize(
    "dose",
    [
        "(t >= start) * (t < start + 30 [s]) + (t / 1 [h] > 16) * (2 * t <= t + 16 [h] + 30 [s])",
        "where(abs(t - start) < 15, 1, 0) + ((t - 16 [h])^2 <= 225)",
        "max(0, 1 - abs(t - start) / 60)",
        pytest.param("exp(-((t - start) / 3)^2) * 20 / sqrt(pi)", marks=pytest.mark.study),
    ],
)
def test_a_minute_of_doses_in_a_day_is_given(dose):
    assert nucleated(dose, [DAY], start=8 * 3600.0)[0] == pytest.approx(60, rel=1e-5)


@pytest.mark.study
def test_a_comparison_that_cannot_be_solved_is_resolved():
    number = nucleated("sin(2 * pi * t / 1 [day]) > cos(2 * pi * 10 [s] / 1 [day])", [3 * DAY])
    assert number[0] == pytest.approx(60, rel=1e-2)


@pytest.mark.parametrize(
    ("clock", "start"),
    [
        (vj.State(0.0, Formula("1")), 12345.0),
        pytest.param(vj.rates.Ramps([0, DAY], [0, DAY]), 12345.0, marks=pytest.mark.study),
        pytest.param(Formula("t"), vj.rates.Steps([0, 5e4], [12345, 0]), marks=pytest.mark.study),
    ],
)
def test_a_narrow_window_between_two_comparisons_is_found(clock, start):
    number = nucleated("(u > start) * (u < start + 20)", [DAY], u=clock, start=start)
    assert number[0] == pytest.approx(20, abs=2e-6 * DAY)


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("(d > 2) * (t > 100) * max(T - 300, 0)", 2),
        ("where(S > 1, S - 1, 0) * (t > 100)", 1),
        ("where(S > 1, S - 1, 0) * max(T - 300, 0)", 0),
        ("where(S > 1, k * (S - 1)^2, k * (1 - S))", 0),
    ],
)
def test_a_jump_is_told_from_a_kink_whatever_multiplies_it(text, count):
    assert len(list(sharp_cuts(parse(text)))) == count


@pytest.mark.parametrize("t0", [0.0, 2.0])
def test_a_strict_comparison_may_switch_at_the_start(t0):
    assert nucleated("t > start", [t0, 5.0], t0, start=t0).tolist() == pytest.approx([0, 5 - t0])


def test_on_its_cut_a_comparison_has_the_value_that_is_written():
    def rate(text):
        return vj.vector_field(vj.Nucleation(Formula(text)), GRID)(2.0, np.zeros(2))[0]

    assert rate("(t > 2) + 2 * (t >= 2) + 4 * (t < 2) + 8 * (t <= 2)") == 10


@pytest.mark.parametrize("mode", [jax.jacfwd, pytest.param(jax.grad, marks=pytest.mark.study)])
def test_the_time_of_a_jump_has_its_derivative(mode):
    def number(times):
        adjoint = diffrax.ForwardMode() if mode is jax.jacfwd else None
        text = "t * (t > on) * (t < 2 * off)"
        return nucleated(text, [10.0], 0.0, adjoint, on=times[0], off=times[1])[0]

    np.testing.assert_allclose(mode(number)(np.array([1.5, 2.0])), [-1.5, 8], rtol=1e-6)


@pytest.mark.study
def test_a_short_dose_reaches_a_circuit():
    feed = vj.Feed(vj.Distribution(GRID, [1.0, 0.0]), Formula("abs(t - 9 [h]) < 15 [s]"), "tank")
    tank = vj.Zone(None, DAY, 1.0, "out")
    run = vj.solve(vj.Circuit({"feed": feed, "tank": tank, "out": vj.Outlet()}), EMPTY, [DAY])
    assert run.zone("tank").moment(0)[0] == pytest.approx(30 * np.exp(-15 / 24), rel=1e-5)


def test_nuclei_may_have_any_size_while_none_form():
    empty = vj.Distribution(vj.Grid.geometric(1e-2, 1e3, cells=20), np.zeros(20))
    birth = vj.Nucleation(Formula("exp(-1 / log(max(S, 1))^2)"), size=Formula("2 / log(S)^3"))
    model = vj.Process(birth, {"S": vj.rates.Ramps([0.0, 8.0, 9.0, 10.0], [5.0, 1.0, 1.0, 0.5])})
    exact = quad(lambda t: np.exp(-1 / np.log(5 - t / 2) ** 2), 0, 8)[0]
    assert vj.solve(model, empty, [10.0]).moment(0)[0] == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("off", [{"rate": 0.0}, {"rate": 1.0, "factor": 0.0}])
def test_only_nuclei_that_form_must_lie_on_the_grid(off):
    assert not vj.vector_field(vj.Nucleation(size=5.0, **off), GRID)(0.0, np.zeros(2)).any()
    with pytest.raises(vj.InputError, match="outside the grid"):
        vj.vector_field(vj.Nucleation(size=5.0, **dict.fromkeys(off, 1.0)), GRID)


def test_nuclei_that_move_off_the_grid_are_reported():
    with pytest.warns(vj.VamjaxWarning, match="putting nuclei on the grid's outermost pivot"):
        vj.solve(vj.Nucleation(1.0, size=Formula("0.5 + t")), EMPTY, [1.0])


def removed(lower, upper):
    """The exact volume that is left if particles between two diameters decay by e⁻⁵."""
    share = np.diff(norm.cdf(np.log(np.array([lower, upper]) / 200e-6) / np.log(1.4)))[0]
    return 1 - share * (1 - np.exp(-5))


SIEVED = vj.densities.LogNormal(200e-6, 1.4, basis="volume", volume=1.0)


@pytest.mark.parametrize(
    ("text", "band"), [("d > cut", (190e-6, 1.0)), ("abs(d - cut) < 2 [um]", (188e-6, 192e-6))]
)
def test_the_grid_error_shows_a_cut_within_a_cell(text, band):
    model = vj.Process(vj.Removal(Formula(f"0.05 * ({text})")), {"cut": 190e-6})
    grid = vj.Grid.geometric(vj.sphere_volume(20e-6), vj.sphere_volume(2e-3), cells=60)
    (value,), (claimed,) = vj.grid_error(model, SIEVED, [100.0], "M1", grid=grid)
    assert 1 <= claimed / abs(value - removed(*band)) < 1.5


def test_a_cut_that_drifts_is_warned_of():
    cut = vj.rates.Ramps([0.0, 1.0], [0.2, 0.3])
    model = vj.Process(vj.Removal(Formula("x > cut")), {"cut": cut})
    with pytest.warns(vj.VamjaxWarning, match="The cut x > cut moves during the run"):
        vj.grid_error(model, vj.Distribution(GRID, np.ones(2)), [1.0], "M0")


@pytest.mark.study
def test_a_chosen_grid_has_an_edge_on_each_value_of_a_cut():
    cuts = vj.rates.Steps([0.0, 100.0], [190e-6, 250e-6])
    model = vj.Process(vj.Removal(Formula("0.05 * (d > cut)")), {"cut": cuts})
    grid = vj.choose_grid(model, SIEVED, [100.0], read="M1")
    assert np.isclose(grid.edges[:, None], vj.sphere_volume(cuts.values), 1e-12, 0).sum() == 2
    left = vj.solve_on(grid, model, SIEVED, [100.0]).moment(1)[0]
    assert left == pytest.approx(removed(190e-6, 1.0), rel=1e-3)


def test_a_comparison_that_chatters_is_named_with_a_smooth_form_that_works():
    def level(switch):
        change = Formula(f"2 * {switch} - 1 + 0 * where(c > 5, 1, 0)")
        model = vj.Process(vj.Removal(0.0), {"c": vj.State(0.5, change), "w": 1e-3})
        return vj.solve(model, EMPTY, [10.0], max_steps=1000).variables["c"][0]

    with pytest.raises(vj.SolveError, match=r"\(c - 1 < 0\) keeps switching") as error:
        level("(c - 1 < 0)")
    smooth = re.search("s = (.*) in its place", str(error.value))[1]
    assert level(smooth) == pytest.approx(1, abs=1e-5)
