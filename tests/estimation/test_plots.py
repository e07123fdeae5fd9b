"""Figures of fits, from stored files and from predictions made by hand."""

import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import vamjax as vj
from vamjax._estimation.predicting import fine_times
from vamjax._estimation.prediction import History, Prediction

STORED = Path(__file__).parents[1] / "stored"
TIMES = np.array([600.0, 1200.0])


@pytest.fixture(scope="module")
def stored():
    """Concentrations with a missing class, shares, and summaries, for K = xy and β = 2 / y."""
    return vj.Fit.load(STORED / "fit-v2.json")


def with_one(fit, prediction):
    return dataclasses.replace(fit, predictions={"run": prediction})


def classes(totals=None):
    """A pan, two decades, and an open class."""
    edges = np.array([0, 1e-8, 1e-7, 1e-6, np.inf])
    passing = np.array([[0.1, 0.4, 0.9, 1], [0.2, 0.6, 0.9, 1]])
    tables = passing, 1.1 * passing, None
    return Prediction(TIMES, *tables, edges[1:], None, "number", False, edges=edges, totals=totals)


def summaries(units, row, **options):
    table = np.outer([1, 2], row)
    tables = table, 1.1 * table, None
    return Prediction(
        TIMES, *tables, None, list(units), "volume", False, list(units.values()), **options
    )


def test_concentrations_are_drawn_per_decade_and_per_cubic_centimetre(stored):
    prediction = classes(totals=np.array([2e9, 1e9]))
    cumulative, density = vj.plots.fit(with_one(stored, prediction)).axes
    assert cumulative.get_xlabel() == density.get_xlabel() == "Diameter (nm)"
    assert density.get_ylabel() == "dN/dlog₁₀D (1/cm³)"
    dots, line = density.lines[:2]
    np.testing.assert_allclose(dots.get_xdata(), [np.nan, 10**1.5, 10**2.5, np.nan])
    np.testing.assert_allclose(dots.get_ydata(), [np.nan, 600, 1000, np.nan])
    np.testing.assert_allclose(line.get_ydata(), 1.1 * dots.get_ydata())
    total = vj.plots.residuals(with_one(stored, prediction)).axes[1]
    np.testing.assert_allclose(total.lines[0].get_ydata(), [10, 10])


def test_shares_are_drawn_as_a_density_and_a_missing_class_is_a_gap(stored):
    prediction = classes()
    prediction.observed[1] = [0.2, np.nan, 0.5, 1]
    density = vj.plots.fit(with_one(stored, prediction)).axes[1]
    assert density.get_ylabel() == "q₀* = dQ₀/dlog₁₀D (%)"
    np.testing.assert_allclose(density.lines[0].get_ydata(), [np.nan, 30, 50, np.nan])
    np.testing.assert_allclose(density.lines[2].get_ydata(), [np.nan, np.nan, 30, np.nan])


def test_summaries_share_an_axis_only_with_their_like(stored):
    units = {"D10": "m", "M0": "m^-3", "D90": "m", "c": "kg/m^3", "M1": "", "S": ""}
    prediction = summaries(units, [2e-5, 3e12, 9e-5, 4.0, 2e-4, 1.5])
    panels = vj.plots.fit(with_one(stored, prediction)).axes
    assert {axes.get_ylabel(): axes.lines[0].get_ydata()[0] for axes in panels} == pytest.approx(
        {
            "Diameter by volume (µm)": 20,
            "M0 (1/cm³)": 3e6,
            "c (kg/m³)": 4,
            "M1 (µL/L)": 200,
            "S": 1.5,
        }
    )
    assert {axes.get_xlabel() for axes in panels} == {"Time (min)"}


def test_absolute_residuals_are_in_the_unit_of_the_plot(stored):
    prediction = summaries({"D[4,3]": "m"}, [1e-5], is_absolute=True)
    (axes,) = vj.plots.residuals(with_one(stored, prediction)).axes
    assert axes.get_ylabel() == "Model − data (µm)"
    assert axes.get_title("left") == "run, RMS 1.58 µm"
    np.testing.assert_allclose(axes.lines[0].get_ydata(), [1, 2])


def test_a_version_2_fit_holds_the_model_between_the_samples(stored, tmp_path):
    counts, shares, statistics = (p.history for p in stored.predictions.values())
    assert (counts.names, shares.names) == (["total"], ["D10", "D50", "D90"])
    np.testing.assert_allclose(statistics.predicted[:, 1], 1 + statistics.times, rtol=0.03)
    for history in (counts, shares, statistics):
        at_samples = np.interp(history.sample_times, history.times, history.predicted[:, 0])
        np.testing.assert_allclose(at_samples, history.observed[:, 0], rtol=0.05)
    dots, line = vj.plots.fit(stored).axes[2].lines
    np.testing.assert_allclose(dots.get_xdata(), [0, 0.5, 1, 1.5])
    assert len(line.get_xdata()) > 30
    stored.save(tmp_path / "again.json")
    first, again = (
        json.loads(p.read_text()) for p in (STORED / "fit-v2.json", tmp_path / "again.json")
    )
    assert again["predictions"] == first["predictions"]


@pytest.mark.parametrize("name", ["fit-v1", "fit-v1-variables", "fit-v2"])
def test_stored_fits_plot_with_labels_and_no_legend_over_the_data(name):
    fit = vj.Fit.load(STORED / f"{name}.json")
    for figure in (vj.plots.fit(fit), vj.plots.residuals(fit)):
        renderer = FigureCanvasAgg(figure).get_renderer()
        legends = [
            a.get_legend().get_window_extent(renderer) for a in figure.axes if a.get_legend()
        ]
        for axes in figure.axes:
            assert axes.get_xlabel() and axes.get_ylabel()
            assert not axes.bbox.count_overlaps(legends)
        assert all(figure.bbox.contains(*box.max) for box in legends)


def test_a_failed_prediction_or_a_boundless_band_leaves_the_data_in_view(stored):
    for good in (classes(totals=np.ones(2)), summaries({"D50": "m"}, [5e-5])):
        for change in ({"predicted": good.predicted * np.nan}, {"band": good.observed * 1e9}):
            fit = with_one(stored, dataclasses.replace(good, **change))
            assert 90 <= vj.plots.fit(fit).axes[0].get_ylim()[1] < 130
            assert np.isfinite(vj.plots.residuals(fit).axes[0].get_ylim()).all()


def test_a_copy_of_a_prediction_takes_its_history_along():
    history = History(["D50"], TIMES, np.ones((2, 1)), TIMES, np.ones((2, 1)), None)
    lazy = summaries({"D50": "m"}, [1.0], _history=lambda: history)
    assert pickle.loads(pickle.dumps(lazy)).history.names == ["D50"]


def test_fine_times_span_the_run_follow_the_samples_and_land_on_steps():
    times = fine_times(0.0, 2.0 ** np.arange(8), np.array([-5, 77.7, 500]), 48)
    assert (len(times), times[0], times[-1]) == (48, 0, 128)
    assert 77.7 in times
    assert 0 < np.diff(times).min() < 0.5
    assert np.diff(times).max() < 8
