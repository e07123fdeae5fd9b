"""A whole model as elementary mechanisms, and as expressions in what is given from outside."""

from .._formulas.formula import Formula
from .._formulas.nodes import Node
from .expansion import (
    ANY_SIZE,
    Expansion,
    check_dimensions,
    check_volume_rates,
    initial_of,
    volume_rates_in,
)
from .mechanisms import Factor, elements_of
from .model import Model, stated_mechanisms, states_of, variables_of
from .sites import Formulas, sites
from .variables import State


class WrittenOut:
    """For a population of so many `dimensions`.

    Attributes:
        owners: For each of `mechanisms`, the name of the stated one that it belongs to.
        formulas: For each, its formulas.
        given: The numbers, tables and functions that the expressions name.
        initials: The expression for each state's initial value.
        changes: That for its rate of change.
        variables: That for each variable.
        in_use: Those of the mechanisms and the changes.
        balanced: The mechanisms whose volume rates are asked for.
    """

    def __init__(self, model: Model, dimensions: int) -> None:
        stated, variables = stated_mechanisms(model), variables_of(model)

        def expanded(formula: Formula, where: str, sizes: dict[str, Node] | None = None) -> Node:
            node = Expansion(variables, stated, sizes)(formula, where)
            check_dimensions(node, dimensions, where)
            return node

        owned = [(name, one) for name, whole in stated.items() for one in elements_of(whole)]
        self.owners, self.mechanisms = tuple(name for name, _ in owned), [one for _, one in owned]
        self.formulas: list[Formulas] = []
        by_owner = {name: list[Node]() for name in stated}
        for owner, mechanism in owned:
            found = sites(mechanism, dimensions, owner)
            self.formulas.append([(s, expanded(s.formula, s.name, s.sizes)) for s in found])
            by_owner[owner] += [node for _, node in self.formulas[-1]]
        check_volume_rates(by_owner)

        self.states = states_of(model)
        values = {**variables, **{initial_of(name): s.initial for name, s in self.states.items()}}
        self.given: dict[str, Factor] = {
            name: value for name, value in values.items() if not isinstance(value, Formula | State)
        }
        self.initials = tuple(
            map(Expansion(variables, stated, at_start=True).variable, self.states)
        )
        self.changes = tuple(expanded(s.change, f"{n}.change") for n, s in self.states.items())
        self.variables = {name: expanded(Formula(name), name, ANY_SIZE) for name in variables}
        self.in_use = [*(node for own in by_owner.values() for node in own), *self.changes]
        self.balanced = volume_rates_in([*self.in_use, *self.variables.values()])
