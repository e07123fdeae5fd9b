"""Check an experiment against the model, and make its trial."""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._core.errors import InputError, VamjaxWarning
from .._core.parameters import Free, at_start, check_shapes, leaves
from .._core.sizes import Diameter
from .._core.types import Rate
from .._discretise.factors import traced_model
from .._discretise.own_code import own_code
from .._discretise.schemes import tuned
from .._model.geometry import check_geometry
from .._model.mechanisms import Inflow
from .._model.model import Model, grows, is_closed, mechanisms, under_conditions
from .._model.unit_operations import Feed
from .._population.distribution import Distribution, stated_share
from .._population.geometry import Geometry
from .._population.grids import Grid
from .._population.histogram import Histogram
from .._population.measurement import Measurement
from .._population.statistic_names import reads_as_statistic
from .._population.summaries import Summaries
from .._runtime.traced import traced
from .._solve.entry import warn_of_plug_flow, warn_of_recycled_screens
from .._solve.steady.entry import check_can_settle
from .._solve.stepping.settings import MAX_STEPS, Settings
from ..noise import AbstractNoise
from .experiment import (
    Data,
    Experiment,
    Initial,
    Noises,
    fitted_data,
    for_each_kind,
    kinds_of,
    sizes_of,
    start_time,
    times_of,
)
from .grids import grid_for, spanning
from .scales import Scales, with_stand_ins
from .series import place_in, series_of
from .trial import Setup, Trial, geometry_in

_MOST_ITERATIONS = 200  # for a steady state, since most that fail are wild trials


def make_trial(
    model: Model,
    experiment: Experiment,
    noise: Noises,
    grid: Grid | None,
    cells_per_class: int | None,
    settings: Settings,
    scales: Scales,
) -> tuple[Trial, Setup]:
    """The trial for an experiment, and its setup with the `Free` marks still in place."""
    kinds, t0, count = fitted_data(experiment), start_time(experiment), len(kinds_of(experiment))
    places = [place_in(model, stream) for stream in for_each_kind(experiment.stream, count)]
    initial = _initial(experiment, model, places[0])
    stated = under_conditions(model, experiment.conditions)
    warn_of_recycled_screens(stated)
    model = with_stand_ins(stated, scales)
    sizing = {"shape": experiment.shape, "particle_density": _number(experiment.particle_density)}
    for diameter in {data.diameter for data in (*kinds.values(), initial) if _has_sizes(data)}:  # type: ignore[union-attr]
        check_geometry(stated, diameter, **sizing)
    first_sizing = with_stand_ins(sizing, scales)

    def geometry_of(diameter: Diameter | None) -> Geometry:
        return geometry_in(at_start(first_sizing | {"model": model}), diameter)

    grid = grid or _choose_grid(model, cells_per_class, initial, [*kinds.values()], geometry_of)
    if isinstance(initial, Measurement):
        initial = Histogram.of(initial)
        initial.check_on(grid, geometry_of(initial.diameter))
    elif isinstance(initial, Distribution):
        initial = initial if initial.grid is grid else initial.rebin(grid)
    elif initial is not None:
        _check_on(grid, at_start(with_stand_ins({"initial": initial}, scales))["initial"])
    in_shares = isinstance(initial, Histogram) and not initial.is_concentration
    if experiment.concentration is not None and not in_shares:
        raise InputError("The initial state has its own concentration, so do not give another.")
    concentration = 1.0 if experiment.concentration is None else experiment.concentration
    marked: Setup = {
        "model": stated,
        "initial": initial,
        "concentration": _number(concentration),
        **sizing,
    }

    times = np.unique(np.concatenate([times_of(experiment, data) for data in kinds.values()]))
    series = []
    for i, data in kinds.items():
        own = _noise_for(experiment.noise, i, count) or _noise_for(noise, i, count)
        rows = np.searchsorted(times, times_of(experiment, data))
        whole = kinds_of(experiment)[i]
        starts = len(whole) > len(data)
        series.append(series_of(whole, rows, own, experiment.outside, model, places[i], starts))
    settings = settings._replace(scheme=tuned(settings.scheme, model, grid))
    names = tuple(leaf.name for leaf in leaves(marked) if isinstance(leaf.value, Free))
    setup = at_start(with_stand_ins(marked, scales))
    check_shapes(setup)
    setup["model"] = traced_model(setup["model"], grid, settings.scheme)
    setup["initial"] = traced(setup["initial"], grid.shape)
    settings = settings._replace(own_code=own_code(setup["model"], grid, settings.scheme))
    if experiment.steady:
        check_can_settle(grid)
        if settings.max_steps == MAX_STEPS:
            settings = settings._replace(max_steps=_MOST_ITERATIONS)
    else:
        settings.check_span(times[-1] - t0)
        warn_of_plug_flow(model)
    steadiness = experiment.steady, experiment.steady and experiment.t0 is not None
    return Trial(setup, names, grid, float(t0), times, tuple(series), settings, *steadiness), marked


def _initial(experiment: Experiment, model: Model, stream: str | None) -> Any:
    if experiment.initial is not None:
        return experiment.initial
    if experiment.steady and is_closed(model):
        raise InputError(
            "A closed system keeps the volume that it starts with. Give it an initial."
        )
    if experiment.steady:
        return None
    if stream:
        raise InputError(
            "A sample of one stream cannot start a whole circuit. Give the experiment an initial, "
            "which may be empty, or steady=True."
        )
    return sizes_of(experiment)[0]  # type: ignore[index]


def _number(value: Any) -> Any:
    return value if value is None or isinstance(value, Free) else float(value)


def _has_sizes(data: object) -> bool:
    if isinstance(data, Summaries):
        return any(name[0] == "D" and reads_as_statistic(name) for name in data.values)
    return isinstance(data, Measurement)


def _noise_for(noise: Noises, index: int, count: int) -> AbstractNoise | None:
    if len(each := for_each_kind(noise, count)) != count:
        raise InputError(
            f"An experiment has {count} kinds of data, but there are {len(each)} noises."
        )
    return each[index]


def _choose_grid(
    model: Model,
    cells_per_class: int | None,
    initial: Initial | None,
    kinds: list[Data],
    geometry_of: Callable[[Diameter | None], Geometry],
) -> Grid:
    if isinstance(initial, Distribution):
        return initial.grid
    if measured := [source for source in (*kinds, initial) if isinstance(source, Measurement)]:
        units = jax.tree.leaves(model, is_leaf=lambda part: isinstance(part, Feed))
        feeds = [unit.particles for unit in units if isinstance(unit, Feed)]
        feeds += [m.feed for m in mechanisms(model) if isinstance(m, Inflow) and initial is None]
        measured += filter(None, (spanning(feed, measured[0]) for feed in feeds))
        return grid_for(measured, cells_per_class, room_above=grows(model), geometry_of=geometry_of)
    raise InputError("There are no measured classes to build a grid from. Pass grid= to fit.")


def _check_on(grid: Grid, density: Rate) -> None:
    share = _share_on(grid, density)
    if not abs(share - 1) < 1e-3:
        raise InputError(
            f"The grid holds {share:.1%} of the initial density. Correct its size or that size's "
            "start, or give the fit a wider grid."
        )


def _share_on(grid: Grid, density: Rate) -> float:
    with warnings.catch_warnings():
        if hasattr(density, "per_volume"):  # what is missing is then an error
            warnings.simplefilter("ignore", VamjaxWarning)
        return float(stated_share(density, Distribution.from_density(grid, density)))
