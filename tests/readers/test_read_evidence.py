"""Made-up tables with more than one possible reading: evidence decides, or one question does."""

import pickle
import tomllib

import numpy as np
import pytest

import vamjax as vj

INF = np.inf
BINS = "time (s),Bin 1,Bin 2,Bin 3\n0,30,50,20\n60,30,50,20"
COUNTS = {"basis": "number", "value_form": "per_class"}


def choices(read, text, **hints):
    """The hints of each choice that a refusal offers, as a case file would read them."""
    with pytest.raises(vj.InputError) as refusal:
        read(text, **hints)
    lines = [line for line in str(refusal.value).splitlines() if line.startswith("    ")]
    return [tomllib.loads(f"hints = {{ {line} }}")["hints"] for line in lines]


@pytest.mark.parametrize(
    ("text", "hints", "edges"),
    [
        # Sieves by name, with the apertures of ASTM E11
        ("sieve,retained (g)\n9.5 mm,0\nNo. 4,20\nNo. 10,50\nPan,30", {}, [0, 2e3, 4750, 9500]),
        ('sieve,retained (g)\n1 1/2 in,0\n½",20\n#4,50\nPan,30', {}, [0, 4750, 12500, 37500]),
        (
            "sieve,retained (g)\nNo. 4 (4.75 mm),20\nNo. 3½,0\n2 mm (#10),50\npan,30",
            {},
            [0, 2e3, 4750, 5600],
        ),
        ("Tamiz (mm);Peso retenido (g)\n2;20\n0,5;50\nFondo;30", {}, [0, 500, 2000, INF]),
        ("Peneira (mm);Massa retida (g)\n2;20\n0,5;50\nFundo;30", {}, [0, 500, 2000, INF]),
        ("Tamis (mm);Refus cumulés (%)\n4;0\n2;20\n0,5;70", {}, [0, 500, 2000, 4000]),
        ("size fraction (um),mass (%)\n+250,20\n-250+125,50\n-125,30", {}, [0, 125, 250, INF]),
        ("phi,weight retained (g)\n-1,20\n0,50\n1,30", {}, [500, 1000, 2000, INF]),
        ("lower size (mm),phi,mass %\n0.5,1,30\n1,0,50\n2,-1,20", {}, [500, 1000, 2000, INF]),
        ("upper area (um2),number (%)\n3.1415927,30\n12.566371,50\n50.265482,20", {}, [0, 2, 4, 8]),
        ("size (mm),passing (%)\n4,100\n2,80\nHydrometer\n0.02,30\n0.01,0", {}, [10, 20, 2e3, 4e3]),
        # Sizes in names, in a preamble or in a hint
        ("id,mass_pct_0_2um,mass_pct_2_20um,mass_pct_20_50um\na,30,50,20", {}, [0, 2, 20, 50]),
        ("F2-4,F4-8,F8-16,fe\n30,50,20,61", {"size_unit": "um", "basis": "mass"}, [2, 4, 8, 16]),
        ("sample,<2 um,<20 um,<63 um\na,30,80,100", {"basis": "mass"}, [0, 2, 20, 63]),
        ("Bin edges (um),1,2,4,8\nUnits,counts\n\n" + BINS, {}, [1, 2, 4, 8]),
        ("# Bin edges (um): 1, 2, 4, 8\n" + BINS, COUNTS, [1, 2, 4, 8]),
        (BINS, COUNTS | {"sizes": ["500 nm", "1 um", "2 um", "4 um"]}, [0.5, 1, 2, 4]),
        (
            "channel,counts\n1,30\n2,50\n3,20",
            {"sizes": [1, 2, 4, 8], "size_unit": "um"},
            [1, 2, 4, 8],
        ),
        ("volume (%)\n30\n50\n20", {"sizes": [1, 2, 4, 8], "size_unit": "um"}, [1, 2, 4, 8]),
        # Facts from anywhere in the file
        (
            "All sizes in mm\nVolume distribution\nupper size,%\n1,30\n2,50\n4,20",
            {},
            [0, 1e3, 2e3, 4e3],
        ),
        ("D50 (um),2.64\nsize,volume (%)\n2,30\n4,50\n8,20", {}, [0, 2, 4, 8]),
        ("D50 (um),5.28\nsize,volume (%)\n2,30\n4,50\n8,20", {}, [2, 4, 8, INF]),
        (
            "D50 (um),2.64\nupper size (um),number %,volume %\n2,30,5\n4,50,15\n8,20,80",
            {},
            [0, 2, 4, 8],
        ),
        # What is no sample
        ("upper size (um),vol %,-2 S.D. vol %\n1,30,29\n2,50,50\n4,20,19", {}, [0, 1, 2, 4]),
        ("upper size (um),1,2,4\nvol % a,30,50,20\nTotal,30,50,20", {}, [0, 1, 2, 4]),
        ("Bin Number,upper size (um),%\n1,1,30\n2,2,50\n3,4,20", {"basis": "area"}, [0, 1, 2, 4]),
        ("sieve (mm),% passing,Min % passing\n1,30,20\n2,80,60\n4,100,90", {}, [0, 1e3, 2e3, 4e3]),
        (
            "sieve (mm),before (g),after (g),net (g)\n2,400,420,20\n1,380,430,50\npan,300,330,30",
            {},
            [0, 1e3, 2e3, INF],
        ),
        (
            "% <,Size\n10,1.2\n25,1.8\n50,2.6\n75,3.7\n90,5.6\n"
            "\nupper size (um),vol %\n2,30\n4,50\n8,20",
            {},
            [0, 2, 4, 8],
        ),
        # A last row with no size, which the file's own figures explain
        ("sieve (um),retained (%)\n200,20\n100,50\n50,0\ndust,30", {}, [0, 50, 100, 200, INF]),
        ("sieve (um),retained (g)\n200,20\n100,50\npan,30\n,100", {}, [0, 100, 200, INF]),
    ],
)
def test_one_reading_wins(read, text, hints, edges):
    measurement = read(text, **hints)
    np.testing.assert_allclose(1e6 * measurement.diameter_edges, edges, rtol=1e-7)
    for amounts in measurement.values:
        np.testing.assert_allclose(amounts[amounts > 0], [30, 50, 20])
    assert len(measurement) == (2 if BINS in text else 1)


