"""Traced programs as data: what they compute, and how they are taken apart.

Right answers depend on this, so it is not behind the switch. Should a release of JAX change what it
uses, the result is an ordinary exception.
"""

import hashlib
import uuid
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jax.extend.core import ClosedJaxpr, Jaxpr
from jaxtyping import Array, ArrayLike

from .._core.trees import is_numeric

Atom = core.Var | core.Literal

_STEPWISE = {"sign", "floor", "ceil", "round"}
_COMPARISONS = {"lt", "le", "gt", "ge", "sign"}
_WITH_RULES = {"custom_jvp_call", "custom_vjp_call"}
_callbacks: dict[Hashable, str] = {}


def digest(pieces: Iterable[object]) -> str:
    """A hash of arrays and of anything with a stable `repr`, the same in every process."""
    total = hashlib.sha256()
    for piece in pieces:
        if is_numeric(piece):
            array = np.asarray(piece)
            piece = array.dtype.name, array.shape, hashlib.sha256(array.tobytes()).hexdigest()
        total.update(f"{piece!r};".encode())
    return total.hexdigest()


def contents(node: object, other: Callable[[object], str] | None = None) -> Iterator[object]:
    """The operations and constants of a traced program, and what `other` says of all else in it.

    A function is known by what it computes: its name and source would miss the values that it
    closes over, and a printed jaxpr holds addresses and leaves out arrays.
    """
    if isinstance(node, ClosedJaxpr):  # from JAX 0.12 on, every Jaxpr is one
        yield from contents(list(node.consts))
        yield from _operations(node.jaxpr, other)
    elif isinstance(node, Jaxpr):
        yield from _operations(node, other)
    elif isinstance(node, tuple | list):
        yield len(node)
        for item in node:
            yield from contents(item, other)
    elif isinstance(node, int | str | np.dtype):
        yield node
    elif is_numeric(node) or hasattr(node, "__array__"):
        yield np.asarray(node)
    elif other:
        yield other(node)


def _operations(jaxpr: Jaxpr, other: Callable[[object], str] | None) -> Iterator[object]:
    numbers = {variable: i for i, variable in enumerate([*jaxpr.constvars, *jaxpr.invars])}

    def operands(atoms: Iterable[Atom]) -> list[object]:
        return [np.asarray(a.val) if isinstance(a, core.Literal) else numbers[a] for a in atoms]

    for equation in jaxpr.eqns:
        yield (name := equation.primitive.name)
        yield from operands(equation.invars)
        parameters = sorted(item for item in equation.params.items() if item[0] != "name")
        yield from contents(parameters, None if name in _WITH_RULES else other)
        numbers |= {variable: len(numbers) + i for i, variable in enumerate(equation.outvars)}
    yield from operands(jaxpr.outvars)


