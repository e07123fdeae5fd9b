"""`fit` on made-up data. Most tests share one shape of problem, and so one compilation."""

import dataclasses
import json
import warnings
from pathlib import Path

import jax
import made_up
import numpy as np
import pytest
from helpers import central_difference
from made_up import TRUTH, collisional
from scipy import special, stats

import vamjax as vj
from vamjax._estimation import problem as problems

DATA = made_up.with_class_noise(np.random.default_rng(0))


def fit(model=None, data=DATA, **options):
    return vj.fit(
        model or collisional(), data, **{"cells_per_class": 4, "check_grid": False} | options
    )


@pytest.fixture(scope="module")
def result():
    return fit()


def assert_near_the_truth(result):
    for name, truth in TRUTH.items():
        assert abs(result.estimates[name] - truth) < 4 * result.standard_errors[name] < 0.6


def test_the_truth_is_found_within_its_errors(result):
    assert_near_the_truth(result)
    assert result.model.kernel.rate == result.estimates["kernel.rate"]
    np.testing.assert_allclose(np.diag(result.correlations), 1)


def test_the_three_kinds_of_interval_agree_on_a_well_posed_problem(result):
    wald = result.intervals()
    for method, slack in (("profile", 0.15), ("bootstrap", 0.5)):
        for name, ends in result.intervals(method, refits=100).items():
            np.testing.assert_allclose(ends, wald[name], atol=slack * np.ptp(wald[name]) / 2)


def test_many_starts_agree_with_one(result):
    assert fit(starts=8).estimates == pytest.approx(result.estimates, rel=1e-3, abs=1e-3)


def test_points_where_the_solve_fails_are_stepped_back_from(result, monkeypatch):
    calls, outcome = [], problems.Problem.outcome

    def failing_at_first(self, name, z, **options):
        calls.append(z)
        found = outcome(self, name, z, **options)
        return (
            found._replace(status=1, misfits=jax.tree.map(lambda x: np.nan * x, found.misfits))
            if len(calls) in (2, 3)
            else found
        )

    monkeypatch.setattr(problems.Problem, "outcome", failing_at_first)
    assert fit().estimates == pytest.approx(result.estimates, rel=1e-3, abs=1e-3)
    assert np.linalg.norm(calls[3] - calls[0]) < np.linalg.norm(calls[1] - calls[0])


def test_ctrl_c_keeps_the_best_point(result, tmp_path):
    seen = []

    def interrupt(iteration, squares):
        seen.append(squares)
        if iteration == 2:
            raise KeyboardInterrupt

    with pytest.warns(vj.VamjaxWarning, match="interrupted"):
        stopped = fit(progress=interrupt)
    assert not stopped.converged
    assert stopped.sum_of_squares == seen[1] < seen[0]
    stopped.save(tmp_path / "fit.json")
    assert vj.Fit.load(tmp_path / "fit.json").interrupted
    assert not result.interrupted
    assert not vj.Fit.load(Path(__file__).parents[1] / "stored" / "fit-v2.json").interrupted


@pytest.mark.filterwarnings("ignore:The model misses")
def test_warnings_for_a_bound_and_for_no_convergence():
    with pytest.warns(vj.VamjaxWarning, match="kernel.rate ended on its bound"):
        bounded = fit(collisional(upper=0.7))
    assert bounded.estimates["kernel.rate"] == pytest.approx(0.7, rel=1e-4)
    low, high = bounded.intervals("bootstrap", refits=4)["kernel.rate"]
    assert 0.3 < low < 0.69 < high == 0.7
    with pytest.warns(vj.VamjaxWarning, match="did not converge"):
        fit(max_iterations=2)


@pytest.mark.parametrize("rate", [None, 1e-6, 1e2])
def test_no_start_or_a_wild_one_ends_where_a_good_one_does(result, rate):
    found = fit(collisional(None, None, None) if rate is None else collisional(rate))
    assert found.estimates == pytest.approx(result.estimates, rel=1e-3, abs=1e-3)


