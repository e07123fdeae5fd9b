"""Tables of quantiles and mean diameters. All data are made up, except `reference_data`."""

import numpy as np
import openpyxl
import pytest

import vamjax as vj
from vamjax._cases.case import Case
from vamjax._cases.fitting import fit_arguments

TABLE = "time (min),Dv50 (um),pH\n0,50,7\n5,40,7\n10,30,8\n"
START = 'type = "LogNormal", median_diameter = "1 mm", geometric_std = 2.0, basis = "mass"'
START += ", volume = 1.0"
HEADINGS = {
    "D10_volume": ["Dv10", "Dv(10)", "D(v,0.1)", "x10,3"],
    "D50_volume": ["Dv50", "VMD", "x50,3", "D50 volume weighted", "Volume median diameter"],
    "D5_number": ["Dn(5)", "Dn5", "x5,0"],
    "D[3,2]": ["D[3,2]", "D [3;2]", "d32", "Sauter mean diameter", "SMD", "x1,2", "d_3_2"],
    "D[4,3]": ["D[4,3]", "d43", "D(4,3)", "D [4, 3] - Volume weighted mean"],
}


def microns(summaries):
    return {name: (1e6 * column).round(6).tolist() for name, column in summaries.values.items()}


@pytest.mark.parametrize("heading", ["D50", "d_50", "Dx (50)", "d(0.5)", "d (0,5)", "Median"])
def test_a_quantile_with_no_basis_asks_for_one(read, heading):
    text = TABLE.replace("Dv50", heading)
    with pytest.raises(vj.InputError, match='basis="number"'):
        read(text)
    found = read(text, basis="number")
    assert (found.basis, microns(found)) == ("number", {"D50": [50, 40, 30]})


@pytest.mark.parametrize(
    ("headings", "names"),
    [
        ("D10,D50,D60", ["D10", "D50", "D60"]),
        ("D10,D32,D90", ["D10", "D[3,2]", "D90"]),
        ("D31,D32,D33", ["D31", "D32", "D33"]),
        ("D50 SD,D50,D90/D10", ["D50"]),
        ("Dn50,D50,Di50", ["D50_number", "D50_volume"]),
        ("D10,D32,D50", None),
        ("D10,Dv50,Dv90", None),
        ("D0.1,D50,D99.9", None),
    ],
)
def test_headings_are_read_in_the_light_of_each_other(read, headings, names):
    text, hints = f"t (s),{headings}\n0,2,3,4\n1,1,2,3\n", {"size_unit": "um", "basis": "volume"}
    if names:
        assert list(read(text, **hints).values) == names
    else:
        with pytest.raises(vj.InputError, match=r"may be D10 or D.*statistics"):
            read(text, **hints)


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        ("name;unit;0 min;5 min\nDv50;mm;0,05;0,04", {}),
        ("Date,Time,Dv50\n2026-01-30,23:58,50 um\n2026-01-31,00:03,0.04 mm", {}),
        ("T (C),t (min),Dv50/µm\n20,5,40\n21,0,50\n,Mean,45", {}),
        ("Time (min),Size (um),\n,Dv50,SD\n0,50,1\n5,40,1", {}),
        ("Feed D50 (um),900\nVolume-weighted sizes in um\ntime_min,d50\n0,50\n5,40", {}),
        ("| t (min) | Dv50 (um) |\n|---|---|\n| 0 | 50 |\n| 5 | 40 |", {}),
        ("t (s),Dv50 (um),t (s),Dv50 (um)\n0,9,0,50\n7,8,300,40", {"value_columns": 4}),
        ("Dv50 (um)\n50\n40", {"times": ["0 min", "5 min"]}),
        ("age (min),PS (um)\n0,50\n5,40",
         {"time_column": "age", "value_columns": "PS", "statistics": "Dv50"}),
        ("t (min),Dv50 (um)\n0,0\n2,50\n4,fault\n7,40",
         {"time_zero": "2 min", "window": ["0", "end"], "exclude": [["1 min", "3 min"]]}),
    ],
)  # fmt: skip
def test_layouts(read, text, hints):
    found = read(text, **hints)
    assert (found.basis, found.times.tolist()) == ("volume", [0, 300])
    assert microns(found) == {"D50": [50, 40]}


@pytest.mark.parametrize(
    ("text", "hints", "message"),
    [
        (TABLE.replace(" (um)", ""), {}, "unit of 'Dv50'.*size_unit"),
        (TABLE.replace("40", "0"), {}, "row 3, column 2: '0' is not positive"),
        (TABLE.replace("40", "40 %"), {}, "row 3, column 2: '40 %' is not a size"),
        (TABLE.replace("40", "40,5"), {}, "row 3, column 4: '7' has no heading"),
        (TABLE.replace("Dv50", "x50,3"), {}, "in quotes"),
        (TABLE.replace("time", "age"), {}, "need times.*time_column"),
        (TABLE.replace("pH", "Dv50 (um)"), {}, "D50 stands 2 times"),
        ("t (s),what,um\n0,Dv10,1\n0,Dv50,3\n5,Dv10,1\n5,Dv50,2", {}, "long form"),
        (TABLE, {"basis": "number"}, "by volume, and basis converts nothing"),
        (TABLE, {"time_column": "age"}, r"Unknown time_column.*time \(min\)"),
        (TABLE, {"dilution": 2}, "leave out dilution"),
        (TABLE, {"statistics": "D50"}, "each entry of the hint value_columns"),
        (TABLE, {"value_columns": 2, "statistics": "mode"}, "statistics cannot be 'mode'"),
    ],
)
def test_mistakes(read, text, hints, message):
    with pytest.raises(vj.InputError, match=message):
        read(text, **hints)


