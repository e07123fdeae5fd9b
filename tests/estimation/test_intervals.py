"""Intervals near bounds, with unequal weights, and from one survey. All data are made up."""

import warnings

import numpy as np
import pytest
from scipy import optimize, stats

import vamjax as vj

TIMES, RATE, SIGMA = np.arange(1.0, 9), 0.3, 0.01
EXACT = np.exp(-RATE * TIMES)
ERROR = SIGMA / np.linalg.norm(TIMES * EXACT)
LEVELS = SIGMA * np.array([1, 1, 30, 30, 1, 5, 1, 1])
METHODS = ["wald", "profile", "bootstrap"]
START = vj.Distribution(vj.Grid.uniform(0, 1, cells=2), [0.5, 0.5])
KNOWN = vj.noise.Absolute(SIGMA, correlated=False)


def decay(numbers, rate=None, noise=KNOWN):
    """One particle is removed at a constant rate."""
    data = vj.Experiment(vj.Summaries({"M0": numbers}, times=TIMES), initial=START)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(on its bound|went to 0)")
        return vj.fit(vj.Removal(rate or vj.Free()), data, noise=noise, check_grid=False)


def noisy(seed, exact=EXACT, level=SIGMA):
    return exact + level * np.random.default_rng(seed).normal(size=len(exact))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("errors_away", [1.0, 0.02, -0.02])
@pytest.mark.parametrize(("side", "sign"), [("lower", -1), ("upper", 1)])
def test_a_near_bound_clips_an_interval_and_changes_nothing_else(side, sign, errors_away, method):
    free = decay(noisy(1))
    bound = free.estimates["rate"] + sign * errors_away * ERROR
    fit = decay(noisy(1), vj.Free(**{side: bound}))
    near, far = fit.intervals(method, refits=60)["rate"][::-sign]
    assert near == bound
    assert far == pytest.approx(
        free.intervals(method, refits=60)["rate"][::-sign][1], abs=ERROR / 4
    )
    assert bool(fit.warnings) == (errors_away < 0)
    assert fit.standard_errors["rate"] == pytest.approx(ERROR, rel=0.03)
    ours, theirs = (one.predictions["experiment1"] for one in (fit, free))
    np.testing.assert_allclose(ours.band, theirs.band, rtol=0.01)


@pytest.mark.parametrize(
    "method", [*METHODS[:2], pytest.param("bootstrap", marks=pytest.mark.study)]
)
@pytest.mark.parametrize("errors_away", [0.3, -3.0])
def test_zero_clips_the_interval_of_a_weak_rate(errors_away, method, tmp_path):
    error = SIGMA / np.linalg.norm(TIMES)
    scatter = noisy(0, 0 * TIMES)
    scatter -= TIMES * (TIMES @ scatter) / (TIMES @ TIMES)
    fit = decay(1 - errors_away * error * TIMES + scatter)
    low, high = fit.intervals(method, refits=800)["rate"]  # which gives the end to 5%
    assert low == 0
    if method != "profile" or errors_away > 0:  # beyond a bound the profile is steeper
        assert high / error == pytest.approx(max(errors_away, 0) + 1.96, rel=0.15)
    fit.save(tmp_path / "fit.json")
    history = vj.Fit.load(tmp_path / "fit.json").predictions["experiment1"].history
    np.testing.assert_allclose(history.band[:, 0], 1.96 * error * history.times, 0.01, 1e-12)


def test_a_loose_rate_that_the_data_keep_from_zero_has_a_skewed_interval():
    noise = vj.noise.Absolute(0.15, correlated=False)
    fit = decay(noisy(0, np.exp(-0.7 * TIMES), 0.1), noise=noise)
    low, high = fit.intervals()["rate"]
    assert low * high == pytest.approx(fit.estimates["rate"] ** 2)


@pytest.mark.filterwarnings("ignore:The data scatter")  # they are exact
def test_between_a_weak_rate_and_a_strong_one_the_interval_follows_the_likelihood():
    rate, sigma = 0.06, 0.15
    fit = decay(np.exp(-rate * TIMES), noise=vj.noise.Absolute(sigma, correlated=False))

    def excess(other):
        return np.linalg.norm(np.exp(-other * TIMES) - np.exp(-rate * TIMES)) / sigma - 1.96

    exact = [optimize.brentq(excess, rate, far) for far in (0, 1)]
    error = fit.standard_errors["rate"]
    assert np.all(np.abs(rate + 1.96 * error * np.array([-1, 1]) - exact) > 0.15 * error)
    np.testing.assert_allclose(fit.intervals()["rate"], exact, atol=0.05 * error)


