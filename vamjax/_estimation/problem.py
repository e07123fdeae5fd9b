"""A model and its experiments, as residuals of one vector of coordinates."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._core import machine
from .._core.errors import InputError
from .._core.parameters import at_start, leaves, replace
from .._core.status import Status
from .._core.trees import stack
from .._model.model import Model, grows, piles_up
from .._population.distribution import Distribution
from .._population.grids import Grid
from .._runtime.functions import compiled
from .._solve.stepping.loop import with_stiff_retry
from .._solve.stepping.settings import Settings
from .experiment import Experiment, Noises
from .grids import deepened, extended, halved
from .scales import Scales, with_stand_ins
from .series import Misfit, Series
from .setup import make_trial
from .trial import Outcome, Trial, outcome_alone, outcome_with_jacobian
from .unknowns import Naming, Unknowns


@dataclasses.dataclass(frozen=True, eq=False)
class Point:
    """The fitted experiments at one vector of coordinates."""

    z: np.ndarray
    residuals: np.ndarray
    jacobian: Any
    outcomes: list[Outcome]

    @functools.cached_property
    def ok(self) -> bool:
        solved = not any(outcome.status for outcome in self.outcomes)
        has_jacobian = self.jacobian is None or np.isfinite(self.jacobian).all()
        return bool(solved and has_jacobian and np.isfinite(self.residuals).all())

    @property
    def is_stiff(self) -> bool:
        """Whether it failed for want of the implicit solver."""
        return any(outcome.status == Status.STIFF for outcome in self.outcomes)

    @functools.cached_property
    def squares(self) -> float:
        # Not a dot product, whose threads would take the cores from the solves.
        return float(np.sum(self.residuals**2)) if self.ok else np.inf


@dataclasses.dataclass(frozen=True)
class Problem:
    """The dicts are by experiment; a trial's unknowns are its `columns` of the vector."""

    model: Model
    unknowns: Unknowns
    experiments: dict[str, Experiment]
    trials: dict[str, Trial]
    columns: dict[str, np.ndarray]
    fitted: list[str]
    lengths: dict[str, list[int]]  # that the trials are padded to
    places: dict[str, str]  # the unknown in each of the model's own `Free` places
    solves_stiff: bool = True  # if not, a stiff point counts as a failed one
    _padded: dict[str, Trial] = dataclasses.field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        model: Model,
        fitted: list[Experiment],
        held_out: list[Experiment],
        settings: Settings,
        noise: Noises,
        grid: Grid | None,
        cells_per_class: int | None,
    ) -> "Problem":
        experiments = {e.name or f"experiment{i + 1}": e for i, e in enumerate(fitted + held_out)}
        if len(experiments) < len(fitted + held_out):
            raise InputError("Two experiments have the same name. Give each its own.")
        trials, used, naming = {}, {}, Naming(model)
        scales = Scales.of(fitted[0], grid, model)
        for i, (name, experiment) in enumerate(experiments.items()):
            trials[name], marked = make_trial(
                model, experiment, noise, grid, cells_per_class, settings, scales
            )
            known = set(naming.leaves)
            used[name] = naming.add(marked, name, experiment)
            extra = sorted(naming.leaves.keys() - known)
            if i >= len(fitted) and extra:
                raise InputError(f"Held-out data cannot determine {extra}. Fix their values.")
        if grid is None:
            trials |= _on_grids_of_one_size(trials, grows(model))
        unknowns = Unknowns.of(naming.leaves, naming.rate_constants, scales)
        index = unknowns.unpack(np.arange(len(unknowns.start)))
        columns = {
            name: np.array([i for key in keys for i in np.ravel(index[key])], dtype=int)
            for name, keys in used.items()
        }
        named = {leaf.name: naming.name_of(leaf.value) for leaf in leaves(model)}
        places = {place: name for place, name in named.items() if name}
        model = with_stand_ins(model, scales)
        in_fit = list(experiments)[: len(fitted)]
        problem = cls(
            model, unknowns, experiments, trials, columns, in_fit, _common_lengths(trials), places
        )
        problem._check()
        return problem

    def _check(self) -> None:
        if len(self.unknowns.start) >= self.data_points:
            raise InputError(
                f"There are {len(self.unknowns.start)} free parameters but only {self.data_points} "
                "data points. Fix some parameters, or add data."
            )
        if len({series.noise.is_stated for series in self.series}) > 1:
            raise InputError(
                "Some data state their noise level and others do not, so they cannot be "
                "weighed against each other. State it for all, or for none."
            )

    @property
    def series(self) -> list[Series]:
        """All that are fitted."""
        return [series for name in self.fitted for series in self.trials[name].series]

    @property
    def data_points(self) -> int:
        return sum(series.data_points for series in self.series)

    def model_at(self, z: np.ndarray) -> Model:
        """The model with the shared unknowns filled in."""
        values = self.unknowns.unpack(self.unknowns.values(z))
        found = {place: np.asarray(values[name]) for place, name in self.places.items()}
        return at_start(replace(self.model, found))

    def padded(self, name: str) -> Trial:
        if name not in self._padded:
            self._padded[name] = self.trials[name].padded(self.lengths[name])
        return self._padded[name]

    def outcome(self, name: str, z: np.ndarray, *, with_jacobian: bool = True) -> Outcome:
        """One experiment at `z`, with derivatives by all the coordinates."""
        function = outcome_with_jacobian if with_jacobian else outcome_alone
        trial, values = self.padded(name), self.unknowns.values(z)[self.columns[name]]

        def run(settings: Settings) -> Outcome:
            if settings is trial.settings:
                return function(trial, values)
            again = dataclasses.replace(trial, settings=settings)
            return function(again, values)._replace(stiff=True)

        found = with_stiff_retry(run, trial.settings) if self.solves_stiff else run(trial.settings)
        return self._by_coordinates(name, z, found)

    def at(self, z: np.ndarray, *, with_jacobian: bool = True) -> Point:
        """All fitted experiments at `z`."""
        outcomes = [self.outcome(name, z, with_jacobian=with_jacobian) for name in self.fitted]
        return _point(z, outcomes)

    def squares(self, values: jax.Array) -> jax.Array:
        """The sum of squares as a JAX function of the unknowns; infinite where a solve fails."""
        outcomes = [self.trials[name].outcome(values[self.columns[name]]) for name in self.fitted]
        total = sum(jnp.sum(m.residuals**2) for outcome in outcomes for m in outcome.misfits)
        is_solved = sum(outcome.status for outcome in outcomes) == 0
        return jnp.where(jnp.isfinite(total) & is_solved, total, jnp.inf)

    def with_solvers_of(self, point: Point) -> "Problem":
        """With the solver that each trial needed at `point`, since `squares` cannot switch."""
        trials = {}
        for name, outcome in zip(self.fitted, point.outcomes, strict=True):
            trial = self.trials[name]
            trials[name] = trial.for_stiff() if outcome.stiff else trial.using(may_stall=False)
        return self.with_trials(trials)

    def starting_at(self, values: np.ndarray) -> "Problem":
        return dataclasses.replace(self, unknowns=self.unknowns.starting_at(values))

    def explicit_only(self) -> "Problem":
        """Most stiff points are wild trials, and not worth the implicit solver."""
        return dataclasses.replace(self, solves_stiff=False)

    def only(self, name: str, trial: Trial) -> "Problem":
        """With this trial in place of an experiment, and no other fitted."""
        return dataclasses.replace(self, trials=self.trials | {name: trial}, fitted=[name])

    def regridded(self, grid_of: Callable[[Grid], Grid]) -> "Problem":
        """On one of the checking grids."""
        trials = {name: self.trials[name] for name in self.fitted}
        checks = [halved, *[deepened] * piles_up(self.model)]
        among = [check(trial.grid) for trial in trials.values() for check in checks]
        return self.with_trials(
            {n: trial.on(grid_of(trial.grid), among) for n, trial in trials.items()}
        )

    def with_trials(self, trials: dict[str, Trial]) -> "Problem":
        """The same problem with some trials replaced."""
        return dataclasses.replace(self, trials=self.trials | trials)

    def _by_coordinates(self, name: str, z: np.ndarray, outcome: Outcome) -> Outcome:
        """On the host, without padding, and with derivatives by all the coordinates."""
        chain = np.diag(self.unknowns.derivatives(z))[self.columns[name]]
        outcome, misfits = jax.tree.map(np.asarray, outcome), []
        for misfit, series in zip(outcome.misfits, self.trials[name].series, strict=True):
            samples, columns = series.observed.shape
            tables = [table[:samples, :columns] for table in misfit if table is not None]
            with np.errstate(invalid="ignore", over="ignore"):  # a failed point is rejected later
                misfits.append(Misfit(*tables[:2], *(table @ chain for table in tables[2:])))
        return outcome._replace(misfits=tuple(misfits))