def test_warnings(read):
    with pytest.warns(vj.VamjaxWarning, match="row 2.*D50 is above D90"):
        read(TABLE.replace("pH", "Dv90 (um)"))
    with pytest.warns(vj.VamjaxWarning, match="times start again"):
        assert len(read(TABLE + TABLE)) == 6


def test_a_distribution_wins_even_if_it_is_faulty(read):
    rows = "".join(f"{t},{2**k},{50 * k},2\n" for t in (0, 5) for k in range(3))
    text = f"time (min),size (um),passing (%),D50 (um)\n{rows}"
    assert isinstance(read(text), vj.Measurement)
    with pytest.raises(vj.InputError, match="'x' is not a number"):
        read(text.replace("50,2", "x,2", 1))


def test_workbooks_and_several_files(tmp_path):
    book = openpyxl.Workbook()
    for name, size in (("a", 9), ("b", 7)):
        sheet = book.create_sheet(name)
        for row in (["t (h)", "P80 (mm)"], [0, 10], [1, size]):
            sheet.append(row)
    book.save(path := tmp_path / "mill.xlsx")
    with pytest.raises(vj.InputError, match='sheet="b"'):
        vj.read(path)
    found = vj.read(path, sheet="b")
    assert (found.basis, microns(found)) == ("mass", {"D80": [10000, 7000]})
    assert microns(vj.read([found[1], found[0]])) == microns(found)
    for minutes in (10, 2):
        (tmp_path / f"at {minutes}min.txt").write_text(f"Dv50 (um)\t{60 / minutes}\nd32 (um)\t1\n")
    assert microns(vj.read(sorted(tmp_path.glob("*.txt"))))["D50"] == [30, 6]


def test_picking_samples():
    made = vj.Summaries({"D50": [3, 2, 1]}, times=[0, 1, 2], basis="mass", notes=["made up"])
    last = made[np.array([False, True, True])][-1]
    assert (len(last), last.values["D50"].tolist(), last.times.tolist()) == (1, [1], [2])
    assert (last.basis, last.notes) == ("mass", ("made up",))
    with pytest.raises(vj.InputError, match="cannot be the initial state"):
        vj.Experiment(made, initial=made[0])


@pytest.mark.parametrize("seed", range(4))
def test_any_layout_gives_back_its_numbers(read, seed):
    rng = np.random.default_rng(seed)
    for _ in range(15):
        count, mark = rng.integers(2, 9), rng.choice([",", ";", "\t"])
        names = ["D5_number", "D50_volume", *rng.permutation(["D10_volume", "D[3,2]", "D[4,3]"])]
        names = rng.permutation(names[: rng.integers(2, 6)]).tolist()
        times = np.cumsum(rng.integers(1, 30, count))
        sizes = {n: rng.uniform(1, 9, count).round(2) * (10 if "50" in n else 1) for n in names}
        sizes[names[0]][rng.integers(count)] = np.nan
        lines, style = [["time", "min", *map(str, times)]], rng.integers(3)
        for name in names:
            unit, scale = [("µm", 1), ("nm", 1000)][rng.integers(2)]
            own = f" {unit}" * bool(style == 2)
            cells = [f"{scale * x:.1f}{own}" if x == x else "n/a" for x in sizes[name].round(1)]
            cells = [cell.replace(".", "," if mark == ";" else ".") for cell in cells]
            lines.append([rng.choice(HEADINGS[name]), "" if own else unit, *cells])
        lines.insert(rng.integers(1, len(lines)), ["Temp", "K", *map(str, 290 + times)])
        if style:
            lines = [[f"{name} ({unit})" if unit else name, *rest] for name, unit, *rest in lines]
        lines = lines if rng.random() < 0.5 else zip(*lines, strict=True)
        text = "\n".join(mark.join(f'"{cell}"' for cell in line) for line in lines)
        found = read(text)
        assert list(found.values) == names, text
        np.testing.assert_allclose(found.times, 60 * times, err_msg=text)
        for name in names:
            np.testing.assert_allclose(1e6 * found.values[name], sizes[name].round(1), err_msg=text)
        assert any("Not used" in note and "Temp" in note for note in found.notes), text


def data_of(tmp_path, keys, initial=START):
    (tmp_path / "d50.csv").write_text(TABLE)
    (tmp_path / "case.toml").write_text(
        'version = 1\n[model]\ntype = "Removal"\nrate = { start = "1 / min" }\n'
        f'[[data]]\nfile = "d50.csv"\ninitial = {{ {initial} }}\n{keys}'
    )
    return fit_arguments(Case.load(tmp_path / "case.toml"))["measurements"][0].data[0]


def test_case_files(tmp_path):
    whole = data_of(tmp_path, 'hints = { window = ["5 min", "end"] }')
    keys = 'columns = { D50 = "Dv50" }\nbasis = "volume"\nwindow = ["5 min", "1 h"]'
    picked = data_of(tmp_path, keys)
    assert microns(whole) == microns(picked) == {"D50": [40, 30]}
    assert {"D50 is read from 'Dv50'.", "Not used: 'pH'."} <= set(picked.notes)
    with pytest.raises(vj.InputError, match="only D50, and no classes to merge"):
        data_of(tmp_path, "merge_classes = 2")
    with pytest.raises(vj.InputError, match="only D50, but an initial state needs"):
        data_of(tmp_path, "", 'type = "measured", file = "d50.csv"')


def test_measured_flocs(reference_data):
    path = reference_data / "flocs" / "exp03.csv"
    found, table = vj.read(path, basis="volume"), np.genfromtxt(path, delimiter=",", skip_header=1)
    np.testing.assert_allclose([found.times / 60, 1e6 * found.values["D84"]], table.T[[0, 3]])