@pytest.mark.parametrize("shape", [(8,), (8, 1)])
def test_a_level_for_each_sample_is_weighted_least_squares_even_below_zero(shape):
    numbers = EXACT + LEVELS * np.array([0.5, -1, -1.5, -1.2, 0.3, 1, -0.8, -0.2])
    assert numbers.min() < 0
    fit = decay(numbers, noise=vj.noise.Absolute(LEVELS.reshape(shape), correlated=False))
    best, variance = optimize.curve_fit(
        lambda t, k: np.exp(-k * t), TIMES, numbers, 1, LEVELS, True
    )
    assert fit.estimates["rate"] == pytest.approx(best[0], rel=1e-4)
    assert fit.standard_errors["rate"] == pytest.approx(variance[0, 0] ** 0.5, rel=1e-3)
    assert "0.01 to 0.3" in fit.noise
    with pytest.raises(vj.InputError, match=r"not positive.*Absolute"):
        decay(numbers, noise=None)


@pytest.mark.study
def test_a_case_file_takes_a_level_for_each_sample_and_reports_the_method(cli, tmp_path):
    numbers = EXACT + LEVELS * np.array([0.5, -1, -1.5, -1.2, 0.3, 1, -0.8, -0.2])
    case = f"""
        version = 1
        dimensionless = true
        model = {{ type = "Removal", rate = "free" }}
        grid = {{ type = "uniform", lower = 0, upper = 1, cells = 2 }}
        initial = {{ type = "monodisperse", size = 0.25 }}
        fit = {{ check_grid = false }}
        [[data]]
        times = {TIMES.tolist()}
        summaries = {{ M0 = {numbers.tolist()} }}
        noise = {{ type = "Absolute", sigma = {LEVELS.tolist()} }}
    """
    (tmp_path / "case.toml").write_text(case)
    assert cli("fit", "case.toml", "--out", "out")[0] == 0
    expected = decay(numbers, noise=vj.noise.Absolute(LEVELS))
    found = vj.Fit.load(tmp_path / "out" / "fit.json")
    assert found.estimates == pytest.approx(expected.estimates, rel=1e-4)
    assert found.error_method == expected.error_method
    assert found.error_method in (tmp_path / "out" / "report.html").read_text("utf-8")
    (tmp_path / "case.toml").write_text(case.replace("sigma = [0.01, ", "sigma = ["))
    code, _, err = cli("fit", "case.toml", "--out", "other")
    assert (code, "have 8 samples" in err) == (2, True)


def share_covered(fits, truth, method):
    """For each unknown."""
    found = [fit.intervals(method, refits=100) for fit in fits]
    covered = np.mean([[a <= truth[n] <= b for n, (a, b) in one.items()] for one in found], axis=0)
    print(f"{method}: coverage {covered}")
    return covered


def assert_honest(covered, sets):
    """From 90% to 99%; of a few sets, as many as 95% intervals give but once in a thousand."""
    least, most = (0.9, 0.99) if sets >= 200 else (stats.binom.ppf(1e-3, sets, 0.95) / sets, 1)
    assert np.all((least <= covered) & (covered <= most)), covered


def studies(*cases):
    """A small version of the first for CI, and all in full."""
    full = [pytest.param(*case, marks=[pytest.mark.long, pytest.mark.optimised]) for case in cases]
    return [pytest.param(*cases[0][:-1], 30, marks=pytest.mark.study), *full]


@pytest.mark.parametrize(
    ("truth", "bounds", "method", "sets"),
    studies(
        (RATE, {"lower": RATE - ERROR / 2}, "wald", 400),
        (RATE, {"upper": RATE + ERROR / 2}, "wald", 400),
        (RATE, {"lower": RATE - ERROR / 2}, "profile", 400),
        (RATE, {"upper": RATE + ERROR / 2}, "bootstrap", 200),
        (SIGMA / np.linalg.norm(TIMES) / 2, {}, "wald", 400),
    ),
)
@pytest.mark.filterwarnings("ignore:The (model misses|data scatter)")  # as some sets do by chance
def test_coverage_with_a_bound_within_one_standard_error(truth, bounds, method, sets):
    noise, exact = vj.noise.Absolute(SIGMA), np.exp(-truth * TIMES)
    fits = [decay(noisy(seed, exact), vj.Free(**bounds), noise) for seed in range(sets)]
    assert_honest(share_covered(fits, {"rate": truth}, method), sets)