def test_a_rate_that_is_far_from_its_wide_bounds_is_not_on_them(result):
    found = fit(collisional(upper=1e9))
    assert found.estimates == pytest.approx(result.estimates, rel=1e-3, abs=1e-3)


def test_runs_that_disagree_widen_the_error_as_their_own_estimates_say():
    rng, rates = np.random.default_rng(2), np.array([0.7, 1.0, 1.4])
    runs = [made_up.with_class_noise(rng, made_up.shares(times=k * made_up.TIMES)) for k in rates]
    with pytest.warns(vj.VamjaxWarning) as caught:
        pooled = fit(data=runs)
    assert any("disagree on kernel.rate" in str(warning.message) for warning in caught)
    own = [fit(data=run).estimates["kernel.rate"] for run in runs]
    assert pooled.standard_errors["kernel.rate"] == pytest.approx(stats.sem(own), rel=0.2)
    low, high = pooled.intervals()["kernel.rate"]
    assert np.log(high / low) / 2 == pytest.approx(
        stats.t.ppf(0.975, 2) * stats.sem(np.log(own)), rel=0.25
    )


@pytest.mark.filterwarnings("ignore:The (model misses|data can barely)")
def test_a_run_that_is_five_times_as_fast_is_told():
    rng = np.random.default_rng(3)
    runs = [
        made_up.with_class_noise(rng, made_up.shares(times=k * made_up.TIMES)) for k in (1, 1, 5)
    ]
    with pytest.warns(vj.VamjaxWarning, match="disagree on kernel.rate"):
        fit(data=runs)


def test_a_model_that_cannot_follow_the_data_is_told():
    shares = made_up.shares()
    shares[1:, 20] += 0.15  # a coarse lump that never breaks
    lump = np.array([np.convolve(row, [0.25, 0.5, 0.25], "same") for row in shares])
    with pytest.warns(vj.VamjaxWarning) as caught:
        found = fit(data=made_up.measurement(lump))
    worst = np.abs(found.predictions["experiment1"].residuals).max()
    assert any(f"up to {worst:.2g} points" in str(warning.message) for warning in caught)


@pytest.mark.study
@pytest.mark.parametrize("sigma", [1e-5, 0.1])
def test_a_stated_sigma_that_the_scatter_belies_is_told(result, sigma):
    ratio = np.sqrt(result.sum_of_squares / (7 * 24 - 3)) / sigma
    with pytest.warns(vj.VamjaxWarning, match="scatter") as caught:
        fit(noise=vj.noise.Cumulative(sigma))
    assert f"scatter {ratio:.2g} times" in str(caught[0].message)


def test_a_profile_that_meets_failing_solves_is_left_open(result, monkeypatch):
    outcome, wald = problems.Problem.outcome, result.intervals()["kernel.rate"]
    wall = (result.estimates["kernel.rate"] + wald[1]) / 2

    def failing_beyond(self, name, z, **options):
        found = outcome(self, name, z, **options)
        is_beyond = self.unknowns.unpack(self.unknowns.values(z))["kernel.rate"] > wall
        return found._replace(status=1) if is_beyond else found

    monkeypatch.setattr(problems.Problem, "outcome", failing_beyond)
    with pytest.warns(vj.VamjaxWarning, match="cannot be solved"):
        low, high = result.intervals("profile")["kernel.rate"]
    assert (low, high) == (pytest.approx(wald[0], rel=0.01), np.inf)


def test_a_search_that_creeps_is_stopped_with_a_reason(monkeypatch):
    outcome = problems.Problem.outcome

    def sluggish(self, name, z, **options):
        found = outcome(self, name, z, **options)
        steeper = [m._replace(residual_jacobian=1000 * m.residual_jacobian) for m in found.misfits]
        return found._replace(misfits=tuple(steeper))

    monkeypatch.setattr(problems.Problem, "outcome", sluggish)
    with pytest.warns(vj.VamjaxWarning) as caught:
        found = fit()
    assert "crept along" in str(caught[0].message)
    assert not found.converged
    assert found.iterations < 40


