"""The sizes at which a model jumps: the cuts of screens, and of comparisons in formulas."""

from collections.abc import Iterator

import jax
import numpy as np

from .._core.errors import warn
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


def sharp_sizes(model: Model) -> list[float]:
    """As volumes. A cut that changes in steps has each of its values."""
    return [size for _, sizes in _cuts(model) for size in sizes or ()]


def warn_of_moving_cuts(model: Model) -> None:
    for text in dict.fromkeys(text for text, sizes in _cuts(model) if sizes is None):
        warn(
            f"The cut {text} moves during the run, or cannot be solved for the size, so no edge "
            "of a grid can lie on it. The grid's error may then be as large as a cell's content, "
            "whatever its estimate says. Make the cut smooth over a cell or more, as in "
            "(1 + tanh(log(d / cut) / 0.1)) / 2."
        )


def _cuts(model: Model) -> Iterator[tuple[str, list[float] | None]]:
    """Each by its text, with its sizes if they can be known."""
    model = at_start(model)
    for name, diameter in screen_cuts(model).items():
        yield from [(name, [float(sphere_volume(diameter))])] if is_numeric(diameter) else ()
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
            diameters = _values([node], drivers)
            yield site.name, diameters and list(map(sphere_volume, diameters))


def _cuts_in(nodes: list[Node], drivers: Drivers) -> Iterator[tuple[str, list[float] | None]]:
    for cut in (cut for node in nodes for cut in sharp_cuts(node) if len(cut.sizes) == 1):
        size = next(leaf for leaf in cut.leaves if leaf.op == "size")
        roots = crossings(cut.args[0], cut.args[1], size)
        yield cut.text, roots and _values(roots, drivers)  # type: ignore[misc]


def _values(nodes: list[Node], drivers: Drivers) -> list[float] | None:
    drivers = drivers.with_timers(nodes)
    if any(drivers.causes(node) - {"steps"} for node in nodes):
        return None
    times = np.append(-np.inf, drivers.jumps(nodes))
    return np.ravel(jax.vmap(lambda t: list(map(drivers.values({}, t), nodes)))(times)).tolist()
