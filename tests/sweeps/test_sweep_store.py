import errno
import json
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr
from helpers import breaking, unit_grid
from swept import OVER, run, start

import vamjax as vj
from vamjax._sweeps.lock import writing
from vamjax._sweeps.store import annotate


class Interruption(Exception):
    pass


def stop_halfway(done, total):
    if done >= total / 2:
        raise Interruption


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def store(tmp_path):
    """The store of a sweep that was interrupted."""
    with pytest.raises(Interruption):
        run(store=tmp_path / "sweep.zarr", chunk_size=3, progress=stop_halfway)
    return tmp_path / "sweep.zarr"


def test_an_interrupted_sweep_does_only_what_is_missing(store, tmp_path):
    partial = xarray.open_zarr(store, consolidated=False)
    assert partial.attrs["format_version"] == 1
    assert (partial.status == -1).sum() == 15
    assert (partial.counts.isnull() == (partial.status == -1)).all()
    seen = []
    resumed = run(store=store, progress=lambda done, total: seen.append(done))
    assert seen == [15, 18, 21, 24, 27, 30]
    xarray.testing.assert_identical(resumed, run())
    resumed.to_netcdf(tmp_path / "copy.nc", engine="h5netcdf")
    xarray.testing.assert_equal(xarray.load_dataset(tmp_path / "copy.nc"), resumed)


@pytest.mark.parametrize(
    ("change", "part"),
    [
        ({"model": breaking(3.0)}, "model"),
        ({"initial": start(unit_grid("geometric", 24))}, "initial state or grid"),
        ({"times": [1.0, 5.0]}, "times"),
        ({"over": OVER | {"kernel.exponent": [1.0, 1.3]}}, "swept values"),
        ({"over": dict(reversed(OVER.items()))}, "swept values"),
        ({"keep": "M0"}, "kept quantities"),
        ({"rtol": 1e-7}, "equations, settings"),
    ],
)
def test_the_store_of_another_sweep_is_refused_and_untouched(store, change, part):
    before = files(store)
    with pytest.raises(vj.InputError, match=f"another sweep: it differs in its {part}"):
        run(store=store, **change)
    assert files(store) == before


def test_own_functions_are_told_apart_by_what_they_compute(tmp_path):
    def stop(done, total):
        raise Interruption

    def attempt(weights):
        keep = {"weighted": lambda solution: solution.counts @ weights}
        run(store=tmp_path / "own.zarr", keep=keep, progress=stop)

    for _ in range(2):
        with pytest.raises(Interruption):
            attempt(np.arange(24.0))
    with pytest.raises(vj.InputError, match="another sweep"):
        attempt(np.arange(24.0) + 1)


def test_overwriting_replaces_a_store_but_nothing_else(store, tmp_path):
    other = run(store=store, times=[1.0, 2.0], overwrite=True)
    xarray.testing.assert_identical(other, run(times=[1.0, 2.0]))
    (notes := tmp_path / "notes.txt").write_text("mine")
    for path in (tmp_path, notes):
        with pytest.raises(vj.InputError, match="not the store of a sweep"):
            run(store=path, overwrite=True)
    assert notes.read_text() == "mine"


def test_an_overwrite_that_gains_nothing_or_fills_the_disk_keeps_the_earlier(store, monkeypatch):
    def at_once(done, total):
        raise KeyboardInterrupt

    write = zarr.Array.__setitem__

    def until_full(array, *arguments):
        if (store / "status" / "c").exists():
            raise OSError(errno.ENOSPC, "No space left on device")
        write(array, *arguments)

    before = files(store.parent)
    with pytest.raises(KeyboardInterrupt):
        run(store=store, overwrite=True, progress=at_once)
    monkeypatch.setattr(zarr.Array, "__setitem__", until_full)
    with pytest.raises(OSError, match=f"No space.*{store.name}"):
        run(store=store, overwrite=True)
    assert files(store.parent) == before


def test_a_newer_or_damaged_store_is_refused(store):
    (store / "counts" / "zarr.json").unlink()
    with pytest.raises(vj.InputError, match="damaged"):
        run(store=store)
    group = json.loads((store / "zarr.json").read_text())
    group["attributes"]["format_version"] = 99
    (store / "zarr.json").write_text(json.dumps(group))
    with pytest.raises(vj.InputError, match="Upgrade vamjax"):
        run(store=store)


