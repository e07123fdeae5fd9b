"""Tell, without running it, that a plain function still computes what it did.

Tracing a function is the sure way to know, but takes as long as a small solve. Most functions read
only numbers and libraries, and then their code and those numbers say everything.
"""

import dis
import functools
from collections.abc import Hashable
from types import CodeType, FunctionType, ModuleType

import numpy as np

_LIBRARIES = {"jax", "math", "numpy", "vamjax"}
_PURE_BUILTINS = {"abs", "float", "int", "len", "max", "min", "pow", "range", "sum", "zip"}
_DEEPEST = 4  # functions that call functions


class _Unknown(Exception):
    """The function reads something that could change unseen."""


def snapshot(function: object) -> Hashable | None:
    """The function's code with all that it reads, or None if that cannot be told."""
    try:
        return _value(function, _DEEPEST)
    except (_Unknown, ValueError):  # the latter for a variable that is not assigned yet
        return None


def _value(value: object, depth: int) -> Hashable:
    if value is None or type(value) in (bool, int, float, str) or isinstance(value, np.number):
        return type(value), value
    if type(value) is tuple:
        return tuple(_value(item, depth) for item in value)
    if isinstance(value, ModuleType) and value.__name__.partition(".")[0] in _LIBRARIES:
        return value
    if not isinstance(value, FunctionType) or vars(value) or not depth:
        raise _Unknown
    names = _globals_read(value.__code__)
    if not names - value.__globals__.keys() <= _PURE_BUILTINS:
        raise _Unknown
    read = (
        value.__defaults__,
        tuple((value.__kwdefaults__ or {}).items()),
        tuple(cell.cell_contents for cell in value.__closure__ or ()),
        tuple((name, value.__globals__[name]) for name in sorted(names & value.__globals__.keys())),
    )
    return value.__code__, _value(read, depth - 1)


@functools.lru_cache(maxsize=256)
def _globals_read(code: CodeType) -> frozenset[str]:
    names = set()
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("IMPORT_NAME", "STORE_GLOBAL", "STORE_DEREF"):
            raise _Unknown
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            names.add(instruction.argval)
    nested = (_globals_read(inner) for inner in code.co_consts if isinstance(inner, CodeType))
    return frozenset(names).union(*nested)