def test_a_grid_too_coarse_for_precise_data_is_pointed_out():
    with pytest.warns(vj.VamjaxWarning, match="grid is too coarse"):
        fit(data=made_up.measurement(made_up.shares()), check_grid=True)


def test_the_fit_says_how_its_errors_were_found(result):
    assert "Errors from a jackknife" in repr(result)


@pytest.mark.parametrize("per_point", [False, pytest.param(True, marks=pytest.mark.study)])
def test_a_ruined_sample_with_a_large_level_is_as_good_as_left_out(per_point):
    values, levels = DATA.values.copy(), np.full(8, 0.005)
    values[3], levels[3] = values[3, ::-1], 1e3
    levels = np.tile(levels[:, None], 25) if per_point else levels
    weighted = fit(data=made_up.measurement(values), noise=vj.noise.Cumulative(levels))
    gaps = np.where(np.arange(8)[:, None] == 3, made_up.shares(), DATA.values)
    mended = fit(data=made_up.measurement(gaps), noise=vj.noise.Cumulative(levels))
    assert weighted.estimates == pytest.approx(mended.estimates, rel=1e-4, abs=1e-4)
    assert_near_the_truth(weighted)


def test_the_level_of_the_first_sample_is_that_of_the_start():
    errors = [
        fit(noise=vj.noise.Cumulative([first, *[0.005] * 7])).standard_errors["kernel.rate"]
        for first in (1e-9, 0.005, 0.05)
    ]
    from_start = np.square(errors[1:]) - errors[0] ** 2
    assert from_start[1] / from_start[0] == pytest.approx(100, rel=0.05)


@pytest.mark.parametrize("shape", [(7,), (9,), (7, 25), (8, 24), (8, 25, 1)])
@pytest.mark.parametrize("noise", ["Cumulative", "Classes", "Relative", "Poisson", "Multinomial"])
def test_levels_of_the_wrong_shape_are_refused(noise, shape):
    data = made_up.measurement(DATA.values, "number", is_concentration=True)
    with pytest.raises(vj.InputError, match="8 samples, counting the one that serves as the start"):
        fit(data=data, noise=getattr(vj.noise, noise)(np.ones(shape)))


@pytest.mark.study
def test_a_misfit_from_lumping_into_an_end_class_is_told_with_its_remedy():
    start = vj.densities.Exponential(1.0, number=1.0)
    seen = made_up.with_class_noise(np.random.default_rng(0), level=0.01)[1:]
    seen = vj.Measurement(
        made_up.DIAMETERS[11:], seen.values[:, 11:], basis="volume", times=seen.times
    )
    grid = vj.Grid(np.append(0, np.geomspace(0.004, 16, 73)))
    with pytest.warns(vj.VamjaxWarning) as caught:
        fit(data=vj.Experiment(seen, initial=start), grid=grid)
    assert any('outside="unseen"' in str(warning.message) for warning in caught)
    assert_near_the_truth(fit(data=vj.Experiment(seen, initial=start, outside="unseen"), grid=grid))


@pytest.mark.study
def test_a_reference_is_to_be_moved_only_if_it_is_far_from_the_data():
    start = vj.densities.LogNormal(300e-6, 1.6, basis="volume", volume=1.0)
    medians, times = np.array([255, 175, 165, 105, 98, 62]) * 1e-6, [2, 4, 7, 10, 15, 25]
    data = vj.Experiment(vj.Summaries({"D50": medians}, times=times, basis="volume"), initial=start)
    grid = vj.Grid.geometric(*vj.sphere_volume(np.array([1e-6, 2e-3])), cells=30)
    for diameter, is_far in (300e-6, False), (0.1, True):
        rate = vj.rates.Power(vj.Free(), vj.Free(), vj.sphere_volume(diameter))
        with pytest.warns(vj.VamjaxWarning) as caught:
            fit(vj.Breakage(rate, vj.fragments.PowerLaw(vj.Free())), data, grid=grid)
        advice = " ".join(str(warning.message) for warning in caught)
        assert ("reference" in advice) == ("rate.reference, which lies above" in advice) == is_far


