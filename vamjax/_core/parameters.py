"""Numeric fields of a model: their units and ranges, their dotted names, and `Free`."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import KeyPath
from jaxtyping import Array, ArrayLike, Bool, PyTree

from .errors import InputError, unknown
from .paths import dotted, steps_along
from .registry import Family, family_of, is_built_in, is_formula
from .trees import as_floats, is_concrete, is_numeric
from .types import Numbers

T = TypeVar("T")

# To a type checker `Free` is a float, since it stands wherever one may.
if TYPE_CHECKING:
    _LikeANumber = float
else:
    _LikeANumber = object


@dataclasses.dataclass(frozen=True, eq=False)
class Free(_LikeANumber):
    """Marks a number as unknown, for `fit` to estimate. `solve` uses the starting value.

    Args:
        value: Where the fit starts; an array makes each entry an unknown. Without one, the fit
            finds a start from the data, and `solve` has nothing to use.
        lower: The smallest value allowed. The default is the field's own limit, 0 for a rate.
        upper: The largest value allowed, likewise.
    """

    value: ArrayLike | Numbers | None = None
    _: dataclasses.KW_ONLY
    lower: float | None = None
    upper: float | None = None

    if TYPE_CHECKING:

        def __new__(cls, *args: object, **bounds: float | None) -> "Free": ...

    def __post_init__(self) -> None:
        lower = -math.inf if self.lower is None else self.lower
        upper = math.inf if self.upper is None else self.upper
        if self.value is None:
            if not lower < upper:
                raise InputError(f"The lower bound {lower:g} is not below the upper, {upper:g}.")
            return
        value = np.asarray(as_floats(self.value))
        if not np.all((lower < value) & (value < upper)):
            raise InputError(
                f"The start {self.value} is not strictly between its bounds {lower:g} and "
                f"{upper:g}. Move the start, or widen the bounds."
            )

    @staticmethod
    def weights(module: T) -> T:
        """`module` with all its arrays free, except physical parameters: for a neural network."""
        arrays = (leaf for leaf in leaves(module) if eqx.is_inexact_array(leaf.value))
        return replace(module, {a.name: Free(a.value) for a in arrays if a.domain == Domain()})


class Domain(NamedTuple):
    """The SI unit of a field and the values that it may take."""

    unit: str = ""
    lower: float = -math.inf
    upper: float = math.inf
    strict: bool = False
    is_scalar: bool = False  # false for tables, and for arrays that no field declares

    def holds(self, value: Any) -> Any:
        above = value > self.lower if self.strict else value >= self.lower
        return above & (value <= self.upper) & (abs(value) < math.inf)

    def __str__(self) -> str:
        limits = ["finite"]
        if self.lower > -math.inf:
            limits.append(f"{'above' if self.strict else 'at least'} {self.lower:g}")
        if self.upper < math.inf:
            limits.append(f"at most {self.upper:g}")
        return " and ".join(limits)


_INHERITED = "inherited"


def inherited(*, table: bool = False, power: float | None = None, unnamed: bool = False) -> Any:
    """Declare a numeric field with the unit and range of the field that holds its class."""
    domain = Domain(_INHERITED, is_scalar=not table)
    return eqx.field(
        converter=as_parameter, metadata={"domain": domain, "power": power, "unnamed": unnamed}
    )


def domain_of(field: dataclasses.Field[object] | None, outer: Domain | None) -> Domain | None:
    """The domain of a field whose class sits in a field of domain `outer`."""
    domain = field.metadata.get("domain") if field else None
    if domain is None or domain.unit != _INHERITED:
        return domain
    return outer._replace(is_scalar=domain.is_scalar) if outer else Domain()


def parameter(
    unit: str = "",
    *,
    above: float | None = None,
    at_least: float = -math.inf,
    at_most: float = math.inf,
    family: Family | None = None,
    table: bool = False,
    power: float | None = None,
    **field: Any,
) -> Any:
    """Declare a numeric field. Checks, case files, fits and sweeps all work from this.

    Args:
        unit: In SI, such as "m^3/s".
        above: Values must be greater than this.
        at_least: The smallest value allowed.
        at_most: The largest.
        family: With one, the field may also hold a function, as a `component` does.
        table: Whether it holds a list of numbers.
        power: State it if the class's whole value goes as this power of the field. A `Formula`
            here that changes in time then multiplies the term, which is built only once.
        **field: For `dataclasses.field`, such as `default`.
    """
    domain = Domain(
        unit, at_least if above is None else above, at_most, above is not None, not table
    )
    return eqx.field(
        converter=as_parameter,
        metadata={"domain": domain, "family": family, "power": power},
        **field,
    )


def component(
    family: Family,
    *,
    particles: int | None = None,
    per_axis: bool = False,
    power: float | None = None,
) -> Any:
    """Declare a field that holds a function, or an instance of a class of that `family`.

    Args:
        family: "kernels", "fragments", "rates" or "densities".
        particles: How many particles' sizes the function takes, if not as usual in its family.
        per_axis: Whether, in 2-D, it is a function of one property only.
        power: As for `parameter`.
    """
    return eqx.field(
        metadata={"family": family, "particles": particles, "per_axis": per_axis, "power": power}
    )


def as_parameter(value: object) -> object:
    """Numbers as floats; whatever may stand in their place as it is."""
    if isinstance(value, str) and any(map(str.isalpha, value.replace("e", ""))):
        raise InputError(
            f"Expected numbers in SI, but got {value!r}. Arithmetic goes in a Formula."
        )
    stands_in = isinstance(value, Free) or callable(value) or is_formula(value)
    return value if value is None or stands_in else as_floats(value)


class AbstractParameters(eqx.Module):
    """A module whose `parameter` fields are checked when it is made, and shown when printed."""

    def __check_init__(self) -> None:
        for field in dataclasses.fields(self):
            if field.metadata.get("family") and "domain_by_key" not in field.metadata:
                _check_component(self, field)
            elif "domain" in field.metadata and is_built_in(self):
                _check_is_no_table(self, field.name)
        check_ranges(self)

    def __repr__(self) -> str:
        def shown(leaf: PyTree) -> object:
            return np.asarray(leaf).item() if eqx.is_array(leaf) and np.ndim(leaf) == 0 else leaf

        return eqx.tree_pformat(jax.tree.map(shown, self) if is_concrete(self) else self)


def check_ranges(module: PyTree) -> None:
    """Raise for a known value that its field does not allow."""
    for name, value, domain in leaves(module):
        if has_no_start(value):
            continue
        value = as_floats(value.value) if isinstance(value, Free) else value
        is_checked = domain != Domain() and is_concrete(value)
        if is_checked and not np.all(domain.holds(np.asarray(value))):
            raise InputError(f"{type(module).__name__}: {name} must be {domain}, but is {value}.")


def _check_is_no_table(owner: object, name: str) -> None:
    value = getattr(owner, name)
    if family_of(value) == "factors":
        raise InputError(
            f"{type(owner).__name__}: {name} is a number. To let it change in time, write "
            f'Formula("name") here, and give the {type(value).__name__} that name in a Process.'
        )


def _check_component(owner: object, field: dataclasses.Field[object]) -> None:
    value, family = getattr(owner, field.name), field.metadata["family"]
    is_left_out = value is None and field.default is None
    if is_left_out or ("domain" in field.metadata and not isinstance(value, eqx.Module)):
        return
    for item in value if isinstance(value, list | tuple) else [value]:
        is_part = callable(item) or isinstance(item, eqx.Module)
        if (
            not is_part
            or isinstance(item, type)
            or family_of(item) not in (None, family, "formulas")
        ):
            module = "rates" if family == "factors" else family
            raise InputError(
                f"{type(owner).__name__}: {field.name} must be a function or an instance of a "
                f"class from vamjax.{module}, not {item!r}. Check the order of the arguments."
            )


class Leaf(NamedTuple):
    """A number, array or `Free` somewhere in a model."""

    name: str
    value: Any
    domain: Domain


def leaves(tree: PyTree) -> Iterator[Leaf]:
    """Every numeric field of `tree`, under its dotted name."""
    for path, value in jax.tree.leaves_with_path(tree):
        name = dotted(tree, path)
        if (is_numeric(value) or isinstance(value, Free)) and "._" not in f".{name}":  # not private
            yield Leaf(name, value, domain_at(tree, path) or Domain())


def entry_names(shapes: Mapping[str, tuple[int, ...]]) -> list[str]:
    """A label for each number: its dotted name, with an index if it is part of an array."""
    return [
        name + (str(list(index)) if index else "")
        for name, shape in shapes.items()
        for index in np.ndindex(shape)
    ]


def replace(tree: T, values: Mapping[str, object]) -> T:
    """`tree` with the fields named in `values` replaced."""
    valid = [leaf.name for leaf in leaves(tree)]
    for name in values:
        if name not in valid:
            raise unknown("parameter", name, valid)

    def replaced(path: KeyPath, old: object) -> object:
        name = dotted(tree, path)
        return as_parameter(values[name]) if name in values else old

    return jax.tree.map_with_path(replaced, tree)


def at_start(tree: T) -> T:
    """`tree` with each `Free` replaced by its starting value."""

    def started(leaf: object) -> object:
        if has_no_start(leaf):
            name = next(name for name, value, _ in leaves(tree) if value is leaf)
            raise InputError(
                f"{name or 'A number'} is free with no start, which only a fit can use, and only "
                "for a single number. Give it a value or a start."
            )
        return as_floats(leaf.value) if isinstance(leaf, Free) else leaf

    return jax.tree.map(started, tree)


def has_no_start(value: object) -> bool:
    return isinstance(value, Free) and value.value is None


def check_shapes(tree: PyTree) -> None:
    """Raise for a list in place of a number. Not on construction: a batch for `vmap` has them."""
    for name, value, domain in leaves(tree):
        if domain.is_scalar and np.ndim(value):
            raise InputError(
                f"{name} must be one number, not a list. To try several values, use a sweep."
            )


def in_range(tree: PyTree) -> Bool[Array, ""]:
    """The check of `AbstractParameters`, for values that were traced when it ran."""
    checks = [
        jnp.all(leaf.domain.holds(leaf.value)) for leaf in leaves(tree) if leaf.domain != Domain()
    ]
    return jnp.all(jnp.array(checks, dtype=bool))


def domain_at(tree: PyTree, path: KeyPath) -> Domain | None:
    """None for a place that declares none. A dict field may declare one for each of its keys."""
    domain = None
    for owner, field, position in steps_along(tree, path):
        by_key = field.metadata.get("domain_by_key")
        domain = by_key(owner, path[position + 1].key) if by_key else domain_of(field, domain)
    return domain
