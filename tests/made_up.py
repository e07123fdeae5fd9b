"""Made-up measurements from the exact solution for K = xy and β = 2 / y, which starts at e^(−x)."""

import numpy as np
from scipy import special

import vamjax as vj

TRUTH = {"kernel.rate": 1.0, "kernel.exponent": 1.0, "fragments.exponent": 0.0}
TIMES = np.array([0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0])
EDGES = np.append(0, np.geomspace(0.004, 16, 25))
DIAMETERS = np.cbrt(6 / np.pi * EDGES)


def shares(basis="volume", times=TIMES):
    below = special.gammainc(2 if basis == "volume" else 1, np.outer(1 + times, EDGES))
    return np.diff(below) / below[:, -1:]


def measurement(values, basis="volume", times=TIMES, **options):
    return vj.Measurement(DIAMETERS, values, basis=basis, times=times, **options)


def with_class_noise(rng, clean=None, level=0.05):
    """Each class is off by a share of its own value."""
    clean = shares() if clean is None else clean
    return measurement(clean * (1 + level * rng.normal(size=clean.shape)))


def collisional(rate=0.5, exponent=0.8, nu=-0.5, **rate_bounds):
    kernel = vj.kernels.Product(vj.Free(rate, **rate_bounds), vj.Free(exponent))
    return vj.CollisionalBreakage(kernel, vj.fragments.PowerLaw(vj.Free(nu)))


def linear():
    rate = vj.rates.Power(vj.Free(0.5), vj.Free(0.8))
    return vj.Breakage(rate, vj.fragments.PowerLaw(vj.Free(-0.5)))
