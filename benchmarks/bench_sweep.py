"""A sweep over the rate and exponent of K and the exponent of β: 120 cells, to t = 10.

Usage: bench_sweep.py [MEMBERS]. The default is 10,000. With a GPU, the sweep runs there as well.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # threads only slow SciPy's small products
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # child processes share the GPU

import contextlib
import multiprocessing
import sys
import tempfile
from pathlib import Path

import diffrax
import jax
import numpy as np
import numpy_baseline
import psutil
from harness import header, once, process, race, verdict

import vamjax as vj

vj.configure(cache=False)
RANGES = {"kernel.rate": (0.5, 2), "kernel.exponent": (0.8, 1.2), "fragments.exponent": (-0.5, 1)}
MODEL = vj.CollisionalBreakage(vj.kernels.Product(1.0), vj.fragments.PowerLaw(0.0))
TIMES = np.array([10.0])
CHECKED, TIMED = 32, 128  # the first so many members give the error, and SciPy's speed


def start():
    grid = vj.Grid.geometric(1e-9, 1.0, cells=120).with_last_pivot(1.0)
    return vj.Distribution.monodisperse(grid, 1.0)


def sweep(initial, members, **options):
    options |= {"combine": "sobol", "samples": members, "keep": "counts", "progress": False}
    return vj.sweep(MODEL, initial, TIMES, RANGES, **options)


@contextlib.contextmanager
def pinned(cores):
    """Hold every thread of this process to so many cores, where the system allows it."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return

    def pin(allowed):
        for thread in psutil.Process().threads():
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(thread.id, allowed)

    before = os.sched_getaffinity(0)
    pin(sorted(before)[:cores])
    yield
    pin(before)


def speed(members):
    import numba_baseline

    initial, cpus = start(), jax.devices("cpu")
    edges, counts = np.asarray(initial.grid.edges), np.asarray(initial.counts)
    cold = once(lambda: sweep(initial, CHECKED, devices=cpus))
    compiling = cold - once(lambda: sweep(initial, CHECKED, devices=cpus))
    result = sweep(initial, members, devices=cpus)
    assert not result.status.any()
    rows = np.column_stack([result[name] for name in RANGES])

    def scipy(rows, rtol):
        return [numpy_baseline.collisional(edges, counts, TIMES, *row, rtol)[0] for row in rows]

    def numba(rows, rtol):
        return [numba_baseline.collisional(edges, counts, TIMES[0], *row, rtol) for row in rows]

    reference = np.array(scipy(rows[:CHECKED], 1e-12))

    def error(solved):
        return np.mean(np.abs(solved - reference).sum(axis=1) / reference.sum(axis=1))

    ours = error(result.counts.values[:CHECKED, 0])
    tolerances = 10 ** -np.arange(4, 11, 0.25)
    rtol = {
        loop: next(rtol for rtol in tolerances if error(loop(rows[:CHECKED], rtol)) <= ours)
        for loop in (scipy, numba)
    }

    def on(cores, run):
        def contender():
            with pinned(cores):
                run()

        return contender

    sample = rows[:TIMED]
    tasks = [(edges, counts, TIMES, *row, rtol[scipy]) for row in sample]
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        pool.map(numpy_baseline.pivots, [edges] * 8)
        seconds = race(
            rounds=3,
            one=on(1, lambda: sweep(initial, members, devices=cpus[:1])),
            two=on(2, lambda: sweep(initial, members, devices=cpus[:2])),
            numba=on(1, lambda: numba(rows, rtol[numba])),
            scipy=on(1, lambda: scipy(sample, rtol[scipy])),
            scipy_two=lambda: pool.starmap(numpy_baseline.collisional, tasks),
        )
    each = {k: v / (len(sample) if "scipy" in k else members) for k, v in seconds.items()}
    print(f"{members:,} members; SciPy is timed on the first {len(sample)}")
    print(
        f"mean L1 error {ours:.1e} over the first {CHECKED}, which SciPy reaches at rtol "
        f"{rtol[scipy]:.1e} and Numba at {rtol[numba]:.1e}"
    )
    print("ms per member:", ", ".join(f"{k} {v * 1e3:.3g}" for k, v in each.items()))
    verdict("two cores against a SciPy loop", each["scipy"] / each["two"], at_least=100)
    print(f"two cores against SciPy on two: {each['scipy_two'] / each['two']:.3g}×")
    verdict("time against Numba, one core each", each["one"] / each["numba"], at_most=1.1)
    verdict("two cores against one", each["one"] / each["two"], at_least=1.6)
    even = compiling / (each["scipy"] - each["two"])
    print(f"compiling takes {compiling:.1f} s, and has paid for itself at {even:,.0f} members")
    if len(cpus) > 2 or jax.default_backend() != "cpu":
        everything = race(rounds=3, all=lambda: sweep(initial, members))["all"] / members
        print(f"on {jax.local_devices()}: {everything * 1e3:.3g} ms per member")
    verdict(
        "plain vmap, in the time of a sweep", batching(initial, rows[:500]) / each["two"], at_most=3
    )


def batching(initial, rows):
    """Seconds for each member of a plain `vmap`."""

    def member(row):
        model = vj.CollisionalBreakage(vj.kernels.Product(*row[:2]), vj.fragments.PowerLaw(row[2]))
        return vj.solve(model, initial, TIMES, solver=diffrax.Dopri5(), throw=False).counts

    batch = jax.jit(jax.vmap(member))
    seconds = race(rounds=3, vmap=lambda: batch(rows))["vmap"]
    print(f"plain vmap of {len(rows)}: {seconds / len(rows) * 1e3:.3g} ms per member")
    return seconds / len(rows)


def memory(members):
    small, large = (process(__file__, size, "store") for size in (members, 10 * members))
    for size, (seconds, peak) in ((members, small), (10 * members, large)):
        print(f"{size:,} members into a store, whole process: {seconds:.1f} s, {peak:.0f} MB")
    verdict("peak memory for ten times the members", large[1] / small[1], at_most=1.3)


if __name__ == "__main__":
    size = max(CHECKED, int(sys.argv[1])) if len(sys.argv) > 1 else 10_000
    if sys.argv[2:] == ["store"]:
        with tempfile.TemporaryDirectory() as folder:
            sweep(start(), size, store=Path(folder, "sweep.zarr"))
    else:
        header("A sweep of collisional breakage, each contender at the error of our defaults")
        speed(size)
        memory(size)