def test_a_sweep_too_large_for_memory_fits_in_a_store(tmp_path, monkeypatch):
    over = OVER | {"kernel.rate": np.linspace(0.5, 2, 200)}
    monkeypatch.setenv("VAMJAX_MEMORY_GB", "0.0002")
    with pytest.raises(vj.InputError, match="store="):
        run(over)
    assert run(over, store=tmp_path / "large.zarr").attrs["summary"] == "1200 OK"


KILLED = """
import os, signal, sys, zarr, vamjax
vamjax.configure(cache=False)
import swept

write, writes = zarr.Array.__setitem__, []

def die_within_a_chunk(array, *arguments):
    writes.append(str(array.store_path))
    if sum(name.endswith("status") for name in writes[:-2]) == 4:
        os.kill(os.getpid(), signal.SIGKILL)
    write(array, *arguments)

zarr.Array.__setitem__ = die_within_a_chunk
swept.run(store=sys.argv[1], chunk_size=3)
"""


@pytest.mark.study
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGKILL")
def test_a_killed_sweep_resumes_to_the_same_result(tmp_path):
    command = [sys.executable, "-c", KILLED, tmp_path / "sweep.zarr"]
    assert subprocess.run(command, cwd=Path(__file__).parents[1]).returncode == -signal.SIGKILL
    seen = []
    resumed = run(store=tmp_path / "sweep.zarr", progress=lambda done, total: seen.append(done))
    assert seen[0] == 12
    xarray.testing.assert_identical(resumed, run())


def test_a_second_writer_is_refused_in_any_thread_and_by_any_path(store, tmp_path):
    (tmp_path / "link").symlink_to(store)

    def intrude(path, **options):
        with pytest.raises(vj.InputError, match="one writer at a time"):
            run(store=path, **options)

    def meanwhile(done, total):
        if done == 18:
            intrude(store, times=[1.0, 2.0], overwrite=True)
            with ThreadPoolExecutor(1) as pool:
                pool.submit(intrude, tmp_path / "link").result()

    xarray.testing.assert_identical(run(store=store, progress=meanwhile), run())


def test_a_claim_that_is_passed_in_outlasts_the_sweep(store):
    with writing(store) as writer:
        run(store=writer)
        with pytest.raises(vj.InputError, match="one writer"), writing(store) as other:
            annotate(other, {}, case="another")
        annotate(writer, {}, case="mine")
    assert run(store=store).attrs["case"] == "mine"


HOLDER = """
import sys
from vamjax._sweeps.lock import Writer
writer = Writer(sys.argv[1])
writer.claim()
print(flush=True)
sys.stdin.read()
"""


def test_another_process_holds_the_store_until_it_is_killed(store):
    command = [sys.executable, "-c", HOLDER, store]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline()
        with pytest.raises(vj.InputError, match="one writer"):
            run(store=store)
        holder.kill()
    assert run(store=store).attrs["summary"] == "30 OK"


def test_the_store_of_an_earlier_release_resumes_if_a_finished_chunk_agrees(tmp_path):
    def resume(kernel):
        grid = vj.Grid.geometric(1e-9, 1.0, cells=30).with_last_pivot(1.0)
        model = vj.CollisionalBreakage(kernel, vj.fragments.PowerLaw())
        over = {"kernel.rate": [0.5, 2.0]}
        return vj.sweep(model, start(grid), [0.0, 2.0], over, keep="M0", store=path)

    stored = Path(__file__).parents[1] / "stored" / "sweep-v1-interrupted.zarr"
    path = shutil.copytree(stored, tmp_path / "sweep.zarr")
    np.testing.assert_allclose(resume(vj.kernels.Product(1.0))["M0"], [[1, 2], [1, 5]], rtol=1e-6)
    zarr.open_array(path / "M0")[0] = [1, 2.01]
    with pytest.raises(vj.InputError, match=r"another sweep.*changes M0"):
        resume(vj.kernels.Product(1.0))
