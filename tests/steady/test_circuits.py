"""Circuits, at rest and in time, against exact solutions."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import in_cells, l1
from scipy import integrate, linalg, special, stats

import vamjax as vj
from vamjax import Circuit, Classifier, Feed, Formula, Outlet, Zone, partitions
from vamjax._runtime import traced
from vamjax._solve.entry import warn_of_recycled_screens

GRID = vj.Grid.geometric(1e-4, 60.0, cells=60)
ORE = vj.densities.Exponential(1.0, number=1.0)
EMPTY = vj.Distribution(GRID, np.zeros(60))


def mill(rate):
    return vj.Breakage(vj.rates.Power(rate), vj.fragments.PowerLaw())


def closed_circuit(feed, partition, rate=5.0, residence_time=1.0):
    return Circuit(
        {
            "feed": Feed(feed, flow=1.0, to="mill"),
            "mill": Zone(mill(rate), residence_time, volume=1.0, to="cyclone"),
            "cyclone": Classifier(partition, coarse="mill", fine="product"),
            "product": Outlet(),
        }
    )


def in_line(zone, feed=ORE, variables=None, **carries):
    units = {"feed": Feed(feed, 1.0, "zone", carries=carries), "zone": zone, "out": Outlet()}
    return Circuit(units, variables)


def assert_accounts_close(solution, *names):
    for name in None, *names:
        balance = solution.balance(name)
        assert np.all(np.abs(balance.error) <= 1e-10 * np.max(np.abs(np.array(balance))))


@pytest.mark.study
def test_a_closed_circuit_at_rest_and_after_a_long_run():
    grid = vj.Grid.geometric(1e-4, 1.0, cells=200).with_last_pivot(1.0)
    empty, cut = (
        vj.Distribution(grid, np.zeros(200)),
        partitions.Plitt(vj.sphere_diameter(0.1), 2.0, bypass=0.3),
    )
    circuit = closed_circuit(vj.Distribution.monodisperse(grid, 1.0), cut)
    state = vj.steady_state(circuit, empty)
    product = state.into("product")
    assert state.circulating_load("cyclone") == pytest.approx(2.688921, rel=1e-3)
    assert product.amount_below(0.1, basis="volume") == pytest.approx(0.539308, rel=1e-3)
    assert product.flow == pytest.approx(1, rel=1e-12)
    assert_accounts_close(state, "mill", "cyclone")
    assert list(state.streams()["from"]) == ["feed", "mill", "cyclone.coarse", "cyclone.fine"]

    run = vj.solve(circuit, empty, [0.5, 60.0])
    assert l1(run.zone("mill").counts[-1], state.zone("mill").counts) < 1e-5
    assert_accounts_close(run, "mill", "cyclone")
    np.testing.assert_allclose(run.balance().inflow, run.times)


def test_dyssols_screen():
    """A circuit needs no zone. Dyssol samples the curve at the cells' centres."""
    grid = vj.Grid(vj.sphere_volume(np.linspace(0, 4e-3, 301)))
    masses = 10 * np.diff(stats.norm.cdf(np.linspace(0, 4e-3, 301), 2e-3, 3e-4))
    feed = vj.Distribution(grid, masses / grid.pivots)

    def coarse(partition):
        screen = Classifier(partition, coarse="over", fine="under")
        units = {"feed": Feed(feed, 1.0, "screen"), "screen": screen}
        circuit = Circuit(units | {"over": Outlet(), "under": Outlet()})
        return vj.steady_state(circuit, feed).into("over").flow

    for m, expected in {10: 5.17474, 9: 5.16243, 8: 5.14518, 6: 5.09316}.items():
        cut = 2e-3 * (math.log(2) / 0.693) ** (1 / m)
        assert coarse(partitions.Plitt(cut, m)) == pytest.approx(expected, rel=1e-4)


