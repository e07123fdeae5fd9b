import gc
import os
from pathlib import Path

import hypothesis
import jax
import pytest

import vamjax as vj

# Most tests spend their time compiling, which XLA does twice as fast if it does not optimise.
# XLA's flags hold for a whole process, so `make` runs the `optimised` tests in a second one.
AS_A_USER = bool(os.environ.get("VAMJAX_TEST_AS_A_USER"))
OPTIMISED_FILES = {
    "test_solve.py",
    "test_gradients.py",
    "test_vam.py",
    "test_steady_state.py",
    "test_own_functions.py",
    "test_switch.py",
    "test_kept_code.py",
}

gc.set_threshold(100_000, 50, 100)
if not AS_A_USER and jax.__version_info__ < (0, 11):  # XLA aborts on a flag that it does not know
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
vj.configure(cache=False)
jax.config.update("jax_disable_most_optimizations", not AS_A_USER)  # for the collection too

hypothesis.settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=25, database=None
)
hypothesis.settings.load_profile("quick")


def pytest_ignore_collect(collection_path, config):
    """Loading every module for the few that are wanted would take 20 s."""
    if "and optimised" in config.option.markexpr and collection_path.match("test_*.py"):
        is_marked = "mark.optimised" in collection_path.read_text("utf-8")
        return not (is_marked or collection_path.name in OPTIMISED_FILES)
    return None


def pytest_itemcollected(item):
    if item.path.name in OPTIMISED_FILES:
        item.add_marker("optimised")


def pytest_runtest_setup(item):
    is_quick = not AS_A_USER and item.get_closest_marker("optimised") is None
    jax.config.update("jax_disable_most_optimizations", is_quick)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(is_quick)


def pytest_runtest_teardown(item):
    # Compiled code takes memory mappings, of which Linux allows 65,530. Beyond that XLA aborts.
    if item.get_closest_marker("long"):
        jax.clear_caches()
        gc.collect()


def pytest_sessionfinish():
    gc.freeze()  # a last collection takes so long that xdist interrupts it


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("VAMJAX_REFERENCE_DATA")
    if not folder:
        pytest.skip("VAMJAX_REFERENCE_DATA does not name the folder of reference measurements")
    return Path(folder)


@pytest.fixture(scope="session")
def examples():
    return Path(__file__).parents[1] / "examples"


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Run the command line in this process, from an empty folder: (exit code, out, err)."""
    from vamjax._cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(vj, "configure", lambda: None)

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return run
