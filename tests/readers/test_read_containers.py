"""Made-up samples in workbooks, NetCDF files, tables in memory and formats of a user's own."""

import subprocess
import sys
import zipfile

import h5netcdf
import numpy as np
import openpyxl
import pandas
import pytest
import xarray
import xlwt

import vamjax as vj
from vamjax._readers import custom

SIEVES = [["sieve (mm)", "retained (%)"], [2, 0.2], [1, 0.5], ["pan", 0.3]]


def write_xls(path, rows):
    sheet = (book := xlwt.Workbook()).add_sheet("sieves")
    for i, row in rows.items():
        for j, cell in row.items():
            sheet.write(i, j, cell, xlwt.easyxf(num_format_str="0%" if j else "General"))
    book.save(path)


def write_ods(path, rows, repeats=""):
    def cell(value):
        if isinstance(value, str):
            inner = f'office:value-type="string"><text:p>{value}</text:p>'
        else:
            inner = f'office:value-type="float" office:value="{value}">'
        return f"<table:table-cell {repeats.format('columns')} {inner}</table:table-cell>"

    body = "".join(
        f"<table:table-row {repeats.format('rows')}>{''.join(map(cell, row))}</table:table-row>"
        for row in rows
    )
    # Spreadsheets pad each table with a million empty rows.
    body += '<table:table-row table:number-rows-repeated="1048000"><table:table-cell '
    body += 'table:number-columns-repeated="1024"/></table:table-row>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            '<office:document-content><office:body><office:spreadsheet><table:table table:name="a">'
            f"{body}</table:table></office:spreadsheet></office:body></office:document-content>",
        )


def scans():
    return xarray.DataArray(
        np.log10(4) ** -1 * np.array([[30.0, 50, 20], [20, 50, 30]]),
        coords={
            "time": pandas.date_range("2026-03-25", periods=2, freq="5min"),
            "diameter": ("diameter", [10.0, 40, 160], {"units": "nm"}),
        },
        name="concentration",
        attrs={"long_name": "dN/dlogDp", "units": "cm-3"},
    )


def assert_is_the_sieving(measurement):
    np.testing.assert_allclose(measurement.diameter_edges, [0, 1e-3, 2e-3, np.inf])
    np.testing.assert_allclose(measurement.fractions(), [[0.3, 0.5, 0.2]])


def assert_is_the_scans(measurement):
    np.testing.assert_allclose(measurement.diameter_edges, [5e-9, 2e-8, 8e-8, 3.2e-7])
    np.testing.assert_allclose(measurement.values, [[3e7, 5e7, 2e7], [2e7, 5e7, 3e7]])
    assert (measurement.basis, measurement.times.tolist()) == ("number", [0, 300])


def test_workbooks_whose_cells_are_shown_as_percent(tmp_path):
    write_xls(tmp_path / "a.xls", {i: dict(enumerate(row)) for i, row in enumerate(SIEVES)})
    write_ods(tmp_path / "a.ods", SIEVES)
    book = openpyxl.Workbook()
    for row in SIEVES:
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = r"0.0\ %"
    book.save(tmp_path / "a.xlsx")
    for name in ("a.xls", "a.ods", "a.xlsx"):
        assert_is_the_sieving(vj.read(tmp_path / name))


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf(tmp_path, engine):
    dataset = scans().to_dataset().assign(flag=scans().copy(data=np.ones((2, 3))).drop_attrs())
    dataset["qc_scans"] = dataset["flag"].assign_attrs(long_name="Checks on the number")
    dataset["diameter"].attrs["units"] = "nm"
    dataset.to_netcdf(tmp_path / "a.nc", engine=engine)
    assert_is_the_scans(vj.read(tmp_path / "a.nc"))
    (tmp_path / "a.nc").write_bytes((tmp_path / "a.nc").read_bytes()[:60])
    with pytest.raises(vj.InputError, match="not a readable NetCDF file"):
        vj.read(tmp_path / "a.nc")


def test_xarray_objects():
    assert_is_the_scans(vj.read(scans().T))
    both = xarray.Dataset({"inlet": scans(), "outlet": 0.5 * scans()})
    both["outlet"].attrs = scans().attrs
    with pytest.raises(vj.InputError, match='sheet="outlet"'):
        vj.read(both)
    assert_is_the_scans(vj.read(both, sheet="outlet", dilution=2))
    both["bounds"] = ("diameter", "end"), [[1, 20], [20, 50], [50, 200]]
    both["diameter"].attrs["bounds"] = "bounds"
    np.testing.assert_allclose(vj.read(both, sheet=1).diameter_edges, [1e-9, 2e-8, 5e-8, 2e-7])
    with pytest.raises(vj.InputError, match="no variable of sizes among"):
        vj.read(xarray.Dataset({"speed": ("time", [1.0, 2, 3])}))


