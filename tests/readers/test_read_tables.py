"""Each way of writing sizes and values, on made-up samples whose answer is known."""

import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import vamjax as vj

EDGES = 2.0 ** np.arange(0, 13.1, 0.25)  # µm
MIDDLES = np.sqrt(EDGES[1:] * EDGES[:-1])


def passing(median=100.0):
    return 100 * stats.lognorm(0.6, scale=median).cdf(EDGES)


PERCENT = np.diff(passing())


def table(path, headings, *columns):
    rows = (",".join(f"{cell:.12g}" for cell in row) for row in zip(*columns, strict=True))
    path.write_text("\n".join([headings, *rows]), encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("headings", "columns", "basis"),
    [
        ("lower size (um),volume (%)", (EDGES[:-1], PERCENT), "volume"),
        ("upper size [µm],number %", (EDGES[1:], PERCENT), "number"),
        ("midpoint (nm),surface fraction", (1e3 * MIDDLES, PERCENT / 100), "area"),
        ("from (mm),to (mm),mass (g)", (EDGES[:-1] / 1e3, EDGES[1:] / 1e3, 7 * PERCENT), "mass"),
        ("lower radius (microns),counts", (EDGES[:-1] / 2, PERCENT), "number"),
        ("lower volume (µm³),volume (%)", (np.pi / 6 * EDGES[:-1] ** 3, PERCENT), "volume"),
        ("Dp (um),dN/dlogDp", (MIDDLES, PERCENT / np.diff(np.log10(EDGES))), "number"),
        ("Dp (um),dV/dlnD (%)", (MIDDLES, PERCENT / np.diff(np.log(EDGES))), "volume"),
        ("x (um),q3 (%/mm)", (MIDDLES, 1e3 * PERCENT / np.diff(EDGES)), "volume"),
        ("size (m),volume undersize (%)", (EDGES / 1e6, passing()), "volume"),
        ("sieve (um),cumulative retained (%)", (EDGES, 100 - passing()), "mass"),
        ("size (um),cumulative number", (EDGES, passing() / 100), "number"),
        ("size (um),Q3 [%]", (EDGES, passing()), "volume"),
        ("from (um),to (um),volume under (%)", (EDGES[:-1], EDGES[1:], passing()[1:]), "volume"),
    ],
)
def test_every_form_gives_the_same_distribution(tmp_path, headings, columns, basis):
    measurement = vj.read(table(tmp_path / "a.csv", headings, *columns))
    assert measurement.basis == basis
    assert not measurement.is_concentration
    for share in (0.1, 0.5, 0.9):
        exact = 1e-6 * np.exp(np.interp(100 * share, passing(), np.log(EDGES)))
        assert measurement.diameter_quantile(share) == pytest.approx([exact], rel=1e-6)


@pytest.mark.parametrize(
    ("heading", "basis", "si"),
    [
        ("dN/dlogDp (#/cm³)", "number", 1e6),
        ("dN/dlogDp [cm-3]", "number", 1e6),
        ("dS/dlogDp (µm²/cm³)", "area", 1e-6),
        ("dV/dlogDp (nm3/cm3)", "volume", 1e-21),
        ("dM/dlogDp (µg/m³)", "mass", 1e-9),
    ],
)
def test_concentrations_arrive_in_si(tmp_path, heading, basis, si):
    density = PERCENT / np.diff(np.log10(EDGES))
    path = table(tmp_path / "a.csv", f"Dp (um),{heading}", MIDDLES, density)
    measurement = vj.read(path, dilution=2)
    assert (measurement.basis, measurement.is_concentration) == (basis, True)
    np.testing.assert_allclose(measurement.values[0], 2 * si * PERCENT, rtol=1e-9)


