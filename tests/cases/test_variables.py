"""Variables, formulas and logged files in case files, and fits with them."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray

import vamjax as vj
from vamjax._cases.case import Case
from vamjax._cases.fitting import fit_arguments

START = """
[grid]
type = "geometric"
lower = "10 um"
upper = "1 mm"
cells = 8
[initial]
type = "monodisperse"
size = "100 um"
number = "1e9 / m^3"
"""


def case(tmp_path, text):
    (tmp_path / "case.toml").write_text("version = 1\n" + text + START, "utf-8")
    return Case.load(tmp_path / "case.toml")


def removal(rate, variables=""):
    return f"""
        [variables]
        k = "2 / min"
        n = 1.5
        T = "20 degC"
        {variables}
        [model]
        type = "Removal"
        rate = {{ formula = "{rate}" }}
    """


@pytest.mark.parametrize(
    "rate",
    ["k * (d / 1 [mm])^n", "k * cbrt(x) / D[3,2]", "max(k - 1 / t, 0)", "k * (M0 * x)^(1/3)", "0"],
)
def test_formulas_with_the_right_unit_are_taken(tmp_path, rate):
    assert case(tmp_path, removal(rate)).model().units == {"k": "1/s", "n": "", "T": "K"}


@pytest.mark.parametrize(
    ("rate", "variables", "message", "place"),
    [
        ("k * d", "", "model.rate: This has the unit m/s, but needs the unit 1/s", "k * d"),
        ("k * (T - 290) / T", "", "no unit, but T has the unit K", "290"),
        ("k * exp(-1 / T)", "", "the unit 1/K, but exp can take none", "-1 / T"),
        ("k^n", "", "Divide it by a reference", "k"),
        ("k * kk", "", "Did you mean 'k'", "kk"),
        ("a", 'a = { formula = "k + T" }', "^variables.a: This has the unit K", "T"),
        (
            "k",
            'c = { type = "State", initial = "1 g/L", change = { formula = "-c" } }',
            "kg/m.3/s",
            "-c",
        ),
    ],
)
def test_a_wrong_unit_is_pointed_at(tmp_path, rate, variables, message, place):
    with pytest.raises(vj.InputError, match=message) as caught:
        case(tmp_path, removal(rate, variables)).model()
    *_, shown, marks = str(caught.value).splitlines()
    assert shown[marks.index("^") : len(marks)] == place


@pytest.mark.parametrize(
    "text",
    [
        "Time (min),T (°C),note\n0,20,a\n1,,b\n2.5,22.5,c\n",
        "Logger 7\n\ntime [min];T [degC]\n0;20\n2,5;22,5\n",
        "Timestamp\tT (K)\n2025-03-31 23:59:00\t293.15\n2025-04-01 00:01:30\t295.65\n",
        "Date,Time,T (deg C)\n2025-03-31,23:59:00,20\n2025-04-01,00:01:30,22.5\n",
        "Time;T\nmin;ºC\n0;20\n2,5;22,5\n",
        "time / h,T / K\n0,293.15\n0.04166666667,295.65\n",
        "t (s),T (degF)\n0,68\n150,72.5\n",
    ],
)
def test_a_ramp_is_read_from_a_log(tmp_path, text):
    (tmp_path / "log.csv").write_text(text, "utf-8")
    in_case = removal("k", 'U = { type = "Ramps", file = "log.csv", column = "T" }')
    model = case(tmp_path, in_case).model()
    assert model.units["U"] == "K"
    for ramp in (model.variables["U"], vj.rates.Ramps.read(tmp_path / "log.csv", "T")):
        np.testing.assert_allclose([ramp.times, ramp.values], [[0, 150], [293.15, 295.65]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,T (K)\n0,1\n", "states no unit"),
        ("time (s),Temp (K)\n0,1\n", "Unknown heading 'T'"),
        ("time (s),T (C)\n0,1\n", "degC"),
        ("time (s),T (PV)\n0,1\n", "may not be a unit"),
        ("time,T (K)\n23:59:00,1\n00:01:00,2\n", "row 3. If a clock"),
        ("Date,time,T (K)\n03/04/2025,10:00:00,1\n", "cannot be sure"),
        ("n,T (K)\n0,1\n", "which column holds the time"),
        ("time (s),T (K),T (°C)\n0,1,2\n", "2 columns"),
        ("time (s),T (K)\n0,1\n1,err\n", "Row 3.*not a number"),
        ("time (s),T (K)\n0,1\n,2\n", "Row 3 has a value but no time"),
        ("time (s)\tT (K)\n0\t1,250\n1\t1,300\n", "thousands"),
        ("time,T (K)\n03/04/2025 10:00,1\n", "cannot be sure"),
        ("time (s),T (K)\n5,1\n2,1\n", "must increase"),
    ],
)
def test_a_log_is_never_guessed_at(tmp_path, text, message):
    (tmp_path / "log.csv").write_text(text, "utf-8")
    with pytest.raises(vj.InputError, match=message):
        vj.rates.Steps.read(tmp_path / "log.csv", "T")


# Particles dissolve at k (G / G0)^q, and their mass appears as c. Made-up runs at two speeds.
DISSOLVING = """
[variables]
k = { start = "0.3 / min" }
q = { start = 1.0 }
G = "10 / s"
c = { type = "State", initial = "0 kg/m^3", change = { formula = "-2000 [kg/m^3] * volume_rate()" } }
[model]
type = "Removal"
rate = { formula = "k * (G / 10 [1/s])^q" }
[fit]
check_grid = false
"""
RUN = """
[[data]]
name = "at {speed}"
conditions = {{ G = "{speed} / s" }}
file = "runs.csv"
select = {{ speed = {speed} }}
series = [
    {{ columns = {{ c = "solute" }}, noise = {{ type = "Absolute", sigma = "0.002 g/L" }} }},
    {{ columns = {{ M0 = "number" }}, noise = {{ type = "Relative", sigma = 0.02 }} }},
]
"""


@pytest.mark.study
def test_a_history_and_sizes_are_fitted_together_saved_and_run(cli, tmp_path):
    rng, rows = np.random.default_rng(0), ["speed,time (min),solute (g/L),number (1/cm^3)"]
    for speed, count in ((10, 8), (20, 6)):
        for t in range(1, count + 1):
            left = np.exp(-0.1 * (speed / 10) ** 1.5 * t)
            solute = 2e12 * vj.sphere_volume(1e-4) * (1 - left) + 0.002 * rng.normal()
            number = 1000 * left * np.exp(0.02 * rng.normal()) if t % 2 else ""
            rows.append(f"{speed},{t},{solute},{number}")
    (tmp_path / "runs.csv").write_text("\n".join(rows))
    case(tmp_path, DISSOLVING + RUN.format(speed=10) + RUN.format(speed=20))
    code, out, err = cli("fit", "case.toml", "--out", "out")
    assert (code, "warning" in err, "kg/m³" in out) == (0, False, True)
    fit = vj.Fit.load(tmp_path / "out" / "fit.json")
    for name, truth in {"k": 0.1 / 60, "q": 1.5}.items():
        assert abs(fit.estimates[name] - truth) < 4 * fit.standard_errors[name] < 0.03 * truth
    assert list(fit.rms) == ["at 10: c", "at 10: M0", "at 20: c", "at 20: M0"]
    assert 0.0005 < fit.rms["at 20: c"] < 0.004

    case(
        tmp_path,
        '[model]\nfrom_fit = "out/fit.json"\n[variables]\nG = "40 / s"\n[time]\nend = "1 min"',
    )
    assert cli("run", "case.toml", "--out", "run")[0] == 0
    c = xarray.load_dataset(tmp_path / "run" / "result.nc")["c"]
    assert c[-1] == pytest.approx(2e12 * vj.sphere_volume(1e-4) * -np.expm1(-0.8), rel=0.02)
    assert c.units == "kg/m^3"
    assert (tmp_path / "run" / "variables.png").exists()


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ('G = "3 K"', "wrong unit"),
        ('G = { formula = "t" }', "G has the unit 1/s"),
        ("g = 1", "'G'"),
    ],
)
def test_conditions_are_checked(tmp_path, condition, message):
    data = f'[[data]]\nconditions = {{ {condition} }}\nsummaries = {{ c = ["1 g/L"] }}\ntimes = ["1 s"]'
    with pytest.raises(vj.InputError, match=message):
        fit_arguments(case(tmp_path, DISSOLVING + data))


@pytest.mark.parametrize("sigma", ['"0.1 degC"', '["0.1 degC"]'])
def test_a_noise_level_in_degrees_is_a_difference(tmp_path, sigma):
    data = f"""
        [[data]]
        summaries = {{ T = ["20 degC"] }}
        times = ["1 s"]
        noise = {{ type = "Absolute", sigma = {sigma} }}
    """
    (experiment,) = fit_arguments(case(tmp_path, removal("k") + data))["measurements"]
    assert experiment.noise[0].sigma == pytest.approx(0.1)


def measured(cli, tmp_path, reference_data, name):
    text = (Path(__file__).parent / f"{name}.toml").read_text("utf-8")
    (tmp_path / "case.toml").write_text(text.replace("DATA", str(reference_data)), "utf-8")
    code, out, err = cli("fit", "case.toml", "--out", "out")
    print(out, err)
    assert code == 0
    assert json.loads((tmp_path / "out" / "fit.json").read_text())["converged"]
    return vj.Fit.load(tmp_path / "out" / "fit.json")


@pytest.mark.long
@pytest.mark.optimised
def test_measured_flocs_with_a_free_shear_exponent(cli, tmp_path, reference_data):
    fit = measured(cli, tmp_path, reference_data, "flocs")
    assert fit.rms["flocs"] <= 5
    assert fit.estimates["q"] == pytest.approx(4.2, abs=0.6)


@pytest.mark.study
@pytest.mark.optimised
@pytest.mark.long
def test_measured_lysozyme_over_all_runs(cli, tmp_path, reference_data):
    fit = measured(cli, tmp_path, reference_data, "lysozyme")
    histories = [p.residuals for p in fit.predictions.values() if p.statistics == ["c"]]
    assert len(histories) == 7
    assert np.sqrt(np.mean(np.concatenate(histories) ** 2)) <= 1.7
