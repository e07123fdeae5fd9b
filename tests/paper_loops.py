"""Equations (2.5), (2.10), (2.11) and (2.14)–(2.16) of the paper, loop for loop."""

import numpy as np
from scipy.integrate import quad


def heaviside(x):
    return 1.0 if x > 0 else 0.5 if x == 0 else 0.0


def integral(function, lower, upper):
    return quad(function, lower, upper, epsabs=0, epsrel=1e-13)[0]


def vam(edges, counts, kernel, beta):
    n = len(counts)
    x = (edges[1:] + edges[:-1]) / 2
    births, volumes, deaths = np.zeros((3, n))
    for i in range(n):
        for k in range(n):
            deaths[i] += kernel(x[i], x[k]) * counts[i] * counts[k]
            for j in range(i, n):
                top = x[i] if i == j else edges[i + 1]
                rate = kernel(x[j], x[k]) * counts[j] * counts[k]
                pair = x[j], x[k]
                births[i] += rate * integral(lambda s, p=pair: beta(s, *p), edges[i], top)
                volumes[i] += rate * integral(lambda s, p=pair: s * beta(s, *p), edges[i], top)
    mean = volumes / births

    def weight(i, neighbour, v):
        other = x[neighbour] if 0 <= neighbour < n else 0.0  # the ghost pivot
        return (v - other) / (x[i] - other)

    born = np.zeros(n)
    for i in range(n):
        born[i] += weight(i, i - 1, mean[i]) * heaviside(x[i] - mean[i]) * births[i]
        born[i] += weight(i, i + 1, mean[i]) * heaviside(mean[i] - x[i]) * births[i]
        if i > 0:
            born[i] += (
                weight(i, i - 1, mean[i - 1]) * heaviside(mean[i - 1] - x[i - 1]) * births[i - 1]
            )
        if i < n - 1:
            born[i] += (
                weight(i, i + 1, mean[i + 1]) * heaviside(x[i + 1] - mean[i + 1]) * births[i + 1]
            )
    return born - deaths
