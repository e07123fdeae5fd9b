"""Users' own functions, taken for what they compute now.

JAX knows a function by its identity, so it would go on using the old value of a global, and would
compile again for an equal `lambda`. Hence every function that vamjax did not write is traced on
its way in. Its operations become the key to compiled code, and its numbers become arguments.
"""

import dataclasses
import inspect
import uuid
from collections.abc import Callable, Hashable, Sequence
from types import FunctionType
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._core.errors import InputError, warn
from .._core.paths import dotted, signature_at, steps_along
from .._core.registry import holds_formula, is_built_in, overrides
from .._core.trees import is_concrete, is_numeric
from . import programs

T = TypeVar("T")

_USAGE = {
    "kernels": "A kernel is a function of two particles' sizes.",
    "fragments": "Fragments are a function of the fragment's size and the parent's. One that "
    "takes the partner's too goes in fragments.Joint or fragments.PartnerDependent.",
    "rates": "A rate is a function of size alone; what depends on time goes in the factor.",
    "densities": "A density is a function of size.",
    "partitions": "A partition is a function of size: the share that goes to coarse.",
}
SHARP_CUTS: set[str] = set()
"""The warnings that tracing has given in this process."""


class Place(NamedTuple):
    """Where a function stands, and so how it is called."""

    name: str
    signatures: Sequence[Callable[[], tuple[PyTree, ...]]]  # each makes one set of arguments
    usage: str
    key: Hashable  # equal for places whose arguments are alike
    cells: int = 1
    is_scalar: bool = True
    finds_cuts: bool = False  # and so has derivatives by them

    @classmethod
    def for_sizes(cls, name: str, count: int, usage: str, cells: int) -> "Place":
        usage += " In 2-D each particle has two; Separable builds that from two 1-D functions."
        return cls(name, [lambda: (1.0,) * count], usage, (count, cells), cells)


@dataclasses.dataclass(frozen=True)
class Program:
    key: Hashable
    place: Hashable = dataclasses.field(compare=False)
    jaxpr: programs.Jaxpr | None = dataclasses.field(compare=False)
    arguments: tuple[PyTree, ...] = dataclasses.field(compare=False)  # their shapes
    thresholds: frozenset[int] = dataclasses.field(compare=False)
    code: PyTree = dataclasses.field(compare=False)  # the function without its numeric fields

    @property
    def takes_numbers(self) -> bool:
        """And no distribution, so that it holds on any grid."""
        return all(map(is_numeric, self.arguments))

    @property
    def says_all(self) -> bool:
        """As it does of a plain function of numbers. An object may do more than was traced."""
        return isinstance(self.code, FunctionType) and not vars(self.code) and self.takes_numbers


class Traced(eqx.Module):
    """A user's function or object. Its numeric fields keep their dotted names."""

    _wrapped: PyTree = eqx.field(metadata={"unnamed": True})
    _constants: list[Array]
    _program: Program = eqx.field(static=True)

    def __call__(self, *arguments: PyTree) -> Array:
        shapes = self._program.arguments
        if len(arguments) == len(shapes) and all(map(is_numeric, arguments + shapes)):
            return jnp.vectorize(self._run)(*arguments)
        if _layout(arguments) == _layout(shapes):
            return self._run(*arguments)
        return self._original()(*arguments)  # a fit tries a finer grid

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._original(), name)

    def _original(self) -> PyTree:
        return eqx.combine(self._wrapped, self._program.code)

    def _inputs(self) -> list[Array]:
        return self._constants + jax.tree.leaves(self._wrapped)

    def _run(self, *arguments: PyTree) -> Array:
        jaxpr = self._program.jaxpr
        assert jaxpr is not None
        values = zip(self._inputs() + jax.tree.leaves(arguments), jaxpr.invars, strict=True)
        typed = [jnp.asarray(value, variable.aval.dtype) for value, variable in values]  # type: ignore[attr-defined]
        return programs.evaluate(jaxpr, *typed)[0]


def arguments_of(function: object) -> int:
    """How many arguments a factor takes: the time, and perhaps the distribution."""
    return len(function._program.arguments) if isinstance(function, Traced) else 1


def traced(tree: T, shape: tuple[int, ...], factor: Place | None = None) -> T:
    """A model or density for a grid of this shape, with all of a user's functions in it traced."""

    def one(path: jax.tree_util.KeyPath, node: PyTree) -> PyTree:
        can_run = is_foreign(node) and not holds_formula(node)  # if not, see `own_code`
        place = _place(tree, path, shape, factor) if can_run else None
        return traced_at(node, place) if place else node

    if not any(map(is_foreign, jax.tree.leaves(tree, is_leaf=is_foreign))):
        return tree
    return jax.tree.map_with_path(one, tree, is_leaf=is_foreign)


def traced_at(function: PyTree, place: Place) -> Traced:
    """One function, as it is now."""
    if not isinstance(function, Traced):
        function = _trace(function, place)
    elif not function._program.takes_numbers and function._program.place != place.key:
        function = _trace(function._original(), place)
    inputs = function._inputs()
    cuts = [inputs[i] for i in function._program.thresholds if i < len(inputs)]
    if not (is_concrete(cuts) or place.finds_cuts):
        warn_if_differentiated(cuts, message=sharp_cut_message(f"the function for {place.name}"))
    return function


def sharp_cut_message(where: str) -> str:
    return (
        f"In {where}, a number that you differentiate by only sets a sharp cut, so its derivative "
        "comes out as 0. Make the cut smooth: in place of x > cut, use "
        "jax.nn.sigmoid(jnp.log(x / cut) / width), with a width of a cell or more. For a jump in "
        "time, use rates.Steps."
    )


