"""Solve one member, and a chunk of members, on a device."""

import dataclasses
import inspect
import math
import operator
from collections.abc import Callable
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike

from .._core.errors import unknown
from .._core.parameters import replace
from .._core.status import Status
from .._core.trees import as_floats
from .._core.types import Numbers
from .._discretise.factors import traced_model
from .._discretise.own_code import own_code
from .._model.model import Model
from .._population.distribution import Distribution
from .._results.base import diagnostics_of
from .._results.diagnostics import DIAGNOSTICS
from .._results.solution import Solution
from .._runtime.functions import compiled
from .._runtime.traced import Place, traced_at
from .._solve.entry import solve
from .._solve.steady.entry import steady_state
from .._solve.stepping.settings import EXPLICIT
from .keep import Reading

Inputs = tuple[dict[str, Any], Distribution | None]
"""The swept values by dotted name, and the initial state if it is swept."""

_QUICK_STEPS = 512


class Job(eqx.Module):
    """What all members have in common. Calling it solves one."""

    model: Model
    initial: Distribution
    times: Numbers | None  # None for steady states
    keep: dict[str, Callable[[Solution], ArrayLike]]
    gradient: tuple[str, ...] = eqx.field(static=True)
    options: dict[str, Any]
    constants: tuple[tuple[str, float], ...] = eqx.field(static=True)  # `solve` cannot trace these
    own_code: str = eqx.field(static=True, default="")

    def __call__(self, inputs: Inputs) -> dict[str, Array]:
        values, initial = inputs[0], inputs[1] or self.initial
        options = self.options | dict(self.constants)
        if not self.gradient:
            return self._results(values, initial, options)

        def chosen(values: dict[str, Array]) -> tuple[dict[str, Array], dict[str, Array]]:
            results = self._results(values, initial, options)
            return {name: results[name].astype(float) for name in self.gradient}, results

        # A sweep has few parameters and many outputs, which suits forward mode.
        forward = self.times is None or isinstance(
            options.setdefault("adjoint", diffrax.ForwardMode()), diffrax.ForwardMode
        )
        derivatives, results = (jax.jacfwd if forward else jax.jacrev)(chosen, has_aux=True)(values)
        for name in self.gradient:
            value = results[name]
            columns = [derivatives[name][key].reshape(*value.shape, -1) for key in sorted(values)]
            results[f"{name}_gradient"] = jnp.where(
                jnp.isnan(value)[..., None], jnp.nan, jnp.concatenate(columns, axis=-1)
            )
        return results

    def traced(self) -> "Job":
        """The job with a user's functions fixed as they are now. It can no longer be pickled."""
        scheme = self.options["scheme"]
        model = traced_model(self.model, self.initial.grid, scheme)
        keep = dict(self.keep)
        if own := [name for name, function in keep.items() if not isinstance(function, Reading)]:
            options = self.quick().options | dict(self.constants)
            solution = eqx.filter_eval_shape(lambda: self._solved(model, self.initial, options))
            usage = "It takes a Solution. Keep each part of a result under a name of its own."
            for name in own:
                place = Place(name, [lambda: (solution,)], usage, key=None, is_scalar=False)
                keep[name] = traced_at(keep[name], place)
        code = own_code(model, self.initial.grid, scheme)
        return dataclasses.replace(self, model=model, keep=keep, own_code=code)

    def quick(self) -> "Job":
        """The job for a first try: without the stiff solver, unless a solver was chosen.

        Most sweeps never need it, but it would double their compile time and slow every member.
        That is what `with_stiff_retry` costs in compiled code, so only the members that this try
        leaves unfinished go through it.
        """
        if "solver" in self.options or self.times is None:
            return self
        steps = min(self.options.get("max_steps", _QUICK_STEPS), _QUICK_STEPS)
        options = self.options | {"solver": EXPLICIT, "max_steps": steps}
        return dataclasses.replace(self, options=options)

    def _results(
        self, values: dict[str, Array], initial: Distribution, options: dict[str, Any]
    ) -> dict[str, Array]:
        model = replace(self.model, values)
        solution = self._solved(model, initial, options)
        results = {name: jnp.asarray(function(solution)) for name, function in self.keep.items()}
        shares = jnp.nanmax(diagnostics_of(solution), axis=-1)
        results |= dict(zip(DIAGNOSTICS, shares, strict=True))
        status = solution.status.astype(jnp.int8)
        reached = solution.reached
        return results | {"status": status, "reached": reached, "steps": solution.steps}

    def _solved(self, model: Model, initial: Distribution, options: dict[str, Any]) -> Any:
        if self.times is None:
            return steady_state(model, initial, throw=False, **options)  # type: ignore[arg-type]
        return solve(model, initial, self.times, throw=False, **options)


