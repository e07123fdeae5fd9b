"""The unstable parts of JAX and XLA buy speed, and nothing else depends on them."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from vamjax._runtime import fusion, members, switch
from vamjax._runtime.functions import compiled

X = np.arange(3.0)
when_on = pytest.mark.skipif(not switch.ON, reason="this release of JAX is not a tested one")


@pytest.mark.parametrize("is_on", [pytest.param(True, marks=when_on), False])
def test_both_positions_give_the_same_answers(is_on, monkeypatch):
    def cube(x):
        return x**3

    def batched(x):
        assert members.are_mapped(x) == is_on
        return members.member_by_member(cube, x) if is_on else cube(x)

    monkeypatch.setattr(switch, "ON", is_on)
    for way in compiled, fusion.compiled_as_one_kernel, fusion.compiled_for_one_core:
        assert way(cube)(X).tolist() == [0, 1, 8]
        assert jax.grad(way(cube))(2.0) == 12
    assert jax.grad(lambda x: jax.vmap(batched)(x).sum())(X).tolist() == [0, 3, 12]


@when_on
def test_only_a_cpu_takes_the_members_one_by_one(monkeypatch):
    def double(x):
        return members.member_by_member(lambda y: 2 * y, x) if members.are_mapped(x) else 2 * x

    program = str(jax.make_jaxpr(jax.vmap(double))(X))
    assert "scan" in program and program.count("mul") == 1
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert "scan" not in str(jax.make_jaxpr(jax.vmap(double))(X))


@when_on
def test_an_option_that_xla_refuses_costs_only_speed(monkeypatch):
    monkeypatch.setattr(fusion, "_SOON_COMPILED", {"xla_no_such_option": "true"})
    assert fusion.compiled_as_one_kernel(lambda x: 2 * x)(X).tolist() == [0, 2, 4]


@when_on
def test_a_users_error_comes_once_and_leaves_fusion_on(monkeypatch):
    calls, marks = [], []

    def fail(x):
        calls.append(x)
        raise ValueError("mine")

    @fusion.compiled_as_one_kernel
    def apply(function, x):
        return function(x)

    with pytest.raises(jax.errors.JaxRuntimeError, match="mine"):
        apply(lambda x: jax.pure_callback(fail, x, x), X)
    with pytest.raises(ValueError, match="mine"):
        apply(fail, X)
    assert len(calls) == 2
    monkeypatch.setattr(fusion, "set_xla_metadata", lambda x, **mark: marks.append(mark) or x)
    assert apply(lambda x: x + 1, X).tolist() == [1, 2, 3] and marks


UNTESTED_RELEASE = """
import os, pathlib, sys
import jax, jax.extend.core, numpy as np

jax.__version__ = "9.0.0"
for name in "xla_metadata", "serialize_executable":
    sys.modules[f"jax.experimental.{name}"] = None
del jax.extend.core.get_opaque_trace_state, jax.extend.core.find_top_trace
import vamjax as vj

vj.configure(cache=sys.argv[1])
start = vj.Distribution.monodisperse(vj.Grid.geometric(1e-2, 2.0, cells=8), 1.0)

def left(k):
    return vj.solve(vj.Removal(lambda x: k + 0 * x), start, [1.0]).moment(0)[0] / start.moment(0)

k = np.array([1.0, 2.0])
found = [left(1.0), -jax.grad(left)(1.0), *jax.vmap(left)(k)]
np.testing.assert_allclose(found, np.exp([-1, -1, -1, -2]), rtol=1e-5)
assert "XLA_FLAGS" not in os.environ
assert not list(pathlib.Path(sys.argv[1], "vamjax-executables").iterdir())
"""


@pytest.mark.study
def test_an_untested_release_of_jax_gets_no_flag_and_gives_right_answers(tmp_path):
    unset = "XLA_FLAGS", "VAMJAX_JAX_INTERNALS"
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    subprocess.run([sys.executable, "-c", UNTESTED_RELEASE, tmp_path], env=environment, check=True)


def test_no_other_folder_uses_the_unstable_parts():
    package = Path(switch.__file__).parents[1]
    unstable = re.compile(
        r"\bjax\.(_src|core\.(?!Tracer)|extend|interpreters|experimental)|XLA_FLAGS"
    )
    outside = [path for path in package.rglob("*.py") if path.parent.name != "_runtime"]
    assert {path.name for path in outside if unstable.search(path.read_text("utf-8"))} <= {
        "jumps.py"
    }