def test_a_density_turns_mass_into_volume(read):
    text = "lower size (um),mass (mg/L)\n1,4\n2,6\n4,0"
    measurement = read(text, particle_density="2 g/cm^3")
    assert measurement.basis == "volume"
    np.testing.assert_allclose(measurement.values, [[2e-6, 3e-6]])


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("US mesh,% retained\nNo. 10,0\n#20,20\n35,50\nPan,30", [0, 500, 850, 2000]),
        ("Tyler mesh,% retained\n10,0\n20,20\n35,50\nPan,30", [0, 425, 850, 1700]),
        ("sieve,retained (g)\n2 mm,0\n1 mm,20\n500 µm,50\n<500 µm,30", [0, 500, 1000, 2000]),
        ("sieve (mm),retained (g)\n2,0\n1,20\n.5,50\nPan (fines),30", [0, 500, 1000, 2000]),
        ("size (um),mass (%)\n<10,30\n10-20,50\n>20,20", [0, 10, 20, np.inf]),
        ("mesh,size (mm),retained (g)\n10,2,0\n18,1,20\n35,.5,50\npan,,30", [0, 500, 1e3, 2e3]),
        ("size (um),volume (%)\n1,30\n2,50\n4,20\n8,", [1, 2, 4, 8]),
        ("size (um),volume (%)\n1,\n2,30\n4,50\n8,20", [1, 2, 4, 8]),
        ("mid size (um),volume (%)\n5,30\n15,50\n25,20", [0, 10, 20, 30]),
        ("from (um),to (um),mass (%)\n1,2,30\n2,4,50\n4,1000000,20", [1, 2, 4, np.inf]),
        ("size (um),passing (%)\n1,30\n2,80\n4,100", [0, 1, 2, 4]),
        ("size (um)  passing (%)\n1  30\n2  80\n4  100", [0, 1, 2, 4]),
        ("Size,Diff.\n(Lower),Volume\num,%\n1,30\n2,50\n4,20\nTotal,100", [1, 2, 4, np.inf]),
        ("sieve (um),tare (g),retained (g)\n4,310,20\n2,305,50\n1,290,30", [1, 2, 4, np.inf]),
    ],
)
def test_sizes_as_people_write_them(read, text, edges):
    measurement = read(text)
    np.testing.assert_allclose(measurement.diameter_edges * 1e6, edges)
    np.testing.assert_allclose(measurement.values, [[30, 50, 20]])


def test_rounded_midpoints_keep_their_even_widths(tmp_path):
    middles = [float(f"{d:.3g}") for d in 10 ** (np.arange(50, 130) / 64)]
    path = table(tmp_path / "a.csv", "Dp (nm),dN/dlogDp (1/cm3)", middles, np.full(80, 64.0))
    np.testing.assert_allclose(vj.read(path).values, 1e6, rtol=1e-3)


def test_repeating_groups_under_unquoted_headings(read):
    measurement = read(
        "D(v,0.5),Result File Name,Diameter(µm),q(%),UnderSize(%)\n"
        "2(µm),a,1,0,0,2,50,50,4,40,90,8,10,100\n"
        "4(µm),b,1,0,0,2,10,10,4,40,50,8,50,100\n"
    )
    assert (measurement.names, measurement.basis) == (("a", "b"), "volume")
    np.testing.assert_allclose(measurement.diameter_edges, [1e-6, 2e-6, 4e-6, 8e-6])
    np.testing.assert_allclose(measurement.values, [[50, 40, 10], [10, 40, 50]])


def test_single_particles(tmp_path):
    sizes = np.random.default_rng(0).lognormal(np.log(50), 0.4, (2, 2000)) * [[1], [2]]
    paths = [
        table(tmp_path / f"{time} min.csv", "id,diameter (um)", range(2000), sample)
        for time, sample in zip((0, 5), sizes, strict=True)
    ]
    measurement = vj.read(paths)
    assert measurement.basis == "number"
    assert measurement.values.sum(axis=1).tolist() == [2000, 2000]
    assert measurement.times.tolist() == [0, 300]
    sauter = (sizes**3).sum(axis=1) / (sizes**2).sum(axis=1)
    np.testing.assert_allclose(measurement.diameter_quantile(0.5), 1e-6 * np.median(sizes, 1), 0.01)
    for basis in ("number", "volume"):
        found = vj.read(paths, basis=basis).mean_diameter(3, 2)
        np.testing.assert_allclose(found, 1e-6 * sauter, rtol=0.01)


def test_hints_stand_in_for_every_heading(read):
    text = "a|b|c\n7|1|30\n3|2|50\n9|4|20\nold|8|1"
    hints = {"size_unit": "mm", "size_at": "upper", "basis": "area", "value_form": "per_class"}
    measurement = read(text, rows=[1, 4], size_column="b", value_columns=3, **hints)
    np.testing.assert_allclose(measurement.diameter_edges, [0, 1e-3, 2e-3, 4e-3])
    np.testing.assert_allclose(measurement.values, [[30, 50, 20]])


def test_names_that_resemble_headings(read):
    hints = {"size_at": "lower", "basis": "mass", "value_unit": "%"}
    names = ("fines", "underflow", "mill 1h30min")
    rows = [["size (um)", 1, 2, 4], *([name, 30, 50, 20] for name in names)]
    for cells in (rows, zip(*rows, strict=True)):
        measurement = read("\n".join(",".join(map(str, row)) for row in cells), **hints)
        assert measurement.names == names
        assert measurement.values.tolist() == [[30, 50, 20]] * 3