def split_options(
    given: dict[str, Any], *, is_steady: bool
) -> tuple[dict[str, Any], tuple[tuple[str, float], ...]]:
    """Keyword arguments of `solve` or `steady_state`, as the `options` and `constants` of a job."""
    function: Callable[..., object] = steady_state if is_steady else solve
    parameters = inspect.signature(function).parameters
    valid = [name for name, p in parameters.items() if p.kind is p.KEYWORD_ONLY]
    valid.remove("throw")
    for name in given:
        if name not in valid:
            raise unknown(f"option of {function.__name__}", name, valid)
    constants = {
        k: float(given[k]) for k in ("atol", "rtol", "max_step") if given.get(k) is not None
    }
    options = {k: v for k, v in given.items() if k not in constants and v is not None}
    if "max_steps" in options:
        options["max_steps"] = int(options["max_steps"])
    if not is_steady:
        options["t0"] = as_floats(options.get("t0", 0.0))
    return options, tuple(constants.items())


def in_lockstep(platform: str) -> bool:
    """Whether to `vmap`. A CPU is several times faster on one member at a time."""
    return platform != "cpu"


def run(job: Job, inputs: Inputs, capacity: int, device: jax.Device) -> dict[str, np.ndarray]:
    """The results of up to `capacity` members."""
    results = _padded(quick := job.quick(), inputs, capacity, device)
    again = np.flatnonzero((results["status"] == Status.MAX_STEPS) & (quick is not job))
    if in_lockstep(device.platform):  # leave room for each member's Jacobians
        capacity = math.ceil(capacity / math.ceil(job.initial.counts.size / 8))
    for first in range(0, len(again), capacity):
        rows = again[first : first + capacity]
        chosen = jax.tree.map(operator.itemgetter(rows), inputs)
        for name, array in _padded(job, chosen, capacity, device).items():
            results[name][rows] = array
    return results


def _padded(job: Job, inputs: Inputs, capacity: int, device: jax.Device) -> dict[str, np.ndarray]:
    """Short chunks are filled up, so that none recompiles."""
    count = len(jax.tree.leaves(inputs)[0])
    padded = jax.tree.map(lambda x: x[np.arange(capacity).clip(max=count - 1)], inputs)
    with jax.default_device(device):
        if in_lockstep(device.platform):
            results = side_by_side(job, padded)
        else:
            results = one_by_one(job, padded, np.int32(count))
    return {name: np.asarray(array)[:count].copy() for name, array in results.items()}


@compiled
def side_by_side(job: Job, inputs: Inputs) -> dict[str, Array]:
    # Behind `jit`, a solve cannot see the `vmap`, and so stays in lockstep on any device.
    return jax.vmap(jax.jit(lambda member: job(member)))(inputs)


@compiled
def one_by_one(job: Job, inputs: Inputs, count: ArrayLike) -> dict[str, Array]:
    """Like `lax.map`, but stops after `count` members, so the padding costs nothing."""
    member = jax.jit(lambda i: job(jax.tree.map(lambda x: x[i], inputs)))

    def step(i: Array, results: dict[str, Array]) -> dict[str, Array]:
        return jax.tree.map(lambda rows, row: rows.at[i].set(row), results, member(i))

    capacity = len(jax.tree.leaves(inputs)[0])
    shapes = jax.eval_shape(member, count)
    empty = jax.tree.map(lambda row: jnp.zeros((capacity, *row.shape), row.dtype), shapes)
    return lax.fori_loop(jnp.zeros_like(count), count, step, empty)