def has_fast_path(function: object, method: str) -> bool:
    """Whether it has that method, other than from a parent whose `__call__` it has replaced."""
    original = function._program.code if isinstance(function, Traced) else function
    return hasattr(original, method) and not overrides(type(original), "__call__", method)


def is_foreign(node: object) -> bool:
    """Whether this is a function, or serves as one, that vamjax did not write."""
    return (callable(node) or hasattr(node, "atoms")) and not is_built_in(node)


def _place(
    tree: PyTree, path: jax.tree_util.KeyPath, shape: tuple[int, ...], factor: Place | None
) -> Place | None:
    name, families = (
        dotted(tree, path),
        [s.field.metadata.get("family") for s in steps_along(tree, path)],
    )
    if families[-1:] == ["factors"] and factor:
        return factor._replace(name=name)
    signature = signature_at(tree, path, len(shape))
    if signature is None:
        return None
    family, particles, axes = signature
    cells = shape[min(axes[0], len(shape) - 1)]
    place = Place.for_sizes(name or "density", particles * len(axes), _USAGE[family], cells)
    return place._replace(finds_cuts=family in ("densities", "partitions") and len(shape) == 1)


def _trace(function: PyTree, place: Place) -> Traced:
    numbers, code = eqx.partition(function, is_numeric)
    methods = _methods(numbers, code, place)
    if not callable(function):
        return Traced(numbers, [], Program(methods, place.key, None, (), frozenset(), code))
    arguments = _arguments(function, place)

    def call(numbers: PyTree, *arguments: PyTree) -> Array:
        return _as_result(eqx.combine(numbers, code)(*arguments), place)

    try:
        program = jax.make_jaxpr(call)(*jax.tree.map(_like, (numbers, *arguments)))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"The function for {place.name} is not written in JAX. Use jax.numpy in place of "
            "numpy, scipy and math, and jnp.where in place of if, min and max."
        ) from error
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The function for {place.name} failed with {type(error).__name__}: {error}. "
            f"{place.usage} It must be written with jax.numpy."
        ) from error
    jaxpr, constants = programs.with_constants_as_inputs(program)
    key = methods, programs.identity(programs.ClosedJaxpr(jaxpr, [])), jax.tree.structure(arguments)
    shapes = jax.tree.map(lambda x: np.broadcast_to(0.0, np.shape(x)), arguments)
    cuts = programs.thresholds(jaxpr)
    return Traced(numbers, constants, Program(key, place.key, jaxpr, shapes, cuts, code))


def _arguments(function: Callable[..., object], place: Place) -> tuple[PyTree, ...]:
    """The first set of arguments that the function accepts."""
    for make in place.signatures:
        arguments = make()
        try:
            inspect.signature(function).bind(*arguments)
        except TypeError:
            continue
        except ValueError:  # it has no signature to go by
            pass
        return arguments
    raise InputError(
        f"The function for {place.name} cannot be called with {len(arguments)} "
        f"argument{'s' * (len(arguments) > 1)}, as its place needs. {place.usage}"
    )


def _as_result(value: object, place: Place) -> Array:
    is_number = isinstance(value, int | float | complex) or eqx.is_array(value)
    if not (is_number or (isinstance(value, list | tuple) and not place.is_scalar)):
        raise InputError(
            f"The function for {place.name} must return one "
            f"{'number' if place.is_scalar else 'array'}, not a {type(value).__name__}. "
            f"{place.usage}"
        )
    array = jnp.asarray(value)
    if not place.is_scalar:
        return array
    if array.size != 1 or jnp.iscomplexobj(array):
        raise InputError(
            f"The function for {place.name} must return one real number, not {array.dtype} of "
            f"shape {array.shape}. {place.usage}"
        )
    return array.astype(float).reshape(())


def _methods(numbers: PyTree, code: PyTree, place: Place) -> str:
    """What the object's fast paths and other methods compute now, and the total that it states."""
    sizes = np.ones(place.cells)
    methods = {"factors": [sizes], "atoms": [sizes], "terms": [], "jumps": [], "mean": []}
    found = {name: given for name, given in methods.items() if callable(getattr(code, name, None))}
    totals = [getattr(code, name, None) for name in ("number", "volume")]
    kind = [hasattr(code, "per_volume"), *(has_fast_path(code, name) for name in methods)]

    def call(numbers: PyTree, found: dict[str, list[Array]]) -> PyTree:
        return [getattr(eqx.combine(numbers, code), name)(*found[name]) for name in found]

    try:
        key = programs.digest([*kind, *found, *totals])
        if not found:
            return key
        trace = jax.make_jaxpr(call, return_shape=True)
        program, shapes = trace(*jax.tree.map(_like, (numbers, found)))
        return key + programs.identity(program) + str(jax.tree.structure(shapes))
    except Exception:  # unlike any other, it is compiled anew, which is slow but never stale
        return uuid.uuid4().hex


def _like(value: Any) -> jax.ShapeDtypeStruct:
    is_shape = isinstance(value, jax.ShapeDtypeStruct)
    return jax.ShapeDtypeStruct(
        value.shape if is_shape else np.shape(value),
        jnp.result_type(value.dtype if is_shape else value),
    )


def _layout(tree: PyTree) -> object:
    return jax.tree.structure(tree), [np.shape(leaf) for leaf in jax.tree.leaves(tree)]


@eqx.filter_custom_jvp
def warn_if_differentiated(values: PyTree, *, message: str) -> None:
    return None


@warn_if_differentiated.def_jvp
def _(primals: PyTree, tangents: PyTree, *, message: str) -> tuple[None, None]:
    if jax.tree.leaves(tangents):
        SHARP_CUTS.add(message)
        warn(message)
    return None, None
