"""What can be read in two ways is read as it always was, with a warning."""

import numpy as np
import pytest

import vamjax as vj
from vamjax._cases.case import Case
from vamjax._core.units import to_si


@pytest.mark.parametrize(
    ("written", "unit", "value", "plain"),
    [
        ("gr/cm3", "kg/m^3", 64.79891, "grain/cm3"),
        ("tons/h", "kg/s", 907.18474 / 3600, "short_ton/h"),
        ("mt", "kg", 1, "kg"),
        ("gal/min", "m^3/s", 3.785411784e-3 / 60, "US_liquid_gallon/min"),
        ("bbl", "m^3", 31.5 * 3.785411784e-3, None),
        ("oz/t", "", 28.349523125e-6, "ounce/t"),
        ("ML", "m^3", 1000, "megaliter"),
        ("hp", "W", 745.69987158227, "horsepower"),
        ("rad/s", "1/s", 1, "1/s"),
        ("deg/s", "1/s", np.pi / 180, None),
        ("C/min", "A", 1 / 60, "coulomb/min"),
        ("Min", "m", 25400, "megainch"),
        ("pa", "s", 31_557_600e-12, "picoyear"),
    ],
)
def test_a_unit_with_two_senses(written, unit, value, plain):
    with pytest.warns(vj.VamjaxWarning, match="is read"):
        assert to_si(f"1 {written}", unit) == pytest.approx(value, rel=1e-9)
    for _ in range(2):  # also once the formula is known
        with pytest.warns(vj.VamjaxWarning, match="is read"):
            vj.Formula(f"x * 1 [{written}]")
    if plain:
        assert to_si(f"1 {plain}", unit) == pytest.approx(value, rel=1e-9)


def test_common_units_and_those_that_the_warnings_advise_pass_in_silence():
    units = (
        "t/h kg/m3 Mg/m^3 Mt/a µm³/min mL cc hr rpm krpm Hz mM M ppm % micron cP cSt mPa*s mbar "
        "mmHg kWh/t kJ/mol °C/min K/min 1/degC kDa lb/ft^3 rad mrad long_ton oil_barrel US_pint "
        "imperial_gallon imperial_pint US_liquid_quart imperial_quart troy_ounce US_fluid_ounce "
        "imperial_fluid_ounce short_hundredweight long_hundredweight metric_horsepower thou knot "
        "kilotonne galileo tesla count carat gravity degR gon boltzmann_constant molar_gas_constant"
    )
    for unit in units.split():
        vj.Formula(f"2 [{unit}]")


@pytest.mark.parametrize(
    ("text", "suspect"),
    [
        ("(T - 20 [degC]) / 50 [degC]", "50 degC.*323.15 K.*50 K"),
        ("60 [degC] - 0.5 [degC] * t / 1 [min]", "0.5 degC"),
        ("T + 9 [°F]", "9 °F.* 5 K for a difference"),
        ("T - 5 [degC]", "5 degC"),
        ("60 [degC] - (5 [degC])", "5 degC"),
        ("k * (T - Tj - 2 [degC])", "2 degC"),
        ("T - Tj > 5 [degC]", "5 degC"),
        ("abs(T - Tj) < 5 [degC]", "5 degC"),
        ("k * max(T - Tj, 2 [degC])", "2 degC"),
        ("T + where(t > 1, 2 [degC], 0)", "2 degC"),
        ("max(s, 0,5)", "0,5 .* 0, 5 .* 0.5"),
        ("min(1,25 [mm],d)", "1,25"),
        ("where(s > 1, 0,5)", "0,5"),
    ],
)
def test_a_formula_that_may_mean_something_else(text, suspect):
    with pytest.warns(vj.VamjaxWarning, match=f"^{suspect}") as caught:
        vj.Formula(text)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "text",
    [
        "20 [degC]",
        "exp((T - 20 [degC]) / 50 [K])",
        "(T - 20 [degC]) / (60 [degC] - 20 [degC])",
        "60 [degC] - 0.5 [degC/min] * t",
        "20 [degC] + (60 [degC] - 20 [degC]) * exp(-t / tau)",
        "max(60 [degC] - rate * t, 20 [degC])",
        "where(T > -5 [degC], 20 [degC], 60 [degC])",
        "max(T - 20 [degC], 0)",
        "T - 20 [degC] > 5 [K]",
        "k * (30 [degC] - T)",
        "T - 0 [degC]",
        "exp(-3000 [K] * (1 / T - 1 / 25 [degC]))",
        "(T + 20 [degC]) / 2 + 0.5 * (T + 30 [degC])",
        "max(0,5 * x) + where(s,1,0) + max(s, 0, 5) + min(0.5,1,x1,2) + D[4,3]",
    ],
)
def test_a_formula_with_one_meaning(text):
    vj.Formula(text)