@pytest.mark.parametrize(("unit", "hints"), [(" um", {}), ("", {"size_unit": "um"})])
def test_sizes_as_the_only_headings(read, unit, hints):
    text = f"time (min),10{unit},20{unit},40{unit}\n0,10,50,100\n5,20,70,100"
    measurement = read(text, basis="volume", **hints)
    np.testing.assert_allclose(measurement.diameter_edges, [0, 1e-5, 2e-5, 4e-5])
    assert measurement.values.tolist() == [[10, 40, 50], [20, 50, 30]]
    assert measurement.times.tolist() == [0, 300]


def test_tables_side_by_side_keep_their_own_sizes(read):
    text = "size (um),passing (%),size (um),passing (%)\n1,10,{},20\n2,50,{},60\n4,100,{},100"
    assert read(text.format(1, 2, 4)).values.tolist() == [[10, 40, 50], [20, 40, 40]]
    with pytest.raises(vj.InputError, match="different size classes"):
        read(text.format(20, 40, 80))


def test_the_basis_picks_among_columns(read):
    text = "lower size (um),number (%),volume (%)\n1,70,10\n2,20,30\n4,10,60"
    assert read(text).values.tolist() == [[10, 30, 60]]
    assert read(text, basis="number").values.tolist() == [[70, 20, 10]]


def test_a_workbook_with_percent_cells_and_several_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Made-up samples", datetime.date(2026, 2, 3)])
    for title, shares in {"feed": [0.1, 0.5, 1], "product": [0.6, 0.9, 1]}.items():
        sheet = book.create_sheet(title)
        sheet["C3"], sheet["D3"] = "size (mm)", "passing (%)"
        for row, share in enumerate(shares, 4):
            sheet.cell(row, 3, row)
            sheet.cell(row, 4, share).number_format = "0.0%"
    book.save(path := tmp_path / "book.xlsx")
    with pytest.raises(vj.InputError, match=r"'feed'.*'product'.*hint sheet"):
        vj.read(path)
    np.testing.assert_allclose(vj.read(path, sheet="product").values, [[60, 30, 10]])
    np.testing.assert_allclose(vj.read(path, sheet=2).values, [[10, 40, 50]])


def test_the_example_reads_to_its_own_figures(examples):
    path = examples / "nacl" / "trial1.csv"
    figures, measurement = np.loadtxt(path, delimiter=",", skiprows=3), vj.read(path)
    np.testing.assert_array_equal(measurement.values.ravel(), figures[:, 3])
    np.testing.assert_array_equal(measurement.times, 60 * np.unique(figures[:, 0]))
    np.testing.assert_allclose(measurement.diameter_edges[1:], 1e-6 * figures[:73, 2], rtol=1e-14)


def laid_out(layout, sizes, times, grams):
    size, amount = "Sieve (µm)", "Retained (g)"
    if layout == "long":
        rows = [[t, s, grams[i][j]] for i, t in enumerate(times) for j, s in enumerate(sizes)]
        return [["Time (min)", size, amount], *rows]
    columns = [[size, *sizes]] + [
        [f"Retained {t} min (g)", *row] for t, row in zip(times, grams, strict=True)
    ]
    return columns if layout == "rows" else [list(row) for row in zip(*columns, strict=True)]


@settings(max_examples=200)
@given(
    grams=st.integers(3, 9).flatmap(
        lambda n: st.lists(
            st.lists(st.integers(1, 99999), min_size=n, max_size=n), min_size=1, max_size=5
        )
    ),
    layout=st.sampled_from(["columns", "rows", "long"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "xlsx"]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    case=st.sampled_from([str, str.lower, lambda text: text.replace("µ", "u").upper()]),
    title=st.sampled_from([[], [["Made-up sieve analysis"], []], [["Operator", "nobody"]]]),
    step=st.sampled_from([1, -1]),
    indent=st.integers(0, 2),
)
def test_the_same_table_saved_another_way(
    tmp_path_factory, grams, layout, encoding, marks, end, case, title, step, indent
):
    grams = np.array(grams) / 100
    sizes, times = 22.5 * 2.0 ** np.arange(grams.shape[1]), range(0, 5 * len(grams), 5)
    rows = title + laid_out(layout, sizes[::step].tolist(), times, grams[:, ::step].tolist())
    rows = [[""] * indent + [case(c) if isinstance(c, str) else c for c in row] for row in rows]
    path = tmp_path_factory.mktemp("saved") / "table"
    if encoding == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
    else:
        lines = (marks[0].join(str(c).replace(".", marks[1]) for c in row) for row in rows)
        path.write_bytes(end.join(lines).encode(encoding))
    measurement = vj.read(path)
    assert measurement.basis == "mass"
    np.testing.assert_allclose(measurement.diameter_edges, [*sizes * 1e-6, np.inf])
    np.testing.assert_array_equal(measurement.values, grams)
    np.testing.assert_array_equal(measurement.times, 60 * np.array(times))
