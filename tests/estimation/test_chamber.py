"""Coagulation, wall loss and dilution, fitted straight from the measured chamber export."""

import json
import re

import pytest

CASE = """
version = 1
title = "NaCl aerosol in a 900 L chamber"

[model.coagulation]
type = "Aggregation"
factor = "free"
kernel = {{ type = "Fuchs", temperature = "24 degC", viscosity = "1.835e-5 Pa s", mean_free_path = "86.6 nm", particle_density = "2.16 g/cm^3" }}

# The purge, 1.2 L/min of 900 L, is fixed; the walls take small and large particles.
[model.dilution]
type = "Removal"
rate = "0.08 / h"

[model.walls]
type = "Removal"
rate = {{ type = "Power", rate = "free [1/h]", exponent = "free", reference = "100 nm" }}

[[data]]
name = "chamber"
file = '{path}'
merge_classes = 6
hints = {{ dilution = 2, time_zero = "15:35", window = ["15:35", "07:00"], exclude = [["19:00", "19:45"]] }}
"""


@pytest.mark.study
@pytest.mark.optimised
def test_the_chamber_fit(cli, reference_data, tmp_path):
    (tmp_path / "case.toml").write_text(
        CASE.format(path=reference_data / "chamber" / "smps_chamber.csv")
    )
    code, out, err = cli("fit", "case.toml", "--out", "out")
    print(out, err)
    assert code == 0
    fit = json.loads((tmp_path / "out" / "fit.json").read_text())
    assert fit["converged"]
    assert fit["rms"]["chamber"] < 5
    assert fit["standard_errors"]["coagulation.factor"] < fit["estimates"]["coagulation.factor"] / 5


GAS = 'temperature = "24 degC", viscosity = "1.835e-5 Pa s", mean_free_path = "86.6 nm", particle_density = "2.16 g/cm^3"'
ATTRACTION = ', hamaker_constant = "6.5e-20 J"'
FRACTAL = (
    ', shape = {{ type = "Fractal", dimension = {{ formula = "D" }}, primary_diameter = "30 nm" }}'
)


@pytest.mark.long
@pytest.mark.optimised
@pytest.mark.parametrize(
    ("attraction", "shape", "factor"),
    [
        ("", "", '"free"'),
        (ATTRACTION, "", '"free"'),
        (ATTRACTION, FRACTAL, '"free"'),
        (ATTRACTION, FRACTAL, "1"),
    ],
    ids=["spheres", "attracting", "fractal", "at the physical rate"],
)
def test_physics_does_not_explain_the_chamber(
    cli, reference_data, tmp_path, attraction, shape, factor
):
    walls = f'rate = {{{{ type = "SphereWallLoss", {GAS}, radius = "0.6 m", eddy_coefficient = {{{{ start = "0.1 / s" }}}}{shape} }}}}'
    case = re.sub(r'rate = {{ type = "Power".*', walls, CASE.replace(GAS, GAS + attraction + shape))
    case = case.replace('factor = "free"', f"factor = {factor}") + "[fit]\ncheck_grid = false\n"
    case += "[variables]\nD = {{ start = 2.5, lower = 1.5, upper = 3 }}\n" * bool(shape)
    path = reference_data / "chamber" / "smps_chamber.csv"
    (tmp_path / "case.toml").write_text(case.format(path=path))
    code, out, err = cli("fit", "case.toml", "--out", "out")
    print(out, err)
    assert code == 0
    fit = json.loads((tmp_path / "out" / "fit.json").read_text())
    if factor == "1":
        assert fit["rms"]["chamber"] > 5
    else:
        assert fit["rms"]["chamber"] < 4
        assert fit["estimates"]["coagulation.factor"] > 2
