"""Traced programs as data: what they compute, as a value that can be compared."""

import hashlib
from collections.abc import Hashable, Iterable, Iterator

import numpy as np
from jax.extend import core
from jaxtyping import Array

from .._core.trees import is_numeric

_STEPWISE = {"sign", "floor", "ceil", "round"}


def digest(pieces: Iterable[object]) -> str:
    """A hash of arrays and of anything with a stable `repr`, the same in every process."""
    total = hashlib.sha256()
    for piece in pieces:
        if is_numeric(piece):
            array = np.asarray(piece)
            piece = array.dtype.name, array.shape, hashlib.sha256(array.tobytes()).hexdigest()
        total.update(f"{piece!r};".encode())
    return total.hexdigest()


def contents(node: object) -> Iterator[object]:
    """The operations and constants of a traced program, for `digest`.

    A function is known by what it computes: its name and source would miss the values that it
    closes over, and a printed jaxpr holds addresses and leaves out arrays.
    """
    if isinstance(node, core.ClosedJaxpr):  # from JAX 0.12 on, every Jaxpr is one
        yield from contents(list(node.consts))
        yield from _operations(node.jaxpr)
    elif isinstance(node, core.Jaxpr):
        yield from _operations(node)
    elif isinstance(node, tuple | list):
        yield len(node)
        for item in node:
            yield from contents(item)
    elif isinstance(node, int | str | np.dtype):
        yield node
    elif is_numeric(node) or hasattr(node, "__array__"):
        yield np.asarray(node)


def _operations(jaxpr: core.Jaxpr) -> Iterator[object]:
    numbers = {variable: i for i, variable in enumerate([*jaxpr.constvars, *jaxpr.invars])}

    def operands(atoms: Iterable[core.Var | core.Literal]) -> list[object]:
        return [np.asarray(a.val) if isinstance(a, core.Literal) else numbers[a] for a in atoms]

    for equation in jaxpr.eqns:
        yield equation.primitive.name
        yield from operands(equation.invars)
        yield from contents(sorted(item for item in equation.params.items() if item[0] != "name"))
        numbers |= {variable: len(numbers) + i for i, variable in enumerate(equation.outvars)}
    yield from operands(jaxpr.outvars)


def equations(jaxpr: core.Jaxpr) -> Iterator[core.JaxprEqn]:
    """All operations, nested ones included."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in core.jaxprs_in_params(equation.params):
            yield from equations(inner)


def identity(jaxpr: core.Jaxpr) -> Hashable:
    """Equal for programs that compute the same from the same inputs, within this process."""
    inputs = [variable.aval for variable in (*jaxpr.constvars, *jaxpr.invars)]
    callbacks = [e.params["callback"] for e in equations(jaxpr) if "callback" in e.params]
    return digest(contents(jaxpr)), *inputs, *callbacks


def with_constants_as_inputs(program: core.ClosedJaxpr) -> tuple[core.Jaxpr, list[Array]]:
    """The program with the numbers in it as its first inputs, and those numbers."""
    jaxpr = program.jaxpr
    variables, values = list(jaxpr.constvars), list(program.consts)

    def lifted(atom: core.Var | core.Literal) -> core.Var | core.Literal:
        if not (isinstance(atom, core.Literal) and _is_float(atom)):
            return atom
        variables.append(core.Var(atom.aval))
        values.append(np.asarray(atom.val, atom.aval.dtype))  # type: ignore[attr-defined]
        return variables[-1]

    body = [equation.replace(invars=list(map(lifted, equation.invars))) for equation in jaxpr.eqns]
    outputs = list(map(lifted, jaxpr.outvars))
    inputs = [*variables, *jaxpr.invars]
    debug_info = jaxpr.debug_info.with_unknown_names()
    return core.Jaxpr([], inputs, outputs, body, jaxpr.effects, debug_info), values


def thresholds(jaxpr: core.Jaxpr) -> frozenset[int]:
    """The inputs that matter only through comparisons, so that every slope by them is 0."""
    own = [frozenset([i]) for i in range(len(jaxpr.invars))]
    reaching, sloping = (
        frozenset().union(*_sources(jaxpr, own, smoothly)) for smoothly in (False, True)
    )
    return frozenset(i for i in reaching - sloping if _is_float(jaxpr.invars[i]))


def _sources(
    jaxpr: core.Jaxpr, inputs: list[frozenset[int]], smoothly: bool
) -> list[frozenset[int]]:
    """For each output, the labels of the inputs that it depends on."""
    known = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(atoms: Iterable[core.Var | core.Literal]) -> list[frozenset[int]]:
        return [
            known.get(a, frozenset()) if isinstance(a, core.Var) else frozenset() for a in atoms
        ]

    for equation in jaxpr.eqns:
        if equation.primitive.name == "jit":
            results = _sources(equation.params["jaxpr"].jaxpr, read(equation.invars), smoothly)
        else:
            results = [frozenset().union(*read(equation.invars))] * len(equation.outvars)
        for variable, result in zip(equation.outvars, results, strict=True):
            slopes = _is_float(variable) and equation.primitive.name not in _STEPWISE
            known[variable] = result if slopes or not smoothly else frozenset()
    return read(jaxpr.outvars)


def _is_float(atom: core.Var | core.Literal) -> bool:
    return getattr(getattr(atom.aval, "dtype", None), "kind", None) == "f"
