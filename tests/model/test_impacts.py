"""Velocities, efficiencies and kernels of rain and dust, against published and plain figures."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import vamjax as vj
from vamjax import efficiencies, velocities

V = vj.sphere_volume
LARGE, SMALL = V(1e-3 * np.array([[1.8, 4.0, 1.8, 1.8, 3.0], [0.395, 0.395, 0.715, 1.0, 1.0]]))
ENERGIES = 1e-6 * np.array([0.3219, 0.8426, 0.8935, 0.9484, 4.100])  # in Low and List's experiments
SPEEDS = np.sqrt(2 * ENERGIES / 1000 * (1 / LARGE + 1 / SMALL))


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (efficiencies.LowList, [0.5069, 0.6193, 0.3146, 0.2439, 0.0841]),
        (efficiencies.Straub, [0.6089, 0.7675, 0.2641, 0.2659, 0.1069]),
    ],
)
def test_the_efficiencies_of_raindrops(kind, expected):
    found = [kind(speed)(x, y) for speed, x, y in zip(SPEEDS, LARGE, SMALL, strict=True)]
    np.testing.assert_allclose(found, expected, atol=1e-4)
    np.testing.assert_allclose(velocities.Falling()(LARGE, SMALL), SPEEDS, rtol=0.15)


def test_the_share_below_a_speed_is_maxwells():
    speeds = np.array([0.0, 0.2, 1.0, 3.0, 100.0])
    found = efficiencies.BelowSpeed(1.0, lambda x, y: x)(speeds, speeds)
    with np.errstate(divide="ignore"):  # faster pairs collide more often, hence one more power
        np.testing.assert_allclose(found, stats.chi(4).cdf(np.sqrt(3) / speeds), rtol=1e-9)


def test_thermal_motion_sweeps_as_free_molecules_do():
    x, y = V(1e-9), V(2e-9)
    swept = vj.kernels.Ballistic(velocities.Thermal(300.0, 1500.0))(x, y)
    assert swept == pytest.approx(
        float(vj.kernels.Fuchs(300.0, 2e-5, 1e-3, 1500.0)(x, y)), rel=1e-3
    )


def test_combined_speeds_have_a_slope_where_all_vanish():
    def speed(extra):
        return velocities.Combined(velocities.Falling(), extra)(LARGE[0], LARGE[0])

    assert (speed(3.0), jax.grad(speed)(0.0)) == (3, 0)


def test_longs_kernel_is_the_swept_area_with_a_plausible_efficiency():
    collector, cloud = V(np.array([60e-6, 400e-6])), V(20e-6)
    efficiency = vj.kernels.Long()(collector, cloud) / vj.kernels.Ballistic()(collector, cloud)
    assert np.all((efficiency > 0.2) & (efficiency < 1))
    assert vj.kernels.Long()(1e-14, 2e-14) == pytest.approx(9.44e15 * 5e-28)


def test_beards_speeds_are_those_that_gunn_and_kinzer_measured():
    diameters = 1e-3 * np.array([0.3, 0.5, 1.0, 1.2, 2.0, 3.0, 4.0, 5.0, 5.8])
    measured, speed = [1.17, 2.06, 4.03, 4.64, 6.49, 8.06, 8.83, 9.09, 9.17], vj.rates.Beard()
    np.testing.assert_allclose(speed(V(diameters)), measured, rtol=0.025)
    assert speed(V(1.0)) == pytest.approx(9.17, rel=0.01)
    joints = np.array([19e-6, 1.07e-3])
    np.testing.assert_allclose(speed(V(joints * 0.99999)), speed(V(joints * 1.00001)), rtol=5e-3)


def test_rogers_and_yaus_three_pieces():
    speeds = vj.rates.RogersYau()(V(2 * np.array([1e-5, 1e-4, 1.6e-3])))
    np.testing.assert_allclose(speeds, [0.0119, 0.8, 8.04])


DROPS = vj.Grid.geometric(V(0.02e-3), V(9e-3), cells=150)
PIVOTS = np.asarray(DROPS.pivots)


@jax.jit
def fragments_of(counts, speed):
    """What one collision makes of two single drops."""
    meeting = vj.CollisionalBreakage(lambda x, y: 1.0 * (x != y), vj.fragments.Straub(speed))
    return vj.vector_field(meeting, DROPS, scheme=vj.FixedPivot())(0.0, counts) + counts


def two_drops(*diameters):
    return np.bincount(np.searchsorted(PIVOTS, V(1e-3 * np.array(diameters))), minlength=150) * 1.0


@pytest.mark.study
def test_straubs_fragments_against_quantiles_of_their_groups():
    counts, speed = two_drops(1.8, 4.6), 2.9
    born, (small, large) = fragments_of(counts, speed), vj.sphere_diameter(PIVOTS[counts > 0])
    energy = np.pi * 1000 / 12 * speed**2 * large**3 * small**3 / (large**3 + small**3)
    c = energy**2 / (np.pi * 0.0728 * (large**3 + small**3) ** (2 / 3)) / 1e-6
    numbers = np.array([0.088 * (large / small * c - 7), 0.22 * (c - 21), 0.04 * (46 - c)])
    assert min(numbers) > 0
    widths = np.array([0.0125 * np.sqrt(c), 0.007 * (c - 21), 0.01 * (1 + 0.76 * np.sqrt(c))])
    spreads, scores = widths / 100 / np.sqrt(12), stats.norm.ppf(np.arange(0.5, 1e5) / 1e5)
    variance = np.log1p((spreads[0] / 4e-4) ** 2)
    first = 4e-4 * np.exp(np.sqrt(variance) * scores - variance / 2)
    groups = np.abs(V(np.array([first, *([[9.5e-4], [0.9 * small]] + spreads[1:, None] * scores)])))
    left = counts @ PIVOTS - numbers @ groups.mean(axis=1)
    for order in (0, 1 / 3, 1, 2):
        expected = left**order + numbers @ np.mean(groups**order, axis=1)
        assert born @ PIVOTS**order == pytest.approx(expected, rel=3e-3)
    for cell in (60, 75, 90):
        below = numbers @ np.mean(groups < float(DROPS.edges[cell]), axis=1)
        assert born[:cell].sum() == pytest.approx(below, rel=0.01)

    # Only the tail of the log-normal, at its widest, reaches beyond the pair.
    pair, widest = counts @ PIVOTS, np.log1p(0.125**2 * 46 / 12 / 0.4**2)
    tail = stats.norm.sf((np.log(pair / V(4e-4)) / 3 - 2.5 * widest) / np.sqrt(widest))
    beyond = 1.2 * pair < PIVOTS
    for speed in (0.0, 1.0, 5.0, 30.0):  # up to where the groups would need far more than the pair
        born = np.asarray(fragments_of(counts, speed))
        assert born @ PIVOTS == pytest.approx(pair, rel=1e-12)
        assert born.min() >= -1e-15
        assert born @ (PIVOTS * beyond) < tail * pair


@pytest.mark.long
@pytest.mark.optimised
def test_rain_reaches_one_equilibrium_from_different_starts():
    grid = vj.Grid.geometric(V(0.05e-3), V(10e-3), cells=90)
    model = [
        vj.Collisions(vj.kernels.Ballistic(), vj.fragments.Straub(), efficiencies.Straub()),
        vj.Breakage(
            vj.Formula("min(2.94e-7 * exp(1700 * d), 0.1)"),
            vj.Formula("145.3 * cbrt(x / y) * exp(-7 * cbrt(x / y)) / x"),
        ),
    ]
    starts = [vj.densities.LogNormal(d, 1.3, basis="volume", volume=3e-6) for d in (6e-4, 3e-3)]
    one, other = (
        vj.solve(model, vj.Distribution.from_density(grid, start), [1e4, 2e4]) for start in starts
    )
    shares = np.vstack([run.fractions(basis="volume") for run in (one, other)])
    print(np.ptp(shares, axis=0).max(), one.moment(0), one.mean_diameter(4, 3), one.overflow)
    assert np.ptp(shares, axis=0).max() < 1e-5
    # A plain fixed-pivot code, with a table for every pair on 110 pivots, has 1432 and 3.62 mm.
    assert one.moment(0) == pytest.approx(1432, rel=0.02)
    assert one.mean_diameter(4, 3) == pytest.approx(3.62e-3, rel=0.01)


def test_bouncing_takes_its_share_from_breaking():
    def kernels(**options):
        model = vj.Collisions(vj.kernels.Constant(2.0), vj.fragments.Erosion(), 0.3, **options)
        return [float(element.kernel(1.0, 1.0)) for element in model.elements()]

    assert kernels(bouncing=lambda x, y: 0.25) == pytest.approx([0.6, 1.05])
    assert kernels() == pytest.approx([0.6, 1.4])


@pytest.mark.long
@pytest.mark.optimised
@pytest.mark.filterwarnings("ignore:.*first cell")
def test_a_threshold_speed_and_a_fragment_slope_are_recovered_from_made_up_data():
    def dust(threshold, exponent):
        speed = vj.Formula("1 * cbrt(max(x, y) / 1e-12)^0.5")
        sticks = efficiencies.BelowSpeed(threshold, speed)
        return vj.Collisions(vj.kernels.Ballistic(speed), vj.fragments.Erosion(exponent), sticks)

    edges, times = np.geomspace(2e-6, 2e-3, 21), np.array([0.1, 0.3, 1.0, 2.0])
    grid = vj.Grid.geometric(V(1e-6), V(1e-2), cells=60)
    start = vj.Distribution.from_density(
        grid, vj.densities.LogNormal(3e-5, 1.4, basis="volume", volume=1e-4)
    )
    below = vj.solve(dust(1.3, -1.7), start, times).amount_below(V(edges), basis="volume")
    noise = np.random.default_rng(0).normal(1, 0.03, (4, 20))
    data = vj.Measurement(edges, np.abs(jnp.diff(below)) * noise, basis="volume", times=times)
    experiment = vj.Experiment(data, initial=start, outside="unseen")
    fit = vj.fit(dust(vj.Free(0.7), vj.Free(-1.85)), experiment, check_grid=False)
    print(fit)
    for name, truth in {"efficiency.threshold": 1.3, "fragments.exponent": -1.7}.items():
        assert abs(fit.estimates[name] - truth) < 4 * fit.standard_errors[name] < 0.1
