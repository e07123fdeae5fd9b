"""One experiment as a pytree, so that one compiled function serves all of the same shape."""

import dataclasses
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._core.parameters import leaves, replace
from .._core.sizes import Diameter
from .._core.stacks import on_arrays
from .._discretise.factors import traced_model
from .._discretise.schemes import tuned
from .._model.geometry import geometry_of
from .._population.distribution import Distribution
from .._population.geometry import Geometry
from .._population.grids import Grid
from .._population.histogram import Histogram
from .._population.statistics import polynomial_of
from .._results.base import diagnostics_of
from .._results.circuit import sampled
from .._results.streams import Stream
from .._runtime.fusion import compiled_for_one_core
from .._solve.integrate import integrated
from .._solve.steady.entry import Result
from .._solve.steady.settle import settled
from .._solve.stepping.settings import Settings
from .series import Misfit, Sampled, Series

Setup = dict[str, Any]
"""The model, the initial state, its concentration, and any shape and density of the experiment."""


def geometry_in(setup: Setup, diameter: Diameter | None) -> Geometry:
    return geometry_of(setup["model"], diameter, setup["shape"], setup["particle_density"])


class Outcome(NamedTuple):
    """A trial at one point."""

    misfits: tuple[Misfit, ...]  # of each series
    status: Int[Array, ""]
    reached: Array
    diagnostics: Array
    stiff: bool | None = None

    @property
    def residuals(self) -> np.ndarray:
        return np.concatenate([misfit.residuals.ravel() for misfit in self.misfits])

    @property
    def jacobian(self) -> np.ndarray:
        tables = [misfit.residual_jacobian for misfit in self.misfits]
        return np.concatenate([table.reshape(-1, table.shape[-1]) for table in tables])


class Trial(eqx.Module):
    """Everything needed to predict one experiment from a vector of its unknowns."""

    setup: Setup
    unknowns: tuple[str, ...] = eqx.field(static=True)  # their names within the setup
    grid: Grid
    t0: float
    times: np.ndarray
    series: tuple[Series, ...]
    settings: Settings
    is_steady: bool = eqx.field(static=True, default=False)  # then its one time is infinite
    holds_time: bool = eqx.field(static=True, default=False)  # at `t0`, for a steady state

    def outcome(self, values: Float[Array, " unknowns"]) -> Outcome:
        """The residuals and the prediction."""
        setup = self._filled_in(values)
        solution = self._solve(setup)
        misfits = tuple(
            one.misfit(_sampled(solution, one.place), geometry_in(setup, one.view.diameter))
            for one in self.series
        )
        return Outcome(misfits, solution.status, solution.reached, diagnostics_of(solution))

    def _filled_in(self, values: Float[Array, " unknowns"]) -> Setup:
        shapes = {leaf.name: jnp.shape(leaf.value) for leaf in leaves(self.setup)}
        ends = np.cumsum([np.prod(shapes[name], dtype=int) for name in self.unknowns], dtype=int)
        pieces = zip(self.unknowns, jnp.split(values, ends), strict=False)
        return replace(self.setup, {name: piece.reshape(shapes[name]) for name, piece in pieces})

    def _solve(self, setup: Setup) -> Result:
        initial = setup["initial"]
        if isinstance(initial, Histogram):
            geometry = geometry_in(setup, initial.diameter)
            initial = initial.on(self.grid, setup["concentration"], geometry)
        elif initial is None:
            initial = Distribution(self.grid, jnp.zeros(self.grid.shape))
        elif not isinstance(initial, Distribution):
            initial = Distribution.from_density(self.grid, initial)
        if self.is_steady:
            time = self.t0 if self.holds_time else None
            return settled(setup["model"], initial, {}, time, self.settings)
        times = jnp.asarray(self.times)
        return integrated(setup["model"], initial, {}, times, self.t0, self.settings)

    @property
    def lengths(self) -> list[int]:
        """Its times; the samples and columns of each series; the classes of each histogram."""
        parts = jax.tree.leaves(self.setup, is_leaf=_is_histogram)
        classes = [len(part.amounts) for part in filter(_is_histogram, parts)]
        return [len(self.times), *(n for one in self.series for n in one.observed.shape), *classes]

    def padded(self, lengths: list[int]) -> "Trial":
        """To these `lengths`, so that experiments that differ in no other way compile only once."""
        wanted = iter(lengths)
        times = np.pad(self.times, (0, next(wanted) - len(self.times)), mode="edge")
        series = tuple(one.padded(next(wanted), next(wanted)) for one in self.series)

        def part(one: Any) -> Any:
            if not _is_histogram(one) or not (extra := next(wanted) - len(one.amounts)):
                return one
            edges = np.append(one.edges, one.edges[-1] * 1.001 ** np.arange(1, extra + 1))
            longer = edges, np.pad(one.amounts, (0, extra))
            return eqx.tree_at(lambda histogram: (histogram.edges, histogram.amounts), one, longer)

        setup = jax.tree.map(part, self.setup, is_leaf=_is_histogram)
        return dataclasses.replace(self, setup=setup, times=times, series=series)

    def using(self, **settings: Any) -> "Trial":
        """The trial with other numerical settings."""
        return dataclasses.replace(self, settings=self.settings._replace(**settings))

    def for_stiff(self) -> "Trial":
        """The trial with the implicit solver."""
        return dataclasses.replace(self, settings=self.settings.for_stiff())

    def on(self, grid: Grid, among: list[Grid]) -> "Trial":
        """The trial on another grid, with code that serves all grids `among` of its size."""
        setup, alike = dict(self.setup), [one for one in among if one.cells == grid.cells]
        setup["model"] = traced_model(setup["model"], grid, self.settings.scheme)
        if isinstance(setup["initial"], Distribution):
            setup["initial"] = setup["initial"].rebin(grid)
        stacked = jax.tree.map(lambda *edges: np.stack(edges), *alike)
        other = self.using(scheme=tuned(self.settings.scheme, setup["model"], stacked))
        return dataclasses.replace(other, grid=grid, setup=setup)


def _is_histogram(part: object) -> bool:
    return isinstance(part, Histogram)


def _sampled(result: Any, place: str | None) -> Sampled:
    """What is at `place`, or in the vessel, with an axis of time even in a steady state."""
    if result.times is not None:
        return sampled(result, place) if place else result
    if place:
        held = sampled(result, place)
    else:
        held = Stream(
            result.grid, result.counts, jnp.zeros(()), result.variables, polynomial_of(result)
        )
    return dataclasses.replace(on_arrays(lambda x: x[None], held), grid=result.grid)


outcome_alone = compiled_for_one_core(Trial.outcome)


@compiled_for_one_core
def outcome_with_jacobian(trial: Trial, values: Float[Array, " unknowns"]) -> Outcome:
    """The outcome with exact Jacobians, in one forward pass."""

    def run(values: Array) -> tuple[tuple[Misfit, ...], Outcome]:
        outcome = trial.using(adjoint=diffrax.ForwardMode()).outcome(values)
        return outcome.misfits, outcome

    jacobians, outcome = jax.jacfwd(run, has_aux=True)(values)
    pairs = zip(outcome.misfits, jacobians, strict=True)
    return outcome._replace(
        misfits=tuple(Misfit(*value[:2], *change[:2]) for value, change in pairs)
    )