def test_a_stated_total_tells_amounts_from_densities(read):
    text = "Weight,Number\nscan,mid size (nm),10,20,40,Total Conc. (1/cm3)\n1,,3,5,2,{}"
    for total, form in ((10, "per_class"), (3.01, "per_log10"), (6.93, "per_ln")):
        measurement = read(text.format(total))
        assert f"leave one reading: value_form {form!r}." in measurement.notes[-1]
        assert measurement.values.sum() == pytest.approx(1e6 * total, rel=1e-3)


def test_a_refusal_shows_what_it_found_and_asks_everything_at_once(read):
    text = "time,size,amount (%)\n" + "".join(f"{t},2,30\n{t},4,50\n{t},8,20\n" for t in (0, 5))
    with pytest.raises(vj.InputError) as refusal:
        read(text)
    found = "Found sizes 2, 4, 8 in rows 2 to 4, column 2 ('size'), and values 30, 50, 20 in rows"
    assert found in str(refusal.value)
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)
    offered = choices(read, text)
    assert [hints["size_at"] for hints in offered][:3] == ["lower", "upper", "midpoint"]
    assert all(hints.keys() == {"time_unit", "size_unit", "basis", "size_at"} for hints in offered)


@pytest.mark.parametrize(
    ("text", "hints", "medians"),
    [
        ("size (um),volume (%)\n1,25\n2,50\n4,25", {}, [2.83, 1.41, 2]),
        ("size,passing (%)\n1,10\n2,50\n4,100", {"times": ["1 min"]}, [2e-3, 2, 2e3]),
        ("size (um);passing (%)\n1,180;10\n2,360;50\n4,750;100", {}, [2360, 2.36]),
        ("sieve,retained (g)\n10 mesh,5\n20 mesh,5\n35 mesh,0", {}, [2000, 1700]),
        ("sieve (um),retained (g)\n8,0\n4,4\n2,4\n1,0\n,4", {}, [2.83, 4]),
        (
            "sieve (um),retained (g)\n4,1\n2,2\n1,1\n" + "sieve (um),retained (g)\n4,0\n2,1\n1,1",
            {},
            [2.83, 2],
        ),
    ],
)
def test_each_choice_is_complete_and_gives_its_own_reading(read, text, hints, medians):
    found = [
        read(text, **choice).diameter_quantile(0.5)[0] for choice in choices(read, text, **hints)
    ]
    assert 1e6 * np.array(found) == pytest.approx(medians, rel=0.005)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sieve (mm),gross (g)\n2,420\n1,430\npan,330", "only 'gross .g.'"),
        ("sieve (mm),tare (g),gross (g)\n2,400,420\n1,380,370\npan,300,330", "'-10' is negative"),
        (BINS, "the 3 classes are only numbered .*hint sizes"),
        ("time (min),D10 (um),D50 (um),D90 (um)\n0,10,50,90\n5,8,40,80\n9,6,30,70", "shares of"),
        ("Elapsed (s),speed\n60,5\n120,7\n180,8\n240,6", "no table"),
        ('sieve (in),retained (g)\n3/4",1\n3/8",5\n4,5\n10,5', "'4' is out of order among"),
        ("mid size (um),#REF!,2,4,8\ncounts,3,5,7,2", "'#REF!' is not a size, but has amounts"),
        ("size (um),passing (%)\n" + "1,10\n2,50\n4,90\n" * 20 + "\0" * 9, "row 62 .*power fails"),
    ],
)
def test_nothing_is_offered_that_would_be_a_misread(read, text, message):
    with pytest.raises(vj.InputError, match=message):
        read(text + "\n")


