"""Which unknowns are *magnitudes*: numbers that a mechanism's whole effect grows with."""

from collections.abc import Iterator

import jax

from .._core.parameters import Domain, Free, domain_at
from .._core.paths import dotted, steps_along
from .._core.registry import is_built_in
from .._formulas.algebra import multiplicands
from .._model.expansion import ANY_SIZE, Expansion
from .._model.model import Model, stated_mechanisms, variables_of, vessels
from .._model.sites import Site, sites
from .trial import Setup


def magnitudes_in(marked: Setup) -> dict[str, Domain]:
    """By place, each with the unit and range of the rate that it multiplies."""
    found = {"concentration": Domain(lower=0)}
    for path, leaf in jax.tree.leaves_with_path(marked):
        for owner, field, _ in list(steps_along(marked, path))[-1:] * isinstance(leaf, Free):
            domain = domain_at(marked, path) or Domain()
            is_own_rate = not is_built_in(owner) and domain.unit.endswith("/s")
            if (field.metadata.get("power") or 0) > 0 or field.name == "factor" or is_own_rate:
                found[dotted(marked, path)] = domain
    return found | {f"model.{name}": domain for name, domain in _multipliers(marked["model"])}


def _multipliers(model: Model) -> Iterator[tuple[str, Domain]]:
    """Variables that multiply a rate, or anything else that must not be negative."""
    for zone, vessel in vessels(model).items():
        stated = stated_mechanisms(vessel)
        expansion = Expansion(variables_of(vessel), stated, ANY_SIZE)
        for site in (site for mechanism in stated.values() for site in sites(mechanism, 1)):
            if domain := _rate_at(site):
                pieces = multiplicands(expansion(site.formula, site.name))
                for name in (str(piece.value) for piece in pieces if piece.op == "name"):
                    yield name if name in variables_of(model) else f"{zone}.{name}", domain


def _rate_at(site: Site) -> Domain | None:
    if site.domain is None:
        return Domain(lower=0) if site.signature else None
    is_signed_rate = site.power or site.name.endswith("factor")
    return site.domain if site.domain.lower >= 0 or is_signed_rate else None
