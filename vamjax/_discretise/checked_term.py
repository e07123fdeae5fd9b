"""A mechanism's term under a scheme, with all that can be wrong with it in its status."""

import dataclasses
from collections.abc import Iterator

import equinox as eqx
import jax.numpy as jnp

from .._core.errors import InputError
from .._core.parameters import Domain, in_range
from .._core.registry import is_built_in
from .._core.status import Code, Status, unless, worst
from .._model.mechanisms import AbstractMechanism
from .._numerics.quadrature import elementwise
from ..fragments._joint import AbstractJoint
from .cells import AbstractCells, Line, Unsupported
from .change import AbstractTerm, terms_within
from .schemes import AbstractScheme


def checked_term(
    mechanism: AbstractMechanism, cells: AbstractCells, scheme: AbstractScheme
) -> AbstractTerm:
    term = _term(mechanism, cells, scheme)
    status = worst(
        *(jnp.asarray(inner.status, jnp.int32) for inner in terms_within(term)),
        unless(in_range(mechanism), Status.BAD_PARAMETER),
        *([] if is_built_in(mechanism) else _function_statuses(mechanism, cells)),
    )
    return eqx.tree_at(lambda t: t.status, term, status)


def _term(
    mechanism: AbstractMechanism, cells: AbstractCells, scheme: AbstractScheme
) -> AbstractTerm:
    dimensions = len(cells.grid.axes)
    if dimensions not in mechanism.dimensions:
        raise InputError(
            f"{type(mechanism).__name__} is not supported in {dimensions}-D. Breakage is."
        )
    try:
        if dimensions not in scheme.dimensions:
            raise Unsupported
        term = scheme.term(mechanism, cells)  # type: ignore[arg-type]
    except Unsupported:
        is_joint = isinstance(getattr(mechanism, "fragments", None), AbstractJoint)
        raise InputError(
            f"{type(scheme).__name__} does not support "
            f"{'joint fragments' if is_joint else type(mechanism).__name__} in "
            f"{dimensions}-D. VAM() supports every built-in mechanism in 1-D, and breakage in 2-D."
        ) from None
    if not isinstance(term, AbstractTerm):
        raise InputError(
            f"{type(mechanism).__name__}.term must return an instance of a subclass of "
            f"extend.AbstractTerm, not a {type(term).__name__}."
        )
    return term


def _function_statuses(mechanism: AbstractMechanism, cells: AbstractCells) -> Iterator[Code]:
    """Whether the rates and kernels of a user's mechanism are what their fields declare."""
    if not isinstance(cells, Line):
        return
    for field in dataclasses.fields(mechanism):
        function, family = getattr(mechanism, field.name), field.metadata.get("family")
        domain, x = field.metadata.get("domain", Domain(lower=0)), cells.grid.pivots
        if callable(function) and family == "rates":
            yield unless(domain.holds(cells.evaluate(function)), Status.BAD_RATE)
        elif callable(function) and family == "kernels" and not field.metadata.get("particles"):
            partners = x[:: len(x) // 16 + 1, None]
            yield unless(domain.holds(elementwise(function)(x, partners)), Status.BAD_RATE)