def test_tables_that_continue_each_other(read):
    table = "sieve (mm),retained (g)\n2,{}\n1,5\npan,2\n"
    stacked = read(f"0 min\n{table.format(3)}\n5 min\n{table.format(1)}")
    assert (stacked.times.tolist(), stacked.values[:, -1].tolist()) == ([0, 300], [3, 1])
    export = "Sample Name,Basis,Upper size (um),1,2,4\n{},Volume,,30,50,20\n"
    assert read(export.format("a") + export.format("b")).names == ("a", "b")
    rows = "".join(f"{i},{i // 3},{2 ** (i % 3)},{50 * (i % 3)}\n" for i in range(6))
    assert len(read("Grainsize_ID,Soil_ID,size (um),passing (%)\n" + rows)) == 2


def test_names_that_hold_words_of_values_by_accident(read):
    text = "sieve (um),Q1,Q2,Q3\n200,5,1,2\n100,7,4,3\npan,9,9,8"
    assert read(text, basis="mass", value_form="per_class").names == ("Q1", "Q2", "Q3")


def test_a_density_in_a_class_with_no_width_is_not_lost_in_silence(read):
    with pytest.warns(vj.VamjaxWarning, match="its value is left out"):
        read("size (nm),dN/dlogDp\n0,500\n10,5\n20,9\n40,3")


def test_different_sieves_lose_no_mass(read):
    text = "sample,sieve (mm),retained (g)\nA,4,5\nA,2,10\nA,1,75\nA,0.5,5\nA,pan,5\n"
    measurement = read(text + "B,2,10\nB,1,30\nB,pan,20")
    np.testing.assert_allclose(measurement.diameter_edges, [0, 1e-3, 2e-3, INF])
    np.testing.assert_allclose(measurement.values, [[10, 75, 15], [20, 30, 10]])
    with pytest.warns(vj.VamjaxWarning, match="interpolated in log size"):
        measurement = read(text + "B,4,0\nB,1,40\nB,0.5,10\nB,pan,10")
    np.testing.assert_allclose(measurement.values[1], [10, 10, 20, 20, 0])
    with pytest.warns(vj.VamjaxWarning, match="interpolated in log size"):
        measurement = read("sieve (mm),A passing %,B passing %\n4,100,100\n2,80,\n1,50,40")
    np.testing.assert_allclose(measurement.values, [[50, 30, 20], [40, 30, 30]])


def test_a_counter_says_nothing_beyond_its_range(read):
    classes = [("a", 1), ("a", 2), ("a", 4), ("b", 2), ("b", 4), ("b", 8)]
    rows = "".join(f"{name},{size},{2 * size},5\n" for name, size in classes)
    with pytest.warns(vj.VamjaxWarning, match="no value for the class from 8e-06 m"):
        measurement = read("sample,from (um),to (um),number (1/m3)\n" + rows)
    np.testing.assert_array_equal(measurement.values, [[5, 5, 5, np.nan], [np.nan, 5, 5, 5]])


def test_a_column_of_particles_for_each_time(read):
    sizes = np.random.default_rng(0).lognormal(3, 0.3, 40)
    rows = (f"{i},{d},{2 * d if i < 30 else ''}" for i, d in enumerate(sizes))
    text = "\n".join([",30 s,2 min", *rows])
    assert choices(read, text)[1] == {
        "layout": "particles",
        "value_columns": [2, 3],
        "size_unit": "um",
    }
    measurement = read(text, layout="particles", size_unit="um")
    assert measurement.times.tolist() == [30, 120]
    assert measurement.values.sum(axis=1).tolist() == [40, 30]
    column = "\n".join(f"{d / 10:.3f}".replace(".", ",") for d in sizes)
    mean = read(column, layout="particles", size_unit="um").mean_diameter(1, 0)
    assert mean == pytest.approx([1e-7 * sizes.mean()], rel=0.01)


