"""The units of a circuit. Each says where its streams go."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np

from .._core import memory
from .._core.errors import InputError
from .._core.parameters import AbstractParameters, Domain, as_parameter, component, parameter
from .._core.trees import is_concrete, is_numeric
from .._core.types import Number, Rate
from .._population.distribution import Distribution
from .._population.histogram import Histogram
from .._population.measurement import Measurement
from .mechanisms import Mechanisms, by_name
from .process import Process, StatedUnits, checked_variables, variables_field
from .variables import Variable

_FLOATS_PER_TANK = 2000  # on the coarsest grid; a solve checks again with its own
REST = "rest"
SHARE = Domain("", 0, 1, is_scalar=True)

Shares = dict[str, Number | str]
Targets = str | Mapping[str, Number | str]
"""The name of a unit, or a share for each of several. One share may be "rest"."""


def _shares_field() -> Any:
    return eqx.field(metadata={"domain_by_key": lambda *_: SHARE})


def _shares(targets: Targets, port: str) -> Shares:
    if isinstance(targets, str):
        return {targets: REST}
    if not (isinstance(targets, Mapping) and targets):
        raise InputError(
            f'{port} is the name of a unit, or shares by name as in {{"mill": 0.3, "product": '
            f'"rest"}}, not {targets!r}.'
        )
    return {str(name): s if is_rest(s) else as_parameter(s) for name, s in targets.items()}  # type: ignore[misc]


def is_rest(share: object) -> bool:
    return isinstance(share, str) and share == REST


class Feed(AbstractParameters):
    """Particles that enter a circuit.

    Args:
        particles: What 1 m³ of the feed holds: a density, a `Distribution`, or a `Measurement` of
            one sample; or None for clear fluid. Measured shares, as from sieves, fill that m³.
        flow: In m³/s.
        to: The unit that it enters, or shares by name.
        carries: Its value of each `State` of the circuit.
    """

    carries: dict[str, Number]
    flow: Number = parameter("m^3/s", at_least=0)
    to: Shares = _shares_field()
    particles: Distribution | Histogram | Rate | None = eqx.field(
        default=None, metadata={"family": "densities"}
    )

    def __init__(
        self,
        particles: Distribution | Measurement | Rate | None,
        flow: Number,
        to: Targets,
        *,
        carries: Mapping[str, Number] | None = None,
    ) -> None:
        self.particles = as_particles(particles)
        self.flow, self.to = flow, _shares(to, "to")
        self.carries = {name: as_parameter(value) for name, value in (carries or {}).items()}  # type: ignore[misc]


def as_particles(given: Any) -> Distribution | Histogram | Rate | None:
    return Histogram.of(given, "feed") if isinstance(given, Measurement) else given


class Zone(AbstractParameters):
    """A space in which a model acts.

    Args:
        model: Any model, or None for a tank in which nothing happens.
        residence_time: The mean, in s, of the whole zone.
        volume: That of the space, in m³. It sets the concentration, which collisions feel.
        to: The unit that its outflow enters, or shares by name.
        tanks: How many equal, well-mixed tanks in series it consists of; by default 1.
        plug_flow: Whether all particles stay equally long. `steady_state` solves that exactly, and
            `solve` takes so many `tanks` for it.
        variables: Its own, as for a `Process`. Its formulas see those of the circuit too.
        units: The SI units of those variables.
    """

    equation = "∂n/∂t = model + inflow / volume − n / residence_time"

    model: Mechanisms | None = eqx.field(metadata={"unnamed": True})
    tanks: int | None = eqx.field(static=True)
    plug_flow: bool = eqx.field(static=True)
    _units: StatedUnits = eqx.field(static=True, repr=False)
    residence_time: Number = parameter("s", above=0)
    volume: Number = parameter("m^3", above=0)
    to: Shares = _shares_field()
    variables: dict[str, Variable] = variables_field()

    def __init__(
        self,
        model: Mechanisms | Process | None,
        residence_time: Number,
        volume: Number,
        to: Targets,
        *,
        tanks: int | None = None,
        plug_flow: bool = False,
        variables: Mapping[str, Variable] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        if isinstance(model, Process):
            variables, units = (
                {**model.variables, **(variables or {})},
                {**model.units, **(units or {})},
            )
            model = model.mechanisms
        if model is not None:
            by_name(model)
        if tanks is not None:
            memory.check_whole("tanks", tanks, 1)
            remedy = "Use fewer. With plug_flow=True, steady_state needs none."
            memory.require(_FLOATS_PER_TANK * int(tanks), f"{tanks:,} tanks", remedy)
        self.model, self.to = model, _shares(to, "to")
        self.residence_time, self.volume = residence_time, volume
        self.tanks, self.plug_flow = tanks and int(tanks), bool(plug_flow)
        self.variables, self._units = checked_variables(variables, units)

    @property
    def units(self) -> dict[str, str]:
        """The units that were stated."""
        return dict(self._units)


def with_variables(zone: Zone, variables: Mapping[str, Variable], units: Mapping[str, str]) -> Zone:
    given = zone.model, zone.residence_time, zone.volume, zone.to
    return Zone(
        *given, tanks=zone.tanks, plug_flow=zone.plug_flow, variables=variables, units=units
    )


class Classifier(AbstractParameters):
    """A screen, a cyclone or the like, with no hold-up. Fluid goes as the finest particles do.

    Args:
        partition: The share of each size that goes to `coarse`: one from `vamjax.partitions`, a
            `Formula`, or any JAX function `(x)`. It is averaged over each cell.
        coarse: The unit that this share enters, or shares by name.
        fine: Likewise for the rest.
    """

    partition: Rate = eqx.field(metadata={**component("partitions").metadata, "unnamed": True})
    coarse: Shares = _shares_field()
    fine: Shares = _shares_field()

    def __init__(self, partition: Rate, coarse: Targets, fine: Targets) -> None:
        self.partition = partition
        self.coarse, self.fine = _shares(coarse, "coarse"), _shares(fine, "fine")


class Outlet(AbstractParameters):
    """Where particles leave a circuit."""


Unit = Feed | Zone | Classifier | Outlet


def ports_of(name: str, unit: Unit) -> dict[str, Shares]:
    """Where a unit's streams go, by their names."""
    if isinstance(unit, Classifier):
        return {f"{name}.coarse": unit.coarse, f"{name}.fine": unit.fine}
    return {} if isinstance(unit, Outlet) else {name: unit.to}


def check_shares(port: str, shares: Shares) -> None:
    rests = sum(map(is_rest, shares.values()))
    numbers: list[Any] = [share for share in shares.values() if is_numeric(share)]
    if rests > 1:
        raise InputError(f'Only one share of {port} can be "rest".')
    if len(numbers) + rests < len(shares) or not is_concrete(numbers):
        return
    total = np.asarray(sum(numbers))
    if np.any(total > 1 + 1e-9) or (not rests and np.any(total < 1 - 1e-9)):
        raise InputError(
            f'The shares of {port} add up to {total}, not to 1. Correct them, or write "rest" for '
            "one."
        )
