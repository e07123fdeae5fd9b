"""The weak forms that `Galerkin` stands for, integrated plainly in NumPy."""

import numpy as np
from numpy.polynomial import polynomial


def panels(cuts, lower, upper, nodes=8):
    """Gauss points and weights between all `cuts` that lie in an interval."""
    cuts = np.unique(np.clip([lower, *np.ravel(cuts), upper], lower, upper))
    u, w = np.polynomial.legendre.leggauss(nodes)
    half = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + half * (1 + u)).ravel(), (half * w).ravel()


class Density:
    """A polynomial in ξ in each cell, and 0 off the grid."""

    def __init__(self, edges, coefficients):
        self.edges, self.coefficients = np.asarray(edges), coefficients
        self.cells, self.orders = range(len(edges) - 1), np.arange(len(coefficients))[:, None]

    @classmethod
    def random(cls, edges, degree, rng):
        coefficients = rng.uniform(-0.3, 0.3, (degree + 1, len(edges) - 1))
        return cls(edges, (coefficients + np.eye(degree + 1, 1)) / np.diff(edges))

    def xi(self, x, cell):
        return 2 * (x - self.edges[cell]) / np.diff(self.edges)[cell] - 1

    def __call__(self, x):
        cell = np.clip(np.searchsorted(self.edges, x) - 1, 0, self.cells[-1])
        values = polynomial.polyval(self.xi(x, cell), self.coefficients[:, cell], tensor=False)
        return values * (self.edges[0] < x) * (x < self.edges[-1])

    def moments(self, function=None, cuts=()):
        """Those of a function of size in each cell; by default, of the density itself."""
        rules = (panels(cuts, *self.edges[i : i + 2]) for i in self.cells)
        function = function or self
        return np.transpose(
            [self.xi(x, i) ** self.orders @ (w * function(x)) for i, (x, w) in enumerate(rules)]
        )


def aggregation(n, kernel):
    """Smoluchowski's equation, as a convolution."""
    edges = n.edges

    def rate(x):
        y, w = panels([*edges, *(x - edges), x / 2], 0, x)
        z, v = panels([*edges, x], 0, edges[-1])
        return w @ (kernel(x - y, y) * n(x - y) * n(y)) / 2 - n(x) * (v @ (kernel(x, z) * n(z)))

    return n.moments(np.vectorize(rate), np.add.outer(edges, edges))


def growth(n, speed):
    """The flux's divergence within each cell, and the jump at the edge where particles come in."""
    edges, rates = n.edges, []
    for i in n.cells:
        (x, w), step = panels([], *edges[i : i + 2]), 1e-30j

        def own(x, i=i):
            return polynomial.polyval(n.xi(x, i), n.coefficients[:, i])

        rates.append(
            -(n.xi(x, i) ** n.orders) @ (w * (speed(x + step) * own(x + step) / step).real)
        )
        for side, edge in zip((-1, 1), edges[i : i + 2], strict=True):
            jump = n(edge + side * 1e-14 * max(edge, 1)) - own(edge)
            rates[i] += max(-side * speed(edge), 0) * jump * side ** n.orders[:, 0]
    return np.transpose(rates)
