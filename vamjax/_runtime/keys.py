"""The key of a call: all but its numbers, as a digest that is the same in every process.

It is what `jax.jit` looks its code up by, with names in place of identities. A name stands for code
only in this package and in the libraries below, whose source or version is part of every entry's
name. A user's function stands for its traced program.
"""

import dataclasses
import enum
import functools
import sys
from collections.abc import Iterator
from types import FunctionType

import equinox as eqx
import jax

from .._core.trees import is_numeric
from .programs import digest
from .traced import Program

LIBRARIES = ("jax", "jaxlib", "diffrax", "equinox", "optimistix", "lineax", "numpy", "scipy")
_NAMED = {"vamjax", "builtins", *LIBRARIES}


class _Unnameable(Exception):
    """It holds code that could differ in another process under the same name."""


def key_of(*things: object) -> str | None:
    """A digest, or None if a user's class or an unknown kind of object is among them."""
    try:
        return digest(_parts(things))
    except _Unnameable:
        return None


def _parts(thing: object) -> Iterator[object]:
    if isinstance(thing, type):
        yield _class_name(thing)
    elif isinstance(thing, FunctionType):
        name = thing.__code__.co_qualname  # `functools.wraps` forges the function's own
        yield _name("" if "<" in name else thing.__globals__["__name__"], name)
    elif isinstance(thing, jax.tree_util.PyTreeDef):
        yield from _parts((thing.node_data(), thing.children()))
    elif isinstance(thing, functools.partial):
        yield from _parts((thing.func, thing.args, list(thing.keywords.items())))
    elif isinstance(thing, Program):
        if not thing.says_all:
            raise _Unnameable
        yield from _parts(thing.key)
    else:
        yield _class_name(type(thing))
        yield from _contents(thing)


def _contents(thing: object) -> Iterator[object]:
    if thing is None or isinstance(thing, int | str | enum.Enum) or is_numeric(thing):
        yield thing
    elif isinstance(thing, tuple | list):
        yield len(thing)
        for item in thing:
            yield from _parts(item)
    elif dataclasses.is_dataclass(thing):
        yield from _parts([getattr(thing, field.name, None) for field in dataclasses.fields(thing)])
    elif jax.tree.leaves(thing):  # else it is a mark, as Equinox has for "missing"
        raise _Unnameable
    else:
        yield from _parts(jax.tree.structure(thing))


def _class_name(cls: type) -> str:
    found = getattr(sys.modules.get(cls.__module__), cls.__qualname__, None)
    if cls.__module__.startswith("vamjax.") and issubclass(cls, eqx.Module) and _is_patched(cls):
        raise _Unnameable
    return _name(cls.__module__ if found is cls or cls is type(None) else "", cls.__qualname__)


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
