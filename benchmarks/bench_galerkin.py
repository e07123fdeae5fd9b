"""Aggregation to an error of 1e-5 by Galerkin and by VAM, and how Galerkin's memory grows.

The problems are K = 1 to t = 10 and K = x + y to t = 1, from e^(−x). Both kernels factorise, which
only VAM makes use of. A time is that of a whole warm `solve`, with the building of its tables.
The grids are geometric, and their first cell shrinks with the others, or it would hold VAM back.
"""

import jax
import numpy as np
from harness import header, l1, once, race, verdict

import vamjax as vj

vj.configure(cache=False)
TARGET = 1e-5
PROBLEMS = {
    "K = 1": (vj.exact.constant_aggregation(), 10.0, 120.0),
    "K = x + y": (vj.exact.sum_aggregation(), 1.0, 400.0),
}
SCHEMES = {
    "VAM": (vj.VAM(), [1000, 2500]),
    "Galerkin(1)": (vj.Galerkin(1), [30, 60]),
    "Galerkin(2)": (vj.Galerkin(2), [13, 22]),
    "Galerkin(3)": (vj.Galerkin(3), [9, 14]),
}


def measure(problem, t, top, scheme, cells):
    grid = vj.Grid.geometric(1 / cells, top, cells=cells)
    initial = problem.initial(grid)

    def run():
        return vj.solve(problem.model, initial, [t], scheme=scheme).counts

    first = once(run)
    return l1(run()[0], problem.counts(grid, t)), race(rounds=3, run=run)["run"], first


def at_target(errors, seconds):
    """Along the power law through two grids."""
    if not errors[1] / 5 < TARGET < errors[0] * 5:
        raise RuntimeError(f"The errors {errors} are too far from the target.")
    return np.exp(np.polyval(np.polyfit(np.log(errors), np.log(seconds), 1), np.log(TARGET)))


def megabytes(grid):
    """All that the compiled code needs to build the tables and evaluate the rates once."""

    def rates(moments):
        model = vj.Aggregation(vj.kernels.Equipartition(1.0))
        return vj.vector_field(model, grid, scheme=vj.Galerkin(3))(0.0, moments)

    program = jax.jit(rates).lower(np.ones((4, grid.cells))).compile()
    return program.memory_analysis().temp_size_in_bytes / 1e6


if __name__ == "__main__":
    header("Aggregation at high order")
    for title, problem in PROBLEMS.items():
        times = {}
        for name, (scheme, sizes) in SCHEMES.items():
            found = [measure(*problem, scheme, cells) for cells in sizes]
            times[name] = at_target(*np.transpose(found)[:2])
            rows = (
                f"| {cells} cells {error:.1e} {seconds * 1e3:.3g} ms, first call {first:.1f} s"
                for cells, (error, seconds, first) in zip(sizes, found, strict=True)
            )
            print(title, name, *rows, f"| {times[name] * 1e3:.3g} ms at {TARGET:g}", flush=True)
        vam = times.pop("VAM")
        verdict(f"{title}: Galerkin against VAM", vam / min(times.values()), at_least=10)
    for kind in (vj.Grid.geometric, vj.Grid.random):
        small, large = (megabytes(kind(1e-2, 1e3, cells=cells)) for cells in (100, 200))
        print(f"{kind.__name__} grid: {small:.1f} MB on 100 cells, and {large:.1f} MB on 200")
        verdict("Memory grows as cells to the", np.log2(large / small), at_most=2.1, unit="")