def evaluate_all(problems: Sequence[Problem], zs: Sequence[np.ndarray]) -> Iterator[Point]:
    """Many problems of one shape, each at its own point: on all cores, or in one device batch.

    Points come in order as they are ready, so the caller's work overlaps the remaining solves.
    """
    if len(zs) == 1:
        yield problems[0].at(zs[0])
    elif jax.default_backend() != "cpu":
        yield from evaluate_in_one_batch(problems, zs)
    else:
        with ThreadPoolExecutor(machine.cores()) as pool:
            yield from pool.map(Problem.at, problems, zs)


def evaluate_in_one_batch(problems: Sequence[Problem], zs: Sequence[np.ndarray]) -> list[Point]:
    """`evaluate_all` by `vmap`, padded to a power of two so that few sizes are ever compiled."""
    members = list(zip(problems, zs, strict=True))
    padded = members + members[-1:] * ((1 << (len(members) - 1).bit_length()) - len(members))
    outcomes: list[list[Outcome]] = [[] for _ in members]
    for name in problems[0].fitted:
        trials = stack(problem.padded(name) for problem, _ in padded)
        values = np.stack([p.unknowns.values(z)[p.columns[name]] for p, z in padded])
        batch = jax.device_get(_batch_with_jacobian(trials, values))
        for i, (problem, z) in enumerate(members):
            outcome = problem._by_coordinates(name, z, jax.tree.map(operator.itemgetter(i), batch))
            if problem.solves_stiff and outcome.status == Status.STIFF:
                outcome = problem.outcome(name, z)  # alone, where it can change its solver
            outcomes[i].append(outcome)
    return [_point(z, member) for z, member in zip(zs, outcomes, strict=True)]


