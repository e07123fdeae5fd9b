"""Each mechanism's term, rebuilt only as often as what it depends on changes.

A formula that multiplies the whole rate moves into the term's factor, and the term is built once.
If other formulas in it change, only the work that they reach is done again: once for each interval
if they change in steps, and otherwise at every instant.
"""

import dataclasses
from collections.abc import Callable, Iterator
from functools import reduce
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._core.errors import InputError
from .._core.parameters import Domain, in_range
from .._core.registry import is_built_in, is_formula
from .._core.status import Code, Status, unless, worst
from .._formulas.algebra import split
from .._formulas.nodes import ONE, Node, named, number, times, to_power
from .._formulas.of_sizes import OfSizes, free_of_sizes
from .._model.mechanisms import AbstractMechanism, Factor, Nucleation, with_factor
from .._model.sites import Formulas, Site
from .._numerics.quadrature import elementwise
from .._runtime.staging import Staged, Tabulated
from ..fragments import PartnerDependent
from ..fragments._joint import AbstractJoint
from .cells import AbstractCells, Unsupported
from .change import AbstractFlux, AbstractTerm, terms_within
from .drivers import Drivers
from .schemes import AbstractScheme
from .terms.growth import Dissolving

T = TypeVar("T")

_LARGEST_TABLE = 20_000_000  # numbers, over all intervals


class Recipe(eqx.Module):
    """How to come by a term at any instant."""

    made: AbstractTerm | Staged[AbstractTerm] | Tabulated[AbstractTerm]
    inputs: tuple[Node, ...] = eqx.field(static=True, default=())
    jumps: Float[Array, " jumps"] | None = None

    def term(self, t: Array, value_of: Callable[[Node], Array]) -> AbstractTerm:
        if isinstance(self.made, Tabulated):
            return self.made(jnp.sum(self.jumps <= t))  # type: ignore[operator]
        if isinstance(self.made, Staged):
            return self.made(jnp.stack([value_of(node) for node in self.inputs]))
        return self.made


class Element(NamedTuple):
    """An elementary mechanism, with its formulas written out."""

    mechanism: AbstractMechanism  # without its factor
    formulas: Formulas
    factor: Node | None
    given: dict[str, Factor]  # what it adds to the drivers

    @classmethod
    def of(
        cls,
        mechanism: AbstractMechanism,
        formulas: Formulas,
        label: str,
        drivers: Drivers,
        cells: AbstractCells,
    ) -> "Element":
        factors, kept, given = [], [], dict[str, Factor]()
        if mechanism.factor is not None and not is_formula(mechanism.factor):
            given[f"factor of {label}"] = mechanism.factor
            factors.append(named(f"factor of {label}"))
        for site, node in formulas:
            if site.path[0] == jax.tree_util.GetAttrKey("factor"):
                factors.append(node)
                continue
            outer, inner = split(node)
            if site.power is None or not drivers.causes(outer) or drivers.causes(inner):
                kept.append((site, node))
                continue
            if inner.sizes:  # both may be negative, and a term takes only a positive rate
                sign = named(f"sign of {site.name} in {label}")
                given[str(sign.value)] = _sign(OfSizes(inner, drivers.values({})), site, cells)
                outer, inner = times(sign, outer), times(sign, inner)
            factors.append(to_power(outer, number(site.power)))
            kept.append((site, inner))
        factor = reduce(times, factors, ONE) if factors else None
        return cls(with_factor(mechanism, None), kept, factor, given)

    def recipe(
        self, drivers: Drivers, cells: AbstractCells, scheme: AbstractScheme, dissolves: bool
    ) -> Recipe:
        inputs = changing_pieces(self.formulas, drivers)

        def build(values: Array | tuple[()]) -> AbstractTerm:
            value_of = drivers.values(dict(zip(inputs, values, strict=True)))
            mechanism = filled_in(self.mechanism, self.formulas, value_of)
            term = _checked_term(mechanism, cells, scheme)
            if inputs and isinstance(mechanism, Nucleation):
                # Near saturation the critical size passes any grid, while next to no nuclei form.
                # So one that changes is only warned of, by the volume that is misplaced.
                status = unless(in_range(mechanism), Status.BAD_PARAMETER)
                term = eqx.tree_at(lambda term: term.status, term, status)
            if dissolves and isinstance(term, AbstractFlux):
                return Dissolving(term, status=term.status)
            return term

        if not inputs:
            return Recipe(build(()))
        staged, jumps = (
            Staged(build, len(inputs)),
            lax.stop_gradient(jnp.sort(drivers.jumps(inputs))),
        )
        in_steps = all(drivers.causes(node) == {"steps"} for node in inputs)
        if not in_steps or (len(jumps) + 1) * staged.changing_size > _LARGEST_TABLE:
            return Recipe(staged, inputs)
        rows = jax.vmap(lambda t: jnp.stack(list(map(drivers.values({}, t), inputs))))(
            jnp.append(-jnp.inf, jumps)
        )
        return Recipe(staged.tabulated(rows), inputs, jumps)


