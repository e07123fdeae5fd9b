"""A function of a few changing numbers, with all that does not depend on them computed once.

The function is traced, and its operations are sorted into those that the numbers reach and those
that they do not. The latter run now. So a term whose rate changes keeps its table of fragments,
whoever wrote it.
"""

import math
from collections.abc import Callable
from typing import Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jaxtyping import Array, Float, PyTree

from .programs import Atom, evaluate, part

T = TypeVar("T")


class Staged(eqx.Module, Generic[T]):
    """`function`, for `count` numbers."""

    _early: list[Array]
    _rest: PyTree  # what is no array in the result
    _late: core.Jaxpr = eqx.field(static=True)
    _structure: jax.tree_util.PyTreeDef = eqx.field(static=True)
    _changing: tuple[bool, ...] = eqx.field(static=True)

    def __init__(self, function: Callable[[Array], T], count: int) -> None:
        rests = []

        def arrays(numbers: Array) -> PyTree:
            found, rest = eqx.partition(function(numbers), eqx.is_array)
            rests.append(rest)
            return found

        program, shapes = jax.make_jaxpr(arrays, return_shape=True)(jnp.ones(count))
        jaxpr = program.jaxpr
        reached, early, late = set(jaxpr.invars), list[core.JaxprEqn](), list[core.JaxprEqn]()
        for equation in jaxpr.eqns:
            is_late = not reached.isdisjoint(_variables(equation.invars))
            (late if is_late else early).append(equation)
            reached.update(equation.outvars if is_late else ())
        read = _variables([*(atom for e in late for atom in e.invars), *jaxpr.outvars])
        kept = [variable for variable in dict.fromkeys(read) if variable not in reached]
        self._early = evaluate(part(jaxpr, jaxpr.constvars, kept, early), *program.consts)
        self._late = part(jaxpr, [*kept, *jaxpr.invars], jaxpr.outvars, late)
        self._rest, self._structure = rests[0], jax.tree.structure(shapes)
        self._changing = tuple(not reached.isdisjoint(_variables([a])) for a in jaxpr.outvars)

    def __call__(self, numbers: Float[Array, " count"]) -> T:
        return eqx.combine(self._arrays(numbers), self._rest)

    def _arrays(self, numbers: Array) -> PyTree:
        arrays = evaluate(self._late, *self._early, numbers)
        return jax.tree.unflatten(self._structure, map(jnp.asarray, arrays))

    @property
    def changing_size(self) -> int:
        """How many numbers of the result depend on the argument."""
        outputs = zip(self._late.outvars, self._changing, strict=True)
        shapes = [getattr(atom.aval, "shape", ()) for atom, changes in outputs if changes]
        return sum(map(math.prod, shapes))

    def tabulated(self, rows: Float[Array, "rows count"]) -> "Tabulated[T]":
        """The result for each of these arguments."""
        changes = jax.tree.unflatten(self._structure, self._changing)

        def split(numbers: Array) -> tuple[PyTree, PyTree]:
            return eqx.partition(self._arrays(numbers), changes)

        return Tabulated(
            lax.map(lambda row: split(row)[0], rows), eqx.combine(split(rows[0])[1], self._rest)
        )


class Tabulated(eqx.Module, Generic[T]):
    _rows: PyTree
    _common: PyTree

    def __call__(self, row: Array) -> T:
        return eqx.combine(jax.tree.map(lambda x: x[row], self._rows), self._common)


def _variables(atoms: list[Atom]) -> list[core.Var]:
    return [atom for atom in atoms if isinstance(atom, core.Var)]
