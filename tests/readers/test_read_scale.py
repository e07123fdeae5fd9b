"""Time and memory grow in proportion to a made-up file. Run with -s for the figures."""

import time
import tracemalloc

import numpy as np
import pandas
import pytest
import xarray

import vamjax as vj

pytestmark = pytest.mark.study
SIZES = np.geomspace(10, 800, 100).round(2)
HEADING = "dN/dlogDp (1/cm3)"


def scans(count):
    noise = np.random.default_rng(0).uniform(0.8, 1.2, (count, len(SIZES)))
    return xarray.DataArray(
        (1e3 * np.exp(-(np.log(SIZES / 100) ** 2)) * noise).round(2),
        coords={
            "time": ("time", 60.0 * np.arange(count), {"units": "s"}),
            "diameter": ("diameter", SIZES, {"units": "nm"}),
        },
        name="dN_dlogDp",
        attrs={"units": "1/cm3"},
    )


def in_rows(array, path):
    heading = f"Units,{HEADING}\n,Diameter (nm)\n"
    path.write_text(heading + array.to_pandas().to_csv(index_label="time (s)"))


def in_long_form(array, path):
    names = ["time (s)", "diameter (nm)"]
    array.to_series().rename(HEADING).rename_axis(names).to_csv(path)


def pasted_together(array, path):
    heading = f"Sample name,Diameter (nm),{','.join(map(str, SIZES))}"
    rows = (",".join(map(str, row)) for row in array.to_numpy())
    path.write_text("".join(f"{heading}\ns{i},{HEADING},{row}\n" for i, row in enumerate(rows)))


def as_netcdf(array, path):
    array.to_netcdf(path, engine="h5netcdf")


def as_workbook(array, path):
    frame = array.to_pandas().rename_axis("time (s)")
    with path.open("wb") as file, pandas.ExcelWriter(file, engine="openpyxl") as book:
        frame.set_axis([f"{size} nm" for size in SIZES], axis=1).to_excel(book, startrow=1)
        book.book.active["A1"] = HEADING


@pytest.mark.parametrize(
    ("write", "usual"),
    [
        (in_rows, 200),
        (in_long_form, 25),
        (pasted_together, 25),
        (as_netcdf, 100),
        (as_workbook, 30),
    ],
)
def test_ten_times_the_samples(tmp_path, write, usual):
    costs = []
    for count in (3, usual, 10 * usual):  # the first pays for the imports
        write(scans(count), tmp_path / "scans")
        start = time.process_time()
        assert len(vj.read(tmp_path / "scans")) == count
        seconds = time.process_time() - start
        tracemalloc.start()
        vj.read(tmp_path / "scans")
        costs.append((seconds, tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
    print(write.__name__, usual, np.round(costs[1:], 2).tolist())
    assert np.all(np.divide(costs[2], costs[1]) < [20, 12])