def test_pandas_objects():
    frame = pandas.DataFrame(SIEVES[1:], columns=["sieve (mm)", "retained (g)"])
    for table in (frame, frame.set_index("sieve (mm)"), frame.set_index("sieve (mm)").iloc[:, 0]):
        assert_is_the_sieving(vj.read(table))
    assert len(vj.read([frame, frame])) == 2
    wide = scans().to_pandas().rename_axis(columns="diameter (nm)", index=None)
    wide.attrs["units"] = "dN/dlogDp (1/cm3)"
    assert_is_the_scans(vj.read(wide))
    with pytest.raises(vj.InputError, match="the dict cannot be read"):
        vj.read({"a": [1, 2, 3]})


def test_the_limit_on_cells_holds_in_every_container(tmp_path):
    write_xls(tmp_path / "a.xls", {0: {255: 1}, 30_000: {0: 1}})
    write_ods(tmp_path / "a.ods", [[1]], 'table:number-{}-repeated="100000"')
    with h5netcdf.File(tmp_path / "a.nc", "w") as file:
        file.dimensions = {"diameter": 10**10}
        file.create_variable("diameter", ("diameter",), float, chunks=(1000,))
    huge = np.broadcast_to(1.0, (3000, 3000))
    tables = pandas.DataFrame(huge, copy=False), xarray.DataArray(huge)
    for source in (*tmp_path.iterdir(), *tables):
        with pytest.raises(vj.InputError, match="limit of 5,000,000 cells"):
            vj.read(source)


def test_a_reader_of_ones_own(tmp_path, monkeypatch, read):
    monkeypatch.setattr(custom, "_registered", {})

    @vj.register_reader
    def own_format(path):
        if path.read_bytes().startswith(b"\x00OWN"):
            return vj.read(scans())
        return None

    measurement = read(b"\x00OWN")
    assert_is_the_scans(measurement)
    assert "The file is read by own_format." in measurement.notes
    assert read(b"\x00OWN", window=["1 min", "end"]).times.tolist() == [300]
    assert_is_the_sieving(read("sieve (mm),retained (g)\n2,2\n1,5\npan,3"))
    with pytest.raises(vj.InputError, match="is a function"):
        vj.register_reader("own")


def test_an_installed_reader_serves_the_command_line_without_jax(tmp_path):
    (tmp_path / "own-1.dist-info").mkdir()
    (tmp_path / "own-1.dist-info" / "METADATA").write_text("Name: own\nVersion: 1\n")
    (tmp_path / "own-1.dist-info" / "entry_points.txt").write_text("[vamjax.readers]\na = own:read")
    (tmp_path / "own.py").write_text(
        "import vamjax\nvamjax.register_reader\ndef read(path):\n"
        "    if path.suffix == '.own':\n"
        "        return vamjax.Measurement([1e-6, 2e-6, 4e-6, 8e-6], [1, 5, 2], basis='area')"
    )
    (tmp_path / "a.own").write_text("?")
    scans().to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    script = (
        "import sys, vamjax._cli as c; sys.path.append('.');"
        "sys.exit(any(c.main(['inspect', f]) for f in ('a.own', 'a.nc')) or 'jax' in sys.modules)"
    )
    report = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert "Quantiles are by area" in report


@pytest.mark.parametrize(("state", "amount"), [("hidden", None), ("hidden", 7), ("visible", 0)])
def test_a_template_is_no_rival_to_a_filled_sheet(tmp_path, state, amount):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    book.active.title, book.active.sheet_state, data = "blank", state, book.create_sheet("data")
    book["blank"].append(["sieve (mm)", "retained (g)"])
    data.append(["sieve (mm)", "retained (g)"])
    for size, share in SIEVES[1:]:
        book["blank"].append([size, amount])
        data.append([size, share])
    book.active = data
    book.save(path)
    np.testing.assert_allclose(vj.read(path).values, [[0.3, 0.5, 0.2]])
    if amount:
        assert any("Not used: sheet 'blank'" in note for note in vj.read(path).notes)
        np.testing.assert_allclose(vj.read(path, sheet="blank").values, amount)
