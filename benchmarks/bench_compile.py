"""Compile times under `jit`, beside VAM as a user would write it in plain JAX and Diffrax.

The task is that of estimating a kernel: 8 runs of collisional breakage on 80 cells, each seen at 4
times. Every contender compiles in a new process, and they take turns.
"""

import json
import statistics
import subprocess
import sys
import time

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from harness import header, verdict

import vamjax as vj

ROUNDS, RTOL, TIMES = 3, 1e-6, np.array([0.5, 1.0, 2.0, 4.0])
EDGES = np.append(0, np.geomspace(1e-6, 40.0, 80))
PIVOTS = (EDGES[:-1] + EDGES[1:]) / 2
STARTS = np.stack([-np.diff(np.exp(-EDGES / mean)) / mean for mean in np.geomspace(0.3, 2, 8)])


def by_hand(rate, exponent, nu, start):
    """K = rate (x y)^exponent, and β = (ν + 2) x^ν / y^(ν + 1)."""
    below = np.minimum(EDGES[1:, None] / PIVOTS, 1)  # each upper edge, as a share of each parent
    number = (nu + 2) / (nu + 1) * jnp.diff(below ** (nu + 1), axis=0, prepend=0)
    excess = PIVOTS * jnp.diff(below ** (nu + 2), axis=0, prepend=0) - PIVOTS[:, None] * number
    kernel = rate * np.outer(PIVOTS, PIVOTS) ** exponent
    gaps = np.diff(PIVOTS, prepend=0, append=np.inf)

    def rates(t, counts, args):
        broken = counts * (kernel @ counts)
        surplus = excess @ broken
        raised, lowered = jnp.maximum(surplus, 0) / gaps[1:], jnp.maximum(-surplus, 0) / gaps[:-1]
        arrived = jnp.append(0, raised[:-1]) + jnp.append(lowered[1:], 0)
        return number @ broken - broken - raised - lowered + arrived

    atol = RTOL / 1000 * jnp.minimum(start.sum(), start @ PIVOTS / PIVOTS)
    return diffrax.diffeqsolve(
        diffrax.ODETerm(rates),
        diffrax.Dopri5(),
        t0=0.0,
        t1=TIMES[-1],
        dt0=None,
        y0=start,
        saveat=diffrax.SaveAt(ts=TIMES),
        stepsize_controller=diffrax.PIDController(RTOL, atol),
        throw=False,
    ).ys


def by_vamjax(rate, exponent, nu, start, **options):
    model = vj.CollisionalBreakage(vj.kernels.Product(rate, exponent), vj.fragments.PowerLaw(nu))
    initial = vj.Distribution(vj.Grid(EDGES), start)
    return vj.solve(model, initial, TIMES, rtol=RTOL, throw=False, **options).counts


CONTENDERS = {
    "plain": by_hand,
    "Dopri5": lambda *arguments: by_vamjax(*arguments, solver=diffrax.Dopri5()),
    "default": by_vamjax,
}


def measure(contender, task):
    """CPU seconds to trace and compile, warm seconds, and the result."""

    def loss(point):
        counts = jax.vmap(lambda start: CONTENDERS[contender](*point, start))(STARTS)
        return jnp.mean((jnp.cumsum(counts * PIVOTS, axis=-1) - 0.5) ** 2)

    vj.configure(cache=False)
    _, point = vj.solve, jnp.array([0.4, 1.0, -0.1])  # neither importing nor starting JAX counts
    began = time.process_time()
    compiled = jax.jit(loss if task == "solve" else jax.value_and_grad(loss)).lower(point).compile()
    seconds, warm = time.process_time() - began, []
    for _ in range(50):
        began = time.perf_counter()
        result = jax.block_until_ready(compiled(point))
        warm.append(time.perf_counter() - began)
    return seconds, statistics.median(warm), np.hstack(jax.tree.leaves(result)).tolist()


def main():
    header("Compiling under jit, beside plain JAX")
    runs = {(contender, task): [] for task in ("solve", "gradient") for contender in CONTENDERS}
    for _ in range(ROUNDS):
        for case, found in runs.items():
            found.append(json.loads(subprocess.check_output([sys.executable, __file__, *case])))
    cold, warm = (
        {case: statistics.median(run[i] for run in runs[case]) for case in runs} for i in (0, 1)
    )
    for (contender, task), found in runs.items():
        np.testing.assert_allclose(found[0][2], runs["plain", task][0][2], rtol=1e-3)
        print(
            f"{task}, {contender}: compiles in {cold[contender, task]:.1f} CPU s, and runs in {1e3 * warm[contender, task]:.2f} ms"
        )
    for contender, task, target in [
        ("default", "gradient", 2),
        ("Dopri5", "gradient", 1.2),
        ("default", "solve", 2.5),
    ]:
        ratio = cold[contender, task] / cold["plain", task]
        verdict(f"Compiling a {task}, {contender}, in plain JAX's time", ratio, at_most=target)
    speed = warm["plain", "gradient"] / warm["default", "gradient"]
    verdict("The warm gradient, in plain JAX's speed", speed, at_least=4)


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:]))) if sys.argv[1:] else main()
