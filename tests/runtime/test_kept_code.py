"""A second run neither traces nor compiles, and never gets the answer to another problem."""

import functools
import json
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vamjax as vj
from vamjax._cases.case import Case
from vamjax._core.parameters import at_start
from vamjax._core.trees import is_numeric
from vamjax._discretise.cells import rates_at
from vamjax._population.statistic_names import Statistic
from vamjax._runtime import executables, switch, traced
from vamjax._runtime.functions import compiled
from vamjax._runtime.keys import key_of

pytestmark = pytest.mark.skipif(not switch.ON, reason="this release of JAX is not a tested one")
GRID = vj.Grid.uniform(0.0, 1.0, cells=4)
X = np.array([1.0, 2.0])


@pytest.fixture
def kept(tmp_path, monkeypatch):
    """The entries so far. Each new `compiled(function)` stands for a new process."""
    monkeypatch.setattr(traced, "SHARP_CUTS", set())
    monkeypatch.setattr(executables, "source_digest", lambda: "as it is")
    executables.keep_in(tmp_path)
    yield lambda: sorted(tmp_path.iterdir())
    executables.keep_in(None)


def at_x(function):
    return compiled(rates_at)(traced.traced(vj.Removal(function), (4,)).rate, X).tolist()


def test_other_numbers_share_an_entry_and_other_operations_do_not(kept):
    assert at_x(lambda x: 3.0 * x) == [3, 6]
    assert at_x(lambda x: 4.0 * x) == [4, 8]
    assert len(kept()) == 1
    assert at_x(lambda x: 4.0 + x) == [5, 6]
    assert at_x(lambda x: x**2) == [1, 4]
    assert at_x(lambda x: x**3) == [1, 8]
    assert len(kept()) == 4


def test_a_damaged_entry_is_replaced(kept):
    at_x(lambda x: 3.0 * x)
    (entry,) = kept()
    whole = entry.read_bytes()
    for damaged in (b"", whole[:-100], whole[:500] + bytes(100) + whole[600:]):
        entry.write_bytes(damaged)
        assert at_x(lambda x: 3.0 * x) == [3, 6]
        assert entry.read_bytes() != damaged


@pytest.mark.parametrize("part", ["source_digest", "_processor"])
def test_another_release_or_processor_has_its_own_entries(kept, monkeypatch, part):
    at_x(lambda x: 3.0 * x)
    monkeypatch.setattr(executables, part, lambda: "another")
    at_x(lambda x: 3.0 * x)
    monkeypatch.setattr(jax, "__version__", "another")
    at_x(lambda x: 3.0 * x)
    with jax.enable_x64(False):
        at_x(lambda x: 3.0 * x)
    jax.config.update("jax_disable_most_optimizations", True)  # each test sets this afresh
    at_x(lambda x: 3.0 * x)
    assert len(kept()) == 5


def test_nothing_is_kept_once_the_source_has_changed_under_the_process(tmp_path, monkeypatch):
    """A module that is imported later would run under the name of its earlier text."""
    (source := tmp_path / "module.py").touch()
    (cache := tmp_path / "cache").mkdir()
    monkeypatch.setattr(traced, "SHARP_CUTS", set())
    monkeypatch.setattr(executables, "_sources", lambda: ([source], "as it was"))
    monkeypatch.setattr(executables, "_folder", cache)
    monkeypatch.setattr(executables, "FIRST_IMPORT", source.stat().st_ctime + 1e-3)
    at_x(lambda x: x**2)
    source.write_text("edited")
    assert at_x(lambda x: x**3) == [1, 8]
    assert len(list(cache.iterdir())) == 1


def test_the_oldest_entries_go_first(kept, monkeypatch):
    monkeypatch.setattr(executables, "_MOST_ENTRIES", 2)
    at_x(lambda x: x**2)
    (first,) = kept()
    os.utime(first, (0, 0))
    at_x(lambda x: x**3), at_x(lambda x: x**4)
    assert len(kept()) == 2 and first not in kept()


