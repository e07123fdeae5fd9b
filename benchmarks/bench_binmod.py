"""Time against accuracy beside BinMod1D, on two exact solutions with Feingold's fragments.

Both codes get the same cells, and the error is the L1 error of the counts in them. BinMod1D follows
a number and a mass in each. Its licence allows only non-commercial use.

It cuts the fragments off at the pair's size, which the exact solutions do not. So it is run as it
comes, and again with its table of fragments replaced by the uncut one.
"""

import contextlib
import io
import itertools

import numpy as np
from binmod1d.habits import fragments
from binmod1d.spectral_model import spectral_1d
from harness import header, l1, once, race
from scipy import integrate, special

import vamjax as vj

vj.configure(cache=False)
GAMMA, LOWEST, DOUBLINGS = 4.0, 2.0**-14, 19


def breakup_only(x, t=0.3):
    u = np.expm1(GAMMA * t)
    return (np.exp(-x) + GAMMA * u * np.exp(-GAMMA * x)) / (1 + u / GAMMA)


def steady(x, merges=0.5):
    eta = GAMMA * merges * (2 - merges) / 2
    bessels = special.i0e(eta * x) - special.i1e(eta * x)
    return (1 - merges) * GAMMA**2 * np.exp((2 * eta - GAMMA) * x) * bessels


def ours(edges, merges, end):
    parts = vj.kernels.Constant(1.0), vj.fragments.Feingold(1 / GAMMA)
    model = vj.Collisions(*parts, merges) if merges else vj.CollisionalBreakage(*parts)
    grid, density = vj.Grid(np.append(0, edges)), vj.densities.Exponential(1.0, number=1.0)
    start = vj.Distribution.from_density(grid, density)
    return lambda: np.asarray(vj.solve(model, start, [end], rtol=1e-4).counts)[0, 1:]


def theirs(per_doubling, merges, end, steps, uncut=True):
    """The counts, and the seconds of the steps alone. Its constant kernel is 0.001."""
    with contextlib.redirect_stdout(io.StringIO()):
        model = spectral_1d(
            sbin=per_doubling,
            bins=per_doubling * DOUBLINGS,
            dist_var="mass",
            x0=LOWEST,
            gam_norm=True,
            mu0=0.0,
            kernel="Constant",
            Es=merges,
            Eb=1.0,
            frag_dist=fragments("exp_mass", lamf=GAMMA),
            tmax=round(1000 * end),
            dt=round(1000 * end) // steps,
            rk_order=4,
            progress=False,
        )
        if uncut:
            scaled = GAMMA * model.xedges[:, None, None]
            model.Ikernel.dNb_gain_kernel[:] = GAMMA * np.diff(special.gammainc(1, scaled), axis=0)
            model.Ikernel.dMb_gain_kernel[:] = np.diff(special.gammainc(2, scaled), axis=0)
        seconds = once(model.run)
    counts = model.Nbins[0, 0, :, -1]
    assert counts.any(), "BinMod1D's run failed."
    return counts, seconds


def compare(title, exact, merges, end, steps):
    print(f"\n{title}\ncells | vamjax: error, ms | BinMod1D, uncut: error, ms | as it comes")
    theirs(1, merges, end, steps)  # compile
    for per_doubling in (1, 2, 4):
        edges = LOWEST * 2 ** (np.arange(per_doubling * DOUBLINGS + 1) / per_doubling)
        right = [integrate.quad(exact, *cell)[0] for cell in itertools.pairwise(edges)]
        run = ours(edges, merges, end)
        counts, seconds = theirs(per_doubling, merges, end, steps)
        print(
            f"{len(right):5} | {l1(run(), right):.1e}, {race(rounds=3, run=run)['run'] * 1e3:.3g}",
            f"| {l1(counts, right):.1e}, {seconds * 1e3:.3g}",
            f"| {l1(theirs(per_doubling, merges, end, steps, uncut=False)[0], right):.1e}",
            flush=True,
        )


if __name__ == "__main__":
    header("Against BinMod1D")
    compare("Breakup only", breakup_only, 0.0, 0.3, steps=6)
    compare("Steady merging and breakup", steady, 0.5, 10.0, steps=40)
