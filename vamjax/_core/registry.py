"""The classes that files may name, by family. A file can never make anything else."""

import functools
from collections.abc import Callable
from importlib import metadata
from typing import Literal, TypeVar

import jax
from jaxtyping import PyTree

from .errors import InputError

Family = Literal[
    "mechanisms",
    "kernels",
    "fragments",
    "rates",
    "factors",
    "densities",
    "shapes",
    "partitions",
    "schemes",
    "noise",
    "formulas",
    "states",
]
C = TypeVar("C", bound=type)

_ENTRY_POINTS = "vamjax.extensions"

_classes: dict[Family, dict[str, type]] = {}
_families: dict[type, Family] = {}
_built_in: set[type] = set()


def add(kind: type, family: Family, name: str) -> None:
    """Enter a class. One that is defined again, as in a notebook, takes its own place."""
    earlier = _classes.setdefault(family, {}).get(name, kind)
    if (earlier.__module__, earlier.__qualname__) != (kind.__module__, kind.__qualname__):
        raise InputError(
            f"Among the {family} there is a {name} already, from {earlier.__module__}. Register "
            "this one under another name."
        )
    _classes[family][name], _families[kind] = kind, family


def built_in(family: Family) -> Callable[[C], C]:
    """Enter a class of this package, whose code reads nothing that could change."""

    def enter(kind: C) -> C:
        add(kind, family, kind.__name__)
        _built_in.add(kind)
        return kind

    return enter


def is_built_in(thing: object) -> bool:
    return type(thing) in _built_in


def family_of(thing: object) -> Family | None:
    """The family of its class, or of the nearest base class that has one."""
    return next((_families[kind] for kind in type(thing).__mro__ if kind in _families), None)


def name_of(thing: object) -> str | None:
    """The name under which a file would make the same class again."""
    named = _classes.get(_families[type(thing)], {}) if type(thing) in _families else {}
    return next((name for name, kind in named.items() if kind is type(thing)), None)


def classes(family: Family, wanted: object = None) -> dict[str, type]:
    """A family by name. If the name `wanted` is not in it, installed extensions are loaded.

    Built-in classes enter as their modules load, which `_discretise.catalogue` sees to.
    """
    if isinstance(wanted, str) and wanted not in _classes[family]:
        _load_extensions()
    return dict(sorted(_classes[family].items()))


@functools.cache
def _load_extensions() -> None:
    for entry in metadata.entry_points(group=_ENTRY_POINTS):
        try:
            entry.load()
        except Exception as error:
            raise InputError(
                f"The installed extension {entry.value} failed to load ({error!r}). Mend it, or "
                "uninstall it."
            ) from error


def overrides(kind: type, method: str, inherited: str) -> bool:
    """Whether a class defines `method` further down than it does `inherited`."""
    for parent in kind.__mro__:
        if inherited in vars(parent):
            return False
        if method in vars(parent):
            return hasattr(kind, inherited)
    return False


def is_formula(node: object) -> bool:
    return family_of(node) == "formulas"


def holds_formula(tree: PyTree) -> bool:
    return any(map(is_formula, jax.tree.leaves(tree, is_leaf=is_formula)))
