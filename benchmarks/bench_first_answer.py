"""Whole processes, cold and with the compile cache, in units of the plain SciPy fit."""

import os
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import scipy_fit
from harness import header, process, verdict

ROOT = Path(__file__).parents[1]
SNIPPET = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[0]
LIBRARIES = {
    "JAX and Diffrax": "jax, diffrax",
    "with what a case needs": "jax, diffrax, pint, xarray, h5netcdf, matplotlib.figure",
}
TIMING_XLA = """
import atexit, sys, jax
spans = []
def note(event, start, end, **_):
    if "backend_compile" in event:
        spans.append((start, end))
def report():
    total = reached = 0
    for start, end in sorted(spans):
        total, reached = total + max(end - max(start, reached), 0), max(reached, end)
    print(total)
jax.monitoring.register_event_time_span_listener(note)
atexit.register(report)
"""


def in_xla(flag, program, *arguments):
    """The seconds of a cold run during which XLA compiles."""
    if flag == "-m":
        program = "import vamjax._cli; vamjax._cli.main()"
    with tempfile.TemporaryDirectory() as folder:
        out = ["--out", f"{folder}/out"] * bool(arguments)
        command = [sys.executable, "-c", TIMING_XLA + program, *map(str, arguments), *out]
        cache = {"JAX_COMPILATION_CACHE_DIR": f"{folder}/cache"}
        return float(subprocess.check_output(command, env=os.environ | cache).split()[-1])


def cold_and_cached(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        out = [] if arguments[0] == "-c" else ["--overwrite", "--out", f"{folder}/out"]
        cache = {"JAX_COMPILATION_CACHE_DIR": f"{folder}/cache"}
        cold, *cached = (process(*arguments, *out, **cache)[0] for _ in range(4))
    return cold, statistics.median(cached)


if __name__ == "__main__":
    header("The first answer")
    unit = statistics.median(process(scipy_fit.__file__)[0] for _ in range(5))
    print(f"the demo's estimates in SciPy, without errors, checks or plots: {unit:.2f} s")
    for name, modules in LIBRARIES.items():
        seconds = statistics.median(process("-c", f"import {modules}")[0] for _ in range(3))
        print(f"importing alone, {name}: {seconds:.2f} s ({seconds / unit:.2g}×)")
    runs = {
        "the demo": ["-m", "vamjax", "fit", scipy_fit.FOLDER / "collisional.toml"],
        "the README's snippet": ["-c", SNIPPET],
        "the aerosol example": [
            "-m",
            "vamjax",
            "run",
            ROOT / "examples" / "aerosol.toml",
            "--no-grid-error",
        ],
    }
    for name, arguments in runs.items():
        cold, cached = cold_and_cached(*arguments)
        print(f"\n{name}: {cold:.1f} s cold, {cached:.1f} s cached")
        print(f"in another cold run, XLA alone takes {in_xla(*arguments):.1f} s")
        verdict("cold", cold / unit, at_most=14)
        verdict("cached", cached / unit, at_most=3 if "-c" in arguments else 5)
