"""Who solves the chunks: threads on this machine's devices, or the workers of a Dask cluster."""

import contextlib
import itertools
import queue
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent import futures
from typing import Any

import jax
import numpy as np

from .. import __version__
from .._core import memory
from .._core.errors import InputError, SolveError, import_extra, warn
from . import job as jobs
from . import remote
from .design import Block
from .job import Inputs, Job

Tasks = Iterable[tuple[Block, Inputs]]
Results = Generator[tuple[Block, dict[str, np.ndarray]], None, None]

Devices = str | Sequence[jax.Device] | None


class Local:
    """One thread for each device."""

    def __init__(self, devices: Devices) -> None:
        self.devices = _devices(devices)
        self.count = len(self.devices)
        self.lockstep = jobs.in_lockstep(self.devices[0].platform)
        limits = [(device.memory_stats() or {}).get("bytes_limit") for device in self.devices]
        self.room = min(limit or memory.limit() / self.count for limit in limits) / 2

    def results(self, job: Job, tasks: Tasks, capacity: int) -> Results:
        job = job.traced()
        idle: queue.SimpleQueue[jax.Device] = queue.SimpleQueue()
        for device in self.devices:
            # CPU devices share their cores, and naming only one of them saves compiling for each.
            idle.put(device if self.lockstep else self.devices[0])

        def work(inputs: Inputs) -> dict[str, np.ndarray]:
            device = idle.get()
            try:
                return jobs.run(job, inputs, capacity, device)
            finally:
                idle.put(device)

        with futures.ThreadPoolExecutor(self.count) as pool:
            yield from _as_finished(lambda x: pool.submit(work, x), tasks, lambda: 2 * self.count)


class Cluster:
    """One Dask task for each chunk. Dask places them, and repeats those of a worker that dies."""

    def __init__(self, client: Any, platform: Any) -> None:
        if not isinstance(platform, str | None):
            raise InputError('On a cluster, devices can only name a kind: "cpu" or "gpu".')
        self.client, self.platform = client, platform or "cpu"
        self.count = max(1, self._threads())
        self.lockstep = jobs.in_lockstep(self.platform)
        self.room = 2e9  # the workers' devices are unknown, and there may be none yet

    def _threads(self) -> int:
        return sum(self.client.nthreads().values())

    def results(self, job: Job, tasks: Tasks, capacity: int) -> Results:
        import cloudpickle
        from distributed import KilledWorker

        if not self._threads():
            warn("The cluster has no workers yet. The sweep waits until one joins.")
        float64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]
        common = (__version__, float64, self.platform, capacity, cloudpickle.dumps(job))
        pool = self.client.get_executor(pure=False)

        def submit(inputs: Inputs) -> futures.Future[dict[str, np.ndarray]]:
            return pool.submit(remote.solve_chunk, *common, cloudpickle.dumps(inputs))

        try:
            # A backlog makes an adaptive cluster grow.
            yield from _as_finished(submit, tasks, lambda: 16 + 4 * self._threads())
        except (KilledWorker, futures.CancelledError, OSError, ImportError) as error:
            raise SolveError(
                f"The cluster could not finish the sweep ({type(error).__name__}: {error}). Check "
                "that it is running, with enough memory and with vamjax installed. With a store, "
                "another run continues from here."
            ) from error


@contextlib.contextmanager
def workers(cluster: Any, devices: Devices) -> Iterator[Local | Cluster]:
    """The workers that the arguments of `sweep` ask for. A caller's client is left open."""
    if cluster is None:
        yield Local(devices)
        return
    distributed = import_extra("distributed", "cluster")
    if isinstance(cluster, distributed.Client):
        yield Cluster(cluster, devices)
        return
    try:
        client = distributed.Client(cluster, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {cluster!r}: {error}. Give a Client, or the address "
            "that `dask scheduler` prints."
        ) from error
    with contextlib.closing(client):
        yield Cluster(client, devices)


def _devices(devices: Devices) -> list[jax.Device]:
    if isinstance(devices, str | None):
        return remote.local_devices(devices)
    found: list[jax.Device] = list(devices) if isinstance(devices, Iterable) else [devices]
    are_devices = all(isinstance(device, jax.Device) for device in found)
    if not are_devices or len({device.platform for device in found}) != 1:
        raise InputError('devices must be "cpu", "gpu", or some of jax.local_devices().')
    return found


def _as_finished(
    submit: Callable[[Inputs], futures.Future[dict[str, np.ndarray]]],
    tasks: Tasks,
    window: Callable[[], int],
) -> Results:
    """Only a window of chunks is under way, so memory does not grow with the sweep."""
    tasks, running = iter(tasks), dict[futures.Future[dict[str, np.ndarray]], Block]()
    try:
        while True:
            for block, inputs in itertools.islice(tasks, max(0, window() - len(running))):
                running[submit(inputs)] = block
            if not running:
                return
            for done in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                yield running.pop(done), done.result()
    finally:
        for future in running:
            future.cancel()
