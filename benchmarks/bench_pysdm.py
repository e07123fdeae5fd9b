"""An independent check: the same two problems by Monte Carlo, in PySDM.

Both use K = x + y, in units of the mean starting volume and of the starting concentration. PySDM
pools two colliding drops before it breaks them, where here each breaks alone. With fragments of one
fixed size the two descriptions coincide.
"""

import sys
import time

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from harness import header, race
from PySDM import Formulae, Particulator
from PySDM.backends import CPU
from PySDM.dynamics import Breakup, Coalescence
from PySDM.dynamics.collisions.breakup_fragmentations import ConstantMass
from PySDM.dynamics.collisions.collision_kernels import Golovin
from PySDM.environments import Box
from scipy import stats

import vamjax as vj

vj.configure(cache=False)
DROP, DROPS, BOX, SECONDS = 1e-13, 1e12, 1e6, 400  # the units, in PySDM's SI
PIECE, SEEDS = 0.25, 8


class FixedSize(eqx.Module):
    def atoms(self, y):
        size = jnp.minimum(y, PIECE)
        return [(y / size, size)]


def monte_carlo(backend, dynamic, smallest, particles, end, seed):
    """Moments 0 and 2 at the end, from an exponential start above `smallest`; and the seconds."""
    backend.formulae.seed = seed
    volumes = smallest + stats.expon.ppf((np.arange(particles) + 0.5) / particles)
    attributes = {"volume": volumes * DROP, "multiplicity": np.full(particles, DROPS / particles)}
    box = Box(dt=1.0, dv=BOX, backend=backend)
    run = Particulator(particles, environment=box, attributes=attributes, dynamics=[dynamic])
    start = time.perf_counter()
    run.advance(round(end * SECONDS))
    seconds = time.perf_counter() - start
    number = run.attributes["multiplicity"].to_ndarray() / DROPS
    x = run.attributes["volume"].to_ndarray() / DROP
    return [number.sum(), number @ x**2], seconds


def compare(title, backend, dynamic, model, grid, smallest, end):
    def ours(cells):
        start = vj.Distribution.from_density(
            grid(cells), lambda x: jnp.where(x > smallest, jnp.exp(smallest - x), 0)
        )

        def run():
            return vj.solve(model, start, [end]).counts

        x = np.asarray(start.grid.pivots)
        return np.asarray(run())[0] @ np.array([x**0, x**2]).T, race(rounds=3, run=run)["run"]

    print(f"\n{title}: M0 and M2; errors are against vamjax on 1536 cells")
    reference, _ = ours(1536)
    for cells in (96, 384):
        moments, seconds = ours(cells)
        print(
            f"vamjax, {cells} cells: {seconds * 1e3:.3g} ms, errors {np.abs(moments / reference - 1)}"
        )
    monte_carlo(backend, dynamic(), smallest, 64, end, 0)  # compile
    for particles in (2**10, 2**14):
        runs = [
            monte_carlo(backend, dynamic(), smallest, particles, end, 1 + s) for s in range(SEEDS)
        ]
        errors = np.array([moments for moments, _ in runs]) / reference - 1
        seconds = np.median([seconds for _, seconds in runs])
        print(
            f"PySDM, {particles} particles: {seconds * 1e3:.3g} ms, RMS errors {np.sqrt((errors**2).mean(0))}"
        )
    scores = errors.mean(axis=0) / stats.sem(errors)
    print(f"its mean over {SEEDS} seeds is off by {errors.mean(axis=0)}: {scores} standard errors")
    return np.abs(scores).max() < stats.t.isf(0.005, SEEDS - 1)


if __name__ == "__main__":
    header("Against PySDM")
    np.set_printoptions(formatter={"float": "{:.2g}".format})
    backend = CPU(Formulae(fragmentation_function="ConstantMass", handle_all_breakups=True))
    rate, water = BOX / (DROP * DROPS * SECONDS), backend.formulae.constants.rho_w
    coalescence = compare(
        "Coalescence to t = 1",
        backend,
        lambda: Coalescence(collision_kernel=Golovin(rate)),
        vj.Aggregation(vj.kernels.Sum(1.0)),
        lambda cells: vj.Grid.geometric(1e-3, 400.0, cells=cells),
        smallest=0.0,
        end=1.0,
    )

    def around_the_piece(cells):  # one pivot is the fragments' size, and the start an edge
        return vj.Grid(
            np.append([0, 0.5 * PIECE, 1.5 * PIECE], np.geomspace(2 * PIECE, 30.0, cells - 2))
        )

    breakup = compare(
        "Breakup to t = 0.25",
        backend,
        lambda: Breakup(
            collision_kernel=Golovin(rate),
            fragmentation_function=ConstantMass(PIECE * DROP * water),
        ),
        vj.CollisionalBreakage(vj.kernels.Sum(1.0), FixedSize()),
        around_the_piece,
        smallest=2 * PIECE,
        end=0.25,
    )
    sys.exit(
        0 if coalescence and breakup else "PySDM and vamjax disagree beyond the sampling noise."
    )
