"""Times and time windows, on made-up scans."""

import datetime

import numpy as np
import pytest

import vamjax as vj

NIGHT = [datetime.datetime(2026, 2, 3, 20) + datetime.timedelta(hours=h) for h in range(8)]


@pytest.fixture
def scans(tmp_path):
    """Read an export with one scan a row, in which scan i holds 30 i particles per cm³."""

    def read(stamps, form="%Y-%m-%d,%H:%M:%S", heading="Date,Start Time", faulty=0, **hints):
        lines = ["Units,dw/dlogDp", "Weight,Number"]
        lines.append(f"Sample #,{heading},Diameter Midpoint (nm),1,10,100,Total Conc. (#/cm³)")
        for i, stamp in enumerate(stamps, 1):
            when = stamp if isinstance(stamp, str) else stamp.strftime(form)
            lines.append(f"{i},{when},,{10 * i},{-1 if i == faulty else 10 * i},{10 * i},{30 * i}")
        (tmp_path / "scans.csv").write_text("\n".join(lines), encoding="utf-8")
        return vj.read(tmp_path / "scans.csv", **hints)

    return read


@pytest.mark.parametrize(
    ("form", "heading", "hints"),
    [
        ("%Y-%m-%d,%H:%M:%S", "Date,Start Time", {}),
        ("%d.%m.%Y,%H:%M", "Datum,Uhrzeit", {}),
        ("%d/%m/%y,%H:%M", "Date,Time", {"date_order": "day_first"}),
        ("%m/%d/%Y %I:%M %p", "Date Time", {"date_order": "month_first"}),
        ("%Y-%m-%dT%H:%M:%S+02:00", "Timestamp", {}),
        ("%H:%M:%S", "Time", {}),
        ("%Y/%m/%d %H:%M", "Measurement date and time", {"time_from": "clock"}),
    ],
)
def test_clock_stamps_across_midnight(scans, form, heading, hints):
    assert scans(NIGHT, form, heading, **hints).times.tolist() == [3600 * h for h in range(8)]


def test_the_time_of_analysis_is_not_a_process_time(scans):
    assert scans(NIGHT, "%Y/%m/%d %H:%M", "Measurement date and time").times is None


def test_day_or_month_first_is_asked_only_where_it_matters(scans):
    assert scans(NIGHT[:2], "%d/%m/%Y,%H:%M").times.tolist() == [0, 3600]
    with pytest.raises(vj.InputError, match=r"row 4, column 2.*date_order"):
        scans(NIGHT, "%d/%m/%Y,%H:%M")
    with pytest.raises(vj.InputError, match=r"row 5, column 2.*not a date and time like"):
        scans(["13/02/2026,10:00", "02/14/2026,10:00"])


@pytest.mark.parametrize(
    "hints",
    [
        {"time_zero": "21:00", "window": ["20:30", "02:00"], "exclude": [["22:45", "00:15"]]},
        {"time_zero": "1 h", "window": ["0 s", "5 h"], "exclude": [["2 h", "3 h"]]},
        {
            "time_zero": NIGHT[1],
            "window": [datetime.time(21), "end"],
            "exclude": [["2026-02-03 23:00", "2026-02-04 00:00"], ["02:30", "09:00"]],
        },
    ],
)
def test_a_window_less_a_fault(scans, hints):
    measurement = scans(NIGHT, faulty=4, dilution=2, **hints)
    assert measurement.times.tolist() == [0, 3600, 4 * 3600, 5 * 3600]
    np.testing.assert_allclose(measurement.values.sum(axis=1), 60e6 * np.array([2, 3, 6, 7]))
    assert "Time 0 is 2026-02-03 21:00:00." in measurement.notes


@pytest.mark.parametrize(
    ("hints", "message"),
    [
        ({"window": ["23:00", "21:00"]}, "ends before it starts"),
        ({"window": ["10 h", "11 h"]}, "leave none of the 8 samples"),
        ({"window": ["5", "9"]}, "wrong unit"),
        ({"time_zero": "25:61"}, "no valid moment"),
        ({"times": ["1 s"]}, "8 samples but 1 times"),
        ({"times": range(8)}, "has no unit"),
        ({"time_from": "name"}, "no time was found"),
        ({"time_column": "Strat Time"}, "Did you mean 'start time'"),
    ],
)
def test_mistaken_time_hints(scans, hints, message):
    with pytest.raises(vj.InputError, match=message):
        scans(NIGHT, **hints)


def test_a_clock_time_that_comes_twice_needs_its_date(scans):
    with pytest.raises(vj.InputError, match="more than once"):
        scans([NIGHT[0], NIGHT[0] + datetime.timedelta(days=2)], time_zero="21:00")


def test_elapsed_times_sort_the_samples(scans):
    assert scans(["2", "0.5"], heading="time [h]").names == ("sample 2", "sample 1")
    assert scans(["2 min", "30 s"], heading="time").times.tolist() == [30, 120]
    assert scans(["2", "1"], heading="age (d)", time_column="age").times.tolist() == [86400, 172800]
    assert scans(NIGHT[:2], times=[3, 1], time_unit="min").times.tolist() == [60, 180]
    with pytest.raises(vj.InputError, match=r"row 4, column 2.*time_unit"):
        scans(["2", "1"], heading="time")


def test_one_sample_a_file_with_the_time_in_its_name(tmp_path):
    for minutes in (10, 3):
        (tmp_path / f"{minutes}.csv").write_text(
            f"Sample Name,made_up{minutes}min_2nd\n"
            f"Measurement Date Time,2026/02/03 10:{minutes:02}\n"
            f"SizeClasses(um),VolumeDensity(%)\n1,{minutes}\n2,{100 - minutes}\n4,0"
        )
    measurement = vj.read(sorted(tmp_path.iterdir()))
    assert measurement.times.tolist() == [180, 600]
    assert measurement.values.tolist() == [[3, 97], [10, 90]]
