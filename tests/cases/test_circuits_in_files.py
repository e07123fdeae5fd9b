"""Steady states and circuits through case files, sweeps, fits and stored files."""

import json
from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray
from scipy import integrate

import vamjax as vj
from vamjax._cases.case import Case
from vamjax._estimation import storage

HERE = Path(__file__).parent
STORED = HERE.parent / "stored"
CASE = (STORED / "case-v1-circuit.toml").read_text()

# In the stored case half of the outflow returns, and S = s x adds s M particles a second. With a
# hold-up M of 2 feeds, the product has 1 + 2 s particles for each that is fed.


def test_a_stored_circuit_runs_and_its_result_opens(cli, tmp_path):
    code, out, _ = cli("run", STORED / "case-v1-circuit.toml", "--out", "out", "--no-grid-error")
    assert code == 0
    assert "product" in out
    assert (tmp_path / "out" / "flowsheet.png").stat().st_size > 5000
    for path in tmp_path / "out" / "result.nc", STORED / "circuit-result-v1.nc":
        result = xarray.load_dataset(path)
        assert (result.attrs["format"], result.attrs["format_version"]) == (
            "vamjax circuit result",
            1,
        )
        product = result["stream_counts"][result["target"] == "product"]
        assert product.sum() == pytest.approx(7, rel=0.02)


def test_a_stored_steady_state_opens():
    state = xarray.load_dataset(STORED / "steady-state-v1.nc")  # of a stirred mill with θ = 3
    assert (state.attrs["format"], state.attrs["format_version"]) == ("vamjax steady state", 1)
    assert state["counts"].sum() == pytest.approx(4, rel=0.02)


@pytest.mark.study
def test_a_sweep_over_numbers_in_a_circuit(cli, tmp_path):
    sweep = """
[sweep]
keep = ["product.M0", "mill.flow"]
gradient = ["product.M0"]
over = { "mill.s" = [1, 2], "mill.to.mill" = [0.5, 0.75] }
"""
    (tmp_path / "case.toml").write_text(CASE + sweep)
    assert cli("sweep", "case.toml", "--out", "out")[0] == 0
    members = pandas.read_csv(tmp_path / "out" / "members.csv")
    passes = 1 / (1 - members["mill.to.mill"])
    np.testing.assert_allclose(members["mill.flow"], passes, rtol=1e-9)
    np.testing.assert_allclose(members["product.M0"], 1 + members["mill.s"] * passes, rtol=0.02)
    np.testing.assert_allclose(members["d product.M0 / d mill.s"], passes, rtol=0.01)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('product = "rest"', 'prodcut = "rest"', "Did you mean 'product'"),
        ("residence_time = 1", "residence_time = -1", "residence_time must be"),
        ("residence_time = 1\n", "", "circuit.mill: Missing residence_time"),
        ('type = "Outlet"', 'type = "Sink"', "circuit.product: Unknown type"),
        ("flow = 1", 'flow = { formula = "M0" }', "feed.flow depends on"),
        ("steady = true", "steady = 1", "true or false"),
    ],
)
def test_mistakes_are_named(cli, tmp_path, old, new, message):
    assert old in CASE
    (tmp_path / "case.toml").write_text(CASE.replace(old, new))
    code, _, err = cli("run", "case.toml", "--no-grid-error")
    assert code == 2
    assert message in err


def test_a_circuit_is_saved_as_it_is(examples):
    for path in STORED / "case-v1-circuit.toml", examples / "closed_circuit.toml":
        circuit = Case.load(path).model()
        again = storage._built(json.loads(json.dumps(storage._described(circuit))))
        assert storage._described(again) == storage._described(circuit)
        assert list(again.flowsheet) == list(circuit.flowsheet)


@pytest.mark.study
@pytest.mark.filterwarnings(
    "ignore::vamjax.VamjaxWarning"
)  # exact data have no scatter to judge by
def test_a_rate_is_fitted_to_steady_products_at_three_residence_times(tmp_path):
    edges = np.append(0, np.geomspace(0.01, 14, 15))

    def sieved(theta):
        def volume(x):
            p = 1 + theta * x
            return x * np.exp(-x) * (1 / p + 2 * theta / p**2 + 2 * theta**2 / p**3)

        masses = [integrate.quad(volume, *edges[i : i + 2])[0] for i in range(15)]
        return vj.Measurement(vj.sphere_diameter(edges), masses, basis="mass")

    mill = vj.Breakage(vj.rates.Power(vj.Free(), vj.Free()), vj.fragments.PowerLaw())
    circuit = vj.Circuit(
        {
            "feed": vj.Feed(vj.densities.Exponential(1.0, volume=1.0), 1.0, "mill"),
            "mill": vj.Zone(mill, 1.0, 1.0, "product"),
            "product": vj.Outlet(),
        }
    )
    runs = [
        vj.Experiment(sieved(3 * time), steady=True, conditions={"mill.residence_time": time})
        for time in (0.3, 1.0, 3.0)
    ]
    fit = vj.fit(circuit, runs, cells_per_class=8, check_grid=False)
    assert fit.estimates == pytest.approx({"mill.rate.rate": 3, "mill.rate.exponent": 1}, rel=3e-3)
    fit.save(tmp_path / "fit.json")
    loaded = vj.Fit.load(tmp_path / "fit.json")
    assert loaded.model.flowsheet["mill"].model.rate.rate == fit.estimates["mill.rate.rate"]
    assert len(vj.plots.fit(loaded).axes) == 6


@pytest.mark.long
@pytest.mark.optimised
def test_the_knife_mill(cli, reference_data, tmp_path):
    text = (
        (HERE / "knife_mill.toml").read_text().replace("DATA", str(reference_data / "knife_mill"))
    )
    (tmp_path / "case.toml").write_text(text)
    code, out, err = cli("fit", "case.toml", "--out", "out")
    print(out, err)
    assert code == 0
    fit = vj.Fit.load(tmp_path / "out" / "fit.json")
    for is_held_out, limit in (False, 2.2), (True, 2.8):
        scores = [p.rms for p in fit.predictions.values() if p.held_out == is_held_out]
        assert np.mean(np.square(scores)) ** 0.5 <= limit
    assert len(fit.estimates) <= 8
    assert any("cut" in warning for warning in fit.warnings)
