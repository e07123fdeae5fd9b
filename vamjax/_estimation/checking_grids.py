"""The grids on which a fit is solved again. They have equal sizes, and so share their code."""

import numpy as np

from .._population.grids import Grid

_DEEPER = 1000.0  # in volume


def extended(grid: Grid, cells: int, particles_grow: bool) -> Grid:
    """With more cells on top. Unless particles can reach them, they span next to nothing."""
    edges, extra = np.asarray(grid.edges), cells - grid.cells
    reach = min((edges[-1] / edges[-2]) ** extra, 8.0 if particles_grow else 1.1)
    return Grid(np.append(edges, edges[-1] * np.geomspace(1, reach, extra + 1)[1:]))


def halved(grid: Grid) -> Grid:
    return grid.refine(2, spacing="log")


def deepened(grid: Grid) -> Grid:
    """With as many cells again, all below its smallest edge, so it shares the code of `halved`."""
    edges = np.asarray(grid.edges)
    start, above = edges[edges == 0], edges[edges > 0]
    below = np.geomspace(above[0] / _DEEPER, above[0], grid.cells, endpoint=False)
    return Grid(np.concatenate([start, below, above]))
