"""Each family's conventions, on made-up files in its layout."""

import numpy as np
import pytest

import vamjax as vj

ZETASIZER = (
    "Sample Name\t"
    + "\t".join(
        f"{name}[{i}] ({unit})"
        for name, unit in [("Sizes", "d.nm"), ("Intensities", "Percent"), ("Numbers", "Percent")]
        for i in (1, 2, 3)
    )
    + "\na\t100\t400\t1600\t5\t15\t80\t30\t50\t20"
)
NANOSIGHT = "Total frames analysed,500,500\n[Size Data]\n" + "".join(
    f"Weighting,{weighting}\nFilename,a,b,Average\nGraph Data\n"
    "Bin centre (nm),Concentration (particles / ml),Concentration (particles / ml),"
    f"Concentration average,Standard Error\n{rows}\n\nPercentile,Size (nm)\n10,40\n50,150\n90,260\n"
    for weighting, rows in [
        ("Volume", "50,1,1,1,0\n150,2,2,2,0\n250,9,9,9,0"),
        ("Number", "50,30,30,30,0\n150,50,50,50,0\n250,20,20,20,0"),
    ]
)
COUNTER = "[common]\nFtype=300 Multisizer\n[#Bindiam]\n 1.0\n 2.0\n 4.0\n 8.0\n[Binunits]\n"
COUNTER += "Units=1, 0\n[#Binheight]\n 30\n 50\n 20\n 0\n[end]"
ELPI = (
    "[ELPI-DATA FILE]\nD50values(um)=0.1\t0.2\t0.4\t0.8\nCalculatedMoment={}\nCalculatedType=dW\n"
    "[Data]\n2026/03/25 10:00:00\tok\t-0.1\t2.5\t1.5\tCAL\t30\t50\t20\tCON\t100\n"
)
APS = "Stokes Correction,off\nSample #,{},<0.523,1,4,16,Total Conc.\n1,{},70,30,50,20,170(#/cm3)"
OPS = "Sample Interval [H:M:S],0:1:0\n"
OPS += "".join(f"Bin {i} Cut Point (um),{cut}\n" for i, cut in enumerate((0.5, 1, 2), 1))
OPS += "\nElapsed Time [s],Bin 1,Bin 2,Bin 3,Deadtime (s)\n60,27000,45000,18000,6"
EXPORTED_OPS = (
    "Units,Concentration (dW)\nWeight,Number\n,,,LB,0.3,1,2\n,,,UB,1,2,4\n,,,LB with RI,0.5,1,3\n"
    ",,,UB with RI,1,3,5\nSample #,Median,Total Conc. (#/cm3),Midpoint Diameter,0.75,2,4\n"
    "1,1.1,100,,30,50,20"
)
GRIMM = "File name: a,Mode: Count (particle/litre),Calculation: {}\nDate/time,1 µm,2 µm,4 µm\n"
GRIMM += "3/25/2026 10:00:00 AM,{}"
# The family, its file, the edges in µm, the basis, and the amount per m³ that 1% stands for.
FAMILIES = [
    (
        "Malvern Mastersizer",
        "Size Classes (µm),Volume Density (%)\n1,30\n2,50\n4,20\n8,0",
        [1, 2, 4, 8],
        "volume",
        1,
    ),
    (
        "Malvern Mastersizer",
        "Record Number,Result transform type,Dx (50),1,2,4,8\n1,Volume,2.64,30,50,20,0",
        [1, 2, 4, 8],
        "volume",
        1,
    ),
    ("Malvern Zetasizer", ZETASIZER, [0.05, 0.2, 0.8, 3.2], "number", 1),
    ("Malvern NanoSight", NANOSIGHT, [0, 0.1, 0.2, 0.3], "number", 1e6),
    ("Beckman Coulter", COUNTER, [1, 2, 4, 8], "number", 1),
    (
        "Beckman Coulter",
        "[common]\nLSType= 330\nMedian= 2.64\n[#Bindiam]\n2\n4\n8\n[#Binheight]\n30\n50\n20\n[end]",
        [0, 2, 4, 8],
        "volume",
        1,
    ),
    (
        "Beckman Coulter",
        "Multisizer 3\nElapsed time:,120\nTotal pulses:,9000\n\nBin Number,Bin Diameter,Diff.,"
        "+2 S.D.\n,(Lower),Volume,Diff.\n,um,%,%\n1,1,30,31\n2,2,50,51\n3,4,20,21\n4,8,,",
        [1, 2, 4, 8],
        "volume",
        1,
    ),
    (
        "Horiba LA",
        "Diamètre médian,2.64Microns\nBase de distribution,Nombre\n\n"
        "Diamètre(Microns),q(%),Passant(%)\n1,0,0\n2,30,30\n4,50,80\n8,20,100",
        [1, 2, 4, 8],
        "number",
        1,
    ),
    (
        "Camsizer",
        "x [µm] at Q3 = 10.0 %\t1.3\nx [µm] at Q3 = 50.0 %\t2.64\nx [µm] at Q3 = 90.0 %\t5\n\n"
        "Size class\t[µm]\tp3 [%]\tQ3 [%]\n1\t2\t30\t30\n2\t4\t50\t80\n4\t1000000\t20\t100\n\n"
        "Shape\tclass\tQ3(SPHT) [%]\n0\t0.4\t5\n0.4\t0.8\t50\n0.8\t1\t100",
        [1, 2, 4, np.inf],
        "volume",
        1,
    ),
    (
        "TSI AIM",
        "AIM Version,11.5\nUnits,Concentration (dW)\nWeight,Number\n\n"
        ",,,Particle Concentration by Midpoint (nm),,,Raw Concentration by Midpoint (nm)\n"
        "Scan Number,Total Concentration (#/cm³),Reserved 1,10,40,160,_10,_40,_160\n"
        "1,100,,30,50,20,3,5,9",
        [0.005, 0.02, 0.08, 0.32],
        "number",
        1e6,
    ),
    ("TSI APS", APS.format("Aerodynamic Diameter", "dN"), [0.5, 2, 8, 32], "number", 1e6),
    ("TSI APS", APS.format("Aerodynamic Diameter", "Raw Counts"), [0.5, 2, 8, 32], "number", 1),
    ("TSI OPS", OPS, [0.5, 1, 2, np.inf], "number", 1e6),
    ("TSI OPS", EXPORTED_OPS, [0.5, 1, 3, 5], "number", 1e6),
    (
        "TSI FMPS",
        "Dilution Factor: 1.000\n\nConcentration [#/cm³]\nChannel Size [nm]:,10,40,160\n"
        "Elapsed [s]\n" + "".join(f"{second}.0,30,50,20\n" for second in range(1, 9)),
        [0.005, 0.02, 0.08, 0.32],
        "number",
        1e6,
    ),
    (
        "TSI NanoScan",
        "TSI NanoScan SMPS\n\ndN (#/cm3)\n\nFile Index,Sample #,10,40,160,Total Conc\n"
        "1,1,30,50,20,100",
        [0.005, 0.02, 0.08, 0.32],
        "number",
        1e6,
    ),
    ("Grimm", GRIMM.format("Differential", "30,50,20"), [1, 2, 4, np.inf], "number", 1e3),
    ("Grimm", GRIMM.format("Cumulative", "100,70,20"), [1, 2, 4, np.inf], "number", 1e3),
    ("Dekati ELPI", ELPI.format("Number (1/cm³)"), [0.1, 0.2, 0.4, 0.8], "number", 1e6),
]


