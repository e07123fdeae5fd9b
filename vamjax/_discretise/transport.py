"""The flows of a circuit on a grid: from what its zones hold, to what every stream carries.

A *load* is what one m³ holds, or what a stream carries in a second, as one row: the population's
entries, the fluid, and then the fluid times each state that it carries. All is linear in the loads.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._core.errors import InputError
from .._core.parameters import check_shapes, in_range
from .._core.status import Code, Status, unless, worst
from .._core.types import Function, Number
from .._formulas.nodes import Node
from .._model.circuit import Circuit, carried_by, flows_of, wiring_of
from .._model.geometry import geometry_of
from .._model.model import formulas_of_flows
from .._model.unit_operations import Classifier, Feed, Shares, Unit, is_rest, ports_of
from .._model.wiring import Wiring
from .._numerics.polynomials import gram
from .._numerics.quadrature import elementwise
from .._population.density_counts import means_in_cells
from .._population.histogram import Histogram
from .._runtime.staging import Staged
from .cells import Line
from .change import Population
from .drivers import Drivers, untied
from .recipes import changing_pieces, filled_in
from .terms import flow

Loads = Float[Array, "rows load"]

_SLACK = 1e-9
_FINEST = 1e-18  # of the first pivot's volume: a particle that goes where the fluid does


class Split(NamedTuple):
    """The share of a load that a classifier sends to coarse."""

    within: Float[Array, "rows rows cells"]  # from a cell's moments to those of that share
    of_fluid: Float[Array, ""]

    def __call__(self, load: Array) -> Array:
        rows, _, cells = self.within.shape
        population = jnp.sum(self.within * load[: rows * cells].reshape(rows, cells), axis=1)
        return jnp.append(population.ravel(), self.of_fluid * load[rows * cells :])


class Routing(eqx.Module):
    """At one time. Arrays follow the order of the wiring."""

    wiring: Wiring = eqx.field(static=True)
    volumes: Float[Array, " zones"]
    residence_times: Float[Array, " zones"]
    fed: Loads  # by each feed
    splits: dict[str, Split]
    shares: Float[Array, " links"]
    unfed: dict[str, Number]  # the share of each feed that the grid does not hold
    status: Code

    def streams(self, outflows: Loads) -> Loads:
        """For each link, from the outflow of each zone."""
        wiring = self.wiring
        ports = wiring.named("zone") + wiring.named("feed")
        leaving = jnp.concatenate([outflows, self.fed])

        def along(links: list[int]) -> Loads:
            origins = np.array([ports.index(wiring.links[i].port) for i in links])
            return self.shares[np.array(links), None] * leaving[origins]

        for name in wiring.classifiers_in_order():
            load = along([i for i, link in enumerate(wiring.links) if link.target == name]).sum(0)
            coarse = self.splits[name](load)
            leaving = jnp.vstack([leaving, coarse, load - coarse])
            ports += [f"{name}.coarse", f"{name}.fine"]
        return along(list(range(len(wiring.links))))

    def inflows(self, streams: Loads) -> Loads:
        """Of each zone."""
        zones = {name: i for i, name in enumerate(self.wiring.named("zone"))}
        targets = np.array([zones.get(link.target, len(zones)) for link in self.wiring.links])
        return jax.ops.segment_sum(streams, targets, len(zones) + 1)[:-1]


class Transport(eqx.Module):
    """The routing at any time. Only what changing formulas reach is worked out again."""

    made: Routing | Staged[Routing]
    drivers: Drivers
    inputs: tuple[Node, ...] = eqx.field(static=True)

    def __init__(self, circuit: Circuit, cells: Line) -> None:
        (given, formulas), flows = formulas_of_flows(circuit), flows_of(circuit)
        check_shapes(flows)
        drivers = Drivers(given, tuple(carried_by(circuit)))
        self.drivers = drivers = untied(drivers.with_timers(node for _, node in formulas))
        for site, node in formulas:
            causes = drivers.causes(node)
            if causes - {"time", "steps"}:
                raise InputError(
                    f"{site.name} depends on a State or on the particles, which differ from zone "
                    "to zone. The flows of a circuit may depend on numbers and on time."
                )
            if causes and site.name.endswith(".volume") and len(site.path) == 2:
                raise InputError(f"{site.name} must be constant. Vary the residence_time instead.")
        self.inputs = inputs = changing_pieces(formulas, drivers)

        def build(values: Array | tuple[()]) -> Routing:
            known = dict(zip(inputs, values, strict=True))
            return _routing(circuit, filled_in(flows, formulas, drivers.values(known)), cells)

        self.made = Staged(build, len(inputs)) if inputs else build(())

    def __call__(self, t: ArrayLike) -> Routing:
        if isinstance(self.made, Routing):
            return self.made
        value_of = self.drivers.values({}, jnp.asarray(t, dtype=float))
        return self.made(jnp.stack(list(map(value_of, self.inputs))))


def _routing(circuit: Circuit, units: dict[str, Unit], cells: Line) -> Routing:
    wiring, carried = wiring_of(circuit), carried_by(circuit)
    rows = cells.rows
    statuses, loads, splits = [unless(in_range(units), Status.BAD_PARAMETER)], [], {}
    unfed: dict[str, Number] = {}
    for name, unit in ((name, units[name]) for name, _ in wiring.units):
        if isinstance(unit, Feed):
            population, unfed[name], status = _population(circuit, unit, cells, rows)
            fluid = jnp.array([1.0, *(unit.carries[state] for state in carried)])
            loads.append(unit.flow * jnp.append(population.ravel(), fluid))
            statuses += [status, unless(jnp.isfinite(fluid), Status.BAD_PARAMETER)]
        elif isinstance(unit, Classifier):
            splits[name], status = _split(unit.partition, cells, rows)
            statuses.append(status)

    ports = {p: _completed(s) for n, u in units.items() for p, s in ports_of(n, u).items()}
    shares = jnp.array([ports[port][target] for _, port, target in wiring.links], dtype=float)
    sums = [sum(ports[port].values()) for port in wiring.ports]
    totals = jnp.array(sums, dtype=float)
    adds_up = jnp.all(jnp.abs(totals - 1) < 1e3 * _SLACK) & jnp.all(shares > -_SLACK)
    shares /= totals[np.array([wiring.ports.index(link.port) for link in wiring.links])]
    zones = [units[name] for name in wiring.named("zone")]
    return Routing(
        wiring,
        jnp.array([zone.volume for zone in zones], dtype=float),  # type: ignore[union-attr]
        jnp.array([zone.residence_time for zone in zones], dtype=float),  # type: ignore[union-attr]
        jnp.array(loads, dtype=float).reshape(-1, rows * cells.grid.cells + 1 + len(carried)),
        splits,
        shares,
        unfed,
        worst(*statuses, unless(adds_up, Status.BAD_SHARES)),
    )


def _completed(shares: Shares) -> dict[str, Number]:
    rest = 1.0 - sum(share for share in shares.values() if not is_rest(share))  # type: ignore[misc]
    return {name: rest if is_rest(share) else share for name, share in shares.items()}  # type: ignore[misc]


def _population(
    circuit: Circuit, feed: Feed, cells: Line, rows: int
) -> tuple[Population, Number, Code]:
    """What 1 m³ of a feed holds, the share of it that the grid lacks, and its status."""
    particles, grid = feed.particles, cells.grid
    if particles is None:
        return jnp.zeros((rows, grid.cells)), 0.0, worst()
    if isinstance(particles, Histogram):
        geometry = geometry_of(circuit, particles.diameter)
        status = unless(particles.share_outside(grid, geometry) < 1e-6, Status.BAD_PARAMETER)
        return cells.population_of(particles.on(grid, 1.0, geometry)), 0.0, status
    source = flow.inflow(particles, 1.0, cells)
    return source.born[0, :rows], source.missing, jnp.asarray(source.status)


def _split(partition: Function, cells: Line, rows: int) -> tuple[Split, Code]:
    """The exact share of a density that is constant in each cell, or a polynomial."""
    means = means_in_cells(partition, cells.grid, 2 * rows - 2)
    of_fluid = elementwise(partition)(_FINEST * cells.grid.pivots[0])
    shares = jnp.append(means[0], of_fluid)
    status = unless(jnp.abs(shares - 0.5) < 0.5 + 1e3 * _SLACK, Status.BAD_SHARES)
    # The rounding of a share of 1 must not send a negative one to fine.
    means = means.at[0].add(jax.lax.stop_gradient(jnp.clip(means[0], 0, 1) - means[0]))
    products = 2 * means[np.add.outer(np.arange(rows), np.arange(rows))]
    return Split(
        jnp.einsum("ikc,kj->ijc", products, np.linalg.inv(gram(rows - 1))), of_fluid
    ), status
