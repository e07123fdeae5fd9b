"""Small things that many tests need."""

import jax
import numpy as np
from scipy import integrate

import vamjax as vj

GRID_TYPES = ["uniform", "geometric", "locally_uniform", "random", "oscillatory"]


def unit_grid(kind, cells, lower=1e-9, **options):
    """A grid from 0 whose last pivot is 1."""
    lower = lower if kind == "geometric" else 0.0
    return getattr(vj.Grid, kind)(lower, 1.0, cells=cells, **options).with_last_pivot(1.0)


def breaking(rate=1.0, exponent=1.0, nu=0.0):
    return vj.CollisionalBreakage(vj.kernels.Product(rate, exponent), vj.fragments.PowerLaw(nu))


def l1(counts, exact):
    return float(np.abs(np.asarray(counts) - exact).sum() / np.abs(exact).sum())


def central_difference(function, point, direction, step=1e-5):
    def at(sign):
        return function(jax.tree.map(lambda p, d: p + sign * step * d, point, direction))

    return float(at(1) - at(-1)) / (2 * step)


def dot(gradient, direction):
    pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(direction), strict=True)
    return float(sum(np.sum(g * d) for g, d in pairs))


def in_cells(density, grid):
    """The counts of an exact density."""
    lower, widths = np.asarray(grid.edges[:-1]), np.asarray(grid.widths)
    return integrate.quad_vec(lambda u: widths * density(lower + u * widths), 0, 1, epsrel=1e-11)[0]