@pytest.mark.parametrize(
    ("family", "text", "edges", "basis", "unit"), FAMILIES, ids=[case[0] for case in FAMILIES]
)
def test_a_family_is_read_with_no_hint(read, family, text, edges, basis, unit):
    measurement = read(text)
    assert f"It follows the conventions of {family}." in measurement.notes
    assert (measurement.basis, measurement.is_concentration) == (basis, unit > 1)
    np.testing.assert_allclose(1e6 * measurement.diameter_edges, edges)
    np.testing.assert_allclose(measurement.values / unit, [[30, 50, 20]] * len(measurement))


def test_each_video_is_a_sample_and_the_basis_picks_the_section(read):
    assert read(NANOSIGHT).names == ("a", "b")
    by_volume = read(NANOSIGHT, basis="volume", value_unit="relative")
    assert by_volume.values.tolist() == [[1, 2, 9]] * 2


def test_only_the_tracks_that_nanosight_includes(read):
    rows = "".join(f"{i},{100 + i * 37 % 50},{9 + i % 7},{i % 3 > 0}\n" for i in range(30))
    text = "Particle ID,Size/nm,Tracklength,Included in distribution?\n" + rows
    assert read(text).values.sum() == 20


def test_the_channel_that_has_no_size_is_accounted_for(read):
    notes = " ".join(read(APS.format("Aerodynamic Diameter", "dN")).notes)
    assert "<0.523, with 41.2% of the sum of the values, has no size" in notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ZETASIZER.replace("Numbers", "Other"), "by scattered intensity"),
        (ZETASIZER + "\nb\t100\t500\t1600\t5\t15\t80\t30\t50\t20", "'500' differs from the first"),
        (ELPI.format("Current (fA)"), "hold 'Current .fA.', and no particles"),
        (APS.format("Correlated", "1"), "split by scattered light"),
        (COUNTER.replace(" 8.0\n", " 8.0\n 16\n 32\n"), "4 heights for 6 diameters"),
        ("AIM Version,10\nWeight,Diameter\nScan,Midpoint (nm),1,2,4\n1,,3,5,2", "by diameter"),
    ],
)
def test_what_a_family_writes_that_is_no_size_distribution(read, text, message):
    with pytest.raises(vj.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("headings", "row", "footer"),
    [
        (" ,Label,Area,Mean", "{i},a.tif,{area},200", "\n201,Mean,400,200\n202,Max,9000,200"),
        ("label,area,equivalent_diameter_area", "{i},{volume},{diameter}", ""),
        ("label,area,eccentricity", "{i},{area},0.{i}", ""),
    ],
)
def test_image_analysis_in_pixels(read, headings, row, footer):
    pixels = np.random.default_rng(0).lognormal(3, 0.3, 200)
    sizes = ({"diameter": d, "area": np.pi / 4 * d**2, "volume": d**3} for d in pixels)
    text = "\n".join([headings, *(row.format(i=i, **own) for i, own in enumerate(sizes, 1))])
    with pytest.raises(vj.InputError, match="for pixels, give the length of one"):
        read(text + footer)
    measurement = read(text + footer, size_unit="0.5 um")
    assert measurement.values.sum() == 200
    assert measurement.mean_diameter(1, 0) == pytest.approx([0.5e-6 * pixels.mean()], rel=0.005)


