"""Experimental parts of JAX buy speed, and nothing else depends on them."""

import importlib.util
import sys

import jax
import numpy as np
import pytest

import vamjax as vj
from vamjax._runtime import contexts, fusion

X = np.arange(3.0)


def fresh(loaded):
    spec = importlib.util.find_spec(loaded.__name__)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def doubles(module):
    return module.compiled_as_one_kernel(lambda x: 2 * x)(X).tolist() == [0, 2, 4]


@pytest.mark.parametrize("name", ["experimental.xla_metadata", "interpreters.partial_eval"])
def test_a_missing_module_costs_only_speed(name, monkeypatch):
    monkeypatch.setitem(sys.modules, f"jax.{name}", None)
    assert doubles(fresh(fusion))


def test_a_missing_function_costs_only_speed(monkeypatch):
    monkeypatch.delattr("jax.extend.core.jaxprs_in_params")
    assert doubles(fresh(fusion))
    monkeypatch.delattr("jax.extend.core.get_opaque_trace_state")
    assert not fresh(contexts).is_outermost()


def test_an_option_that_xla_lacks_costs_only_speed():
    module = fresh(fusion)
    module._NO_LIBRARY = {"xla_no_such_option": "true"}
    assert doubles(module)


def test_options_that_jax_lacks_cost_only_speed(monkeypatch, tmp_path):
    update = jax.config.update

    def only_x64(name, value):
        update(name if name == "jax_enable_x64" else "jax_no_such_option", value)

    monkeypatch.setattr(jax.config, "update", only_x64)
    monkeypatch.delattr(type(jax.config), "jax_num_cpu_devices")
    vj.configure(cache=tmp_path)
    assert doubles(fusion)
    vj.configure(cache=False)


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
