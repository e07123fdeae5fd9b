"""`sweep`: plan the members, hand out chunks, and collect what comes back."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Literal

import equinox as eqx
import jax
import numpy as np
import xarray
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from .._core.errors import InputError, unknown
from .._core.files import PathLike
from .._core.parameters import at_start
from .._core.status import Status
from .._core.types import Numbers
from .._discretise.schemes import VAM, tuned
from .._model.model import Model, mechanisms
from .._solve.entry import checked_times
from . import chunks
from .design import Design, Start, design
from .job import Job, split_options
from .keep import FIELDS, Keep, Kept, history_name, kept, kept_by_default
from .layout import summarised, template
from .lock import writing
from .store import PENDING, InMemory, OnDisk, fingerprint, write
from .workers import Cluster, Devices, Local, workers

Report = Callable[[int, int], None]
"""Called with the number of members that are done, and the number in all."""

_EVERYTHING = tuple(FIELDS)


def sweep(
    model: Model,
    initial: Start,
    times: Numbers | Literal["steady"],
    over: Mapping[str, object],
    *,
    combine: Literal["product", "zip", "sobol"] = "product",
    samples: int | None = None,
    seed: int = 0,
    keep: Keep = _EVERYTHING,
    gradient: str | Iterable[str] = (),
    store: PathLike | None = None,
    overwrite: bool = False,
    devices: Devices = None,
    cluster: object = None,
    chunk_size: int | None = None,
    progress: bool | Report = True,
    **options: Any,
) -> xarray.Dataset:
    """Solve many variants of a problem, with one compilation, on all cores or devices.

    A member that fails is marked in `status` and warned about, and changes no other member.

    Args:
        model: As for `solve`.
        initial: A `Distribution`. If grids are swept it is rebinned onto each, or it may be a
            density from `vamjax.densities`, or a function that makes a distribution from a grid.
        times: As for `solve`; or "steady", for `steady_state` and a result with no time.
        over: Values by dotted name, such as `{"kernel.rate": [1, 2]}`. The names "initial" and
            "grid" take a list, or a dict by label.
        combine: "product" for every combination; "zip" to take the lists in step; "sobol" to
            sample each parameter from `(lower, upper)` or from a `scipy.stats` distribution.
        samples: The number of Sobol samples.
        seed: Scrambles the Sobol sequence.
        keep: A list, or a dict by name, of: "counts", "underflow", "overflow", "added", moments
            ("M2"), mean diameters ("D[3,2]"), quantiles ("D50_volume"), variables, and JAX
            functions of a `Solution`. A pair `(dimensions, function)` names the axes of
            the function's result. By default the states of a `Process` are kept too. In a circuit
            a name starts with its place, as in "product.P80" or "cyclone.circulating_load".
        gradient: Names from `keep` to differentiate by the swept parameters.
        store: A folder for a Zarr store, in which chunks land as they finish. The same sweep, run
            again, solves only what is missing there. A store has one writer at a time.
        overwrite: Start afresh if `store` holds a sweep already.
        devices: "cpu", "gpu" or a list of JAX devices. The default is all of JAX's preferred
            kind, or on a cluster the CPUs.
        cluster: A Dask `Client`, or the address of a scheduler.
        chunk_size: The most members to solve in one piece. The default suits the memory.
        progress: Whether to show a bar in a terminal, or a function `(done, total)` to call.
        **options: Passed on to `solve` or `steady_state`, such as `t0`, `scheme`, `rtol` and
            `max_steps`.

    Returns:
        What was kept, along the swept dimensions. With a store it is read from disk on demand.
    """
    model = at_start(model)
    mechanisms(model)
    keep = kept_by_default(model) if keep is _EVERYTHING else keep
    members, keep = design(model, initial, over, combine, samples, seed), kept(keep, model, over)
    if chunk_size is not None and not (isinstance(chunk_size, int | np.integer) and chunk_size > 0):
        raise InputError(f"chunk_size must be a whole number of at least 1, not {chunk_size!r}.")
    gradient = [gradient] if isinstance(gradient, str) else gradient
    gradient = [name if name in keep else history_name(name, over) for name in gradient]
    job = _job(model, members, times, keep, gradient, options)
    first = jax.tree.map(lambda x: x[0], members.inputs((slice(0, 1),) * len(members.shape)))
    traced = job.traced()
    program, shapes, _ = eqx.filter_make_jaxpr(Job.__call__)(traced.quick(), first)
    layout = template(members, job, keep, shapes)

    with contextlib.nullcontext() if store is None else writing(store) as writer:
        with workers(cluster, devices) as pool, reporting(progress) as report:
            size, capacity = chunks.chunk_limits(pool, layout, program.jaxpr)
            chunk = chunks.box(members.shape, chunk_size or size)
            results: InMemory | OnDisk
            if writer is None:
                results = InMemory(layout, chunk)
            else:
                identity = fingerprint(members, traced, program, layout)
                results = OnDisk(writer, layout, chunk, identity, overwrite)
            capacity = max(capacity, math.prod(results.chunk))
            if isinstance(results, OnDisk) and results.is_of_another_release:
                names = [name for name in keep if not keep[name].is_account]  # those may be noise
                results.check_agreement(members, job, names, pool, capacity)
            _fill(results, members, job, pool, capacity, report)
        return summarised(results.dataset())


def _job(
    model: Model,
    members: Design,
    times: Numbers | str,
    keep: dict[str, Kept],
    gradient: Iterable[str],
    options: dict[str, Any],
) -> Job:
    gradient = tuple(dict.fromkeys(gradient))
    for name in gradient:
        if name not in keep:
            raise unknown("kept quantity", name, keep)
    if gradient and not members.values:
        raise InputError("A gradient is taken by the swept parameters, so sweep at least one.")
    if isinstance(times, str) and times != "steady":
        raise InputError(f'times is a list of times or "steady", not {times!r}.')
    options, constants = split_options(options, is_steady=isinstance(times, str))
    options["scheme"] = tuned(options.get("scheme", VAM()), model, members.start.tree.grid)
    outputs = None if isinstance(times, str) else _outputs(times, options["t0"])
    functions = {name: item.function for name, item in keep.items()}
    job = Job(model, members.first_start(), outputs, functions, gradient, options, constants)
    return jax.device_get(job)  # arrays in host memory follow a chunk to any device


def _outputs(times: Numbers, t0: float) -> np.ndarray:
    outputs = np.asarray(checked_times(times, t0))
    if not np.all(np.diff(outputs, prepend=t0) >= 0) or not np.isfinite(outputs[-1]):
        raise InputError(Status.BAD_TIMES.message)
    return outputs


def _fill(
    results: InMemory | OnDisk,
    members: Design,
    job: Job,
    pool: Local | Cluster,
    capacity: int,
    report: Report,
) -> None:
    pending = np.asarray(results.arrays["status"][...]) == PENDING
    missing = (b for b in chunks.blocks(members.shape, results.chunk) if pending[b].any())
    done = int(pending.size - np.count_nonzero(pending))
    report(done, pending.size)
    tasks = ((block, members.inputs(block)) for block in missing)
    with contextlib.closing(pool.results(job, tasks, capacity)) as finished:
        for block, arrays in finished:
            write(results.arrays, block, arrays)
            done += len(arrays["status"])
            report(done, pending.size)


@contextlib.contextmanager
def reporting(choice: bool | Report) -> Iterator[Report]:
    """The caller's own function, a bar where someone can see it, or silence."""
    if callable(choice):
        yield choice
        return
    console = Console(stderr=True)
    if not (choice and (console.is_terminal or console.is_jupyter)):
        yield lambda done, total: None
        return
    columns = BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress("Sweeping", *columns, console=console, transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