def test_the_filter_of_an_elpi_is_as_wide_as_the_instrument_takes_it(read):
    text = ELPI.format("Number (1/cm³)").replace("=dW", "=dW/dlogDp").replace("\t100", "\t25.6")
    with pytest.warns(UserWarning, match="the file gives a total of 25.6"):
        read(text)
    measurement = read(text.replace("[Data]", "CalculatedDi(um)=0.1189\t0.2\t0.4\n[Data]"))
    assert 1e6 * measurement.diameter_edges == pytest.approx([0.141, 0.2, 0.4, 0.8])


def test_a_zetasizer_table_of_peaks_before_the_arrays(read):
    peaks = "\t".join(f"Intensity peak {i} (d.nm)" for i in (1, 2, 3))
    arrays = [
        f"{name}[{i}] ({unit})"
        for name, unit in (("Sizes", "d.nm"), ("Volumes", "%"))
        for i in range(1, 5)
    ]
    text = f"Sample Name\t{peaks}\na\t21\t0\t0\nb\t23\t0\t0\nSample Name\t" + "\t".join(arrays)
    measurement = read(text + "\na\t10\t20\t40\t80\t30\t50\t15\t5")
    np.testing.assert_allclose(measurement.values, [[30, 50, 15, 5]])


def test_the_summaries_of_a_few_scans_are_no_table(read):
    text = "NanoScan\ndN (#/cm3)\nFile Index,10,20,40,80,160,Geo Mean (nm),Particle Density (g/cc)"
    scans = "".join(f"\n1,3,5,9,4,1,{mean},1.2" for mean in (36.8, 36.2, 36.1))
    np.testing.assert_allclose(read(text + scans).values / 1e6, [[3, 5, 9, 4, 1]] * 3)


def test_flags_under_the_same_sizes_again_are_no_class(read):
    text = "AIM Version,10\nUnits,dW\nWeight,Number\n{},10,20,40,80,160,10,20,40,80,160\n"
    text += "5,3,5,9,4,1,999,0,0,0,999"
    np.testing.assert_allclose(read(text.format("# of size bins")).values, [[3, 5, 9, 4, 1]])
    with pytest.raises(vj.InputError, match=r"columns 7 to 11\. Delete all but one"):
        read(text.format("Scan"))
