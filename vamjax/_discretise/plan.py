"""What the solver must know of a model's form, before any number is known."""

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp

from .._core.registry import is_built_in
from .._formulas.algebra import sharp_cuts, vanishes_with
from .._formulas.nodes import Node, named
from .._model.mechanisms import is_reversible
from .._model.written_out import WrittenOut
from .change import AbstractCollector, AbstractFlux, AbstractTerm, terms_within
from .drivers import Drivers
from .instant import Drift
from .recipes import Element, Recipe
from .terms.flow import SourceTerm
from .terms.joint import JointBreaking
from .terms.structure import reach_of


class Signal(NamedTuple):
    """An expression that may do anything between the stages of a step."""

    node: Node
    term: int | None  # whose factor it is, if it is one


class Plan(NamedTuple):
    """The expressions of a model, and what they call for."""

    owners: tuple[str, ...]  # for each term, the name of the mechanism that it belongs to
    factors: tuple[Node | None, ...]
    initials: tuple[Node, ...]  # for each state
    changes: tuple[Node, ...]
    proportional: tuple[bool, ...]  # whether a state's change is in proportion to itself
    changing: tuple[Node, ...]  # all that is evaluated during a step
    reported: tuple[tuple[str, Node], ...]  # every variable that is free of sizes
    unsigned: tuple[int, ...]  # the terms whose factors could turn negative, and must not
    signals: tuple[Signal, ...]
    readings: tuple[Node, ...]  # the leaves through which the population acts back on the rates
    couplings: tuple[Node, ...]  # the factors and inputs of terms that the state moves
    reach: int | None  # that of the terms, if all are local
    gaps: tuple[Node, ...]  # between the sides of each comparison of time that has no `Timer`
    thresholds: tuple[Node, ...]  # the comparisons of the state at which a rate jumps
    drift: Drift
    may_feed: bool  # whether particles can appear in an empty space
    own_code: str  # keeps Diffrax, too, from reusing a stale trace


def planned(
    written: WrittenOut,
    elements: list[Element],
    recipes: list[Recipe],
    drivers: Drivers,
    has_neighbours_only: bool,
    own_code: str,
    watched: tuple[Node, ...],
) -> Plan:
    factors = tuple(element.factor for element in elements)
    inputs = [node for recipe in recipes for node in recipe.inputs]
    others = [*inputs, *written.changes, *watched]
    in_terms = dict.fromkeys([*filter(None, factors), *inputs])
    changing = *filter(None, factors), *others
    leaves = dict.fromkeys(leaf for node in changing for leaf in node.leaves)
    # Only their types matter here. Of a user's mechanism, assume the worst.
    terms = [recipe.term(jnp.zeros(()), lambda _: jnp.ones(())) for recipe in recipes]
    own = [element.mechanism for element in elements if not is_built_in(element.mechanism)]
    rises = any(isinstance(t, AbstractCollector) for t in terms) or any(m.enlarges for m in own)
    pools = any(isinstance(term, JointBreaking) for term in terms)
    reaches = [reach_of(term) if has_neighbours_only else None for term in terms]
    cuts = {cut: drivers.causes(cut) - {"steps"} for node in changing for cut in sharp_cuts(node)}
    return Plan(
        owners=written.owners,
        factors=factors,
        initials=written.initials,
        changes=written.changes,
        proportional=tuple(map(vanishes_with, written.changes, map(named, written.states))),
        changing=changing,
        reported=tuple((name, node) for name, node in written.variables.items() if not node.sizes),
        unsigned=tuple(
            i for i, term in enumerate(terms) if _is_unsigned(elements[i], term, drivers)
        ),
        signals=tuple(dict.fromkeys(_signals(factors, others, drivers))),
        readings=tuple(leaf for leaf in leaves if "population" in drivers.causes(leaf)),
        couplings=tuple(node for node in in_terms if drivers.causes(node) - {"time", "steps"}),
        reach=None if None in reaches else max(filter(None, reaches)),
        gaps=tuple(Node("-", cut.args) for cut, causes in cuts.items() if causes == {"time"}),
        thresholds=tuple(cut for cut, causes in cuts.items() if causes - {"time"}),
        drift="up" if rises else "either" if own or pools else "down",
        may_feed=bool(own) or any(isinstance(term, SourceTerm) for term in terms),
        own_code=own_code,
    )


def _is_unsigned(element: Element, term: AbstractTerm, drivers: Drivers) -> bool:
    factor = element.factor
    if factor is None:
        return False
    if is_reversible(element.mechanism):  # a flux turns round, but not from within another term
        fluxes = [inner for inner in terms_within(term) if isinstance(inner, AbstractFlux)]
        return bool(fluxes) and fluxes[0] is not term
    is_checked_by_its_field = factor.value in element.given and not drivers.is_function(factor)
    return not is_checked_by_its_field


def _signals(
    factors: tuple[Node | None, ...], others: list[Node], drivers: Drivers
) -> Iterator[Signal]:
    def within(node: Node, term: int | None) -> Iterator[Signal]:
        causes = drivers.causes(node)
        if not causes & {"time", "state"}:
            return
        # Sums are taken apart, so that a large summand cannot hide a pulse in a small one.
        is_sum = term is None and node.op in ("+", "-", "negative")
        if is_sum or "volume_rate" in causes:
            for arg in node.args:
                yield from within(arg, None)
        elif node.args or drivers.is_function(node):
            yield Signal(node, term)

    for term, factor in enumerate(factors):
        yield from within(factor, term) if factor else ()
    for node in others:
        yield from within(node, None)
