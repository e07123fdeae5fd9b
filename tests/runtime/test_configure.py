"""`configure` leaves a user's settings alone, and its cache never stops a computation."""

import errno
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache

import vamjax as vj
from vamjax._runtime import configure, executables, switch, traced
from vamjax._runtime.configure import _FOLDER, _SLOW_ENOUGH
from vamjax._runtime.functions import compiled

pytestmark = pytest.mark.filterwarnings("error")
ENABLED = "jax_enable_compilation_cache"


@pytest.fixture(autouse=True)
def restored_options(monkeypatch):
    monkeypatch.setattr(executables, "source_digest", lambda: "as it is")
    monkeypatch.setattr(traced, "SHARP_CUTS", set())
    monkeypatch.delenv(_FOLDER.upper(), raising=False)
    before = {name: jax.config.values[name] for name in (_FOLDER, _SLOW_ENOUGH, ENABLED)}
    jax.config.update(_SLOW_ENOUGH, 0)
    reset_cache()
    yield
    for name, value in before.items():
        jax.config.update(name, value)
    vj.configure(cache=False)
    reset_cache()


def compute():
    """For both caches. A new `jit` or `compiled` stands for a new process."""
    assert jax.jit(lambda x: 3 * x)(np.float64(2)).item() == 6
    assert compiled(vj.sphere_volume)(np.float64(1)).item() == pytest.approx(np.pi / 6)


def entries(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_code_from_jaxs_cache_is_not_kept_again_since_it_could_not_run(tmp_path):
    vj.configure(cache=tmp_path)
    executables.keep_in(None)
    compute()
    vj.configure(cache=tmp_path)
    compute(), compute()
    assert len(entries(tmp_path / "vamjax-executables")) == switch.ON


def test_jaxs_part_starts_afresh_when_it_is_full(tmp_path, monkeypatch):
    (tmp_path / "notes.txt").write_text("mine")
    vj.configure(cache=tmp_path)
    compute()
    vj.configure(cache=tmp_path)
    assert entries(tmp_path / "vamjax-jit")
    monkeypatch.setattr(configure, "_MOST_BYTES", 100)
    vj.configure(cache=tmp_path)
    assert not entries(tmp_path / "vamjax-jit") and (tmp_path / "notes.txt").exists()
    compute()


def test_the_users_own_settings_are_kept(tmp_path):
    jax.config.update(_FOLDER, str(tmp_path / "theirs"))
    jax.config.update(_SLOW_ENOUGH, 7.0)
    before = jax.config.values
    for cache in True, tmp_path / "ours", False:
        vj.configure(cache=cache)
        assert jax.config.values == before


def test_a_default_that_the_environment_states_is_kept(tmp_path, monkeypatch):
    monkeypatch.setenv(_SLOW_ENOUGH.upper(), "1")
    jax.config.update(_SLOW_ENOUGH, 1.0)
    vj.configure(cache=tmp_path)
    assert jax.config.values[_SLOW_ENOUGH] == 1


def test_nothing_is_written_if_jaxs_cache_is_switched_off(tmp_path):
    jax.config.update(ENABLED, False)
    vj.configure(cache=tmp_path)
    compute()
    assert not list(tmp_path.iterdir())


def test_flags_of_the_user_or_a_file_of_them_are_kept(tmp_path, monkeypatch):
    (file := tmp_path / "flags.txt").write_text(own := "--xla_cpu_prefer_vector_width=256")
    monkeypatch.setenv("XLA_FLAGS", str(file))
    vj.configure(cache=False)
    assert (os.environ["XLA_FLAGS"], executables.xla_flags()) == (str(file), own)
    monkeypatch.setenv("XLA_FLAGS", own)
    vj.configure(cache=False)
    assert [flag for flag in os.environ["XLA_FLAGS"].split() if "width" in flag] == [own]


def test_an_unusable_folder_costs_one_warning(tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(vj.VamjaxWarning, match="cannot be kept"):
        vj.configure(cache=tmp_path / "file" / "cache")
    compute()


@pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX")
class TestOnPosix:
    def test_no_home_folder_costs_one_warning(self, tmp_path, monkeypatch):
        monkeypatch.setattr("pwd.getpwuid", {}.__getitem__)
        for name in "HOME", "XDG_CACHE_HOME":
            monkeypatch.delenv(name, raising=False)
        monkeypatch.chdir(tmp_path)
        with pytest.warns(vj.VamjaxWarning, match="cannot be kept"):
            vj.configure()
        compute()
        assert not list(tmp_path.iterdir())

    def test_a_disk_without_locks_costs_nothing(self, tmp_path, monkeypatch):
        def refuse(*_):
            raise OSError(errno.ENOLCK, "No locks available")

        monkeypatch.setattr("fcntl.flock", refuse)
        vj.configure(cache=tmp_path)
        compute()
        before = entries(tmp_path)
        vj.configure(cache=tmp_path)
        compute()
        assert entries(tmp_path) == before and len(before) >= 2

    @pytest.mark.parametrize("part", ["", "vamjax-executables", "vamjax-jit"])
    def test_a_folder_that_others_can_write_to_is_not_used(self, tmp_path, part):
        vj.configure(cache=tmp_path)
        (tmp_path / part).chmod(0o777)
        with pytest.warns(vj.VamjaxWarning, match="others could"):
            vj.configure(cache=tmp_path)
        compute()
        assert not entries(tmp_path)


def test_a_read_only_folder_is_still_read(tmp_path, monkeypatch):
    def refuse(**_):
        raise PermissionError(13, "Permission denied")

    vj.configure(cache=tmp_path)
    compute()
    reset_cache()
    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    with pytest.warns(vj.VamjaxWarning, match="Permission denied"):
        vj.configure(cache=tmp_path)
    monkeypatch.delattr("jax._src.compiler.backend_compile_and_load")
    compute()


@pytest.mark.study
def test_xla_starts_with_a_file_of_flags(tmp_path):
    (file := tmp_path / "flags.txt").write_text("--xla_cpu_enable_fast_math=false\n")
    script = "import jax, vamjax; vamjax.configure(cache=False); jax.numpy.ones(2) + 1"
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"XLA_FLAGS": file}, check=True)
