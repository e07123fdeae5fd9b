"""What `solve` and `steady_state` return for a circuit."""

import dataclasses
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from .._core.errors import InputError, unknown
from .._core.trees import is_concrete
from .._core.types import Number
from .._model.layout import Layout
from .._model.wiring import Kind, Link, Wiring
from .._numerics.division import divide_or_nan
from .._numerics.polynomials import completed
from .._population.grids import HeldGrid
from .._population.statistics import polynomial_of
from .base import AbstractResult, diagnostics_of
from .diagnostics import DIAGNOSTICS, Shares
from .streams import Balance, Stream

if TYPE_CHECKING:
    import pandas
    import xarray


class Tanks(eqx.Module):
    """The result for each tank, stacked by group."""

    groups: list[PyTree]
    layout: Layout = eqx.field(static=True)
    carried: tuple[str, ...] = eqx.field(static=True)


class Books(NamedTuple):
    """Particle volume, along each link and in each zone."""

    passed: Float[Array, " links"]
    added: Float[Array, " zones"]
    lost: Float[Array, " zones"]
    stored: Float[Array, " zones"]


class CircuitSolution(AbstractResult):
    """The zones and streams of a circuit: at each time or, from `steady_state`, with no such axis.

    Attributes:
        grid: The cells.
        times: The times that were asked for; None for a steady state.
        status: A `Status` code, 0 on success. Results that were not reached are NaN.
        reached: The time at which the integration ended; infinite for a steady state.
        steps: The steps that it took, rejected ones included.
    """

    grid: HeldGrid
    times: Float[Array, " times"] | None
    status: Int[Array, ""]
    reached: Float[Array, ""]
    steps: Int[Array, ""]
    _tanks: Tanks = eqx.field(repr=False)
    _streams: Float[Array, "*times links load"] = eqx.field(repr=False)
    _books: Books = eqx.field(repr=False)
    _unfed: dict[str, Number] = eqx.field(repr=False)

    def zone(self, name: str, tank: int = -1) -> Any:
        """What 1 m³ of a zone holds: a `Solution`, or a `SteadyState`.

        Of several tanks this is the last, unless `tank` picks another; of plug flow, the exit.
        """
        layout = self._tanks.layout
        span = layout.spans[self._checked(name, "zone")]
        if not -len(span) <= tank < len(span):
            raise InputError(f"{name} has {len(span)} tanks, which count from 0.")
        group = next(i for i, one in enumerate(layout.groups) if name in one.zones)
        index = (slice(None),) * jnp.ndim(self.status) + (span[tank] - layout.slices[group].start,)
        return jax.tree.map(lambda x: x[index], self._tanks.groups[group])

    def into(self, name: str) -> Stream:
        """All that enters a zone, a classifier or an outlet."""
        self._checked(name, "zone", "classifier", "outlet")
        return self._stream([link for link in self._wiring.links if link.target == name])

    def out_of(self, name: str) -> Stream:
        """All that leaves a feed or a zone, or a classifier's "name.coarse" or "name.fine"."""
        if name not in self._wiring.ports:
            raise unknown("stream", name, self._wiring.ports)
        return self._stream([link for link in self._wiring.links if link.port == name])

    def circulating_load(self, classifier: str) -> Float[Array, " *times"]:
        """Its coarse stream over its fine one, by particle volume."""
        self._checked(classifier, "classifier")
        return divide_or_nan(*(self.out_of(f"{classifier}.{s}").flow for s in ("coarse", "fine")))

    def balance(self, name: str | None = None) -> Balance:
        """The volume account of a zone or a classifier; by default, of the whole circuit."""
        wiring, books = self._wiring, self._books
        if name is None:
            zones, sources, sinks = (
                wiring.named("zone"),
                wiring.named("feed"),
                wiring.named("outlet"),
            )
            entering = [origin in sources for origin, _, _ in wiring.links]
            leaving = [target in sinks for _, _, target in wiring.links]
        else:
            zones = [self._checked(name, "zone", "classifier")]
            entering = [target == name for _, _, target in wiring.links]
            leaving = [origin == name for origin, _, _ in wiring.links]
        is_within = np.array([zone in zones for zone in wiring.named("zone")], dtype=float)
        inflow, outflow = (books.passed @ np.array(side, float) for side in (entering, leaving))
        added, lost, stored = (entry @ is_within for entry in books[1:])
        return Balance(inflow, added, outflow, lost, stored)

    def streams(self, time_index: int = -1) -> "pandas.DataFrame":
        """A row for each stream, in SI; after `solve`, at the last time or the one picked."""
        import pandas  # slow to load

        self._check_single("streams")
        loads = self._streams if self.times is None else self._streams[time_index]
        each = self._stream_of(loads)
        sizes = np.asarray(each.diameter_quantile(np.array([0.5, 0.8]), basis="volume")).T
        _, origins, targets = zip(*self._wiring.links, strict=True)
        columns = {"from": origins, "to": targets, "flow": each.flow, "number": each.moment(0)}
        columns |= {"D50": sizes[0], "P80": sizes[1]}
        columns |= {"fluid": each.fluid} if each.variables else {}
        columns |= {f"{n} carried" if n in columns else n: v for n, v in each.variables.items()}
        return pandas.DataFrame({name: np.asarray(column) for name, column in columns.items()})

    def to_xarray(self) -> "xarray.Dataset":
        """All streams, tanks and accounts as a labelled dataset, ready for `to_netcdf`."""
        from .datasets import circuit_dataset  # xarray is slow to load

        self._check_single("to_xarray")
        return circuit_dataset(self, self._tanks.layout, self._stream_of(self._streams))

    def _worst_diagnostics(self) -> Shares:
        return jnp.stack(list(self._diagnostics_by_place().values())).max(axis=0)

    def _diagnostics_by_place(self) -> dict[str, Shares]:
        """Of each feed, and of the worst tank of each zone."""
        tanks, count = self._tanks, 1 if self.times is None else len(self.times)
        shares = list(map(diagnostics_of, tanks.groups))
        xp: Any = np if is_concrete(shares, self._unfed) else jnp
        is_feed = np.array([name == "feed_share" for name in DIAGNOSTICS])
        found = {"": xp.zeros((len(DIAGNOSTICS), count))}
        for name, share in self._unfed.items():
            found[name] = xp.outer(is_feed * xp.asarray(share), np.ones(count))
        by_tank = xp.concatenate([np.zeros((0, len(DIAGNOSTICS), count)), *shares])
        for name, span in tanks.layout.spans.items():
            found[name] = xp.nan_to_num(by_tank[span.start : span.stop]).max(axis=0)
        return found

    def _products(self) -> list[Stream]:
        return list(map(self.out_of, self._wiring.ports))

    def _tank_results(self) -> list[PyTree]:
        return self._tanks.groups

    @property
    def _wiring(self) -> Wiring:
        return self._tanks.layout.wiring

    def _checked(self, name: str, *kinds: Kind) -> str:
        if name not in self._wiring.named(*kinds):
            raise unknown(" or ".join(kinds), name, self._wiring.named(*kinds))
        return name

    def _stream(self, links: list[Link]) -> Stream:
        chosen = np.array([self._wiring.links.index(link) for link in links], dtype=int)
        return self._stream_of(self._streams[..., chosen, :].sum(axis=-2))

    def _stream_of(self, loads: Array) -> Stream:
        carried = self._tanks.carried
        entries = loads.shape[-1] - 1 - len(carried)
        population = loads[..., :entries].reshape(*loads.shape[:-1], -1, self.grid.cells)
        fluid, *amounts = jnp.moveaxis(loads[..., entries:], -1, 0)
        variables = {n: divide_or_nan(a, fluid) for n, a in zip(carried, amounts, strict=True)}
        moments = None
        if population.shape[-2] > 1:
            moments = jnp.vectorize(completed, signature="(r,c)->(k,c)")(population)
        return Stream(self.grid, population[..., 0, :], fluid, variables, moments)


def layout_in(solution: CircuitSolution) -> Layout:
    if not isinstance(solution, CircuitSolution):
        raise InputError(f"This takes the solution of a circuit, not a {type(solution).__name__}.")
    return solution._tanks.layout


def wiring_in(solution: CircuitSolution) -> Wiring:
    return layout_in(solution).wiring


def sampled(solution: CircuitSolution, place: str) -> Stream:
    """What a zone holds, or else a stream. Its variables have all else that is read there."""
    wiring = solution._wiring
    kind = dict(wiring.units).get(place)
    stream = solution.out_of(place) if place in wiring.ports else solution.into(place)
    variables = stream.variables | {"flow": stream.flow}
    if kind == "classifier":
        variables["circulating_load"] = solution.circulating_load(place)
    if kind == "zone":
        held = solution.zone(place)
        variables |= held.variables
        stream = Stream(stream.grid, held.counts, stream.fluid, {}, polynomial_of(held))
    return dataclasses.replace(stream, variables=variables | {"P80": stream.p80})
