"""Made-up tables whose headings, or rows and columns that look like data, invite a misread."""

import numpy as np
import pandas
import pytest
import xarray

import vamjax as vj

INF = np.inf
SIEVES = "sieve (mm),retained (g)\n2,2\n1,5\n0.5,1\n"
SIZES = [3.1, 1.4, 4.2, 2.6, 5.3, 1.9, 3.7, 2.2, 4.8, 2.9, 1.6, 3.3]


@pytest.mark.parametrize(
    ("text", "edges", "basis"),
    [
        # A band around a mean
        (
            "upper size (um),vol % mean,vol % min,vol % max\n1,30,29,31\n2,50,49,51\n4,20,19,21",
            [0, 1, 2, 4],
            "volume",
        ),
        # Sizes before the words of values
        (
            "scan,1-2 um (counts),2-4 um (counts),4-8 um (counts)\n1,30,50,20",
            [1, 2, 4, 8],
            "number",
        ),
        (
            "id,>1 um (counts),>2 um (counts),>4 um (counts)\noil,100,70,20",
            [1, 2, 4, INF],
            "number",
        ),
        # Classes as pandas writes them
        ('size (um),mass %\n"(1, 2]",30\n"(2, 4]",50\n"(4, 8]",20', [1, 2, 4, 8], "mass"),
        # The symbols of ISO 9276
        ("xo / µm\tQ3 / %\n1\t30\n2\t80\n4\t100", [0, 1, 2, 4], "volume"),
        # Percentiles under the same heading as the sizes
        (
            "%Tile,Size(um)\n10,0.5\n50,1.3\n90,2.8\n\nSize(um),%Pass\n4,100\n2,80\n1,30",
            [0, 1, 2, 4],
            "mass",
        ),
        # Sieve terms
        ("Sieve (um),% Finer\n4,100\n2,80\n1,30", [0, 1, 2, 4], "mass"),
        ("Abertura (um);% retida acumulada\n4;0\n2;20\n1;70", [0, 1, 2, 4], "mass"),
    ],
)
def test_one_sample_is_read_with_no_hint(read, text, edges, basis):
    measurement = read(text)
    np.testing.assert_allclose(1e6 * measurement.diameter_edges, edges)
    np.testing.assert_allclose(measurement.fractions(), [[0.3, 0.5, 0.2]])
    assert measurement.basis == basis


def test_depths_after_a_heading_of_sizes_name_samples(read):
    headings = ",".join(f"{depth} cm retained (g)" for depth in ("0-5", "5-10", "10-20"))
    assert len(read(f"sieve (mm),{headings}\n2,1,2,3\n1,5,5,5\npan,3,2,1")) == 3


def test_the_share_in_a_range_is_no_column_of_sizes(read):
    rows = "".join(f"{share},30,50,20\n" for share in (11.5, 12.5, 19.5))
    text = '"In range (2,50) um",1.5,3,6\n' + rows
    assert len(read(text, size_unit="um", size_at="upper", basis="volume")) == 3


def test_a_slash_before_a_concentration_makes_no_density(read):
    measurement = read("Mid size / nm,Concentration / cm-3\n5,30\n15,50\n25,20")
    np.testing.assert_allclose(measurement.values, [[3e7, 5e7, 2e7]])


def test_a_unit_with_powers_holds_no_sizes():
    sizes = ("diameter", [0.5, 1.5, 2.5], {"units": "mm"})
    drops = xarray.DataArray(
        [[3, 5, 2]] * 3,
        {"time": pandas.date_range("2026-01-01", periods=3), "diameter": sizes},
        name="concentration",
        attrs={"units": "m-3 mm-1"},
    )
    np.testing.assert_allclose(vj.read(drops).values, drops)


def test_zeros_over_the_times_and_totals_of_a_matrix_are_no_sizes(read):
    text = "0 0 10 20 40\n35.1 100 30 50 20\n35.2 100 30 50 20"
    hints = {"size_unit": "nm", "basis": "number", "value_form": "per_class", "size_at": "upper"}
    np.testing.assert_allclose(read(text, layout="rows", **hints).values, [[30, 50, 20]] * 2)


@pytest.mark.parametrize(
    "label", ["Dust (<0.5)", "Dust (washed)", "Filler (g)", "Wash loss", "¥±¹"]
)
def test_a_remark_does_not_explain_away_the_last_row(read, label):
    with pytest.raises(vj.InputError, match="unsized_row"):
        read(f"{SIEVES}{label},3")
    assert read(f"{SIEVES}{label},3", unsized_row="pan").values.sum() == 11


@pytest.mark.parametrize("row", ["Moisture (%),3", "D50,1.4", "Initial mass (g),9", "Operator:,3"])
def test_other_figures_under_the_sieves_are_no_pan(read, row):
    assert read(SIEVES + row).values.sum() == 8


def test_a_mesh_alone_does_not_make_a_curve_one_of_mass(read):
    with pytest.raises(vj.InputError, match="hint basis"):
        read("Mesh size (um),Cumulative abundance (%)\n50,20\n100,50\n200,100")


def test_a_signature_counts_however_far_down_it_stands(read):
    edges = "\n".join(f"{edge:.5g}" for edge in np.geomspace(2, 60, 501))
    text = f"[common]\nProgram=Multisizer\n[#Bindiam]\n{edges}\n[#Binheight]\n" + "3\n" * 500
    assert read(text).values.sum() == 1500


def test_a_series_of_edges_is_not_offered_as_particles(read):
    with pytest.raises(vj.InputError, match="no table"):
        read("diameter (um)\n" + "\n".join(f"{1.5**i:.3g}" for i in range(12)))


@pytest.mark.parametrize("headings", ["1,2,3", "5,10,30"])
def test_numbers_over_lists_of_particles_are_no_particles(read, headings):
    text = "\n".join([headings, *(f"{size},{size},{size}" for size in SIZES)])
    measurement = read(text, layout="particles", value_columns=[1, 2, 3], size_unit="um")
    assert measurement.values.sum(axis=1).tolist() == [len(SIZES)] * 3


def test_rows_that_are_called_particles_need_no_hint(read):
    rows = (f"{i},{size},{4 * size},{1 / size:.2f}" for i, size in enumerate(SIZES, 1))
    measurement = read("\n".join(["Particle,Diameter (um),Perimeter (um),Shape", *rows]))
    assert measurement.mean_diameter(1, 0) == pytest.approx([1e-6 * np.mean(SIZES)], rel=0.01)


def test_a_few_particles_of_size_zero_are_left_out(read):
    text = "\n".join(map(str, ["diameter (um)", *SIZES, *SIZES, 0]))
    with pytest.warns(vj.VamjaxWarning, match=r"row 26.*size 0 is left out \(1 of 25"):
        assert read(text).values.sum() == 24
    with pytest.raises(vj.InputError, match="not the size of a particle"):
        read(text + "\n0" * 5)


def test_notes_quote_headings_as_text(read):
    measurement = read("sieve (mm),0 min (g),5 min (g)\n2,2,1\n1,5,5\npan,1,2")
    assert "Times are read from the headings, as in '0 min (g)'." in measurement.notes
