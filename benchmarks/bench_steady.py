"""A steady state against integrating to it and against SciPy's root finder; and long chains."""

import jax
import numpy as np
import numpy_baseline
from harness import header, l1, once, race, verdict
from scipy import optimize

import vamjax as vj
from vamjax._solve.steady.settle import settled
from vamjax._solve.stepping.settings import Settings

vj.configure(cache=False)
GRID = vj.Grid.geometric(1e-6, 60.0, cells=120)
ORE = vj.densities.Exponential(1.0, number=1.0)
EMPTY, FED = vj.Distribution(GRID, np.zeros(120)), vj.Distribution.from_density(GRID, ORE)
EDGES, FEED = np.asarray(GRID.edges), np.asarray(FED.counts)
X = numpy_baseline.pivots(EDGES)


def breaking(rate):
    return vj.CollisionalBreakage(vj.kernels.Product(rate, 0.8), vj.fragments.PowerLaw(0.0))


def tank(rate, merging):
    others = [vj.Aggregation(vj.kernels.Constant(merging))] if merging else []
    return [vj.Inflow(FED, 1.0), vj.Removal(1.0), breaking(rate), *others]


def numpy_rates(rate, merging):
    births, excess = numpy_baseline.power_law_matrices(EDGES, 0.0)
    merged = numpy_baseline.aggregation_field(EDGES, lambda x, y: merging + 0 * (x + y))
    allocate, weights = numpy_baseline.allocator(X), X**0.8

    def rates(counts):
        events = rate * weights * counts * (weights @ counts)
        found = FEED - counts + allocate(births @ events - events, excess @ events)
        return found + merged(0, counts) if merging else found

    return rates


def one_tank(title, rate, merging):
    model, rates = tank(rate, merging), numpy_rates(rate, merging)
    state = np.asarray(vj.steady_state(model, EMPTY).counts)
    ends = (
        end
        for end in np.arange(10.0, 60)
        if l1(vj.solve(model, EMPTY, [end]).counts[0], state) < 1e-6
    )
    end = next(ends)

    def root():
        return optimize.root(rates, FEED).x

    assert l1(root(), state) < 0.02  # the baseline settles each mechanism by itself
    slope = jax.jit(jax.grad(lambda m: vj.steady_state(m, EMPTY, throw=False).moment(2)))
    seconds = race(
        steady=lambda: vj.steady_state(model, EMPTY).counts,
        integrating=lambda: vj.solve(model, EMPTY, [end]).counts,
        scipy=root,
        gradient=lambda: slope(model),
    )
    print(f"{title}, ms:", ", ".join(f"{name} {s * 1e3:.3g}" for name, s in seconds.items()))
    verdict("against integrating", seconds["integrating"] / seconds["steady"], at_least=10)
    verdict("against SciPy's root", seconds["scipy"] / seconds["steady"], at_least=20)
    verdict("gradient", seconds["gradient"] / seconds["steady"], at_most=2, unit=" solves")


def chain(zones):
    names = [*(f"zone {i}" for i in range(zones)), "product"]
    units = {
        name: vj.Zone(breaking(1 + i / zones), 3 / zones, 3 / zones, names[i + 1])
        for i, name in enumerate(names[:-1])
    }
    return vj.Circuit({"feed": vj.Feed(FED, 1.0, names[0]), **units, "product": vj.Outlet()})


def chains():
    circuits, settings = {f"{n} zones": chain(n) for n in (10, 100)}, Settings.of(vj.VAM())
    runs = {name: lambda c=c: vj.steady_state(c, EMPTY).status for name, c in circuits.items()}
    first, warm = [once(run) for run in runs.values()], list(race(rounds=3, **runs).values())
    programs = (
        jax.jit(lambda c=c: settled(c, EMPTY, {}, None, settings)) for c in circuits.values()
    )
    working = [p.lower().compile().memory_analysis().temp_size_in_bytes / 1e6 for p in programs]
    for row in zip(circuits, first, warm, working, strict=True):
        print("{}: {:.1f} s at first, then {:.3f} s, in {:.0f} MB".format(*row))
    verdict("time for ten times the zones", warm[1] / warm[0], at_most=15)
    verdict("memory for ten times the zones", working[1] / working[0], at_most=15)


if __name__ == "__main__":
    header("Steady states")
    one_tank("Collisional breakage", 10.0, 0.0)
    one_tank("With aggregation", 10.0, 2.0)
    chains()
