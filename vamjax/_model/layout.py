"""The well-mixed tanks that a circuit's zones consist of, and their order in the vector."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np

from .._core.trees import is_numeric
from .._population.distribution import Distribution
from .circuit import Circuit, wiring_of, zones_of
from .model import Vessel
from .unit_operations import Zone
from .wiring import Wiring

TANKS_FOR_PLUG_FLOW = 50

OwnStarts = Mapping[str, Sequence[Distribution]]
"""For the zones that have their own: one start for all their tanks, or one for each."""


class Group(NamedTuple):
    """Zones whose models differ in their numbers only."""

    zones: tuple[str, ...]
    is_plug: bool  # then a zone's one tank holds what enters, and the model acts on the way out


class Layout(NamedTuple):
    """Tanks come group by group, zone by zone, and in the direction of flow."""

    wiring: Wiring
    groups: tuple[Group, ...]
    counts: tuple[tuple[str, int], ...]  # of each zone's tanks, in that order

    @classmethod
    def of(cls, circuit: Circuit, models: Mapping[str, Vessel], *, steady: bool) -> "Layout":
        zones, alike = zones_of(circuit), dict[tuple[Hashable, bool], list[str]]()
        for name, zone in zones.items():
            alike.setdefault((_form(models[name]), steady and zone.plug_flow), []).append(name)
        groups = tuple(Group(tuple(names), is_plug) for (_, is_plug), names in alike.items())
        counts = ((n, 1 if g.is_plug else _tanks_in(zones[n])) for g in groups for n in g.zones)
        return cls(wiring_of(circuit), groups, tuple(counts))

    @property
    def tanks(self) -> list[str]:
        """The zone of each."""
        return [name for name, count in self.counts for _ in range(count)]

    @property
    def zone_indices(self) -> np.ndarray:
        """The same, by its position among the wiring's zones."""
        positions = {name: i for i, name in enumerate(self.wiring.named("zone"))}
        return np.array([positions[name] for name in self.tanks], dtype=int)

    @property
    def spans(self) -> dict[str, range]:
        """The tanks of each zone, in the wiring's order."""
        ends = dict(zip(dict(self.counts), np.cumsum([n for _, n in self.counts]), strict=True))
        counts = dict(self.counts)
        return {
            name: range(ends[name] - counts[name], ends[name]) for name in self.wiring.named("zone")
        }

    @property
    def slices(self) -> list[slice]:
        """The tanks of each group."""
        spans = self.spans
        return [slice(spans[g.zones[0]].start, spans[g.zones[-1]].stop) for g in self.groups]

    def banded_order(self) -> tuple[np.ndarray, int]:
        """An order of the tanks, and the furthest that any is from one that it sends to."""
        from scipy import sparse  # slow to load

        spans, kinds = self.spans, dict(self.wiring.units)
        pairs = [(tank, tank + 1) for span in spans.values() for tank in span[:-1]]
        for name, span in spans.items():
            reached = self.wiring.reached([name], through=lambda unit: kinds[unit] != "zone")
            pairs += [(span[-1], spans[other][0]) for other in sorted(reached & spans.keys())]
        count, ends = len(self.tanks), np.array(pairs, dtype=int).reshape(-1, 2).T
        graph = sparse.csr_matrix((np.ones(len(pairs)), tuple(ends)), shape=(count, count))
        order = sparse.csgraph.reverse_cuthill_mckee(graph)
        reach = int(np.abs(np.diff(np.argsort(order)[ends], axis=0)).max(initial=1))
        return order, count if math.ceil(count / reach) <= 2 else reach


def _tanks_in(zone: Zone) -> int:
    return zone.tanks or (TANKS_FOR_PLUG_FLOW if zone.plug_flow else 1)


def _form(model: Vessel) -> Hashable:
    leaves, structure = jax.tree.flatten(model)
    return structure, *(np.shape(leaf) if is_numeric(leaf) else leaf for leaf in leaves)
