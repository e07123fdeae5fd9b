"""One time loop for values, and another for each way of differentiating them.

Diffrax has an adjoint for forward mode, one for reverse mode, and a slow one for both, and wants
to be told beforehand. JAX does not know beforehand: it first asks for the linear map between
tangents, and only later evaluates that map (forward mode) or transposes it (reverse mode). So the
map is kept as one `linear` operation, which takes the right adjoint when it learns its use.
"""

import functools
from collections.abc import Callable

import diffrax
import equinox as eqx
import jax
from jax import lax
from jaxtyping import Array, PyTree

from ..._core.trees import moving_and_fixed
from ..._runtime.linear import linear

Loop = Callable[[PyTree, diffrax.AbstractAdjoint, bool], tuple[Array, PyTree]]
"""From its inputs, an adjoint and whether to step carefully: the values, and what has no slope."""

_FORWARD, _BOTH = diffrax.ForwardMode(), diffrax.DirectAdjoint()


@eqx.filter_custom_jvp
def differentiable(
    inputs: PyTree, *, loop: Loop, adjoint: diffrax.AbstractAdjoint, careful: bool
) -> tuple[Array, PyTree]:
    """Run `loop`. Its steps are careful when it is differentiated, and if `careful`, always."""
    return loop(inputs, _FORWARD, careful)


@differentiable.def_jvp
def _with_tangents(
    primals: PyTree,
    tangents: PyTree,
    *,
    loop: Loop,
    adjoint: diffrax.AbstractAdjoint,
    careful: bool,
) -> tuple[PyTree, PyTree]:
    (inputs,), (tangent,) = primals, tangents
    moving, fixed = moving_and_fixed(inputs, tangent)
    fixed, structure = eqx.partition(fixed, eqx.is_array)

    def run(
        adjoint: diffrax.AbstractAdjoint, fixed: PyTree, moving: PyTree
    ) -> tuple[Array, PyTree]:
        return loop(eqx.combine(moving, fixed, structure), adjoint, True)

    if isinstance(adjoint, diffrax.RecursiveCheckpointAdjoint):
        values, slopes, rest = _in_either_mode(run, adjoint, fixed, moving, tangent)
    else:
        chosen = functools.partial(run, adjoint, fixed)
        values, slopes, rest = jax.jvp(chosen, (moving,), (tangent,), has_aux=True)
    return (values, rest), (slopes, jax.tree.map(lambda _: None, rest))


def _in_either_mode(
    run: Callable[..., tuple[Array, PyTree]],
    reverse: diffrax.AbstractAdjoint,
    fixed: PyTree,
    moving: PyTree,
    tangent: PyTree,
) -> tuple[Array, Array, PyTree]:
    def values(adjoint: diffrax.AbstractAdjoint, fixed: PyTree) -> Callable[[PyTree], Array]:
        return lambda moving: run(adjoint, fixed, moving)[0]

    def pushed(
        adjoint: diffrax.AbstractAdjoint, fixed: PyTree, moving: PyTree, dx: PyTree
    ) -> Array:
        return jax.jvp(values(adjoint, fixed), (moving,), (dx,))[1]

    def pulled(fixed: PyTree, moving: PyTree, dy: Array) -> PyTree:
        return jax.vjp(values(_BOTH, fixed), moving)[1](dy)[0]

    def forward(known: PyTree, dx: PyTree) -> Array:
        arguments = *known[:2], dx
        quick = pushed(_FORWARD, *lax.stop_gradient(arguments))
        return _sloped_like(arguments, quick, function=functools.partial(pushed, _BOTH))

    def backward(known: PyTree, dy: Array) -> PyTree:
        fixed, moving, pullback = known
        return _sloped_like(
            (fixed, moving, dy), pullback(lax.stop_gradient(dy))[0], function=pulled
        )

    still = functools.partial(run, reverse, lax.stop_gradient(fixed))
    result, pullback, rest = jax.vjp(still, lax.stop_gradient(moving), has_aux=True)
    slopes = linear(forward, backward, (fixed, moving, pullback), tangent, like=result)
    result = _sloped_like((fixed, moving), result, function=lambda f, m: values(_BOTH, f)(m))
    return result, slopes, rest


@eqx.filter_custom_jvp
def _sloped_like(arguments: PyTree, value: PyTree, *, function: Callable[..., PyTree]) -> PyTree:
    """`value`, which is `function(*arguments)` found more quickly. For second derivatives."""
    return value


@_sloped_like.def_jvp
def _(primals: PyTree, tangents: PyTree, *, function: Callable[..., PyTree]) -> PyTree:
    return eqx.filter_jvp(function, primals[0], tangents[0])
