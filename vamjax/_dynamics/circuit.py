"""A circuit as a solver sees it: one vector, and its rate of change.

The vector has a row for each tank, which is that tank's own vector (see `tank.py`) padded to a
common width, and then the volume that has passed along each link. A tank changes by its own
equation, plus its *exchange* with the others, which is linear.
"""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from .._core.stacks import Stack
from .._core.status import Code, Status, unless
from .._discretise.cells import Line
from .._discretise.change import Population
from .._discretise.schemes import AbstractScheme
from .._discretise.system import System
from .._discretise.transport import Loads, Transport
from .._model.layout import Layout
from .._results.base import Ending
from .._results.circuit import Books, CircuitSolution, Tanks
from .base import AbstractDynamics, ByGroup
from .implicit import MOST_DENSE, Linear, jacobian
from .implicit_circuit import live_inverse
from .state import FullState, Time, Vector
from .tank import Tank

Rows = Float[Array, "tanks entries"]
"""The vectors of one group's tanks."""

_UNBALANCED = 1e-6


class CircuitDynamics(AbstractDynamics):
    groups: list[Stack[Tank]]
    transport: Transport
    scheme: AbstractScheme
    cells: Line
    throughput: Float[Array, ""]  # the volume that a 1 stands for along a link
    layout: Layout = eqx.field(static=True)
    carried: tuple[str, ...] = eqx.field(static=True)
    widths: tuple[int, ...] = eqx.field(static=True)  # of each group's vectors

    @property
    def width(self) -> int:
        return max(self.widths, default=0)

    @property
    def jumps(self) -> Float[Array, " jumps"]:
        own = (g.map(lambda tank: tank.system.jumps).ravel() for g in self.groups)
        return jnp.concatenate([self.transport.drivers.jumps(self.transport.inputs), *own])

    def table(self, y: Vector) -> Float[Array, "tanks width"]:
        count = len(self.layout.tanks)
        return y[: count * self.width].reshape(count, self.width)

    def passed(self, y: Vector) -> Float[Array, " links"]:
        return y[len(self.layout.tanks) * self.width :]

    def split(self, y: Vector) -> list[Rows]:
        return [self.table(y)[s, :n] for s, n in zip(self.layout.slices, self.widths, strict=True)]

    def join(self, groups: Sequence[Rows], passed: Array | None = None) -> Vector:
        padded = (jnp.pad(rows, [(0, 0), (0, self.width - rows.shape[1])]) for rows in groups)
        passed = jnp.zeros(len(self.layout.wiring.links)) if passed is None else passed
        return jnp.concatenate([*(rows.ravel() for rows in padded), passed])

    def by_group(self, values: Array) -> list[Array]:
        """From an array over all tanks."""
        return [values[tanks] for tanks in self.layout.slices]

    def tank_sizes(self, t: Array) -> tuple[Float[Array, " tanks"], Float[Array, " tanks"]]:
        """The volume of each, and the flow through it."""
        return tank_sizes(self.layout, self.transport, t)

    def washouts(self, t0: Time, outputs: Array) -> list[Array]:
        times = jnp.append(jnp.linspace(t0, outputs[-1], 64), self.jumps)
        times = times if self.transport.inputs else times[:1]
        rates = jax.vmap(lambda t: jnp.divide(*self.tank_sizes(t)[::-1]))(times)
        return self.by_group(rates.max(axis=0))

    def __call__(self, t: Time, y: Vector, tie_breaks: ByGroup | None = None) -> Vector:
        given = [self.split(y), *[tie_breaks] * (tie_breaks is not None)]
        own = self.each(lambda tank, *given: tank(t, *given), *given)  # type: ignore[arg-type]
        return self.join(own) + self.exchange(t, y, y)

    @property
    def can_step_implicitly(self) -> bool:
        return bool(self.groups) and self.layout.banded_order()[1] * self.width <= 2 * MOST_DENSE

    def inverse(self, t: Time, y: Vector, tie_breaks: ByGroup, shift: Array) -> Linear:
        own = self.each(lambda tank, *given: jacobian(tank, t, *given), self.split(y), tie_breaks)
        exchange, live = (
            jax.linearize(lambda y: self.exchange(t, y, y), y)[1],
            self.by_tank(Tank.live, y),
        )
        within = live_inverse(self.layout, own, exchange, shift, live, self.scales(y))
        product = jax.linearize(lambda y: self(t, y, tie_breaks), y)[1]

        def solve(right: Vector) -> Vector:
            found = within(right)
            return jnp.where(live, found, right + shift * product(found))

        return solve

    def exchange(self, t: Array, y: Vector, leaving: Vector) -> Vector:
        """The rates by the flows alone, if the tanks hold `y` and send out `leaving`."""
        (volumes, flows), held = self.tank_sizes(t), self._loads(y)
        streams, inflows = self.streams(t, leaving)
        rates = (inflows - flows[:, None] * held) / volumes[:, None]
        rows = self.each(
            self._vector, self.by_group(rates), self.by_group(inflows / volumes[:, None])
        )
        return self.join(rows, jax.vmap(self.volume_in)(streams) / self.throughput)

    def streams(self, t: Array, leaving: Vector) -> tuple[Loads, Loads]:
        """Along each link, and into each tank."""
        routing, spans = self.transport(t), list(self.layout.spans.values())
        outflows = self.tank_sizes(t)[1][:, None] * self._loads(leaving)
        streams = routing.streams(outflows[np.array([span[-1] for span in spans], dtype=int)])
        upstream = np.arange(len(outflows)) - 1
        upstream[[span[0] for span in spans]] = len(outflows) + np.arange(len(spans))
        return streams, jnp.concatenate([outflows, routing.inflows(streams)])[upstream]

    def flows(self, t: Time, leaving: Vector, change: Vector) -> tuple[Loads, Books]:
        return self.streams(t, leaving)[0], self._books(t, change)

    def result(
        self, tanks: ByGroup, flows: PyTree, t0: Time, times: Array | None, ending: Ending
    ) -> CircuitSolution:
        stacked, (streams, books) = Tanks(list(tanks), self.layout, self.carried), flows
        unfed = lax.stop_gradient(self.transport(t0).unfed)
        return CircuitSolution(self.cells.grid, times, *ending, stacked, streams, books, unfed)

    def flow_status(self, t: Time) -> Code:
        status = self.transport(t).status
        if not self.carried:
            return status
        empty = jnp.zeros(len(self.layout.tanks) * self.width + len(self.layout.wiring.links))
        fluid = self.streams(t, empty)[1][:, -1 - len(self.carried)]
        is_balanced = jnp.abs(fluid / self.tank_sizes(t)[1] - 1) < _UNBALANCED
        return jnp.where(status == 0, unless(is_balanced, Status.UNBALANCED_FLOW), status)

    def population_in(self, load: Array) -> Population:
        return load[: -1 - len(self.carried)].reshape(-1, self.cells.grid.cells)

    def volume_in(self, load: Array) -> Array:
        return self.cells.totals(self.scheme.particles(self.population_in(load)))

    def _books(self, t: Time, change: Vector) -> Books:
        """From the change in the vector, whose `added` includes what the streams did."""

        def entries(tank: Tank, y: Vector) -> Array:
            (population, account, *_), system = tank.state(y), tank.system
            stored = system.cells.totals(system.scheme.particles(population))
            return jnp.stack([account.added, account.underflow + account.overflow, stored])

        tanks = jnp.concatenate([jnp.zeros((0, 3)), *self.each(entries, self.split(change))])
        zones, volumes = self.layout.zone_indices, self.tank_sizes(t)[0]
        summed = jax.ops.segment_sum(volumes[:, None] * tanks, zones, len(self.layout.counts))
        wiring, passed = self.layout.wiring, self.passed(change) * self.throughput
        crossings = [
            [(b == z) - (a == z) for a, _, b in wiring.links] for z in wiring.named("zone")
        ]
        exchanged = np.array(crossings, dtype=float).reshape(-1, len(passed)) @ passed
        return Books(passed, summed[:, 0] - exchanged, *summed.T[1:])

    def _loads(self, y: Vector) -> Loads:
        def load(tank: Tank, y: Vector) -> Array:
            state = tank.state(y)
            carried = state.variables[carried_in(tank.system, self.carried)]
            return jnp.concatenate([state.population.ravel(), jnp.ones(1), carried])

        none = jnp.zeros((0, self.transport(0.0).fed.shape[1]))
        return jnp.concatenate(self.each(load, self.split(y)) or [none])

    def _vector(self, tank: Tank, net: Array, gross: Array) -> Vector:
        nothing = tank.filled(0)
        entered = lax.stop_gradient(self.volume_in(gross))
        account = nothing.account._replace(added=self.volume_in(net), entered=entered)
        carried = net[len(net) - len(self.carried) :]
        variables = nothing.variables.at[carried_in(tank.system, self.carried)].set(carried)
        return tank.vector(FullState(self.population_in(net), account, variables, nothing.faults))


def tank_sizes(layout: Layout, transport: Transport, t: Array) -> tuple[Array, Array]:
    routing, zones = transport(t), layout.zone_indices
    tanks = np.bincount(zones, minlength=len(routing.volumes))
    return (routing.volumes / tanks)[zones], (routing.volumes / routing.residence_times)[zones]


def carried_in(system: System, carried: tuple[str, ...]) -> np.ndarray:
    """The positions of the carried states among a tank's own."""
    return np.array([system.drivers.states.index(name) for name in carried], dtype=int)
