"""What is wrong or ambiguous in a made-up file is named, with its place and its remedy."""

import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vamjax as vj
from vamjax._readers import page

SIEVES = "sieve (um),retained (%)\n"
GOOD = SIEVES + "400,10\n200,40\n100,30\n50,15\npan,5\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GOOD.replace("30", "-30"), ", row 4, column 2: '-30' is negative"),
        (GOOD.replace("30", "3O"), ", row 4, column 2: '3O' is not a number"),
        (GOOD.replace("100", "oops"), ", row 4, column 1: 'oops' is not a size"),
        (GOOD.replace("400", "4OO"), ", row 2, column 1: '4OO' is not a size"),
        (GOOD.replace("100", "200"), ", row 4, column 1: '200' repeats a size"),
        (GOOD.replace("30", "3"), ", rows 2 to 6, column 2: the classes add up to 73"),
        (
            "size (um),passing (%)\n1,10\n\n2,60\n4,50\n8,100",
            ", row 5, column 2: '50' makes .* fall",
        ),
        ("size (um),1,2,4\npassing (%),10,60,140", ", row 2, column 4: '140' ends .* far from 100"),
        ("size (um),passing (%)\n1,0.1\n2,0.6\n4,1", ", row 4, column 2: .*value_unit"),
        ("US mesh,retained (g)\n10,1\n21,1\n40,1", ", row 3, column 1: '21' is not a US mesh"),
        (
            "from (um),to (um),mass (g)\n1,2,1\n2,4,1\n5,8,1",
            ", row 4, column 1: '5' does not start",
        ),
        ("sieves,result\n4,1\n2,0.5\n1,0.1", ".*hint size_unit.*hint basis"),
        ("size (um),volume (%)\n1,30\n2,50\n4,20", ".*hint size_at"),
        ("size (um),volume density\n1,30\n2,50\n4,20", ".*hint value_form"),
        ("size (um);passing (%)\n1,180;10\n2,360;60\n4,750;100", ", row 2, column 1.*hint decimal"),
        ("size (um),feed\n4,3\n1,5\n8,1\n2,2\n9,1\n3,1", ".*hint layout"),
        ("time (s),size (um)\n0,1\n0,2\n0,4\n5,1\n5,2\n5,4", ".*hint layout"),
        ("Weight,Number\nscan,mid size (nm),1,2,4,Total (1/cm3)\n1,,5,7,3,9", ".*hint value_form"),
        (GOOD.replace("400", "4e300"), ", row 2, column 1: '4e300' is beyond"),
        (GOOD + GOOD, " has sizes in rows 2 to 6.* and in rows 8 to 12.*hint rows"),
        (GOOD.replace("400", "").replace("%", "g"), ", row 2, column 1: '' is not a size"),
        (
            GOOD.replace("pan,5", "dust,9").replace("%", "g"),
            ", row 6, column 1: 'dust' is not a size",
        ),
        (GOOD.replace("pan,5", ",9").replace("%", "g"), ", row 6, column 1: '' .*hint unsized_row"),
        (SIEVES, " holds no table"),
        (" \r\n", " is empty"),
        (b"", " is empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", " is a binary file"),
        (b"PK\x03\x04 cut short", " is not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", " is not a readable xlsx, xls or ods"),
    ],
)
def test_the_message_names_file_place_and_cause(read, content, message):
    with pytest.raises(vj.InputError, match=rf"data\.csv{message}"):
        read(content)