@pytest.mark.parametrize(
    ("levels", "correlated", "sets"),
    studies(
        (LEVELS, True, 400),
        (LEVELS, False, 400),
        (SIGMA * np.array([30, 1, 30, 30, 1, 30, 30, 30]), True, 400),
    ),
)
@pytest.mark.filterwarnings("ignore:The (model misses|data scatter)")  # as some sets do by chance
def test_coverage_with_unequal_weights(levels, correlated, sets):
    noise = vj.noise.Absolute(levels, correlated=correlated)
    fits = [decay(noisy(seed, level=levels), noise=noise) for seed in range(sets)]
    assert_honest(share_covered(fits, {"rate": RATE}, "wald"), sets)


V = vj.sphere_volume
SIEVES = np.append(0, 38e-6 * 2.0 ** np.arange(9))
GRID = vj.Grid(np.append(0, V(9.5e-6 * 2.0 ** np.arange(0, 10.1, 0.5))))
STREAMS = ["mill", "cyclone.coarse", "cyclone.fine"]
PLANT = {
    "mill.rate.rate": 0.01,
    "mill.rate.exponent": 0.25,
    "cyclone.cut_diameter": 170e-6,
    "cyclone.sharpness": 1.5,
    "cyclone.bypass": 0.3,
}


def circuit(mark=float):
    rate, exponent, cut, sharpness, bypass = map(mark, PLANT.values())
    mill = vj.Breakage(vj.rates.Power(rate, exponent, V(1e-3)), vj.fragments.PowerLaw(-1.5))
    partition = vj.partitions.Plitt(cut, sharpness, bypass=bypass)
    feed = vj.densities.RosinRammler(1.5e-3, 1.2, volume=1.0)
    return vj.Circuit(
        {
            "feed": vj.Feed(feed, 0.01, "mill"),
            "mill": vj.Zone(mill, 180.0, 40.0, "cyclone"),
            "cyclone": vj.Classifier(partition, "mill", "product"),
            "product": vj.Outlet(),
        }
    )


@pytest.fixture(scope="module")
def sieved():
    state = vj.steady_state(circuit(), vj.Distribution(GRID, np.zeros(GRID.shape)), throw=False)
    below = np.array([state.out_of(s).amount_below(V(SIEVES), basis="volume") for s in STREAMS])
    return np.diff(below).clip(0) / below[:, -1:]


def survey(shares, *, apart=False):
    data = [vj.Measurement(SIEVES, row, basis="mass") for row in shares]
    runs = vj.Experiment(data, steady=True, stream=STREAMS)
    if apart:
        runs = [vj.Experiment(d, steady=True, stream=s) for d, s in zip(data, STREAMS, strict=True)]
    with warnings.catch_warnings(action="ignore", category=vj.VamjaxWarning):
        return vj.fit(circuit(vj.Free), runs, grid=GRID, check_grid=False)


def weighed(rng, shares):
    return shares * rng.normal(1, 0.05, shares.shape)


def counted(rng, shares):
    return rng.multinomial(3000, shares)


def read_off(rng, shares):
    """Each point of the cumulative curve errs by itself."""
    passing = shares.cumsum(axis=1)[:, :-1] + rng.normal(0, 0.004, (3, len(SIEVES) - 2))
    return np.diff(np.sort(passing.clip(0, 1)), prepend=0, append=1)


@pytest.mark.parametrize(("draw", "sets"), studies((weighed, 300), (counted, 300), (read_off, 300)))
def test_coverage_in_a_single_survey_of_three_streams(sieved, draw, sets):
    rng = np.random.default_rng(0)
    fits = [survey(draw(rng, sieved)) for _ in range(sets)]
    assert_honest(share_covered(fits, PLANT, "wald"), sets)
    # Wide intervals would cover too, so the errors must also match how the estimates scatter.
    errors = np.median([list(fit.standard_errors.values()) for fit in fits], axis=0)
    ratios = errors / np.std([list(fit.estimates.values()) for fit in fits], axis=0)
    tables = np.array([[(p.predicted, p.band) for p in f.predictions.values()] for f in fits])
    is_held = np.abs(tables[:, :, 0, 0] - sieved.cumsum(axis=1)) <= tables[:, :, 1, 0]
    print(f"errors over scatter {ratios}; bands cover {is_held[..., :4].mean()}")
    assert np.all((ratios > 0.6) & (ratios < 1.6))
    assert is_held[..., :4].mean() >= 0.9
    assert "too few to resample" in repr(fits[0])


@pytest.mark.study
def test_exact_data_of_three_streams_give_the_truth_back(sieved):
    assert survey(sieved).estimates == pytest.approx(PLANT, rel=1e-4)


@pytest.mark.long
def test_streams_in_separate_experiments_are_no_replicates_either(sieved):
    shares = weighed(np.random.default_rng(0), sieved)
    together, apart = survey(shares), survey(shares, apart=True)
    assert apart.standard_errors == pytest.approx(together.standard_errors, rel=1e-3)
    assert apart.error_method == together.error_method
