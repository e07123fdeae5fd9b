"""The form of a call: all but its numbers, in words that mean the same in every process.

It is what `jax.jit` looks its code up by, with names in place of identities. A name stands for code
only in this package and in the libraries below, whose text or version is part of every key.
"""

import dataclasses
import enum
import functools
import sys
from collections.abc import Iterator
from types import FunctionType

import equinox as eqx
import jax
from jax.tree_util import PyTreeDef

from .._core.trees import is_numeric
from . import programs
from .traced import Program

LIBRARIES = ("jax", "jaxlib", "diffrax", "equinox", "optimistix", "lineax", "numpy", "scipy")
_NAMED = {"vamjax", "builtins", *LIBRARIES}


class _Unnameable(Exception):
    """It holds code that could differ in another process under the same name."""


def form_of(*things: object) -> str | None:
    """A digest, or None if a user's class or an unknown kind of object is among them."""
    try:
        return programs.digest(words(things))
    except _Unnameable:
        return None


@functools.singledispatch
def words(thing: object) -> Iterator[object]:
    yield from words(type(thing))
    if thing is None or isinstance(thing, int | str | enum.Enum) or is_numeric(thing):
        yield thing
    elif isinstance(thing, tuple | list):
        yield len(thing)
        for item in thing:
            yield from words(item)
    elif dataclasses.is_dataclass(thing):
        yield from words([getattr(thing, field.name, None) for field in dataclasses.fields(thing)])
    elif jax.tree.leaves(thing):  # else it is a mark, as Equinox has for "missing"
        raise _Unnameable
    else:
        yield from words(jax.tree.structure(thing))


@words.register
def _(structure: PyTreeDef) -> Iterator[object]:
    yield from words((structure.node_data(), structure.children()))


@words.register
def _(cls: type) -> Iterator[object]:
    found = getattr(sys.modules.get(cls.__module__), cls.__qualname__, None)
    is_named = found is cls or cls is type(None)
    yield _name(cls.__module__ if is_named else "", cls.__qualname__)
    if cls.__module__.startswith("vamjax.") and issubclass(cls, eqx.Module) and _is_patched(cls):
        raise _Unnameable


@words.register
def _(function: FunctionType) -> Iterator[object]:
    name = function.__code__.co_qualname  # `functools.wraps` forges the function's own
    yield _name("" if "<" in name else function.__globals__["__name__"], name)


@words.register
def _(function: functools.partial) -> Iterator[object]:  # type: ignore[type-arg]
    yield from words((function.func, function.args, list(function.keywords.items())))


@words.register
def _(program: Program) -> Iterator[object]:
    """A plain function of numbers is all in its operations. An object may do more than they show,
    and so may a rule for a derivative or a call back into Python."""
    is_plain = isinstance(program.code, FunctionType) and not vars(program.code)
    if program.jaxpr is None or not (is_plain and all(map(is_numeric, program.arguments))):
        raise _Unnameable
    names = [equation.primitive.name for equation in programs.equations(program.jaxpr)]
    if any("callback" in name or "custom" in name for name in names):
        raise _Unnameable
    yield from (str(program.jaxpr), len(program.arguments), *programs.contents(program.jaxpr))


def _is_patched(cls: type) -> bool:
    """Whether a user has replaced one of its methods."""
    members = (member for parent in cls.__mro__ for member in vars(parent).values())
    methods = (getattr(member, "method", member) for member in members)  # Equinox wraps them
    origins = {m.__globals__["__name__"] for m in methods if isinstance(m, FunctionType)}
    return not {name.partition(".")[0] for name in origins} <= _NAMED | sys.stdlib_module_names


def _name(module: str, name: str) -> str:
    if module.partition(".")[0] not in _NAMED:
        raise _Unnameable
    return f"{module}.{name}"