def test_whatever_could_mean_something_else_next_time_has_no_key():
    class Mine(vj.Breakage): ...

    class Plain:
        def __call__(self, x):
            return x

    @functools.wraps(rates_at)
    def forged(): ...

    def rate(function):
        return jax.tree.flatten(traced.traced(vj.Removal(function), (4,)))[1]

    assert key_of(vj.Breakage, rates_at, rate(lambda x: jax.nn.relu(x)))
    for thing in (Mine, forged, at_x, object(), rate(Plain()), {1}):
        assert key_of(thing) is None


def test_a_patched_class_has_no_key(monkeypatch):
    assert key_of(vj.kernels.Sum)
    monkeypatch.setattr(vj.kernels.Sum, "__call__", lambda self, x, y: x * y)
    assert key_of(vj.kernels.Sum) is None


def test_every_example_case_has_a_key(examples):
    for path in examples.glob("*.toml"):
        leaves, tree = jax.tree.flatten(at_start(Case.load(path).model()))
        assert key_of(tree, [leaf for leaf in leaves if not is_numeric(leaf)]), path


def test_all_that_is_structure_is_in_the_key():
    things = [
        *(1, 1.0, True, "1", None, (1,), [1], (1, 1), ((1,), 1), (1, (1,))),
        *(Statistic.named(name, "volume") for name in ("D50", "D90", "D[3,2]", "M1")),
        *(jax.tree.structure(vj.Formula(text)) for text in ("2 * x", "3 * x")),
        *map(jax.tree.structure, [{"a": 1}, {"b": 1}, vj.VAM(), vj.Galerkin(1), vj.Galerkin(2)]),
    ]
    keys = set(map(key_of, things))
    assert len(keys) == len(things) and None not in keys


def test_every_way_of_differentiating_agrees(kept):
    def number(counts):
        return vj.Distribution(GRID, counts).mean_diameter(3, 0)

    def plain(counts):
        return vj.sphere_diameter(counts @ GRID.pivots / counts.sum())

    counts, direction = jnp.array([1.0, 2.0, 3.0, 5.0]), jnp.ones(4)
    for transform in (
        jax.grad,
        jax.jacrev,
        jax.hessian,
        lambda f: lambda x: jax.linearize(f, x)[1](direction),
        lambda f: lambda x: jax.grad(lambda dy: jax.vjp(f, x)[1](dy)[0] @ x**2)(2.0),
    ):
        np.testing.assert_allclose(transform(number)(counts), transform(plain)(counts), 1e-12)


SCRIPT = """
import json, sys
import jax
import vamjax as vj

vj.configure(cache=sys.argv[1])
traces = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, seconds, fun_name="", **_: "trace" in event and traces.append(fun_name)
)
k = float(sys.argv[2])
grid = vj.Grid.geometric(1e-6, 1e3 * k, cells=60)
initial = vj.Distribution.from_density(grid, vj.densities.Exponential(1.0, number=1.0))

def number(k):  # stiff, so it needs LAPACK
    model = [vj.Breakage(lambda x: k * jax.nn.relu(x), vj.fragments.PowerLaw(0.0))]
    return vj.solve(model, initial, [20.0]).moment(0)[-1]

volume = float(initial.moment(1))
print(json.dumps([[number(k).item() / volume, jax.grad(number)(k).item() / volume], traces]))
"""


@pytest.mark.study
def test_a_second_process_traces_nothing_of_ours_and_two_may_start_at_once(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "EQX_ON_ERROR"}

    def start(k):
        command = [sys.executable, "-c", SCRIPT, str(tmp_path), str(k)]
        return subprocess.Popen(command, stdout=subprocess.PIPE, env=environment)

    def traces_of(process, k):
        found, traces = json.loads(process.communicate()[0])
        np.testing.assert_allclose(found, [1 + 20 * k, 20], rtol=2e-3)
        return {"run", "_forward", "_backward", "on_line", "moment"} & set(traces)

    first, second = start(1), start(2)
    assert traces_of(first, 1) | traces_of(second, 2) >= {"run", "_forward", "_backward"}
    assert not traces_of(start(3), 3)
