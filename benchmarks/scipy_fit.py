"""The NaCl fit in NumPy and SciPy, with finite differences. As a script it is the whole job."""

import itertools
from pathlib import Path

import numpy as np
import numpy_baseline
from scipy.optimize import least_squares

FOLDER = Path(__file__).parents[1] / "examples" / "nacl"
START = np.array([np.log(1e6 / (np.pi / 6 * 300**3)), 1.0, 0.0])  # ln k, a, ln(ν + 2)


class Trial:
    def __init__(self, name):
        table = np.loadtxt(FOLDER / name, delimiter=",", skiprows=3)
        self.times = np.unique(table[:, 0])
        shares = table[:, 3].reshape(len(self.times), -1)
        self.shares = shares / shares.sum(axis=1, keepdims=True)
        classes = shares.shape[1]
        self.edges = (
            np.append(0, np.geomspace(table[0, 1], table[-1, 2], 2 * classes + 1) / 300) ** 3
        )
        self.x = numpy_baseline.pivots(self.edges)

    def predict(self, z, first):
        counts = np.append(0, np.repeat(first / 2, 2)) / self.x
        power, matrices = (
            self.x ** z[1],
            numpy_baseline.power_law_matrices(self.edges, np.exp(z[2]) - 2),
        )
        field = numpy_baseline.breakage_field(
            self.edges, matrices, kernel=np.exp(z[0]) * np.outer(power, power)
        )
        calls = itertools.count()

        def guarded(t, counts):  # wild parameters blow up, and would never finish
            if next(calls) > 2000 or not counts[0] < 1e100:
                raise OverflowError
            return field(t, counts)

        try:
            later = numpy_baseline.integrate(
                guarded, counts, self.times[1:], 1e-6, x=self.x, t0=self.times[0]
            )
        except ArithmeticError:
            return np.full(self.shares[1:].shape, 10.0)
        return np.cumsum(later * self.x, axis=1)[:, 2::2]

    def fit(self, start, first=None, observed=None):
        first = self.shares[0] if first is None else first
        observed = self.shares[1:].cumsum(axis=1) if observed is None else observed
        return least_squares(
            lambda z: (self.predict(z, first) - observed).ravel(), start, ftol=1e-6
        )


np.seterr(all="ignore")

if __name__ == "__main__":
    best, other = Trial("trial1.csv").fit(START), Trial("trial2.csv")
    misfit = other.predict(best.x, other.shares[0]) - other.shares[1:].cumsum(axis=1)
    print(best.x, 100 * np.sqrt(np.mean(best.fun**2)), 100 * np.sqrt(np.mean(misfit**2)))
