"""Which unit of a circuit sends to which, and what makes no sense in that."""

import graphlib
from collections.abc import Callable, Iterable, Mapping
from typing import Literal, NamedTuple

from .._core.errors import InputError, unknown
from .._core.registry import is_built_in
from .mechanisms import Growth, Inflow, Nucleation, Removal, by_name
from .unit_operations import Classifier, Feed, Outlet, Unit, Zone, check_shares, ports_of

Kind = Literal["feed", "zone", "classifier", "outlet"]
KINDS: dict[type, Kind] = {Feed: "feed", Zone: "zone", Classifier: "classifier", Outlet: "outlet"}


class Link(NamedTuple):
    """One stream."""

    origin: str
    port: str  # the origin's name, with ".coarse" or ".fine" for a classifier
    target: str


class Wiring(NamedTuple):
    units: tuple[tuple[str, Kind], ...]  # in the user's order
    links: tuple[Link, ...]

    @classmethod
    def of(cls, flowsheet: Mapping[str, Unit]) -> "Wiring":
        links = (
            Link(name, port, target)
            for name, unit in flowsheet.items()
            for port, shares in ports_of(name, unit).items()
            for target in sorted(shares)
        )
        return cls(tuple((name, KINDS[type(u)]) for name, u in flowsheet.items()), tuple(links))

    def named(self, *kinds: Kind) -> list[str]:
        return [name for name, kind in self.units if kind in kinds]

    @property
    def ports(self) -> list[str]:
        return list(dict.fromkeys(link.port for link in self.links))

    @property
    def places(self) -> list[str]:
        """Where a sample can be taken."""
        return list(dict.fromkeys([*dict(self.units), *self.ports]))

    def classifiers_in_order(self) -> list[str]:
        """Each after those that feed it."""
        names = self.named("classifier")
        sources = {
            name: [a for a, _, b in self.links if b == name and a in names] for name in names
        }
        try:
            return list(graphlib.TopologicalSorter(sources).static_order())
        except graphlib.CycleError as error:
            raise InputError(
                f"The loop {' → '.join(error.args[1])} has no hold-up, so particles would go round "
                "in no time. Put a Zone into it; its model may be None."
            ) from None

    def reached(
        self,
        start: Iterable[str],
        *,
        upstream: bool = False,
        through: Callable[[str], bool] = lambda _: True,
    ) -> set[str]:
        """The units that lie one or more streams away from these."""
        neighbours: dict[str, list[str]] = {name: [] for name, _ in self.units}
        for origin, _, target in self.links:
            neighbours[target if upstream else origin].append(origin if upstream else target)
        found, pending = set[str](), list(start)
        while pending:
            new = set(neighbours[pending.pop()]) - found
            found |= new
            pending += filter(through, new)
        return found


def check_wiring(flowsheet: Mapping[str, Unit]) -> None:
    wiring = Wiring.of(flowsheet)
    for name, unit in flowsheet.items():
        for port, shares in ports_of(name, unit).items():
            check_shares(port, shares)
    for _, port, target in wiring.links:
        if isinstance(flowsheet.get(target), Feed):
            raise InputError(f"{port} goes to {target}, which is a Feed. Send it where that goes.")
        if target not in flowsheet:
            error = unknown("unit", target, wiring.named("zone", "classifier", "outlet"))
            raise InputError(f"Where {port} goes: {error}")
    wiring.classifiers_in_order()

    def zones_with(*kinds: type) -> list[str]:
        return [name for name in wiring.named("zone") if _may_have(flowsheet[name], kinds)]  # type: ignore[arg-type]

    feeds = wiring.named("feed")
    sources = feeds + zones_with(Nucleation, Inflow)
    if not feeds:  # then what a loop holds at the start goes round
        sources += [name for name in wiring.named("zone") if name in wiring.reached([name])]
    if idle := [name for name in flowsheet if name not in {*sources, *wiring.reached(sources)}]:
        raise InputError(
            f"Nothing reaches {' or '.join(idle)}. Send a stream there, if only a Feed of clear "
            "fluid, or leave that out."
        )
    exits = wiring.named("outlet") + zones_with(Removal, Growth)
    trapped = wiring.reached(feeds) - {*exits, *wiring.reached(exits, upstream=True)}
    if trapped:
        names = ", ".join(name for name in flowsheet if name in trapped)
        raise InputError(
            f"What is fed into {names} has no exit, and would go round for ever. Send a stream "
            "from there to an Outlet."
        )


def _may_have(zone: Zone, kinds: tuple[type, ...]) -> bool:
    stated = () if zone.model is None else by_name(zone.model).values()
    return any(isinstance(m, kinds) or not is_built_in(m) for m in stated)
