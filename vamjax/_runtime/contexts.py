"""What JAX is doing around a call. It has no stable way to ask, so a doubt only costs speed."""

from collections.abc import Hashable

import jax
from jax.extend import core

try:
    from jax._src.config import trace_context
    from jax.extend.core import get_opaque_trace_state

    with jax.core.eval_context():
        _OUTERMOST = get_opaque_trace_state()
except (ImportError, AttributeError, TypeError):
    _OUTERMOST = None


def is_outermost() -> bool:
    """Whether this is certain to run outside `jit`, `vmap` and `grad`."""
    return _OUTERMOST is not None and get_opaque_trace_state() == _OUTERMOST


def is_on_cpu() -> bool:
    """Whether the default device, on which a call runs unless its arrays say otherwise, is one."""
    device = jax.config.jax_default_device or jax.default_backend()  # type: ignore[attr-defined]
    return getattr(device, "platform", device) == "cpu"


def current_options() -> Hashable:
    """Those on which `jax.jit` would trace again. Ask only where `is_outermost`."""
    return trace_context()


def is_linearising() -> bool:
    """Whether the innermost thing that happens to this call is a derivative in reverse mode."""
    return type(_innermost()).__name__ == "LinearizeTrace"


def is_linearised(leaf: object) -> bool:
    """Whether the innermost thing that happens to this value is a derivative in reverse mode."""
    return type(leaf).__name__ == "LinearizeTracer"


def is_known(leaf: object) -> bool:
    """Whether this is a plain value, or one that a single `jax.grad` follows outside `jit`."""
    value = getattr(leaf, "primal", leaf) if is_linearised(leaf) else leaf
    return not isinstance(value, jax.core.Tracer)


def is_mapped(leaf: object) -> bool:
    """Whether the innermost thing that happens to this call is a `vmap` over this value."""
    return type(leaf).__name__ == "BatchTracer" and getattr(leaf, "_trace", False) is _innermost()


def _innermost() -> object:
    return core.find_top_trace(()) if hasattr(core, "find_top_trace") else None
