"""Run a small computation as one CPU kernel.

XLA hands the hundred tiny operations around a solve's loop to a thread pool, and for a small
grid waking the threads takes longer than the solve.
"""

import functools
import math
from collections.abc import Callable, Iterable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import ArrayLike, PyTree

from . import switch
from .contexts import is_on_cpu, is_outermost
from .functions import compiled
from .programs import equations

if switch.ON:
    from jax.experimental.xla_metadata import set_xla_metadata
    from jax.interpreters.partial_eval import dce_jaxpr

T = TypeVar("T")

_LARGEST_ARRAY = 20_000  # beyond this, threads and tuned matrix routines pay for themselves
_LARGEST_CONSTANT = 1000  # XLA aborts the process on one of 10 kB
# A single kernel cannot call the library that XLA hands sums and products to: leave it
# convolutions only.
_NO_LIBRARY = {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_CONVOLUTION"}
_ONE_THREAD = _NO_LIBRARY | {"xla_cpu_multi_thread_eigen": False}
# Measured: unrolling the loops of so large a kernel triples its compile time, and gains a tenth.
_SOON_COMPILED = _NO_LIBRARY | {"xla_backend_optimization_level": 1}
_NEED_THE_RUNTIME = ("sort", "top_k", "fft", "callback", "ffi", "custom_call", "conv_")


def compiled_as_one_kernel(function: Callable[..., T]) -> Callable[..., T]:
    """`compiled`, and fused where it is called directly on a CPU, and is small and simple."""
    unfused, kernel = compiled(function), functools.partial(_in_one_kernel, function)
    rough, tuned = (compiled(kernel, compiler_options=o) for o in (_NO_LIBRARY, _SOON_COMPILED))
    has_failed = False

    def call(*args: PyTree) -> T:
        nonlocal has_failed
        if has_failed or not (is_outermost() and is_on_cpu()):
            return unfused(*args)
        try:
            return (rough if jax.config.read("jax_disable_most_optimizations") else tuned)(*args)[0]
        except jax.errors.JaxRuntimeError:
            # What calls back into Python is never fused, and must not be run a second time.
            if not _is_suitable(jax.jit(lambda: unfused(*args))):
                raise
        result = unfused(*args)
        has_failed = True  # only now is it certain that fusion was at fault
        return result

    return call


def compiled_for_one_core(function: Callable[..., T]) -> Callable[..., T]:
    """`compiled`, for many small products: XLA writes them out, so that loops run as one kernel."""
    plain, tuned = compiled(function), compiled(function, compiler_options=_ONE_THREAD)
    return lambda *args: (tuned if is_outermost() and is_on_cpu() else plain)(*args)


def _is_suitable(call: "jax.stages.Wrapped") -> bool:
    program = call.trace().jaxpr
    live, _ = dce_jaxpr(program.jaxpr, used_outputs=True)
    return _are_small(program.consts) and all(map(_can_fuse, equations(live)))


def _in_one_kernel(function: Callable[..., T], *args: PyTree) -> tuple[T, jax.Array]:
    inputs = [leaf for leaf in jax.tree.leaves(args) if isinstance(leaf, jax.Array)]

    @jax.jit
    def call() -> tuple[T, jax.Array]:
        # XLA aborts the process if it finds that a kernel has no use for one of its inputs.
        return function(*args), sum(
            (x.ravel()[0].astype(float) for x in inputs if x.size), jnp.zeros(())
        )

    result, touched = call()
    if all(x.size for x in inputs) and _is_suitable(call):
        # The mark goes to the operation that made the value, which is the whole call.
        touched = set_xla_metadata(touched, xla_cpu_small_call="true", inlineable="false")
    return result, touched


def _are_small(constants: Iterable[ArrayLike]) -> bool:
    known = (c for c in constants if not isinstance(c, jax.core.Tracer))
    return all(np.size(c) < _LARGEST_CONSTANT for c in known)


def _can_fuse(equation: core.JaxprEqn) -> bool:
    name = equation.primitive.name
    if hasattr(jax.lax.linalg, f"{name}_p") or any(word in name for word in _NEED_THE_RUNTIME):
        return False
    if name.startswith("scatter") and equation.invars[1].aval.ndim > 1:  # type: ignore[attr-defined]
        return False  # only a scatter to a single place becomes a plain update
    literals = [atom.val for atom in equation.invars if isinstance(atom, core.Literal)]
    nested = [c for p in equation.params.values() for c in getattr(p, "consts", ())]
    if not _are_small(literals + nested):
        return False
    shapes = (getattr(variable.aval, "shape", ()) for variable in equation.outvars)
    return all(math.prod(shape) <= _LARGEST_ARRAY for shape in shapes)