def test_missing_classes_are_left_out():
    values = DATA.values.copy()
    values[2:, 14:16] = np.nan
    gappy = fit(data=made_up.measurement(values))
    assert_near_the_truth(gappy)
    assert np.isnan(gappy.predictions["experiment1"].predicted[1:, 14:16]).all()


def test_several_experiments_share_what_they_do_not_set_themselves():
    rng = np.random.default_rng(1)
    twice = made_up.with_class_noise(rng)
    fast = vj.Experiment(
        dataclasses.replace(twice, times=twice.times / 2),
        name="fast",
        conditions={"kernel.rate": vj.Free(1.0)},
    )
    both = fit(data=[DATA, fast], held_out=vj.Experiment(made_up.with_class_noise(rng), name="new"))
    assert_near_the_truth(both)
    assert (
        abs(both.estimates["fast.kernel.rate"] - 2) < 4 * both.standard_errors["fast.kernel.rate"]
    )
    assert [p.held_out for p in both.predictions.values()] == [False, False, True]
    assert both.rms["new"] < 2


@pytest.mark.study
@pytest.mark.parametrize("merges", [False, pytest.param(True, marks=pytest.mark.long)])
def test_runs_with_other_classes_and_times_share_code_and_keep_their_results(merges, caplog):
    def run(classes, samples):
        values, times = DATA.values[:samples, :classes], DATA.times[:samples]
        data = vj.Measurement(made_up.DIAMETERS[: classes + 1], values, basis="volume", times=times)
        levels = np.linspace(0.01, 0.02, values.size).reshape(values.shape)
        return vj.Experiment(data, name=f"{classes}", noise=vj.noise.Cumulative(levels))

    model = [made_up.linear(), *[vj.Aggregation(vj.kernels.Constant(0.01))] * merges]
    runs = [run(22, 5), run(25, 4), run(23, 8)]
    with warnings.catch_warnings(action="ignore", category=vj.VamjaxWarning):
        with jax.log_compiles():
            together = fit(model, runs[0], held_out=runs[1:], cells_per_class=1)
        compilations = caplog.text.count("Compiling jit(outcome_with")
        alone = fit(model, runs[0], cells_per_class=1)
    assert compilations == 1
    assert together.estimates == pytest.approx(alone.estimates, rel=1e-3, abs=1e-3)
    assert together.standard_errors == pytest.approx(alone.standard_errors, rel=1e-2)
    ours, theirs = (one.predictions["22"].history for one in (together, alone))
    np.testing.assert_allclose(ours.predicted[-1], theirs.predicted[-1], rtol=1e-3)


def test_a_sample_given_as_the_start_keeps_its_time_and_its_noise(result):
    later = dataclasses.replace(DATA, times=DATA.times + 60)
    explicit = fit(data=vj.Experiment(later[1:], initial=later[0]))
    assert explicit.estimates == pytest.approx(result.estimates, rel=1e-3, abs=1e-3)
    assert explicit.standard_errors == pytest.approx(result.standard_errors, rel=1e-2)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore:The model misses")  # its start is not that of the data
def test_a_parameter_that_rests_on_one_sample_still_has_an_error():
    model = vj.CollisionalBreakage(vj.kernels.Product(1.0), vj.fragments.PowerLaw())
    start, own = vj.densities.Gamma(0.5, 2.0, volume=1.0), {"kernel.rate": vj.Free(0.7)}
    with pytest.warns(vj.VamjaxWarning, match="Fewer than 3 fitted samples"):
        found = fit(
            model, [vj.Experiment(DATA[i], initial=start, conditions=own) for i in (3, 4, 5)]
        )
    assert min(found.standard_errors.values()) > 1e-3
    assert found.intervals("bootstrap", refits=5) == found.intervals()


@pytest.mark.study
def test_rate_and_concentration_cannot_be_told_apart():
    with pytest.warns(
        vj.VamjaxWarning, match=r"cannot tell .* apart.*concentration × kernel.rate, to"
    ):
        blind = fit(data=vj.Experiment(DATA, concentration=vj.Free(2.0)))
    assert blind.standard_errors["kernel.rate"] == np.inf
    assert blind.intervals()["kernel.rate"] == (0, np.inf)
    assert blind.standard_errors["kernel.exponent"] < 0.1


