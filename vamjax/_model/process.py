"""A model with variables."""

import collections
from collections.abc import Mapping
from typing import Any

import equinox as eqx
from jaxtyping import PyTree

from .._core.errors import InputError, unknown
from .._core.parameters import Domain, check_ranges, leaves
from .expansion import ANY_SIZE, Expansion, check_volume_rates
from .mechanisms import Mechanisms, by_name
from .sites import sites
from .variables import State, Variable, checked_variable

StatedUnits = tuple[tuple[str, str], ...]


def variables_field() -> Any:
    """For a class that has the `units` of its variables."""

    def domain(owner: "Process", name: str) -> Domain:
        return Domain(owner.units.get(name, ""), is_scalar=True)

    return eqx.field(metadata={"unnamed": True, "family": "factors", "domain_by_key": domain})


def checked_variables(
    variables: Mapping[str, Variable] | None, units: Mapping[str, str] | None
) -> tuple[dict[str, Variable], StatedUnits]:
    variables, units = {} if variables is None else variables, units or {}
    if not isinstance(variables, Mapping):
        raise InputError(f'variables is a dict by name, such as {{"k": 2.0}}, not {variables!r}.')
    for name in units.keys() - variables.keys():
        raise unknown("variable", name, variables)
    checked = {name: checked_variable(name, value) for name, value in variables.items()}
    return checked, tuple(sorted((name, str(unit)) for name, unit in units.items()))


def check_names(model: PyTree) -> None:
    for name, count in collections.Counter(leaf.name for leaf in leaves(model)).items():
        if count > 1:
            raise InputError(
                f"{name} names both a variable and a mechanism's number. Rename the variable."
            )


class Process(eqx.Module):
    """Mechanisms whose formulas share variables: conditions, unknowns, and coupled states.

    It goes wherever a model does. Fits, sweeps and conditions know a variable by its bare name, and
    the mechanisms keep their dotted names.

    Args:
        mechanisms: One, or a list or dict of them.
        variables: By name: a number, `Free`, `rates.Steps` or `Ramps`, a function `(t)` or
            `(t, distribution)`, a `Formula`, or a `State`.
        units: The SI units of variables, by name, to label results with.
    """

    mechanisms: Mechanisms = eqx.field(metadata={"unnamed": True})
    _units: StatedUnits = eqx.field(static=True, repr=False)
    variables: dict[str, Variable] = variables_field()

    def __init__(
        self,
        mechanisms: Mechanisms,
        variables: Mapping[str, Variable] | None = None,
        *,
        units: Mapping[str, str] | None = None,
    ) -> None:
        self.mechanisms = mechanisms
        self.variables, self._units = checked_variables(variables, units)

    @property
    def units(self) -> dict[str, str]:
        """The units that were stated."""
        return dict(self._units)

    def __check_init__(self) -> None:
        stated = by_name(self.mechanisms)
        check_ranges(self)
        in_any_place = Expansion(self.variables, stated, ANY_SIZE)
        for name, variable in self.variables.items():
            in_any_place.variable(name)
            if isinstance(variable, State):
                Expansion(self.variables, stated)(variable.change, f"{name}.change")
                Expansion(self.variables, stated, at_start=True).variable(name)
        check_volume_rates(
            {
                name: [in_any_place(site.formula, site.name) for site in sites(mechanism, 1, name)]
                for name, mechanism in stated.items()
            }
        )
        check_names(self)
