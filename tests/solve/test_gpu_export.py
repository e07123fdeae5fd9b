"""Without a GPU, check that what would run on one lowers for CUDA and stays on the device."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.study


def programs():
    import jax
    import jax.numpy as jnp
    import numpy as np
    from helpers import breaking
    from swept import TIMES, start

    import vamjax as vj
    from vamjax._sweeps.job import Job, side_by_side
    from vamjax._sweeps.keep import kept

    def moment(rate, model=breaking):
        return vj.solve(model(rate), initial, TIMES, throw=False).moment(2)[-1]

    def general(rate):
        return vj.CollisionalBreakage(lambda x, y: rate * x * y, lambda x, y: 2 / y)

    def through_the_host(rate):
        return moment(jax.pure_callback(np.sqrt, jax.ShapeDtypeStruct((), float), rate))

    def mixture(rate):
        aggregation = vj.Aggregation(vj.kernels.Sum(rate))
        return [aggregation, vj.Breakage(rate, vj.fragments.Parabolic()), vj.Growth(rate)]

    def loop(rate):
        zones = {a: vj.Zone(mixture(rate), 1.0, 1.0, to=b) for a, b in ("ab", "ba")}
        run = vj.solve(vj.Circuit(zones), initial, TIMES, scheme=vj.Galerkin(1), throw=False)
        return run.zone("a").moment(2)[-1]

    initial, rates = start(), jnp.ones(8)
    keep = {name: item.function for name, item in kept(["M2", "D50_volume"], breaking()).items()}
    job = Job(breaking(), initial, np.array(TIMES), keep, ("M2",), {}, ())
    return {
        "solve": (moment, 1.0, "cuda"),
        "gradient": (jax.grad(moment), 1.0, "cuda"),
        "batch": (jax.vmap(moment), rates, "cuda"),
        "general": (lambda rate: moment(rate, general), 1.0, "cuda"),
        "mixture": (lambda rate: moment(rate, mixture), 1.0, "cuda"),
        "circuit": (loop, 1.0, "cuda"),
        "sweep": (lambda rates: side_by_side(job, ({"kernel.rate": rates}, None)), rates, "cuda"),
        "host callback": (through_the_host, 1.0, "cuda"),
        "lapack": (lambda rate: moment(rate, mixture), 1.0, "cpu"),
    }


def faults(function, argument, platform):
    """What would keep a program off a GPU."""
    import jax

    try:
        exported = jax.export.export(jax.jit(function), platforms=[platform])(argument)
    except (NotImplementedError, ValueError) as error:
        return [str(error)]
    calls = set(re.findall(r"custom_call @([\w.]+)", exported.mlir_module()))
    return sorted(call for call in calls if not call.startswith("cu"))


@pytest.fixture(scope="module")
def found():
    environment = {name: value for name, value in os.environ.items() if name != "EQX_ON_ERROR"}
    paths = [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH", "")]
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    return json.loads(subprocess.check_output([sys.executable, __file__], env=environment))


@pytest.mark.parametrize(
    "program", ["solve", "gradient", "batch", "general", "mixture", "circuit", "sweep"]
)
def test_exports_for_cuda_with_no_callback_and_no_cpu_routine(found, program):
    assert found[program] == []


def test_the_check_catches_a_callback_and_a_cpu_routine(found):
    assert found["host callback"]
    assert any(call.startswith("lapack") for call in found["lapack"])


if __name__ == "__main__":
    import vamjax

    vamjax.configure(cache=False)
    print(json.dumps({name: faults(*program) for name, program in programs().items()}))