def test_the_curves():
    u = np.geomspace(0.1, 5, 12)
    pairs = [
        (partitions.Plitt(1.0, 3.0, bypass=0.2), 1 - 0.8 * 2 ** -(u**3)),
        (partitions.Whiten(1.0, 4.0), np.expm1(4 * u) / (np.exp(4 * u) + np.exp(4) - 2)),
        (partitions.MolerusHoffmann(1.0, 2.0), 1 / (1 + np.exp(2 * (1 - u**2)) / u**2)),
        (partitions.Logistic(1.0, 0.2), 1 / (1 + 3 ** ((1 - u) / 0.2))),
        (partitions.Screen(1.0, bypass=0.1), np.where(u > 1, 1, 0.1)),
        (partitions.Table([0.5, 2.0], [0.0, 1.0]), np.clip(np.log(2 * u) / np.log(4), 0, 1)),
        (partitions.WithBypass(lambda x: x / (1 + x), bypass=0.5), 1 - 3 / (6 + np.pi * u**3)),
    ]
    for curve, expected in pairs:
        np.testing.assert_allclose(curve(vj.sphere_volume(u)), expected, rtol=1e-12, atol=1e-15)
    assert partitions.Whiten(1.0, 500.0)(vj.sphere_volume(50.0)) == 1


def test_the_slope_by_the_cut_of_a_screen_in_a_loop_is_warned_of(monkeypatch):
    monkeypatch.setattr(traced, "SHARP_CUTS", set())

    def check(cut, rate):
        warn_of_recycled_screens(closed_circuit(ORE, partitions.Screen(cut), rate, 0.7))
        return cut * rate

    jax.grad(check, argnums=1)(0.9, 2.0)
    jax.jit(check)(0.9, 2.0)
    with pytest.warns(vj.VamjaxWarning, match="cyclone is a sharp screen in a loop"):
        jax.jit(jax.grad(check))(0.9, 2.0)
    with pytest.warns(vj.VamjaxWarning, match="ripples"):
        warn_of_recycled_screens(closed_circuit(ORE, partitions.Screen(vj.Free(0.9)), 2.0, 0.7))