@pytest.mark.parametrize(
    ("text", "count"),
    [
        # Curves that were prescribed or fitted
        ("sieve (um),% passing,Target % passing\n4,100,100\n2,80,70\n1,30,40", 1),
        ("sieve (um),passing (%),RR fit (% passing)\n4,100,99\n2,80,81\n1,30,29", 1),
        ("Percent passing\nsieve (um),4,2,1\nspec max,100,90,40\nlot 7,100,80,30", 1),
        ("sieve (um),Target % passing\n4,100\n2,80\n1,30", 1),
        (
            "sample,sieve (um),passing (%)\nTarget,4,100\nTarget,2,70\nTarget,1,40\n"
            "A,4,100\nA,2,80\nA,1,30",
            1,
        ),
        (
            "Target\n{0}4,100\n2,70\n1,40\n\nA\n{0}4,100\n2,80\n1,30".format(
                "sieve (um),% passing\n"
            ),
            1,
        ),
        # Sieves weighed empty and full
        ("sieve (um),tare (g),gross (g)\n2,400,420\n1,380,430\npan,300,330\ntotal,1080,1180", 1),
        ("sieve (um),2,1,pan\nempty sieve (g),400,380,300\nsieve + soil (g),420,430,330", 1),
        ("sieve (um),tare,A gross,B gross\n2,400,420,402\n1,380,430,385\npan,300,330,303", 2),
        ("Sieb (um),Tara (g),Brutto (g)\n2,400,420\n1,380,430\nBoden,300,330", 1),
        # A title says what the values are
        ("Mass (%) in each class\n\nlower size (um),a,b\n0,30,30\n1,50,50\n2,20,20", 2),
    ],
)
def test_only_what_was_measured_is_a_sample(read, text, count):
    measurement = read(text)
    assert measurement.basis == "mass"
    np.testing.assert_allclose(measurement.diameter_edges[:3], [0, 1e-6, 2e-6])
    np.testing.assert_allclose(measurement.fractions(), [[0.3, 0.5, 0.2]] * count)


def test_dates_head_curves_of_which_one_stops_short(read):
    text = "Percent passing\nsieve (um),2026-03-02 08:00:00,2026-03-02 09:00:00\n"
    assert list(read(text + "4,97,100\n2,60,80\n1,20,30").times) == [0, 3600]


def test_edges_around_midpoints_and_a_median_for_each_basis(read):
    text = "X50(N):,1.2,um,X50(V):,2.64,um\nXuk [um],1,2,4,8,16\nX [um],1.5,3,6,12,24\n"
    measurement = read(text + "Xok [um],2,4,8,16,32\nvolume (%),30,50,10,6,4")
    np.testing.assert_allclose(1e6 * measurement.diameter_edges, [1, 2, 4, 8, 16, 32])
    assert any("medians agree" in note for note in measurement.notes)


def test_a_median_inside_a_wide_class_is_not_said_to_agree(read):
    notes = read("Median (um),12.6\nsize (um),passing (%)\n4,17\n10,40\n63,100").notes
    assert any("by up to 7.9%: the table is too coarse" in note for note in notes)


def test_a_distribution_in_units_of_concentration_may_be_a_density(read):
    text = "midpoint (nm),number size distribution (1/cm3)\n10,300\n20,500\n40,200"
    assert {"value_form": "per_log10"} in choices(read, text)


@pytest.mark.parametrize(
    ("sizes", "units"),
    [((0.1, 0.2, 0.4, 0.8), {"um", "mm"}), ((2000, 4000, 8000, 9000), {"nm", "um"})],
)
def test_few_choices_are_offered_and_none_in_an_absurd_unit(read, sizes, units):
    offered = choices(read, "lower size,share (%)\n{},30\n{},50\n{},15\n{},5".format(*sizes))
    assert len(offered) <= 4
    assert {choice["size_unit"] for choice in offered} == units


def test_a_choice_keeps_all_the_scans_that_repeat_their_sizes(read):
    scan = "12/15/2022,1:02 PM,ROOM {},19.2,948.1,4.02\n"
    scan += ",Xu,10,11,12.1,13.3\n,Xo,11,12.1,13.3,14.6\n,dCn_diff,3,{},4,1\n"
    text = scan.format(1, 9) + scan.format(2, 7)
    (choice,) = choices(read, text, size_unit="nm", basis="number")
    assert len(read(text, **choice)) == 2