@pytest.mark.study
def test_summaries_alone_with_an_unknown_initial_size():
    t = made_up.TIMES[1:]
    median = np.cbrt(6 / np.pi * stats.gamma(2).median() / (1 + t))
    data = vj.Summaries({"D50": median, "M0": 1 + t}, times=t, basis="volume")
    start = vj.densities.Exponential(vj.Free(0.7), volume=1.0)
    model = vj.CollisionalBreakage(vj.kernels.Product(vj.Free(0.4)), vj.fragments.PowerLaw())
    found = fit(
        model,
        vj.Experiment(data, name="a", initial=start),
        grid=vj.Grid.geometric(1e-4, 40.0, cells=200),
    )
    assert found.estimates == pytest.approx(
        {"a.initial.mean_volume": 1, "kernel.rate": 1}, rel=3e-3
    )
    labels = [axes.get_ylabel() for axes in vj.plots.fit(found).axes]
    assert labels == ["D50 by volume (mm)", "M0 (1/m³)"]
    history = found.predictions["a"].history
    assert len(history.times) > 5 * len(t)
    np.testing.assert_allclose(history.predicted[:, 1], 1 + history.times, rtol=3e-3)


def test_the_model_between_the_samples_needs_no_compilation(result, caplog):
    with jax.log_compiles():
        history = result.predictions["experiment1"].history
    assert not caplog.records
    exact = np.cbrt(6 / np.pi * stats.gamma(2).median() / (1 + history.times))
    np.testing.assert_allclose(history.predicted[:, 1], exact, rtol=0.02)
    assert history.band[0, 1] == 0 < history.band[-1, 1]


def test_a_saved_fit_comes_back_whole(result, tmp_path):
    result.save(path := tmp_path / "fit.json")
    json.loads(path.read_text(), parse_constant=pytest.fail)
    loaded = vj.Fit.load(path)
    assert repr(loaded) == repr(result)
    assert repr(loaded.model) == repr(result.model)
    np.testing.assert_array_equal(
        loaded.predictions["experiment1"].band, result.predictions["experiment1"].band
    )
    ours, theirs = (one.predictions["experiment1"].history for one in (result, loaded))
    np.testing.assert_equal(vars(theirs), vars(ours))
    with pytest.raises(vj.InputError, match="already exists"):
        result.save(path)
    path.write_text(path.read_text().replace('"format_version": 2', '"format_version": 9'))
    with pytest.raises(vj.InputError, match="Upgrade"):
        vj.Fit.load(path)


def test_saved_models_with_networks_or_own_code(result, tmp_path):
    network = jax.tree.map(lambda w: w if callable(w) else w + 0.1, vj.kernels.Neural(1.0, width=3))
    model = {
        "a": vj.Aggregation(
            2 * network + vj.kernels.Sum(1.0), factor=vj.rates.Steps([0, 1], [1, 2])
        )
    }
    dataclasses.replace(result, model=model).save(tmp_path / "network.json")
    assert vj.Fit.load(tmp_path / "network.json").model["a"].kernel(2.0, 3.0) == model["a"].kernel(
        2.0, 3.0
    )

    def own(rate):
        return vj.Breakage(rate, lambda x, y: 2 / y)

    dataclasses.replace(result, model=own(3.0)).save(tmp_path / "own.json")
    with pytest.raises(vj.InputError, match="like="):
        vj.Fit.load(tmp_path / "own.json")
    assert vj.Fit.load(tmp_path / "own.json", like=own(vj.Free(1.0))).model.rate == 3


def test_counting_residuals_give_the_exact_likelihood_ratio():
    counted, expected = np.array([[0.0, 1, 7, 40, 12]]), np.array([[0.3, 2.5, 7.0001, 31, 12]])
    residuals = vj.noise.Poisson(2.0).residuals(expected / 2, counted / 2)
    ratio = stats.poisson.logpmf(counted, counted) - stats.poisson.logpmf(counted, expected)
    np.testing.assert_allclose(residuals**2, 2 * ratio, atol=1e-12)
    slopes = jax.jacfwd(vj.noise.Poisson(1.0).residuals)(expected, counted)
    assert slopes[0, 4, 0, 4] == pytest.approx(12**-0.5)
    assert np.isfinite(slopes).all()


