"""The sizes at which a model jumps: the cuts of screens, and of comparisons in formulas."""

from collections.abc import Iterator

import jax
import numpy as np

from .._core.parameters import at_start
from .._core.registry import holds_formula
from .._core.sizes import sphere_volume
from .._core.trees import is_numeric
from .._discretise.drivers import Drivers
from .._formulas.algebra import sharp_cuts
from .._formulas.nodes import Node
from .._formulas.roots import crossings
from .._model.circuit import screen_cuts
from .._model.model import Model, formulas_of_flows, states_of, vessels
from .._model.written_out import WrittenOut


def sharp_sizes(model: Model) -> Iterator[float]:
    """As volumes. A cut that changes in steps has each of its values, and one that drifts none."""
    model = at_start(model)
    yield from map(float, map(sphere_volume, filter(is_numeric, screen_cuts(model).values())))
    if not holds_formula(model):
        return
    for vessel in vessels(model).values():
        written = WrittenOut(vessel, dimensions=1)
        yield from _cuts_in(written.in_use, Drivers(written.given, tuple(written.states)))
    given, formulas = formulas_of_flows(model)
    drivers = Drivers(given, tuple(states_of(model)))
    yield from _cuts_in([node for _, node in formulas], drivers)
    for site, node in formulas:
        if site.name.removesuffix(".cut_diameter") in screen_cuts(model):
            yield from map(sphere_volume, _values(node, drivers))


def _cuts_in(nodes: list[Node], drivers: Drivers) -> Iterator[float]:
    for cut in (cut for node in nodes for cut in sharp_cuts(node) if len(cut.sizes) == 1):
        size = next(leaf for leaf in cut.leaves if leaf.op == "size")
        for root in crossings(cut.args[0], cut.args[1], size) or ():
            yield from _values(root, drivers)


def _values(node: Node, drivers: Drivers) -> list[float]:
    drivers = drivers.with_timers([node])
    if drivers.causes(node) - {"steps"}:
        return []
    times = np.append(-np.inf, drivers.jumps([node]))
    return jax.vmap(lambda t: drivers.values({}, t)(node))(times).tolist()
