"""Whole processes, cold and with the compile cache, in units of the plain SciPy fit."""

import re
import statistics
import tempfile
from pathlib import Path

import scipy_fit
from harness import header, process, verdict

ROOT = Path(__file__).parents[1]
SNIPPET = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[0]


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
        verdict("cold", cold / unit, at_most=12)
        verdict("cached", cached / unit, at_most=3 if "-c" in arguments else 5)