@pytest.mark.parametrize(
    ("run", "cause"),
    [
        (lambda: fit(vj.exact.product_collisions().model), "Nothing is free"),
        (lambda: fit(data=DATA[:2].merge_classes(9)), "3 free parameters but only 2"),
        (lambda: vj.Free(3.0, upper=2.0), "not strictly between"),
        (lambda: vj.Free(lower=2.0, upper=2.0), "not below the upper"),
        (
            lambda: vj.solve(collisional(None), vj.Distribution(vj.Grid([0, 1]), [1]), 1.0),
            "kernel.rate is free with no start",
        ),
        (
            lambda: fit(vj.Aggregation(vj.kernels.Fuchs(300.0, 2e-5, 7e-8, vj.Free()))),
            "no scale for kernel.particle_density",
        ),
        (lambda: fit(collisional(rate=0.0)), "strictly between its bounds"),
        (lambda: vj.Experiment(DATA, initial=DATA[0], t0=1.0), "before the initial time"),
        (
            lambda: fit(data=made_up.measurement(DATA.values * (made_up.TIMES != 2)[:, None])),
            "'sample 5' is all zero",
        ),
        (
            lambda: fit(data=vj.Experiment(DATA, conditions={"kernel.rat": 1.0})),
            "Did you mean 'kernel.rate'",
        ),
        (lambda: fit(noise=vj.noise.Multinomial()), "by number"),
        (lambda: fit(data=dataclasses.replace(DATA, times=None)), "no times"),
        (lambda: vj.Experiment(DATA, t0=1.0), "has its own time"),
        (lambda: vj.noise.Classes(vj.Free(0.1)), "Leave sigma out"),
        (lambda: fit(optimiser="adam"), "from Optax"),
        (lambda: fit(data=vj.Experiment(DATA, conditions={"kernel.rate": [1, 2]})), "one number"),
        (
            lambda: fit(
                data=vj.Experiment(DATA, initial=vj.densities.Exponential(20.0, number=1.0))
            ),
            "of the initial density",
        ),
        (lambda: fit(grid=vj.Grid([0, 1, 2])), "outside the grid"),
    ],
)
def test_bad_input_names_its_cause(run, cause):
    with pytest.raises(vj.InputError, match=cause):
        run()


@pytest.mark.study
def test_the_batch_for_accelerators_equals_the_threads(result):
    problem, point, _ = result._minimum
    zs = [point.z + 0.1 * i for i in range(3)]
    batch, threads = (
        run([problem] * 3, zs) for run in (problems.evaluate_in_one_batch, problems.evaluate_all)
    )
    for one, other in zip(batch, threads, strict=True):
        np.testing.assert_allclose(one.jacobian, other.jacobian, atol=1e-10)


@pytest.mark.study
def test_the_log_likelihood_peaks_at_the_estimate_and_differentiates(result):
    likelihood = jax.jit(jax.value_and_grad(result.log_likelihood))
    moved = {name: value + 0.05 for name, value in result.estimates.items()}
    assert likelihood(moved)[0] < likelihood(result.estimates)[0]
    assert likelihood(moved | {"kernel.rate": -1.0})[0] == -np.inf
    expected = central_difference(
        lambda p: likelihood(p)[0], moved, dict.fromkeys(moved, 1.0), 1e-3
    )
    assert sum(likelihood(moved)[1].values()) == pytest.approx(expected, rel=1e-3)


