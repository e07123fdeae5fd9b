"""Real exports, and made-up ones in their layouts. A mismatch with a file's own figures warns."""

import csv
import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import vamjax as vj

# fmt: off
SAMPLES = {
    "nanosight": 2, "smps_columns": 3, "smps_aim11": 8, "aps": 3, "aps_many_scans": 56, "fmps": 25,
    "ops_cut_points": 12, "grimm_ranges": 6, "nanoscan": 3, "zetasizer": 2, "netcdf": 2,
    "mastersizer_two_blocks": 5, "mastersizer3000_rows": 3, "class_in_heading": 4,
    "different_sieves": 2, "name_like_unit": 6, "particles_by_time": 3,
}
# fmt: on


@pytest.mark.parametrize(
    ("name", "hints", "basis", "microns", "tolerance"),
    [
        ("mastersizer3000.xlsx", {}, "volume", [3.34], 0.02),
        ("horiba_la950.txt", {}, "volume", [93.96, 108.0, 104.4], 0.02),
        ("smps_aim10.txt", {"window": [0, "1 s"]}, "number", [0.0168], 0.02),
        ("sieve_grams.xlsx", {"size_at": "lower"}, "mass", [92e3], 0.04),
        ("cumulative_no_units.csv", {"size_unit": "mm", "basis": "mass"}, "mass", [2230], 0.04),
        ("made_record_per_row.csv", {}, "volume", [120, 45], 0.02),
        ("made_lower_upper_utf16.xle", {}, "volume", [310], 0.02),
        ("made_stacked_header.csv", {}, "volume", [22], 0.02),
        ("made_sieve_german.csv", {}, "mass", [900, 550, 250], 0.04),
        ("made_sieve_us_mesh.csv", {}, "mass", [500], 0.04),
        ("made_long_table.csv", {}, "mass", [200, 110, 60], 0.02),
    ],
)
def test_medians(reference_data, name, hints, basis, microns, tolerance):
    measurement = vj.read(reference_data / "exports" / name, **hints)
    assert measurement.basis == basis
    assert 1e6 * measurement.diameter_quantile(0.5) == pytest.approx(microns, rel=tolerance)


def test_every_layout_with_only_its_listed_hints(reference_data, cli):
    folder = reference_data / "exports" / "layouts"
    with (folder / "expected.tsv").open(encoding="utf-8") as file:
        cases = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    assert len(cases) >= 36
    for case in cases:
        hints = shlex.split(case["legitimate_hints"] or "")
        code, out, err = cli("inspect", folder / case["file"], "--json", *hints)
        assert (code, err) == (0, ""), case
        report = json.loads(out)
        assert report["basis"] == case["basis"], case
        assert report["samples"][0]["d50_m"] == pytest.approx(float(case["median_m"]), 0.02), case
        assert len(report["samples"]) == SAMPLES.get(Path(case["file"]).stem[5:], 1), case


@pytest.mark.parametrize("trial", [1, 2])
def test_the_grinding_exports_match_the_example(reference_data, examples, trial):
    exported = vj.read(reference_data.glob(f"nacl_grinding/trial{trial}/*.csv"))
    tidy = vj.read(examples / "nacl" / f"trial{trial}.csv")
    np.testing.assert_array_equal(exported.times, tidy.times)
    np.testing.assert_allclose(exported.values, tidy.values, atol=1e-4)
    assert "The medians agree with the file's own (7 checked) to 0.00%." in exported.notes


def test_every_chamber_scan_matches_the_instrument(reference_data):
    path = reference_data / "chamber" / "smps_chamber.csv"
    scans = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()[24:]))
    medians, totals = ([float(s[k]) for s in scans] for k in ("Median (nm)", "Total Conc. (#/cm³)"))
    measurement = vj.read(path)
    np.testing.assert_allclose(1e9 * measurement.diameter_quantile(0.5), medians, rtol=1e-3)
    np.testing.assert_allclose(1e-6 * measurement.values.sum(axis=1), totals, rtol=1e-3)
