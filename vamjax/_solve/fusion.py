"""Run a small computation as one CPU kernel.

XLA hands the hundred tiny operations around a solve's loop to a thread pool, and for a small
grid waking the threads takes longer than the solve.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core
from jax.interpreters.partial_eval import dce_jaxpr

_LARGEST_ARRAY = 4000  # XLA hands larger ones to a library that a single kernel cannot call
_NEED_THE_RUNTIME = ("sort", "top_k", "fft", "callback", "ffi", "custom_call", "conv_")


def in_one_kernel(function: Callable[[], Any]) -> Any:
    """The result of `function`, as one kernel if it is small and simple. Call under `jit`."""
    call = jax.jit(function)
    live, _ = dce_jaxpr(call.trace().jaxpr.jaxpr, used_outputs=True)
    suitable = all(map(_can_fuse, _equations(live)))
    *rest, last = jax.tree.leaves(result := call())
    if suitable and jax.default_backend() == "cpu":
        # The mark goes to the operation that made the value, which is the whole call.
        last = set_xla_metadata(last, xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(jax.tree.structure(result), [*rest, last])


def _equations(jaxpr: core.Jaxpr) -> Iterator[core.JaxprEqn]:
    for equation in jaxpr.eqns:
        yield equation
        for inner in core.jaxprs_in_params(equation.params):
            yield from _equations(inner)


def _can_fuse(equation: core.JaxprEqn) -> bool:
    name = equation.primitive.name
    if hasattr(jax.lax.linalg, f"{name}_p") or any(word in name for word in _NEED_THE_RUNTIME):
        return False
    if name.startswith("scatter") and equation.invars[1].aval.ndim > 1:  # type: ignore[attr-defined]
        return False  # only a scatter to a single place becomes a plain update
    shapes = (getattr(variable.aval, "shape", ()) for variable in equation.outvars)
    return all(math.prod(shape) <= _LARGEST_ARRAY for shape in shapes)
