"""A whole model on a grid: the right-hand side that is integrated."""

import dataclasses

import equinox as eqx
import jax
from jaxtyping import Array, Float

from .._core.parameters import check_shapes, in_range
from .._core.registry import is_built_in
from .._core.status import Code, Status, unless, worst
from .._core.trees import is_numeric
from .._formulas.algebra import sharp_cuts
from .._formulas.nodes import Node
from .._model.model import Model, Vessel
from .._model.written_out import WrittenOut
from .._population.grids import AnyGrid, is_ordered
from .._runtime.traced import warn_if_differentiated
from .cells import AbstractCells, Pivots
from .change import AbstractTerm
from .drivers import Drivers, untied
from .factors import traced_model
from .plan import Plan, planned
from .recipes import Element, Recipe, status_under
from .schemes import AbstractScheme, cells_of


class System(eqx.Module):
    """The sum of a model's terms, put onto the grid once. `Scope` evaluates it."""

    scheme: AbstractScheme
    cells: AbstractCells
    drivers: Drivers
    recipes: list[Recipe]
    jumps: Float[Array, " jumps"]
    status: Code  # of what never changes
    plan: Plan = eqx.field(static=True)


def discretised(
    model: Vessel,
    grid: AnyGrid,
    scheme: AbstractScheme,
    own_code: str = "",
    watched: tuple[Node, ...] = (),
) -> System:
    """The steps follow `watched` expressions too, which drive the flows of a circuit."""
    check_shapes(model)
    cells, written = cells_of(scheme, grid).for_a_loop(), WrittenOut(model, len(grid.axes))
    mechanisms = traced_model(written.mechanisms, grid, scheme)  # with functions of their making
    drivers = Drivers(written.given, tuple(written.states)).with_timers([*written.in_use, *watched])
    elements = [
        Element.of(mechanism, written.formulas[i], str(i), drivers, cells)
        for i, mechanism in enumerate(mechanisms)
    ]
    added = {name: value for element in elements for name, value in element.given.items()}
    drivers = untied(dataclasses.replace(drivers, given=drivers.given | added))
    _warn_of_sharp_cuts(written.in_use, drivers, model)
    recipes = [
        element.recipe(drivers, cells, scheme, dissolves=owner in written.balanced)
        for owner, element in zip(written.owners, elements, strict=True)
    ]
    has_neighbours_only = is_built_in(scheme) and isinstance(cells, Pivots)
    plan = planned(written, elements, recipes, drivers, has_neighbours_only, own_code, watched)

    def constant_status(element: Element, recipe: Recipe) -> Code:
        if not isinstance(recipe.made, AbstractTerm):
            return worst()
        is_constant = element.factor is not None and not drivers.causes(element.factor)
        factor = drivers.values({})(element.factor) if is_constant else None  # type: ignore[arg-type]
        return status_under(recipe.made, factor)

    status = worst(
        *map(constant_status, elements, recipes),
        *(unless(is_ordered(axis), Status.BAD_GRID) for axis in grid.axes),
        unless(in_range((model, mechanisms)), Status.BAD_PARAMETER),
    )
    return System(scheme, cells, drivers, recipes, drivers.jumps(plan.changing), status, plan)


def _warn_of_sharp_cuts(nodes: list[Node], drivers: Drivers, model: Model) -> None:
    for cut in (cut for node in nodes for cut in sharp_cuts(node) if cut not in drivers.timed):
        names = {leaf.value for leaf in cut.leaves}
        moving = [value for name, value in drivers.given.items() if name in names]
        is_driven = drivers.causes(cut) - {"steps", "time"}  # then every parameter moves it
        message = (
            "A formula has a comparison that moves with what you differentiate by. If the formula "
            "jumps there, the derivative leaves that jump out. Write a kink with max or min, and "
            "make a jump smooth, as in (1 + tanh((S - 1) / 0.01)) / 2."
        )
        numbers = filter(is_numeric, jax.tree.leaves(model if is_driven else moving))
        warn_if_differentiated(list(numbers), message=message)