@compiled
def _batch_with_jacobian(trials: Trial, values: np.ndarray) -> Outcome:
    return eqx.filter_vmap(outcome_with_jacobian)(trials, values)


def _point(z: np.ndarray, outcomes: list[Outcome]) -> Point:
    residuals = np.concatenate([outcome.residuals for outcome in outcomes])
    if outcomes[0].misfits[0].residual_jacobian is None:
        return Point(z, residuals, None, outcomes)
    return Point(z, residuals, np.concatenate([o.jacobian for o in outcomes]), outcomes)


def _on_grids_of_one_size(trials: dict[str, Trial], particles_grow: bool) -> dict[str, Trial]:
    """Grids that follow measured classes are extended to the longest, unless that is far longer."""
    grids = {
        n: t.grid for n, t in trials.items() if not isinstance(t.setup["initial"], Distribution)
    }
    cells = 0
    for name in sorted(grids, key=lambda name: -grids[name].cells):
        cells = cells if 0 < cells <= 1.5 * grids[name].cells else grids[name].cells
        grids[name] = extended(grids[name], cells, particles_grow)
    among = list(grids.values())
    return {name: trials[name].on(grid, among) for name, grid in grids.items() if len(grids) > 1}


def _common_lengths(trials: dict[str, Trial]) -> dict[str, list[int]]:
    """For each trial, the longest among those that could share its compiled code."""
    forms = {name: (jax.tree.structure(t), t.grid.shape) for name, t in trials.items()}
    return {
        name: np.max([t.lengths for n, t in trials.items() if forms[n] == own], 0).tolist()
        for name, own in forms.items()
    }
