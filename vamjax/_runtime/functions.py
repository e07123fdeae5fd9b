"""Compiled functions whose code outlasts the process, for values and for gradients."""

import contextlib
import dataclasses
import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import Array, PyTree

from .._core.trees import is_numeric, moving_and_fixed
from . import executables
from .contexts import current_options, is_known, is_linearised, is_linearising, is_outermost
from .keys import key_of
from .linear import linear

P = ParamSpec("P")
T = TypeVar("T")
Structure = tuple[tuple[object, ...], PyTreeDef]
"""The leaves that are no numbers, with None in place of those that are, and the tree."""

_REMEMBERED = 512


def compiled(function: Callable[P, T], **jit_options: Any) -> Callable[P, T]:
    """`jax.jit` for any pytrees of arguments.

    Unlike `equinox.filter_jit` it traces Python floats, so a new value never recompiles, and it
    adds microseconds to a call, which matters when a whole solve takes a few hundred.
    """
    runner = _Runner(function, jit_options)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:  # unlike the runner, it can be a method
        return runner(*args, **kwargs)

    return call


def inlined(function: Callable[P, T]) -> Callable[P, T]:
    """`compiled`, for a few operations: within a larger function they leave no call behind."""
    return compiled(function, inline=True)


@dataclasses.dataclass(eq=False)
class _Runner:
    function: Callable[..., PyTree]
    options: str  # of `jax.jit`, for the key

    def __init__(self, function: Callable[..., PyTree], jit_options: dict[str, Any]) -> None:
        def run(data: list[object], structure: Structure) -> PyTree:
            leaves = [d if s is None else s for d, s in zip(data, structure[0], strict=True)]
            args, kwargs = jax.tree.unflatten(structure[1], leaves)
            return function(*args, **kwargs)

        run.__name__ = getattr(function, "__name__", "run")
        self.function, self.options = function, repr(jit_options)
        self._jitted = jax.jit(run, static_argnums=1, **jit_options)
        self._executables: dict[Hashable, jax.stages.Compiled | None] = {}
        self._lock = threading.Lock()

    def __call__(self, *args: PyTree, **kwargs: PyTree) -> PyTree:
        data, structure = _split((args, kwargs))
        if not is_outermost():
            if is_linearising() and all(map(is_known, data)) and key_of(self, structure):
                return _with_kept_gradient((args, kwargs), runner=self)
        elif executables.are_kept() and (kept := self._kept(data, structure)):
            return kept(data)
        return self._jitted(data, structure)

    def once(self, arguments: PyTree) -> PyTree:
        """The call, with derivatives left to JAX."""
        args, kwargs = arguments
        return self(*args, **kwargs) if is_outermost() else self._jitted(*_split(arguments))

    def _kept(self, data: list[object], structure: Structure) -> jax.stages.Compiled | None:
        places = frozenset(x.sharding for x in data if isinstance(x, jax.Array))
        call = structure, current_options(), places, *map(_type, data)
        with contextlib.suppress(KeyError):
            return self._executables[call]
        with self._lock:  # threads that need the same code compile it once
            if len(self._executables) > _REMEMBERED:
                self._executables.clear()
            if call not in self._executables:
                key, lowered = key_of(self, structure), lambda: self._jitted.lower(data, structure)
                made = executables.executable(key, data, lowered) if key else None
                self._executables[call] = made
            return self._executables[call]


def _split(arguments: PyTree) -> tuple[list[object], Structure]:
    leaves, tree = jax.tree.flatten(arguments)
    data = [leaf if is_numeric(leaf) else None for leaf in leaves]
    others = (leaf if d is None else None for leaf, d in zip(leaves, data, strict=True))
    return data, (tuple(others), tree)


def _type(number: object) -> object:
    if isinstance(number, jax.Array | np.ndarray | np.generic):
        return number.shape, number.dtype, getattr(number, "weak_type", False)
    return type(number)


# Outside `jit`, `jax.grad` would trace a function to split it into a forward and a backward pass.
# Here each pass is a compiled function of plain values instead, and so can be kept.


@eqx.filter_custom_jvp
def _with_kept_gradient(arguments: PyTree, *, runner: _Runner) -> PyTree:
    return runner.once(arguments)


@_with_kept_gradient.def_jvp
def _(primals: PyTree, tangents: PyTree, *, runner: _Runner) -> tuple[PyTree, PyTree]:
    (arguments,), (tangent,) = primals, tangents
    moving, fixed = moving_and_fixed(arguments, tangent)
    with jax.core.eval_context():
        y, rest, residuals = _forward(runner, moving, fixed)

    def pushed(known: PyTree, dx: PyTree) -> PyTree:
        moving, fixed, y, _ = known
        return _pushed(runner, moving, fixed, y, dx)

    def pulled(known: PyTree, dy: PyTree) -> PyTree:
        moving, fixed, _, residuals = known
        return _backward(runner, moving, fixed, residuals, dy)

    dy = linear(pushed, pulled, (moving, fixed, y, residuals), tangent, like=y)
    return eqx.combine(y, rest), dy


def _linearised(runner: _Runner, moving: PyTree, fixed: PyTree) -> tuple[PyTree, PyTree, PyTree]:
    """The results that have a derivative, their pullback, and the other results."""

    def results(moving: PyTree) -> tuple[PyTree, PyTree]:
        return eqx.partition(runner.once(eqx.combine(moving, fixed)), is_linearised)

    return jax.vjp(results, moving, has_aux=True)


@compiled
def _forward(runner: _Runner, moving: PyTree, fixed: PyTree) -> tuple[PyTree, PyTree, list[Array]]:
    y, pullback, rest = _linearised(runner, moving, fixed)
    return y, rest, jax.tree.leaves(eqx.filter(pullback, eqx.is_array))


@compiled
def _backward(
    runner: _Runner, moving: PyTree, fixed: PyTree, residuals: list[Array], dy: PyTree
) -> list[Array]:
    """Only the shape of the forward pass is used, so XLA does not repeat it."""
    y, pullback, _ = _linearised(runner, moving, fixed)
    arrays, others = eqx.partition(pullback, eqx.is_array)
    pullback = eqx.combine(jax.tree.unflatten(jax.tree.structure(arrays), residuals), others)
    dx = pullback(eqx.combine(dy, jax.tree.map(jnp.zeros_like, y)))
    return jax.tree.leaves(dx)  # their tree may hold a user's function, which cannot be stored


@compiled
def _pushed(runner: _Runner, moving: PyTree, fixed: PyTree, y: PyTree, dx: PyTree) -> PyTree:
    """For `jax.linearize`, which starts as reverse mode does and then goes forward."""
    dy = jax.jvp(lambda x: runner.once(eqx.combine(x, fixed)), (moving,), (dx,))[1]
    return moving_and_fixed(dy, y)[0]