def test_bins_with_a_letter_and_unix_seconds(read):
    text = "DateTime,b0,b1,b2\n1700000000.5,30,50,20\n1700000002,30,50,20"
    with pytest.raises(vj.InputError, match="only numbered"):
        read(text)
    assert list(read(text, sizes=[1, 2, 4, 8], size_unit="um", **COUNTS).times) == [0, 1.5]


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("sieve (um),before,after\n2,700,720\n1,380,430\npan,300,330", 1),
        ("sieve (um),Final mass (g),Initial mass (g)\n2,420,400\n1,430,380\npan,330,300", 1),
        ("sieve (um),W0 (g),A (g),B (g)\n2,400,420,402\n1,380,430,385\npan,300,330,303", 2),
        ("sieve (um),2,1,pan\nbefore (g),400,380,300\nafter (g),420,430,330", 1),
    ],
)
def test_empty_sieves_are_known_by_their_weights(read, text, count):
    with pytest.warns(UserWarning, match="empty and full sieves"):
        measurement = read(text)
    np.testing.assert_allclose(measurement.fractions(), [[0.3, 0.5, 0.2]] * count)
    assert len(read(text, value_columns=[2, 3], basis="mass", value_unit="g")) == 2


@pytest.mark.parametrize(
    "text",
    [
        "sieve (um),before (g),after (g)\n2,20,22\n1,55,59\npan,30,33",
        "sieve (um),before (g),after (g)\n2,300,250\n1,380,400\npan,320,350",
        "Percent passing\nsieve (um),before,after\n4,90,95\n2,75,85\n1,60,70",
    ],
)
def test_samples_before_and_after_a_process_are_no_tares(read, text):
    assert len(read(text)) == 2


def test_a_cumulative_curve_is_preferred_to_its_densities(read):
    text = "xo / µm,Q₃ / %,xm / µm,q₃ / mm⁻¹\n1,0,1.5,300\n2,30,3,250\n4,80,6,50\n8,100,,"
    measurement = read(text)
    np.testing.assert_allclose(1e6 * measurement.diameter_edges, [1, 2, 4, 8])
    np.testing.assert_allclose(measurement.fractions(), [[0.3, 0.5, 0.2]])


def test_a_density_per_log_as_sympatec_heads_it(read):
    measurement = read("xm / µm,q₃ lg\n1,0.3\n10,0.5\n100,0.2")
    np.testing.assert_allclose(measurement.values, [[0.3, 0.5, 0.2]])


def test_falling_frequencies_are_no_sizes_and_a_pair_of_edges_is(read):
    counts = [900, 500, 300, 100, 40, 10]
    rows = [f"{n},{2**k},{2 ** (k + 1)},{n / 1850}" for k, n in enumerate(counts)]
    measurement = read("\n".join(["Freq,a,b,Expmass", *rows]), size_unit="um")
    assert measurement.basis == "mass"
    np.testing.assert_allclose(1e6 * measurement.diameter_edges, 2 ** np.arange(7))


def test_counts_without_sizes_ask_for_the_hint_sizes(read):
    counts = [3, 14, 32, 57, 40, 88, 60, 41, 45, 20, 7, 9]
    text = '60,1.0,1,0,"D1"\n' + "\n".join(map(str, counts))
    with pytest.raises(vj.InputError, match="the hint sizes"):
        read(text)
    measurement = read(text, rows=[2, 13], sizes=range(1, 14), size_unit="um", **COUNTS)
    np.testing.assert_allclose(measurement.values, [counts])


def test_bare_rows_that_start_with_the_classes(read):
    text, hints = "30 50 20 7.3 0.01 8520\n" * 4, {"size_unit": "um", **COUNTS}
    with pytest.raises(vj.InputError, match='size_at and layout "rows"'):
        read(text, sizes=[1, 2, 4], **hints)
    measurement = read(text, sizes=[1, 2, 4], size_at="midpoint", layout="rows", **hints)
    np.testing.assert_allclose(measurement.values, [[30, 50, 20]] * 4)


def test_a_sieve_that_caught_nothing_may_weigh_a_little_less(read):
    text = "sieve (um),tare (g),full (g)\n4,450.02,450.01\n2,400,420\n1,380,430\npan,300,330"
    np.testing.assert_allclose(read(text).values, [[30, 50, 20]])
