"""A linear map and its transpose as one JAX operation. Neither is traced until it is needed."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend import core
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree

Map = Callable[[PyTree, PyTree], PyTree]
_Flat = Callable[[list[Array], list[Any]], list[Array]]


def linear(forward: Map, backward: Map, known: PyTree, tangent: PyTree, *, like: PyTree) -> PyTree:
    """`forward(known, tangent)`. Its transpose is `backward`, which gets None for a zero array."""
    results, of_result = jax.tree.flatten(like)
    known, structure = eqx.partition(known, eqx.is_array)
    (constants, of_known), (tangents, of_tangent) = map(jax.tree.flatten, (known, tangent))

    def flat(function: Map, of_argument: jax.tree_util.PyTreeDef) -> _Flat:
        def call(constants: Sequence[Array], argument: Sequence[Array | None]) -> list[Array]:
            whole = eqx.combine(jax.tree.unflatten(of_known, constants), structure)
            return jax.tree.leaves(function(whole, jax.tree.unflatten(of_argument, argument)))

        return call

    found = _linear_p.bind(
        *constants,
        *tangents,
        forward=flat(forward, of_tangent),
        backward=flat(backward, of_result),
        count=len(constants),
        results=tuple(jax.core.ShapedArray(y.shape, y.dtype) for y in results),
    )
    return jax.tree.unflatten(of_result, found)


def _evaluate(*operands: Array, forward: _Flat, count: int, **_: Any) -> list[Array]:
    return forward(list(operands[:count]), list(operands[count:]))


def _transpose(dys: Any, *operands: Any, backward: _Flat, count: int, **_: Any) -> list[Any]:
    dys = [None if isinstance(dy, ad.Zero) else dy for dy in dys]
    if all(dy is None for dy in dys):
        return [None] * len(operands)
    pairs = zip(operands[count:], backward(list(operands[:count]), dys), strict=True)
    return [None] * count + [dx if ad.is_undefined_primal(x) else None for x, dx in pairs]


def _differentiate(operands: Any, tangents: Any, **parameters: Any) -> tuple[Any, list[Array]]:
    given = tuple(None if isinstance(dx, ad.Zero) else dx for dx in tangents)
    evaluate = functools.partial(_evaluate, **parameters)
    values, derivatives = eqx.filter_jvp(evaluate, tuple(operands), given)
    pairs = zip(values, derivatives, strict=True)
    return values, [jnp.zeros_like(y) if dy is None else dy for y, dy in pairs]


def _batch(
    operands: Any, axes: Any, *, forward: _Flat, backward: _Flat, count: int, results: Any
) -> tuple[list[Array], list[int]]:
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    tangents = [
        jnp.broadcast_to(dx, (size, *dx.shape)) if axis is None else jnp.moveaxis(dx, axis, 0)
        for dx, axis in zip(operands[count:], axes[count:], strict=True)
    ]
    along = list(axes[:count]), 0
    batched = _linear_p.bind(
        *operands[:count],
        *tangents,
        forward=jax.vmap(forward, along),
        backward=jax.vmap(backward, along),
        count=count,
        results=tuple(jax.core.ShapedArray((size, *y.shape), y.dtype) for y in results),
    )
    return batched, [0] * len(results)


_linear_p = core.Primitive("vamjax_linear")
_linear_p.multiple_results = True
_linear_p.def_impl(_evaluate)
_linear_p.def_abstract_eval(lambda *_, results, **__: results)
mlir.register_lowering(_linear_p, mlir.lower_fun(_evaluate, multiple_results=True))
ad.primitive_jvps[_linear_p] = _differentiate
ad.primitive_transposes[_linear_p] = _transpose
batching.primitive_batchers[_linear_p] = _batch