@pytest.mark.study
@pytest.mark.parametrize("start", [1e-7, 0.3])
def test_a_minimum_where_the_model_is_stiff_is_reached(start):
    problem, classes = vj.exact.linear_breakage(2), vj.Grid(made_up.EDGES)
    times = made_up.TIMES[1:]
    data = made_up.measurement([problem.counts(classes, t) for t in times], "number", times)
    model = vj.Breakage(vj.rates.Power(vj.Free(start), 2.0), vj.fragments.PowerLaw())
    experiment = vj.Experiment(data, initial=vj.densities.Exponential(1.0, number=1.0))
    found = fit(model, experiment, grid=vj.Grid.geometric(1e-4, 1e3, cells=150))
    assert found.estimates["rate.rate"] == pytest.approx(1, rel=0.02)


@pytest.mark.study
@pytest.mark.filterwarnings("ignore:The model misses")
def test_a_robust_loss_shrugs_off_a_ruined_class():
    values = DATA.values.copy()
    values[4:, 20] += 0.15
    errors = [
        abs(fit(data=made_up.measurement(values), noise=noise).estimates["kernel.rate"] - 1)
        for noise in (vj.noise.Classes(), vj.noise.Classes(robust=0.003))
    ]
    assert errors[1] < errors[0] / 2


@pytest.mark.study
def test_an_instrument_that_sees_part_of_the_range_in_concentrations():
    counts = (1 + made_up.TIMES[:, None]) * made_up.shares("number")
    drawn = np.random.default_rng(0).poisson(counts * 1e4) / 1e4
    window = vj.Measurement(
        made_up.DIAMETERS[8:21],
        drawn[1:, 8:20],
        basis="number",
        times=made_up.TIMES[1:],
        is_concentration=True,
    )
    experiment = vj.Experiment(window, initial=vj.densities.Exponential(1.0, number=1.0))
    found = fit(
        data=experiment, noise=vj.noise.Poisson(1e4), grid=vj.Grid.geometric(1e-4, 40.0, cells=400)
    )
    assert_near_the_truth(found)
    assert found.sum_of_squares == pytest.approx(7 * 12, rel=0.5)


@pytest.mark.study
def test_one_free_in_two_places_is_one_unknown():
    start, times = vj.Distribution(vj.Grid.uniform(0, 1, cells=2), [1.0, 1.0]), np.arange(1.0, 6)
    numbers = 2 * np.exp(-0.6 * times + 1e-3 * np.random.default_rng(0).normal(size=5))
    rate = vj.Free(1.0)
    data = vj.Experiment(vj.Summaries({"M0": numbers}, times=times), initial=start)
    found = vj.fit({"a": vj.Removal(rate), "b": vj.Removal(rate)}, data, check_grid=False)
    assert found.estimates == {"a.rate": pytest.approx(0.3, rel=1e-3)}
    runs = [dataclasses.replace(data, conditions={"rate": rate}) for _ in range(2)]
    shared = vj.fit(vj.Removal(1.0), runs, check_grid=False)
    assert shared.estimates == {"experiment1.rate": pytest.approx(0.6, rel=1e-3)}
    assert found.model["a"].rate == found.model["b"].rate == found.estimates["a.rate"]


@pytest.mark.study
def test_lumping_is_told_where_it_has_drawn_the_estimate_far_away():
    """Made up exactly: only the middle of a log-normal start is seen, as its large end is lost."""
    edges, times = np.geomspace(60e-6, 160e-6, 601), np.arange(1.0, 6.0)
    amounts = np.diff(special.ndtr(np.log(edges / 1e-4) / np.log(1.5)))
    left = amounts * np.exp(-0.3 * np.outer(times, edges[1:] / 1e-4))
    seen = vj.Measurement(edges[::100], left.reshape(5, 6, -1).sum(-1), basis="volume", times=times)
    run = vj.Experiment(seen, initial=vj.densities.LogNormal(1e-4, 1.5, basis="volume", volume=1.0))
    model = vj.Removal(vj.rates.Power(vj.Free(), vj.Free(0.3), vj.sphere_volume(1e-4)))
    grid = vj.Grid(vj.sphere_volume(np.geomspace(20e-6, 500e-6, 31)))
    with pytest.warns(vj.VamjaxWarning) as caught:
        vj.fit(model, run, grid=grid, check_grid=False)
    assert any('outside="unseen"' in str(warning.message) for warning in caught)