def model_of(folder, variables):
    text = f'version = 1\nmodel = {{ type = "Removal", rate = 0 }}\n[variables]\n{variables}'
    (folder / "case.toml").write_text(text, "utf-8")
    return Case.load(folder / "case.toml").model()


@pytest.mark.parametrize(
    ("variables", "suspect"),
    [
        ('drop = "5 °C"', "variables.drop: 5 °C"),
        ('dT = "5 °C"', "variables.dT: 5 °C"),
        ('T = "20 degC"\nlift = "5 degC"\nTj = { formula = "T + lift" }', "variables.lift"),
        (
            'T = "30 degC"\nT0 = "20 degC"\nw = "9 degC"\nr = { formula = "(T - T0) / w" }',
            "variables.w",
        ),
        ('dT = { type = "Ramps", file = "log.csv", column = "a" }', "variables.dT"),
        ('m = { type = "Ramps", file = "log.csv", column = "b" }', "grain"),
        ('k = { type = "Steps", times = [0, "1 s", "2 s"], values = [0,5, 1] }', "0,5 is read"),
    ],
)
def test_a_case_file_that_may_mean_something_else(tmp_path, variables, suspect):
    (tmp_path / "log.csv").write_text("t (s),a (degC),b (gr)\n0,1,2\n1,2,3\n")
    with pytest.warns(vj.VamjaxWarning, match=suspect):
        model_of(tmp_path, variables)


def test_temperatures_that_are_points_pass_in_silence(tmp_path):
    arrhenius = "exp(5000 [K] / T * (T - T0) / T0 + (T - T0) / w)"
    model_of(tmp_path, f'T = "30 degC"\nT0 = "20 degC"\nw = "9 K"\nk.formula = "{arrhenius}"')


@pytest.mark.parametrize(
    ("heading", "hints", "suspect", "remedy"),
    [
        ("Chord Length (um),Counts", {}, "chord lengths", {"size_measure": "diameter"}),
        ("FBRM export\nSize (um),Counts", {}, "chord lengths", {"size_measure": "diameter"}),
        ("Probe:,FBRM G400\n\nSize (um),Counts", {}, "chord", {"size_measure": "diameter"}),
        ("Size (um),Concentration (gr/l)", {}, "gr in", {"basis": "mass", "value_unit": "g/L"}),
        ("Size (um),Mass", {"value_unit": "gr/L"}, "grain", {"value_unit": "g/L"}),
    ],
)
def test_a_measured_file_that_may_mean_something_else(tmp_path, heading, hints, suspect, remedy):
    (path := tmp_path / "a.csv").write_text(f"{heading}\n10-20,3\n20-30,9\n30-40,7\n40-50,2\n")
    with pytest.warns(vj.VamjaxWarning, match=suspect):
        vj.read(path, **hints)
    vj.read(path, **remedy)


def test_a_comma_among_the_sizes_of_a_hint(tmp_path):
    (path := tmp_path / "a.csv").write_text("Channel,Counts\n1,3\n2,9\n3,7\n4,2\n")
    with pytest.warns(vj.VamjaxWarning, match="1180 for that, or 1.180"):
        read = vj.read(path, sizes=[150, 300, 600, 850, "1,180"], size_unit="um")
    assert read.diameter_edges[-1] == pytest.approx(1.18e-3)
