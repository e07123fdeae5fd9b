"""Results are whole or absent."""

import contextlib
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure

import vamjax as vj
from vamjax._core import files


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@contextlib.contextmanager
def full_disk():
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        with mock.patch.object(sys, "dont_write_bytecode", True):  # it would be cut short
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


WRITERS = {
    "a.nc": lambda path: files.write_netcdf(path, xarray.Dataset({"x": np.arange(999)})),
    "a.csv": lambda path: files.write_csv(path, ["x"], [[1]] * 999),
    "a.png": lambda path: files.write_figure(path, Figure()),
    "a.html": lambda path: files.write_bytes(path, b"x" * 999),
    "a.json": lambda path: vj.Fit.load(Path(__file__).parents[1] / "stored/fit-v2.json").save(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_names_the_file_and_loses_nothing(tmp_path, name):
    (tmp_path / name).write_text("earlier")
    before, new = contents(tmp_path), files.new_folder(tmp_path, overwrite=True)
    with pytest.raises(OSError) as caught, full_disk(), new as folder:
        WRITERS[name](folder / name)
    assert caught.value.filename == str(tmp_path / name)
    assert contents(tmp_path) == before


def test_a_full_disk_exits_with_two(cli, tmp_path):
    with full_disk():
        code, _, err = cli("example", "nacl")
    assert code == 2 and "Cannot use nacl" in err and "Make room" in err
    assert not contents(tmp_path)


def test_an_interrupted_write_leaves_nothing(tmp_path):
    new = files.new_folder(tmp_path / "out", overwrite=False)
    with pytest.raises(KeyboardInterrupt), new as folder:
        (folder / "half.csv").write_text("1,")
        raise KeyboardInterrupt
    assert not contents(tmp_path)


def test_an_interruption_between_two_files_brings_all_earlier_ones_back(tmp_path, monkeypatch):
    for name in "ac":
        (tmp_path / name).write_text("earlier")
    before, move, moved = contents(tmp_path), shutil.move, []

    def twice(*paths):
        moved.append(move(*paths))
        if len(moved) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(shutil, "move", twice)
    new = files.new_folder(tmp_path, overwrite=True, earlier=["c"])
    with pytest.raises(KeyboardInterrupt), new as folder:
        for name in "abd":
            (folder / name).write_text("new")
    assert contents(tmp_path) == before


HOLDER = """
import sys
from vamjax._core.files import new_folder
with new_folder(sys.argv[1], overwrite=False):
    print(flush=True)
    sys.stdin.read()
"""


def test_a_hidden_folder_is_cleared_once_its_run_is_killed(tmp_path):
    def hidden_after_writing(name):
        with files.new_folder(tmp_path / name, overwrite=False):
            pass
        return len(list(tmp_path.glob(".*")))

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path / "a"], **pipes) as holder:
        holder.stdout.readline()
        assert hidden_after_writing("b") == 1
        holder.kill()
    assert hidden_after_writing("a") == 0
