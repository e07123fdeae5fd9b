"""The cache of compiled code stays small, mends itself, and never stops a computation."""

import zlib

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache

import vamjax as vj
from vamjax._discretise.cells import Cells, bounds
from vamjax._runtime import compile_cache, executables
from vamjax._runtime.compile_cache import _FOLDER, _SIZE, _SLOW_ENOUGH
from vamjax._runtime.functions import compiled

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def restored_options(monkeypatch):
    monkeypatch.setattr(executables, "_own_text", lambda: "as it is")
    monkeypatch.setattr("vamjax._runtime.traced.SHARP_CUTS", set())
    monkeypatch.delenv(_SIZE.upper(), raising=False)
    before = {name: getattr(jax.config, name) for name in (_FOLDER, _SIZE, _SLOW_ENOUGH)}
    reset_cache()
    yield
    for name, value in before.items():
        jax.config.update(name, value)
    vj.configure(cache=False)
    reset_cache()


def cache_everything(folder):
    vj.configure(cache=folder)
    jax.config.update(_SLOW_ENOUGH, 0)


def compute():
    assert jax.jit(lambda x: 3 * x)(np.float64(2)).item() == 6


def test_a_broken_entry_is_replaced(tmp_path):
    cache_everything(tmp_path)
    compute()
    (entry,) = tmp_path.glob("*-cache")
    for broken in (b"", entry.read_bytes()[:100], zlib.compress(b"no executable")):
        entry.write_bytes(broken)
        compute()
        assert len(entry.read_bytes()) > 100
    written = entry.stat().st_mtime_ns
    compute()
    assert entry.stat().st_mtime_ns == written


def test_a_cache_filled_without_a_limit_is_trimmed(tmp_path, monkeypatch):
    monkeypatch.setattr(compile_cache, "_MOST_BYTES", 100_000)
    for i in range(5):
        (tmp_path / f"old{i}-cache").write_bytes(bytes(40_000))
    (tmp_path / "notes.txt").write_text("mine")
    cache_everything(tmp_path)
    compute()
    assert sorted(p.name for p in tmp_path.glob("old*-cache")) == ["old3-cache", "old4-cache"]
    assert len(list(tmp_path.glob("jit*-cache"))) == 1 and (tmp_path / "notes.txt").exists()


def test_code_that_is_in_this_cache_is_not_kept_again_in_a_form_that_cannot_run(tmp_path):
    def widths():  # a new `compiled` stands for a new process
        return compiled(bounds)(Cells(vj.Grid([0.0, 1.0, 3.0]), parts=2))[1].tolist()

    cache_everything(tmp_path)
    executables.keep_in(None)
    right = widths()
    executables.keep_in(tmp_path)
    for _ in range(2):
        assert widths() == widths() == right == [[0.5, 2], [1, 3]]
        entries = list((tmp_path / "vamjax-executables").iterdir())
        assert entries
        for entry in entries:
            entry.unlink()


def test_the_users_own_folder_and_limit_are_kept(tmp_path):
    jax.config.update(_FOLDER, str(tmp_path))
    vj.configure()
    assert (getattr(jax.config, _FOLDER), getattr(jax.config, _SIZE)) == (str(tmp_path), -1)
    jax.config.update(_SIZE, 123)
    vj.configure(cache=tmp_path)
    assert getattr(jax.config, _SIZE) == 123


def test_an_unusable_folder_costs_one_warning(tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(vj.VamjaxWarning, match="cannot be kept"):
        vj.configure(cache=tmp_path / "file" / "cache")
    compute()


def test_a_read_only_folder_is_still_read(tmp_path, monkeypatch):
    def refuse(**_):
        raise PermissionError(13, "Permission denied")

    cache_everything(tmp_path)
    compute()
    reset_cache()
    before = {path: path.read_bytes() for path in tmp_path.glob("jit*")}
    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    with pytest.warns(vj.VamjaxWarning, match="Permission denied"):
        vj.configure(cache=tmp_path)
    monkeypatch.delattr("jax._src.compiler.backend_compile_and_load")
    compute()
    assert {path: path.read_bytes() for path in tmp_path.glob("jit*")} == before