@pytest.mark.parametrize(
    ("hints", "message"),
    [
        ({"size_units": "um"}, "Did you mean 'size_unit'"),
        ({"basis": "weight"}, "Valid: number, area, volume, mass"),
        ({"size_unit": "kg"}, "no unit of size"),
        ({"value_unit": "1/cm^3"}, "needs a unit like kg/m"),
        ({"dilution": -2}, "dilution cannot be -2"),
        ({"dilution": 2}, "these values are shares"),
        ({"window": "5 min"}, "window cannot be"),
        ({"encoding": "klingon"}, "cannot be decoded"),
        ({"separator": ";;"}, "separator cannot be"),
        ({"value_columns": ["retaned"]}, "Did you mean"),
        ({"particle_density": "2 g"}, "wrong unit"),
        ({"rows": [50, 60]}, "empty in the given rows"),
    ],
)
def test_mistaken_hints(read, hints, message):
    with pytest.raises(vj.InputError, match=message):
        read(GOOD, **hints)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("D50 (um),140\n" + GOOD, "row 1, column 2: the file gives a median of 140.* gives 200"),
        (GOOD + "Total,110", "row 7, column 2: the file gives a total of 110"),
        (GOOD.replace("30", "n/a"), "no value for the class from 0.0001 m"),
        (GOOD.replace("400", "stones").replace("%", "g"), "row 2, column 1: 'stones' is not a"),
    ],
)
def test_doubts_are_warned_of(read, content, message):
    with pytest.warns(vj.VamjaxWarning, match=message):
        read(content)


def test_files_must_be_alike(tmp_path):
    for name, text in {"a": GOOD, "b": GOOD.replace("um", "mm")}.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(vj.InputError, match="different size classes"):
        vj.read([tmp_path / "a", tmp_path / "b"])
    with pytest.raises(vj.InputError, match=r"Cannot read .*absent"):
        vj.read(tmp_path / "absent")
    with pytest.raises(vj.InputError, match="at least one"):
        vj.read([])


def test_limits(tmp_path, read):
    with (path := tmp_path / "large").open("wb") as file:
        file.truncate(page.MOST_BYTES + 1)
    with pytest.raises(vj.InputError, match="limit of 50 MB"):
        vj.read(path)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("sheet.xml", bytes(page.MOST_UNPACKED_BYTES + 1))
    with pytest.raises(vj.InputError, match="unpacks to over the limit"):
        vj.read(path)
    book = openpyxl.Workbook()
    book.active["XFD1"] = book.active["A100000"] = 1
    book.save(path)
    with pytest.raises(vj.InputError, match="limit of 5,000,000 cells"):
        vj.read(path)
    with pytest.raises(vj.InputError, match="limit of 5,000,000 cells"):
        read("1," * 3000 + "\n1,2" * 3000)


TABLES = [
    GOOD,
    "time (min),size (um),passing (%)\n0,1,5\n0,2,50\n0,4,100\n5,1,20\n5,2,70\n5,4,100",
    "Units,dN/dlogDp\nDate,Time,Midpoint (nm),1,2,4,Median\n2026-02-03,10:00,,1,2,1,2\n"
    "2026-02-03,10:05,,1,3,1,2",
    "from (um),to (um),volume (%)\n0,1,10\n1,2,40\n2,4,40\n4,8,10",
    "diameter (um)\n3\n1\n4\n1.5\n9",
    "D(v,0.5),Diameter(um),q(%)\n2,1,10,2,40,4,40,8,10",
]
SLIPS = [
    "",
    "0",
    "-1",
    "1e999",
    "1e300",
    "x",
    "pan",
    "<1",
    ">9",
    "1-2",
    '"',
    "\n",
    ",",
    "total",
    "5%",
]


@settings(max_examples=400)
@given(
    st.sampled_from(TABLES),
    st.lists(st.tuples(st.integers(0, 99), st.sampled_from(SLIPS)), max_size=4),
)
def test_a_damaged_table_is_read_or_refused_but_never_crashes(tmp_path_factory, text, slips):
    parts = re.split("([,\n])", text)
    for place, slip in slips:
        parts[2 * place % (len(parts) + 1)] = slip
    (path := tmp_path_factory.getbasetemp() / "damaged.csv").write_text("".join(parts))
    try:
        with warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", vj.VamjaxWarning)
            measurement = vj.read(path)
    except vj.InputError as error:
        assert slips and "damaged.csv" in str(error)
    else:
        assert np.nansum(measurement.values) > 0
