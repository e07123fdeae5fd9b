"""VAM for K = rate (xy)^a and power-law fragments, as O(cells) Numba loops with Dormand–Prince."""

import numpy as np
from numba import njit
from scipy.integrate import RK45

A = np.vstack([np.pad(RK45.A, [(0, 0), (0, 1)]), RK45.B])
E = RK45.E


@njit(fastmath=True)
def _field(counts, rate, power, through, leak, caught, own, gaps, out):
    n = len(counts)
    frequency = 0.0
    for i in range(n):
        frequency += power[i] * counts[i]
    entering, from_above = 0.0, 0.0
    for i in range(n - 1, -1, -1):
        events = rate * frequency * power[i] * counts[i]
        excess = caught[1, i] * entering + own[1, i] * events
        up, down = max(excess, 0.0) * gaps[0, i], max(-excess, 0.0) * gaps[1, i]
        out[i] = caught[0, i] * entering + (own[0, i] - 1) * events - up - down + from_above
        if i < n - 1:
            out[i + 1] += up
        entering, from_above = through[i] * entering + leak[i] * events, down


@njit(fastmath=True)
def _piece(lower, upper, x, nu):
    """Per volume broken at `upper`: the count and excess in a cell, and the share below it."""
    below = (lower / upper) ** (nu + 2)
    if lower == 0:
        return 1 / x, 0.0, 0.0
    count = (nu + 2) / (nu + 1) * (1 / upper - below / lower)
    return count, 1 - below - x * count, below


@njit(fastmath=True)
def collisional(edges, counts, end, rate, exponent, nu, rtol):
    n = len(counts)
    x = (edges[1:] + edges[:-1]) / 2
    power, through, leak = x**exponent, np.empty(n), np.empty(n)
    caught, own, gaps = np.empty((2, n)), np.empty((2, n)), np.zeros((2, n))
    for i in range(n):
        caught[0, i], caught[1, i], through[i] = _piece(edges[i], edges[i + 1], x[i], nu)
        count, excess, below = _piece(edges[i], x[i], x[i], nu)
        own[0, i], own[1, i], leak[i] = count * x[i], excess * x[i], below * x[i]
    gaps[0, :-1] = gaps[1, 1:] = 1 / (x[1:] - x[:-1])
    atol = 1e-3 * rtol * np.minimum(counts.sum(), (counts * x).sum() / x)
    y, trial, k = counts.copy(), np.empty(n), np.empty((7, n))
    _field(y, rate, power, through, leak, caught, own, gaps, k[0])
    t, h = 0.0, 1e-3 * end
    while t < end:
        h = min(h, end - t)
        for stage in range(1, 7):
            trial[:] = y
            for m in range(stage):
                for i in range(n):
                    trial[i] += h * A[stage, m] * k[m, i]
            _field(trial, rate, power, through, leak, caught, own, gaps, k[stage])
        error = 0.0
        for i in range(n):
            difference = 0.0
            for m in range(7):
                difference += E[m] * k[m, i]
            error += (h * difference / (atol[i] + rtol * max(abs(y[i]), abs(trial[i])))) ** 2
        error = np.sqrt(error / n)
        if error < 1:
            t += h
            y[:], k[0] = trial, k[6]
        h *= min(10.0, max(0.2, 0.9 * (error + 1e-30) ** -0.2))
    return y