@pytest.mark.filterwarnings("ignore:cyclone is a sharp screen")
@pytest.mark.parametrize(
    "partition",
    [
        pytest.param(lambda cut: partitions.Plitt(cut, 400.0), marks=pytest.mark.long),
        pytest.param(partitions.Screen, marks=pytest.mark.study),
        pytest.param(lambda cut: lambda x: 1.0 * (x > np.pi / 6 * cut**3), marks=pytest.mark.long),
    ],
)
def test_gradients_equal_differences_even_for_a_sharp_screen(partition):
    def readings(numbers):
        cut, rate, time = numbers
        state = vj.steady_state(closed_circuit(ORE, partition(cut), rate, time), EMPTY, throw=False)
        return state.into("product").moment(2) + state.circulating_load("cyclone")

    at, both = np.array([0.9, 2.0, 0.7]), jax.jit(jax.value_and_grad(readings))
    differences = [(both(at + h)[0] - both(at - h)[0]) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert np.all(np.abs(differences) > 0.1)
    np.testing.assert_allclose(both(at)[1], differences, rtol=1e-5)


@pytest.mark.study
def test_crystals_grow_on_through_tanks_in_series():
    lengths = np.linspace(0.0, 30.0, 301)
    grid, growth = vj.Grid(vj.sphere_volume(lengths)), vj.Growth(vj.rates.DiameterGrowth(1.0))
    circuit = Circuit(
        {
            "first": Zone([vj.Nucleation(2.0), growth], 1.0, 1.0, "others"),
            "others": Zone(growth, 3.0, 3.0, "out", tanks=3),
            "out": Outlet(),
        }
    )
    state = vj.steady_state(circuit, vj.Distribution(grid, np.zeros(300)))
    tanks = [state.zone("first"), *(state.zone("others", tank) for tank in range(3))]
    for k, tank in enumerate(tanks, 1):
        exact = 2 * np.diff(special.gammainc(k, lengths))
        assert l1(tank.counts.cumsum(), exact.cumsum()) < 3e-3
        median = stats.gamma.median(k + 3)
        assert tank.diameter_quantile(0.5, basis="volume") == pytest.approx(median, rel=0.01)
    assert_accounts_close(state, "first", "others")


@pytest.mark.long
def test_plug_flow_with_recycle_is_a_batch_run_each_time_round():
    """Half of the outflow returns, and aggregation leaves 1 / N larger by K τ / 2."""

    def number(rate):
        merging = vj.Aggregation(vj.kernels.Constant(rate))
        zone = Zone(merging, 1.0, 2.0, {"zone": 0.5, "out": "rest"}, plug_flow=True)
        state = vj.steady_state(in_line(zone), EMPTY)
        return state.into("out").moment(0), state

    def exact(rate):  # N = n / (1 + K n / 2), with n = (1 + N) / 2
        return (2 * jnp.sqrt((1 + rate / 2) ** 2 / 4 + rate / 2) - 1 - rate / 2) / rate

    value, slope, state = jax.jvp(number, (1.0,), (1.0,), has_aux=True)
    np.testing.assert_allclose((value, slope), jax.jvp(exact, (1.0,), (1.0,)), rtol=1e-5)
    assert_accounts_close(state, "zone")


@pytest.mark.study
def test_plug_flow_in_time_is_many_tanks_and_says_so():
    with pytest.warns(vj.VamjaxWarning, match="50 tanks"):
        run = vj.solve(in_line(Zone(mill(2.0), 1.0, 1.0, "out", plug_flow=True)), EMPTY, [1.0, 4.0])
    out = run.into("out")
    assert out.flow[0] / out.flow[1] == pytest.approx(special.gammainc(50, 50), rel=1e-5)
    assert l1(out.counts[1], in_cells(lambda x: 9 * np.exp(-3 * x), GRID)) < 0.02


@pytest.mark.study
@pytest.mark.parametrize("speed", [1.0, 1e6], ids=["slow", "stiff"])
def test_an_impeller_zone_and_a_bulk_exchange_their_particles(speed):
    """With S = s x the numbers obey a linear system, since each zone's volume stays."""
    start = vj.Distribution.from_density(GRID, vj.densities.Exponential(1.0, volume=1.0))

    def zone(s, volume, to):
        return Zone(mill(Formula("s")), volume / speed, volume, to, variables={"s": s})

    circuit = Circuit({"impeller": zone(4.0, 1.0, "bulk"), "bulk": zone(0.2, 9.0, "impeller")})
    run = vj.solve(circuit, start, [2.0])
    system = np.array([[-speed, speed, 4], [speed / 9, -speed / 9, 0.2], [0, 0, 0]])
    exact = linalg.expm(2 * system) @ [start.moment(0), start.moment(0), 1]
    found = [run.zone(name).moment(0)[0] for name in ("impeller", "bulk")]
    np.testing.assert_allclose(found, exact[:2], rtol=1e-3)
    assert abs(run.balance().stored[0]) < 1e-9


@pytest.mark.study
def test_the_fluid_carries_a_state_and_a_feed_may_come_in_a_pulse():
    variables = {
        "c": vj.State(0.0, Formula("-0.5 * c")),
        "inlet": Formula("exp(-((t - 30) / 0.1)^2)"),
    }
    circuit = in_line(Zone(None, 2.0, 2.0, "out", tanks=2), None, variables, c=Formula("inlet"))

    def arriving(s):
        return np.exp(-(((s - 30) / 0.1) ** 2)) * (32 - s) * np.exp(-1.5 * (32 - s))

    found = vj.solve(circuit, EMPTY, [32.0]).into("out").variables["c"]
    assert found[0] == pytest.approx(integrate.quad(arriving, 29, 31)[0], rel=1e-4)
    thickener = in_line(Zone(None, 4.0, 2.0, "out", tanks=2), None, variables, c=Formula("inlet"))
    with pytest.raises(vj.InputError, match="more or less fluid"):
        vj.solve(thickener, EMPTY, [32.0])


SCREEN, FEED = partitions.Screen(1.0), Feed(ORE, 1.0, "a")


def tank(to):
    return Zone(None, 1.0, 1.0, to)


@pytest.mark.parametrize(
    ("units", "message"),
    [
        ({"a": tank("outt")}, "Where a goes.*Did you mean 'out'"),
        ({"a": tank("feed")}, "a goes to feed, which is a Feed"),
        ({"a": tank({"a": 0.5, "out": 0.4})}, "shares of a add up to 0.9"),
        ({"a": tank("out"), "b": tank("out")}, "Nothing reaches b"),
        ({"a": Classifier(SCREEN, "b", "out"), "b": Classifier(SCREEN, "a", "out")}, "→ b →|→ a →"),
        ({"a": tank({"b": 0.5, "out": 0.5}), "b": tank("c"), "c": tank("b")}, "b, c has no exit"),
        ({"a": Zone(mill(Formula("k")), 1.0, 1.0, "out")}, "a: .*Unknown name 'k'"),
        ({"a": mill(1.0)}, "goes into a Zone"),
    ],
)
def test_a_flowsheet_that_makes_no_sense_is_refused_by_name(units, message):
    with pytest.raises(vj.InputError, match=message):
        Circuit({"feed": FEED, "out": Outlet()} | units)


def test_a_circuit_with_no_zone_has_only_a_steady_state():
    with pytest.raises(vj.InputError, match="no zone"):
        vj.solve(vj.Circuit({"feed": FEED, "a": Outlet()}), EMPTY, [1.0])


def crystallisers(start, feed=3.0):
    crystals = [
        vj.Nucleation(Formula("0.05 * max(c - saturated, 0)^2")),
        vj.Growth(vj.rates.DiameterGrowth(Formula("0.5 * (c - saturated)"))),
    ]
    units = {
        "feed": Feed(None, 1.0, "warm", carries={"c": feed}),
        "warm": Zone(crystals, 1.0, 1.0, "cold", variables={"saturated": 1.0}),
        "cold": Zone(crystals, 2.0, 2.0, "out", variables={"saturated": 0.5}, tanks=2),
        "out": Outlet(),
    }
    return Circuit(units, {"c": vj.State(start, Formula("-volume_rate()"))})


@pytest.mark.long
def test_a_cascade_settles_from_clear_solvent_and_a_run_goes_on_from_there():
    empty = vj.Distribution(vj.Grid(vj.sphere_volume(np.linspace(0.0, 25.0, 81))), np.zeros(80))
    state, other = (vj.steady_state(crystallisers(start), empty) for start in (0.0, 3.0))
    out = state.into("out")
    assert out.variables["c"] + out.flow == pytest.approx(3, rel=1e-6)
    assert l1(out.counts, other.into("out").counts) < 1e-9
    run = vj.solve(crystallisers(0.0), state, [0.5])
    for tank in range(2):
        np.testing.assert_allclose(
            run.zone("cold", tank).variables["c"],
            state.zone("cold", tank).variables["c"],
            rtol=1e-5,
        )


@pytest.mark.parametrize(
    "coarse",
    [
        vj.densities.Exponential(2.0, number=1.0),
        vj.Distribution(vj.Grid([0.0, 1.0, 4.0]), [1.0, 1.0]),
    ],
)
def test_a_feed_that_misses_the_grid_is_named(coarse):
    empty = vj.Distribution(vj.Grid.uniform(0.0, 2.0, cells=4), np.zeros(4))
    flowsheet = {
        "fines": vj.Feed(vj.densities.Exponential(0.1, number=1.0), 1.0, "out"),
        "lumps": vj.Feed(coarse, 1.0, "out"),
        "out": vj.Outlet(),
    }
    with pytest.raises(vj.InputError, match=r"% of the feed lumps.particles lies outside the grid"):
        vj.steady_state(vj.Circuit(flowsheet), empty)
