"""One solve, its gradient and its scaling: K = xy, β = 2/y, from one size, to t = 10."""

import sys

import jax
import numba_baseline
import numpy as np
import numpy_baseline
from harness import at_accuracy, header, l1, once, process, race, verdict

import vamjax as vj

vj.configure(cache=False)
FAST = vj.CollisionalBreakage(vj.kernels.Product(1.0), vj.fragments.PowerLaw(0.0))
GENERAL = vj.CollisionalBreakage(lambda x, y: x * y, lambda x, y: 2 / y)
TIMES = np.array([10.0])


def start(cells):
    grid = vj.Grid.geometric(1e-9, 1.0, cells=cells).with_last_pivot(1.0)
    return vj.Distribution.monodisperse(grid, 1.0)


def second_moment(model, initial):
    return vj.solve(model, initial, TIMES).moment(2)[-1]


def compare(cells):
    initial = start(cells)
    edges, counts = np.asarray(initial.grid.edges), np.asarray(initial.counts)
    x = numpy_baseline.pivots(edges)

    def scipy_general(rtol):
        matrices = numpy_baseline.quadrature_matrices(edges, GENERAL.fragments)
        field = numpy_baseline.breakage_field(edges, matrices, kernel=GENERAL.kernel(x[:, None], x))
        return numpy_baseline.integrate(field, counts, TIMES, rtol, x=x)

    runs = {
        "fast": lambda rtol: vj.solve(FAST, initial, TIMES, rtol=rtol).counts,
        "general": lambda rtol: vj.solve(GENERAL, initial, TIMES, rtol=rtol).counts,
        "scipy": lambda rtol: numpy_baseline.collisional(edges, counts, TIMES, 1.0, 1.0, 0.0, rtol),
        "scipy_general": scipy_general,
        "numba": lambda rtol: numba_baseline.collisional(edges, counts, 10.0, 1.0, 1.0, 0.0, rtol),
    }
    gradient = jax.jit(jax.grad(second_moment))
    compiling = once(lambda: runs["fast"](1e-6)), once(lambda: gradient(FAST, initial))
    reference = runs["scipy"](1e-12)
    error = l1(vj.solve(FAST, initial, TIMES).counts, reference)
    seconds = race(
        **{name: at_accuracy(run, reference, 1.001 * error) for name, run in runs.items()},
        gradient=lambda: gradient(FAST, initial),
    )
    loose = race(**{name: at_accuracy(runs[name], reference, 1e-5) for name in ("fast", "scipy")})
    print(
        f"\n{cells} cells, error {error:.0e}, ms:",
        ", ".join(f"{k} {v * 1e3:.3g}" for k, v in seconds.items()),
    )
    print("compiling: solve {:.1f} s, gradient {:.1f} s".format(*compiling))
    speedup = seconds["scipy"] / seconds["fast"]
    verdict("against SciPy", speedup, at_least=10 if cells == 120 else 25)
    print(f"against SciPy at error 1e-5: {loose['scipy'] / loose['fast']:.3g}×")
    if cells == 480:
        verdict("general path", seconds["scipy_general"] / seconds["general"], at_least=2)
    verdict("gradient", seconds["gradient"] / seconds["fast"], at_most=3, unit=" solves")


def scaling():
    small, large = start(10_000), start(100_000)
    seconds = race(
        small=lambda: vj.solve(FAST, small, TIMES).counts,
        large=lambda: vj.solve(FAST, large, TIMES).counts,
    )
    print(
        f"\n10,000 cells {seconds['small'] * 1e3:.3g} ms, 100,000 {seconds['large'] * 1e3:.3g} ms"
    )
    verdict("time for ten times the cells", seconds["large"] / seconds["small"], at_most=15)
    solve = jax.jit(lambda initial: vj.solve(FAST, initial, TIMES, throw=False))
    working = [
        solve.lower(d).compile().memory_analysis().temp_size_in_bytes for d in (small, large)
    ]
    verdict("working memory for ten times the cells", working[1] / working[0], at_most=15)
    verdict("whole process, 100,000 cells", process(__file__, 100_000)[1], at_most=1000, unit=" MB")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        vj.solve(FAST, start(int(sys.argv[1])), TIMES)
    else:
        header("Collisional breakage, each at the L1 time-stepping error of our defaults")
        compare(120)
        compare(480)
        scaling()
