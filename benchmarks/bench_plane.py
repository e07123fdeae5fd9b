"""Two dimensions: K = x₁x₂y₁y₂, β = 4 / (y₁y₂), from one size, to t = 3."""

import sys

import numpy as np
import numpy_baseline
from harness import at_accuracy, header, l1, process, race, verdict

import vamjax as vj

vj.configure(cache=False)
PROBLEM, TIMES = vj.exact.two_properties(4), np.array([3.0])


def start(cells):
    line = vj.Grid.geometric(1e-6, 1.0, cells=cells).with_last_pivot(1.0)
    return PROBLEM.initial(vj.ProductGrid(line, line))


def dense_scipy(initial, rtol):
    """The same scheme with one matrix over all cells for the kernel, and one for each moment."""
    edges = np.asarray(initial.grid.first.edges)
    x, n = numpy_baseline.pivots(edges), len(edges) - 1
    births, excess = numpy_baseline.power_law_matrices(edges, 0.0)
    moments = [np.kron(a, b) for a in (births, excess) for b in (births, excess)]
    sizes = np.outer(x, x).ravel()
    kernel, (i, j) = np.outer(sizes, sizes), np.indices((n, n))
    padded = np.concatenate([[0], x, [0]])

    def field(t, counts):
        events = counts * (kernel @ counts)
        count, along_y, along_x, cross = ((m @ events).reshape(n, n) for m in moments)
        to_i, to_j = i + np.where(along_x > 0, 2, 0), j + np.where(along_y > 0, 2, 0)
        dx, dy = padded[to_i] - x[i], padded[to_j] - x[j]
        a, b = along_x / dx, along_y / dy
        both = np.clip(cross / (dx * dy), np.maximum(a + b - count, 0), np.minimum(a, b))
        rates = np.zeros((n + 2, n + 2))
        rates[1:-1, 1:-1] = count - a - b + both
        for where, moved in (
            ((to_i, j + 1), a - both),
            ((i + 1, to_j), b - both),
            ((to_i, to_j), both),
        ):
            np.add.at(rates, where, moved)
        return rates[1:-1, 1:-1].ravel() - events

    counts = np.asarray(initial.counts).ravel()
    return numpy_baseline.integrate(field, counts, TIMES, rtol, x=sizes).reshape(1, n, n)


def main():
    header("Two dimensions")
    initial = start(48)
    reference = np.asarray(vj.solve(PROBLEM.model, initial, TIMES, rtol=1e-12).counts)
    error = l1(vj.solve(PROBLEM.model, initial, TIMES).counts, reference)
    seconds = race(
        rounds=3,
        ours=lambda: vj.solve(PROBLEM.model, initial, TIMES).counts,
        scipy=at_accuracy(lambda rtol: dense_scipy(initial, rtol), reference, error),
    )
    print(
        f"48 × 48, error {error:.0e}: {seconds['ours'] * 1e3:.3g} ms, SciPy {seconds['scipy'] * 1e3:.3g} ms"
    )
    verdict("against dense SciPy", seconds["scipy"] / seconds["ours"], at_least=10)
    for cells in (64, 128, 256):
        initial = start(cells)
        steps = vj.solve(PROBLEM.model, initial, TIMES).steps
        time = race(rounds=3, one=lambda d=initial: vj.solve(PROBLEM.model, d, TIMES).counts)["one"]
        print(
            f"{cells} × {cells}: {time * 1e3:.3g} ms, {time / steps / cells**2 * 1e9:.0f} ns a cell and step"
        )
    verdict("whole process, 256 × 256", process(__file__, 256)[1], at_most=1000, unit=" MB")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        vj.solve(PROBLEM.model, start(int(sys.argv[1])), TIMES)
    else:
        main()
