"""VAM in vectorised NumPy on SciPy's integrators, as a competent user would write it."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import boxcox


def pivots(edges):
    return (edges[1:] + edges[:-1]) / 2


def power_law_matrices(edges, nu):
    """Births and their excess volume, cell by parent, in closed form."""
    x = pivots(edges)
    z = np.minimum(edges[:, None] / x, 1.0)
    volume = x * np.diff(z ** (nu + 2), axis=0)
    births = np.empty_like(volume)
    births[1:] = (nu + 2) * np.diff(boxcox(z[1:], nu + 1), axis=0)  # finite at ν = −1 too
    births[0] = volume[0] / x[0]
    return births, volume - x[:, None] * births


def quadrature_matrices(edges, beta, nodes=8):
    """The same for any β, by Gauss–Legendre over the cells below each parent."""
    x = pivots(edges)
    i, j = np.triu_indices(len(x))
    u, w = np.polynomial.legendre.leggauss(nodes)
    half = (np.minimum(edges[i + 1], x[j]) - edges[i]) / 2
    sizes = edges[i, None] + half[:, None] * (u + 1)
    values = np.broadcast_to(beta(sizes, x[j, None]), sizes.shape)
    births, volume = np.zeros((2, len(x), len(x)))
    births[i, j], volume[i, j] = values @ w * half, (values * sizes) @ w * half
    scale = x / volume.sum(axis=0)
    return births * scale, (volume - x[:, None] * births) * scale


def allocator(x):
    gap_up, gap_down = np.diff(x, append=0.0), np.diff(x, prepend=0.0)

    def allocate(net, excess):
        up, down = np.maximum(excess, 0) / gap_up, np.maximum(-excess, 0) / gap_down
        net -= up + down
        net[1:] += up[:-1]
        net[:-1] += down[1:]
        return net

    return allocate


def breakage_field(edges, matrices, *, kernel=None, rate=None):
    """Collisional breakage for a kernel matrix, or linear breakage for a rate vector."""
    (births, excess), allocate = matrices, allocator(pivots(edges))

    def field(t, counts):
        events = counts * (rate if kernel is None else kernel @ counts)
        return allocate(births @ events - events, excess @ events)

    return field


def integrate(field, counts, times, rtol, *, x, method="RK45", t0=0.0):
    atol = 1e-3 * rtol * np.minimum(counts.sum(), counts @ x / x)
    span = (t0, times[-1])
    solution = solve_ivp(field, span, counts, method, t_eval=times, rtol=rtol, atol=atol)
    if not solution.success:
        raise ArithmeticError(solution.message)
    return solution.y.T


def collisional(edges, counts, times, rate, exponent, nu, rtol, t0=0.0):
    x = pivots(edges)
    kernel = rate * np.outer(x**exponent, x**exponent)
    field = breakage_field(edges, power_law_matrices(edges, nu), kernel=kernel)
    return integrate(field, counts, times, rtol, x=x, t0=t0)


def aggregation_field(edges, kernel):
    """Aggregation over the unordered pairs, summed with `bincount`."""
    x, n = pivots(edges), len(edges) - 1
    matrix, allocate = kernel(x[:, None], x), allocator(x)
    small, large = np.triu_indices(n)
    total = x[small] + x[large]
    cell = np.minimum(np.searchsorted(edges, total, "right") - 1, n - 1)
    rates = matrix[small, large] * np.where(small == large, 0.5, 1) * (total <= edges[-1])
    excess = total - x[cell]

    def field(t, counts):
        events = rates * counts[small] * counts[large]
        net = np.bincount(cell, events, n) - counts * (matrix @ counts)
        return allocate(net, np.bincount(cell, events * excess, n))

    return field
