"""Case files and the command line around them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray

import vamjax as vj
from vamjax import InputError, VamjaxWarning, efficiencies
from vamjax._cases.case import Case
from vamjax._cases.sweeping import sweep_arguments
from vamjax._core.describe import build
from vamjax._core.units import from_si, to_si

CASE = """\
version = 1
[model]
type = "CollisionalBreakage"
kernel = { type = "Product", rate = "1e-3 cm^3/min", reference = "300 um" }
fragments = "PowerLaw"
[grid]
type = "geometric"
lower = "0.3 µm"
upper = "400 um"
cells = 30
[initial]
type = "monodisperse"
size = "300 um"
number = "1000 / cm^3"
[time]
end = "2 min"
points = 2
"""


@pytest.fixture
def case(tmp_path):
    def write(old="", new="", **how):
        assert old in CASE
        (tmp_path / "case.toml").write_text(CASE.replace(old, new), **{"encoding": "utf-8"} | how)
        return "case.toml"

    return write


@pytest.mark.parametrize(
    "how", [{}, {"encoding": "utf-8-sig", "newline": "\r\n"}, {"encoding": "utf-16"}]
)
def test_a_run_in_units_matches_the_exact_number(cli, case, tmp_path, how):
    assert cli("run", case(**how), "--out", "out")[0] == 0
    result = xarray.load_dataset(tmp_path / "out" / "result.nc")
    np.testing.assert_allclose(result["counts"].sum("cell"), [1e9, 3e9], rtol=1e-6)
    assert result.attrs["case"] == CASE
    assert result["time"].values.tolist() == [0, 120]
    files = {"result.nc", "counts.csv", "summary.csv", "distributions.png", "moments.png"}
    assert {path.name for path in (tmp_path / "out").iterdir()} == files


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version = 1", "", "no version"),
        ("version = 1", "version = 99", "Upgrade"),
        ("[time]", "[tiem]", "Did you mean 'time'"),
        ("rate =", "rat =", "Did you mean 'rate'"),
        ('"Product"', '"Prodcut"', "Did you mean 'Product'"),
        ('"2 min"', '"2 kg"', "wrong unit"),
        ('"2 min"', '"2 blips"', "Unknown unit"),
        ('"2 min"', "2", "needs a unit"),
        ('"2 min"', '"2 9**9**9"', "Cannot read the unit"),
        ('"2 min"', '"-2 min"', "must not decrease"),
        ('"1e-3 cm', '"-1e-3 cm', "at least 0"),
        ('size = "300 um"', 'size = "3 mm"', "outside the grid"),
        ("cells = 30", "cells = 30000000000", "the limit is"),
        ("cells = 30", 'cells = "30"', "whole number"),
        ("cells = 30", "cells = ", "not valid TOML"),
        ("cells = 30", "", "Missing cells"),
        (', reference = "300 um"', "", "Missing reference"),
        ("reference =", "exponent = [1, 2], reference =", "one number"),
        ('"2 min"', '"2,5 min"', "decimal point"),
        pytest.param("cells = 30", f"cells = {10**400}", "too large", id="400 digits"),
        pytest.param("cells = 30", f"cells = {'9' * 5000}", "too large", id="5000 digits"),
        pytest.param("cells = 30", f"cells = 0x{'f' * 5000}", "too large", id="hexadecimal"),
        ("points = 2", f"points = {10**30}", "too large"),
        ("points = 2", f"points = {10**18}", "the limit is"),
        ("points = 2", f"points = 2\n[solver]\nmax_steps = {10**30}", "too large"),
        ('"Product"', '"Neural", width = 10_000_000', "the limit is"),
        ('"Product"', '"Neural", depth = 1_000_000_000', "the limit is"),
        ('"geometric"', '"locally_uniform"\nblocks = 1_000_000', "at most"),
        ('"geometric"', '"random"\nseed = -1', "at least 0"),
        (
            CASE[CASE.index("[grid]") : CASE.index("[initial]")],
            "[grid]\ntolerance = 0.1\nmax_cells = 0\n",
            "at least 8",
        ),
        ("points = 2", 'start = "measured"', "none with a time"),
    ],
)
def test_mistakes_exit_with_two_and_their_cause(cli, case, tmp_path, old, new, cause):
    code, _, err = cli("run", case(old, new), "--out", "out")
    assert code == 2
    assert cause in err
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]


def test_a_missing_case_file_is_a_plain_error(cli):
    code, _, err = cli("fit", "nowhere.toml")
    assert code == 2
    assert "nowhere.toml" in err


def test_earlier_results_are_replaced_only_when_asked(cli, case, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "summary.csv").write_text("mine")
    code, _, err = cli("run", case(), "--out", "out")
    assert (code, (tmp_path / "out" / "summary.csv").read_text()) == (2, "mine")
    assert "--overwrite" in err
    assert cli("run", case(), "--out", "out", "--overwrite")[0] == 0
    assert (tmp_path / "out" / "summary.csv").read_text("utf-8").startswith("time (s)")


def test_overwrite_removes_the_earlier_run_and_nothing_else(cli, case, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    shutil.copy(Path(__file__).parents[1] / "stored" / "circuit-result-v1.nc", out / "result.nc")
    earlier, mine = {"streams.csv", "flowsheet.png", "streams.png"}, {"variables.png", "fit.json"}
    for name in earlier | mine:
        (out / name).write_text("old")
    assert cli("run", case(), "--out", out, "--overwrite")[0] == 0
    new = {"result.nc", "counts.csv", "summary.csv", "distributions.png", "moments.png"}
    assert {path.name for path in out.iterdir()} == new | mine


def test_a_measured_start_is_placed_where_the_case_says(tmp_path):
    rows = "".join(f"3,{d},{2 * d},{v}\n" for d, v in [(100, 10), (200, 30), (400, 60)])
    (tmp_path / "a.csv").write_text(
        f"time (min),lower diameter (um),upper diameter (um),volume (%)\n{rows}"
    )
    sample = '{ type = "measured", file = "a.csv" }'

    def load(start, rest=f"initial = {sample}"):
        model = 'model = { type = "Removal", rate = "0.2 / min" }'
        time = f'time = {{ end = "7 min", points = 2{start} }}'
        (tmp_path / "case.toml").write_text(f"version = 1\n{model}\n{time}\n{rest}")
        return Case.load(tmp_path / "case.toml")

    with pytest.warns(VamjaxWarning, match='taken at 180 s.*start = "measured"'):
        assert load("").schedule()[1] == {"t0": 0}
    assert load(", start = 0").schedule()[1] == {"t0": 0}
    times, when = load(', start = "measured"').schedule()
    assert (times.tolist(), when) == ([180, 420], {"t0": 180})
    grid = 'grid = { type = "geometric", lower = "50 um", upper = "1 mm", cells = 12 }'
    swept = load(', start = "measured"', f"{grid}\nsweep.over.initial = [{sample}]")
    assert sweep_arguments(swept)["t0"] == 180


def test_sizes_beyond_any_machine_are_refused_at_once():
    for huge in (10**10, 10**400, 10**5000):
        for make in (
            lambda n: vj.Zone(None, 1.0, 1.0, "out", tanks=n),
            lambda n: vj.Grid.uniform(0.0, 1.0, cells=n),
            lambda n: vj.Grid.uniform(0.0, 1.0, cells=2).refine(n),
            lambda n: vj.sweep(vj.Removal(1.0), None, [1.0], {"rate": range(n)}),
        ):
            with pytest.raises(InputError, match=r"limit is|too large"):
                make(huge)
    with pytest.raises(InputError, match="too large"):
        vj.Removal(10**400)


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("2 μm", "m", 2e-6),
        ("1 mm", "m^3", np.pi / 6 * 1e-9),
        ("5 1/cm3", "1/m^3", 5e6),
        ("5 cm^-3", "1/m^3", 5e6),
        ("3 µm³/min", "m^3/s", 5e-20),
        ("25 degC", "K", 298.15),
        ("1.8e-5 Pa s", "Pa*s", 1.8e-5),
        ("30 %", "", 0.3),
        ("60 rpm", "1/s", 1.0),
    ],
)
def test_units_as_people_write_them(text, unit, value):
    assert to_si(text, unit) == pytest.approx(value, rel=1e-12, abs=0)


def test_a_decimal_comma_is_not_guessed():
    with pytest.raises(InputError):
        to_si("1,5 min", "s")


@pytest.mark.parametrize(
    ("written", "unit", "value"),
    [
        *[(u, "1/s", 1) for u in ("rps", "rev/s", "turn/s", "Hz", "cycles per second")],
        *[(u, "1/s", 1 / 60) for u in ("RPM", "cycles/min", "revs/min", "r/min", "rotations/min")],
        ("revolutions_per_minute", "1/s", 1 / 60),
        ("krpm", "1/s", 1000 / 60),
        ("cm^3*rpm", "m^3/s", 1e-6 / 60),
        ("m^2 rps^3", "m^2/s^3", 1),
        ("min/rev", "s", 60),
    ],
)
def test_a_turn_counts_as_one(written, unit, value):
    assert to_si(f"3 {written}", unit) == pytest.approx(3 * value, rel=1e-12, abs=0)
    assert from_si(3 * value, unit, written) == pytest.approx(3, rel=1e-12)


def test_a_unit_nested_without_end_is_refused():
    with pytest.raises(InputError, match="too many parts"):
        to_si("1 " + "(m*" * 3000 + "m" + ")*m" * 3000, "m")


def test_a_bare_name_may_stand_where_a_number_may_but_a_table_in_time_may_not():
    def built(efficiency):
        table = {"type": "Collisions", "kernel": "Long", "fragments": "Straub"} | efficiency
        return build(table, "mechanisms", lambda number, *_: number, "model")

    assert isinstance(built({"efficiency": "Straub"}).efficiency, efficiencies.Straub)
    with pytest.raises(InputError, match=r"under \[variables\]"):
        built({"efficiency": {"type": "BelowSpeed", "threshold": {"type": "Steps"}, "velocity": 1}})
