"""Solve one member, and a chunk of members, on a device."""

import inspect
from collections.abc import Callable
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from .._distribution import Distribution
from .._errors import InputError, unknown
from .._parameters import replace
from .._solve.diagnose import doubts
from .._solve.entry import solve
from .._trees import as_floats, compiled

Inputs = tuple[dict[str, Any], Distribution | None]
"""The swept values by dotted name, and the initial state if it is swept."""

SHARES = ("overflow_share", "underflow_share", "first_cell_share")  # the rows of `doubts`


class Job(eqx.Module):
    """What all members have in common. Calling it solves one."""

    model: Any
    initial: Distribution
    times: Any
    keep: dict[str, Callable[..., Any]]
    gradient: tuple[str, ...] = eqx.field(static=True)
    options: dict[str, Any]
    constants: tuple[tuple[str, float], ...] = eqx.field(static=True)  # `solve` cannot trace these

    def __call__(self, inputs: Inputs) -> dict[str, Array]:
        values, initial = inputs[0], inputs[1] or self.initial
        options = self.options | dict(self.constants)
        if not self.gradient:
            return self._results(values, initial, options)

        def chosen(values: dict[str, Array]) -> tuple[dict[str, Array], dict[str, Array]]:
            results = self._results(values, initial, options)
            return {name: results[name].astype(float) for name in self.gradient}, results

        # A sweep has few parameters and many outputs, which suits forward mode.
        forward = isinstance(
            options.setdefault("adjoint", diffrax.ForwardMode()), diffrax.ForwardMode
        )
        slopes, results = (jax.jacfwd if forward else jax.jacrev)(chosen, has_aux=True)(values)
        for name in self.gradient:
            value = results[name]
            columns = [slopes[name][key].reshape(*value.shape, -1) for key in sorted(values)]
            results[f"{name}_gradient"] = jnp.where(
                jnp.isnan(value)[..., None], jnp.nan, jnp.concatenate(columns, axis=-1)
            )
        return results

    def _results(
        self, values: dict[str, Array], initial: Distribution, options: dict[str, Any]
    ) -> dict[str, Array]:
        solution = solve(replace(self.model, values), initial, self.times, throw=False, **options)
        results = {name: _array(name, function(solution)) for name, function in self.keep.items()}
        shares = jnp.nanmax(lax.stop_gradient(doubts(solution, initial.counts)), axis=-1)
        results |= dict(zip(SHARES, shares, strict=True))
        status = solution.status.astype(jnp.int8)
        return results | {"status": status, "reached": solution.reached, "steps": solution.steps}


def _array(name: str, value: Any) -> Array:
    try:
        return jnp.asarray(value)
    except (TypeError, ValueError):
        raise InputError(
            f"The function for {name} must return one array, not a {type(value).__name__}. Keep "
            "each part under a name of its own."
        ) from None


def split_options(given: dict[str, Any]) -> tuple[dict[str, Any], tuple[tuple[str, float], ...]]:
    """Keyword arguments of `solve`, as the `options` and `constants` of a job."""
    valid = [
        name for name, p in inspect.signature(solve).parameters.items() if p.kind is p.KEYWORD_ONLY
    ]
    valid.remove("throw")
    for name in given:
        if name not in valid:
            raise unknown("option of solve", name, valid)
    constants = {k: float(given[k]) for k in ("atol", "rtol") if given.get(k) is not None}
    options = {k: v for k, v in given.items() if k not in constants and v is not None}
    if "max_steps" in options:
        options["max_steps"] = int(options["max_steps"])
    return options | {"t0": as_floats(options.get("t0", 0.0))}, tuple(constants.items())


def in_lockstep(platform: str) -> bool:
    """Whether to `vmap`. A CPU is several times faster on one member at a time."""
    return platform != "cpu"


def run(job: Job, inputs: Inputs, capacity: int, device: Any) -> dict[str, np.ndarray]:
    """The results of up to `capacity` members. Short chunks are padded, so that none recompiles."""
    count = len(jax.tree.leaves(inputs)[0])
    padded = jax.tree.map(lambda x: x[np.arange(capacity).clip(max=count - 1)], inputs)
    with jax.default_device(device):
        if in_lockstep(device.platform):
            results = side_by_side(job, padded)
        else:
            results = one_by_one(job, padded, np.int32(count))
    return {name: np.asarray(array)[:count] for name, array in results.items()}


@compiled
def side_by_side(job: Job, inputs: Inputs) -> dict[str, Array]:
    return jax.vmap(lambda member: job(member))(inputs)


@compiled
def one_by_one(job: Job, inputs: Inputs, count: Array) -> dict[str, Array]:
    """Like `lax.map`, but stops after `count` members, so the padding costs nothing."""
    member = jax.jit(lambda i: job(jax.tree.map(lambda x: x[i], inputs)))

    def step(i: Array, results: dict[str, Array]) -> dict[str, Array]:
        return jax.tree.map(lambda rows, row: rows.at[i].set(row), results, member(i))

    capacity = len(jax.tree.leaves(inputs)[0])
    shapes = jax.eval_shape(member, count)
    empty = jax.tree.map(lambda row: jnp.zeros((capacity, *row.shape), row.dtype), shapes)
    return lax.fori_loop(jnp.zeros_like(count), count, step, empty)
