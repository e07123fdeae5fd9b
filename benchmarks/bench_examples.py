"""The first run of each example case, with an empty compile cache, in units of the simplest."""

import tempfile
from pathlib import Path

from harness import header, process, verdict

EXAMPLES = Path(__file__).parents[1] / "examples"


def first_run(case):
    with tempfile.TemporaryDirectory() as folder:
        command = "-m", "vamjax", "run", case, "--out", f"{folder}/out"
        return process(*command, JAX_COMPILATION_CACHE_DIR=f"{folder}/cache")[0]


if __name__ == "__main__":
    header("The first run of each example")
    cases = sorted(path for path in EXAMPLES.glob("*.toml") if path.stem != "sweep")
    seconds = {case.stem: first_run(case) for case in cases}
    for name, took in seconds.items():
        print(f"{name}: {took:.1f} s")
    verdict("the slowest", max(seconds.values()) / seconds["batch_mill"], at_most=2.5)
