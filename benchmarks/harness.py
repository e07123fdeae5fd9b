"""Timing and reporting that all benchmarks share."""

import os
import platform
import statistics
import subprocess
import sys
import time

import numpy as np


def header(title):
    import jax

    device = jax.devices()[0]
    print(f"\n# {title}")
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, {device.device_kind}, "
        f"Python {platform.python_version()}, jax {jax.__version__}"
    )


def once(function):
    """Seconds for one call, including any compilation."""
    import jax

    start = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - start


def race(rounds=7, budget=0.1, **contenders):
    """Median warm seconds of each contender. They take turns, so that drift hits all alike."""
    for function in contenders.values():
        once(function)
    repeats = {name: max(1, int(budget / once(f))) for name, f in contenders.items()}
    times = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, function in contenders.items():
            times[name].append(statistics.median(once(function) for _ in range(repeats[name])))
    return {name: statistics.median(values) for name, values in times.items()}


def l1(counts, reference):
    return float(np.abs(np.asarray(counts) - reference).sum() / np.abs(reference).sum())


def at_accuracy(run, reference, error=1e-6):
    """`run` with the loosest tolerance that comes within `error` of `reference` in L1."""
    for rtol in 10 ** -np.arange(3, 11, 0.25):
        if l1(run(rtol), reference) <= error:
            return lambda: run(rtol)
    raise RuntimeError("No tolerance is tight enough: the contenders solve different problems.")


def verdict(name, value, *, at_least=None, at_most=None, unit="×"):
    met = value >= at_least if at_least is not None else value <= at_most
    target = f"≥ {at_least}" if at_least is not None else f"≤ {at_most}"
    print(f"{name}: {value:.3g}{unit} (target {target}: {'met' if met else 'MISSED'})", flush=True)


def process(*arguments, **environment):
    """Wall seconds and peak megabytes of a new Python process."""
    # A child inherits its parent's peak, so a small go-between starts the one that is measured.
    probe = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", probe, sys.executable, *map(str, arguments)]
    output = subprocess.check_output(command, env=os.environ | environment)
    seconds, peak = map(float, output.split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)