def equations(jaxpr: Jaxpr) -> Iterator[core.JaxprEqn]:
    """All operations, nested ones included."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in core.jaxprs_in_params(equation.params):
            yield from equations(inner)


def identity(program: ClosedJaxpr, order: int = 2) -> str:
    """Equal for programs with the same values, and the same derivatives up to this order.

    If that cannot be told it is unlike any other, which is slow but never stale.
    """
    try:
        parts = [*map(str, program.in_avals), *contents(program, _described)]
        for equation in equations(program.jaxpr) if order else ():
            if equation.primitive.name in _WITH_RULES and equation.outvars:
                parts.append(identity(_rule(equation, program.jaxpr), order - 1))
        return digest(parts)
    except Exception:  # it closes over values that are being traced, or a rule fails
        return uuid.uuid4().hex


def _described(parameter: object) -> str:
    """What is called when the program runs has no text, so it is known as the same object."""
    text = repr(parameter)
    if " at 0x" in text or (callable(parameter) and not isinstance(parameter, jax.sharding.Mesh)):
        return _callbacks.setdefault(parameter, uuid.uuid4().hex)
    return text


def _rule(equation: core.JaxprEqn, within: Jaxpr) -> ClosedJaxpr:
    """A rule for a derivative is Python that has not run yet. This is what it computes now."""
    inputs = [core.Var(atom.aval) for atom in equation.invars]
    alone = part(within, inputs, equation.outvars, [equation.replace(invars=[*inputs])])

    def derivative(*values: Array) -> object:
        floats, others = eqx.partition(values, eqx.is_inexact_array)

        def run(floats: tuple[Array, ...]) -> object:
            return eqx.filter(evaluate(alone, *eqx.combine(floats, others)), eqx.is_inexact_array)

        if equation.primitive.name == "custom_jvp_call":
            return jax.jvp(run, (floats,), (floats,))
        results, pullback = jax.vjp(run, floats)
        return results, pullback(results)

    return jax.make_jaxpr(derivative)(*(variable.aval for variable in inputs))


def part(
    jaxpr: Jaxpr, inputs: Sequence[core.Var], outputs: Sequence[Atom], body: Sequence[core.JaxprEqn]
) -> Jaxpr:
    """A program of these operations from `jaxpr`. Its constants, too, are among the inputs."""
    debug_info = jaxpr.debug_info.with_unknown_names()
    return Jaxpr([], list(inputs), list(outputs), list(body), jaxpr.effects, debug_info)


def evaluate(jaxpr: Jaxpr, *inputs: ArrayLike) -> list[Array]:
    return core.jaxpr_as_fun(ClosedJaxpr(jaxpr, []))(*inputs)


def with_constants_as_inputs(program: ClosedJaxpr) -> tuple[Jaxpr, list[Array]]:
    """The program with the numbers in it as its first inputs, and those numbers."""
    jaxpr = program.jaxpr
    variables, values = list(jaxpr.constvars), list(program.consts)

    def lifted(atom: Atom) -> Atom:
        if not (isinstance(atom, core.Literal) and _is_float(atom)):
            return atom
        variables.append(core.Var(atom.aval))
        values.append(np.asarray(atom.val, atom.aval.dtype))  # type: ignore[attr-defined]
        return variables[-1]

    body = [equation.replace(invars=list(map(lifted, equation.invars))) for equation in jaxpr.eqns]
    outputs = list(map(lifted, jaxpr.outvars))
    return part(jaxpr, [*variables, *jaxpr.invars], outputs, body), values


def thresholds(jaxpr: Jaxpr) -> frozenset[int]:
    """The inputs that matter only through comparisons, so that every derivative by them is 0."""
    own = [frozenset([i]) for i in range(len(jaxpr.invars))]
    reaching, smooth = (
        frozenset().union(*_sources(jaxpr, own, smoothly)) for smoothly in (False, True)
    )
    return frozenset(i for i in reaching - smooth if _is_float(jaxpr.invars[i]))


def _sources(jaxpr: Jaxpr, inputs: list[frozenset[int]], smoothly: bool) -> list[frozenset[int]]:
    """For each output, the labels of the inputs that it depends on."""
    known = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(atoms: Iterable[Atom]) -> list[frozenset[int]]:
        return [
            known.get(a, frozenset()) if isinstance(a, core.Var) else frozenset() for a in atoms
        ]

    for equation in jaxpr.eqns:
        if equation.primitive.name == "jit":
            results = _sources(equation.params["jaxpr"].jaxpr, read(equation.invars), smoothly)
        else:
            results = [frozenset().union(*read(equation.invars))] * len(equation.outvars)
        for variable, result in zip(equation.outvars, results, strict=True):
            is_smooth = _is_float(variable) and equation.primitive.name not in _STEPWISE
            known[variable] = result if is_smooth or not smoothly else frozenset()
    return read(jaxpr.outvars)


def margins_of(program: ClosedJaxpr, arguments: Sequence[Array]) -> list[Array]:
    """a − b for each comparison of floats a and b, here and in what is called by `jit`."""

    def is_wanted(step: core.JaxprEqn) -> bool:
        name = step.primitive.name
        return name == "jit" or (name in _COMPARISONS and _is_float(step.invars[0]))

    steps = list(filter(is_wanted, program.jaxpr.eqns))
    exposed = program.jaxpr.replace(outvars=[operand for step in steps for operand in step.invars])
    values, found = iter(core.jaxpr_as_fun(ClosedJaxpr(exposed, program.consts))(*arguments)), []
    for step in steps:
        operands = [jnp.asarray(next(values)) for _ in step.invars]
        if step.primitive.name == "jit":
            found += margins_of(step.params["jaxpr"], operands)
        else:
            found.append(jnp.ravel(operands[0] - sum(operands[1:])))
    return found


def _is_float(atom: Atom) -> bool:
    return getattr(getattr(atom.aval, "dtype", None), "kind", None) == "f"