def status_under(term: AbstractTerm, factor: Array | None) -> Code:
    """A term that is switched off may have any sizes."""
    status = jnp.asarray(term.status, jnp.int32)
    is_excused = False if factor is None else (factor == 0) & (status == Status.BAD_PARAMETER)
    return jnp.where(is_excused, 0, status)


def filled_in(tree: T, formulas: Formulas, value_of: Callable[[Node], Array]) -> T:
    """With a number or a function of sizes in place of each formula."""

    def filling(site: Site, node: Node) -> object:
        if site.signature is None or (site.domain and not node.sizes):
            return value_of(node)
        _, particles, axes = site.signature
        has_partner = not node.sizes <= set(range(particles * len(axes)))
        function = OfSizes(node, value_of)
        return PartnerDependent(function) if has_partner else function

    fillings = {site.path: filling(site, node) for site, node in formulas}
    return jax.tree.map_with_path(fillings.get, tree, is_leaf=is_formula)


def changing_pieces(formulas: Formulas, drivers: Drivers) -> tuple[Node, ...]:
    pieces = (piece for _, node in formulas for piece in free_of_sizes(node))
    return tuple(piece for piece in dict.fromkeys(pieces) if drivers.causes(piece))


def _sign(function: OfSizes, site: Site, cells: AbstractCells) -> Array:
    """That of most values, over pairs of a small particle and each other."""
    assert site.signature is not None
    _, particles, axes = site.signature
    pivots = jnp.ix_(*(cells.grid.axes[axis].pivots for axis in axes))
    sizes = [*pivots, *(x.ravel()[0] for x in pivots)][: particles * len(axes)]
    return jnp.where(jnp.nansum(jnp.sign(function(*sizes))) < 0, -1.0, 1.0)


def _checked_term(
    mechanism: AbstractMechanism, cells: AbstractCells, scheme: AbstractScheme
) -> AbstractTerm:
    """A mechanism's term under a scheme, with all that can be wrong with it in its status."""
    name, dimensions = type(mechanism).__name__, len(cells.grid.axes)
    has_own_term = type(mechanism).term is not AbstractMechanism.term
    is_declared = dimensions in mechanism.dimensions
    try:
        if dimensions not in scheme.dimensions or (has_own_term and not is_declared):
            raise Unsupported
        term = scheme.term(mechanism, cells)  # type: ignore[arg-type]
    except Unsupported:
        if not is_declared:
            raise InputError(f"{name} is not supported in {dimensions}-D. Breakage is.") from None
        is_joint = isinstance(getattr(mechanism, "fragments", None), AbstractJoint)
        raise InputError(
            f"{type(scheme).__name__} does not support {'joint fragments' if is_joint else name} "
            f"in {dimensions}-D. VAM() supports every built-in mechanism in 1-D, and breakage in "
            "2-D."
        ) from None
    if not isinstance(term, AbstractTerm):
        raise InputError(
            f"{name}.term must return an instance of a subclass of extend.AbstractTerm, not a "
            f"{type(term).__name__}."
        )
    status = worst(
        *(jnp.asarray(inner.status, jnp.int32) for inner in terms_within(term)),
        unless(in_range(mechanism), Status.BAD_PARAMETER),
        *([] if is_built_in(mechanism) or dimensions > 1 else _function_statuses(mechanism, cells)),
    )
    return eqx.tree_at(lambda t: t.status, term, status)


def _function_statuses(mechanism: AbstractMechanism, cells: AbstractCells) -> Iterator[Code]:
    """Whether the rates and kernels of a user's mechanism are what their fields declare."""
    for field in dataclasses.fields(mechanism):
        function, family = getattr(mechanism, field.name), field.metadata.get("family")
        domain, x = field.metadata.get("domain", Domain(lower=0)), cells.grid.axes[0].pivots
        if callable(function) and family == "rates":
            yield unless(domain.holds(cells.evaluate(function)), Status.BAD_RATE)
        elif callable(function) and family == "kernels" and not field.metadata.get("particles"):
            partners = x[:: len(x) // 16 + 1, None]
            yield unless(domain.holds(elementwise(function)(x, partners)), Status.BAD_RATE)
