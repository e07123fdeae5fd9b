"""What JAX is doing around a call. With the switch off the answer is no, which only costs speed."""

from collections.abc import Hashable

import jax
from jax.extend import core

from . import switch

if switch.ON:
    from jax._src.config import trace_context

    with jax.core.eval_context():
        _OUTERMOST = core.get_opaque_trace_state()


def is_outermost() -> bool:
    """Whether this is certain to run outside `jit`, `vmap` and `grad`."""
    return switch.ON and core.get_opaque_trace_state() == _OUTERMOST


def is_on_cpu() -> bool:
    """Whether the default device, on which a call runs unless its arrays say otherwise, is one."""
    device = jax.config.jax_default_device or jax.default_backend()  # type: ignore[attr-defined]
    return getattr(device, "platform", device) == "cpu"


def is_being_compiled() -> bool:
    """Whether operations are being recorded, as under `jit` or `scan`, and not carried out."""
    return not is_outermost() and isinstance(jax.device_put(0), jax.core.Tracer)


def current_options() -> Hashable:
    """Those on which `jax.jit` would trace again. Ask only where `is_outermost`."""
    return trace_context()


def is_linearising() -> bool:
    """Whether the innermost thing that happens to this call is a derivative in reverse mode."""
    return switch.ON and type(core.find_top_trace(())).__name__ == "LinearizeTrace"


def is_linearised(leaf: object) -> bool:
    """Whether the innermost thing that happens to this value is a derivative in reverse mode."""
    return type(leaf).__name__ == "LinearizeTracer"


def is_known(leaf: object) -> bool:
    """Whether this is a plain value, or one that a single `jax.grad` follows outside `jit`."""
    value = getattr(leaf, "primal", leaf) if is_linearised(leaf) else leaf
    return not isinstance(value, jax.core.Tracer)


def is_mapped(leaf: object) -> bool:
    """Whether the innermost thing that happens to this call is a `vmap` over this value."""
    is_batch = switch.ON and type(leaf).__name__ == "BatchTracer"
    return is_batch and getattr(leaf, "_trace", None) is core.find_top_trace(())
