"""Ordinary problems drawn at random, and what SciPy makes of them.

Usage: random_problems.py FIRST:END [FAMILY ...] prints each seed that fails or is off.
"""

import contextlib
import functools
import itertools
import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from scipy.integrate import solve_ivp

import vamjax as vj

V, CELLS, RTOL = vj.sphere_volume, 40, 1e-6
ORDERS = np.array([0.0, 1.0, 4 / 3])


class Setting:
    """The scales of one problem, from which its mechanisms draw their numbers."""

    def __init__(self, rng, merges):
        self.rng = rng
        self.diameter = self.between(2e-8, 5e-4)
        self.size, self.fraction = V(self.diameter), self.between(1e-7, 1e-1)
        self.number, self.time = self.fraction / self.size, self.between(1e-2, 1e4)
        # Aggregation compiles anew for each ratio of cells, so its grids all span as much.
        span = 2e3 if merges else self.between(2e2, 2e5)
        lower = self.diameter / span ** rng.uniform(0.15, 0.7)
        self.grid = vj.Grid.geometric(V(lower), V(lower * span), cells=CELLS)

    def between(self, low, high):
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def narrow(self, diameters, fractions):
        """Move to the sizes and concentrations at which a field's formulas hold."""
        size, self.fraction = V(self.between(*diameters)), self.between(*fractions)
        self.grid = vj.Grid(self.grid.edges * size / self.size)
        self.size, self.diameter = size, float(vj.sphere_diameter(size))
        self.number = self.fraction / size

    def frequency(self):
        return self.between(0.03, 3) / self.time

    def density(self, spread):
        return vj.densities.LogNormal(self.diameter, spread, basis="volume", volume=self.fraction)

    def start(self, fed):
        kind = self.rng.choice(["wide", "narrow", "one size", *["empty"] * 2 * fed])
        if kind == "empty":
            return vj.Distribution(self.grid, np.zeros(CELLS))
        if kind == "one size":
            return vj.Distribution.monodisperse(self.grid, self.size, self.number)
        return vj.Distribution.from_density(self.grid, self.density(1.05 + 0.2 * (kind == "wide")))

    def kernel(self, name):
        """A kernel in SI. The problem's time scale becomes that of its collisions."""
        k, rate = vj.kernels, 1 / (self.number * self.time)
        kernels = {
            "Constant": lambda: k.Constant(rate),
            "Product": lambda: k.Product(rate, self.rng.uniform(0.2, 1.0), self.size),
            "Sum": lambda: k.Sum(rate / self.size),
            "Brownian": lambda: k.Brownian(296.0, 1e-3),
            "Fuchs": lambda: k.Fuchs(296.0, 1.83e-5, 67e-9, self.between(800, 3000)),
            "LaminarShear": lambda: k.LaminarShear(self.between(1, 300)),
            "TurbulentShear": lambda: k.TurbulentShear(self.between(1e-3, 10), 1e-6),
            "DifferentialSettling": lambda: k.DifferentialSettling(1000.0, 1.8e-5),
            "Equipartition": lambda: k.Equipartition(rate, self.size),
            "Neural": lambda: k.Neural(rate, self.size, width=4, depth=1),
        }
        return self.timed(kernels[name]())

    def timed(self, kernel):
        self.time = 1 / float(kernel(jnp.array(self.size), jnp.array(3 * self.size)) * self.number)
        return kernel

    def power(self, low, high):
        return vj.rates.Power(self.frequency(), self.rng.uniform(low, high), self.size)

    def breakage(self, fragments=None, **options):
        fragments = fragments or vj.fragments.PowerLaw(self.rng.uniform(-1.7, 1.0))
        return vj.Breakage(self.power(0.3, 1.5), fragments, **options)

    def growth(self, **options):
        speed = self.rng.choice([1, 1, -1]) * 0.2 * self.diameter * self.frequency()
        return vj.Growth(vj.rates.DiameterGrowth(speed), **options)

    def nucleation(self, **options):
        size = self.size / self.between(1, 8)
        return vj.Nucleation(self.number * self.frequency(), size, **options)

    def tank(self):
        flow = self.frequency()
        return [vj.Inflow(self.density(1.2), flow), vj.Removal(flow)]

    def steps(self):
        times = np.cumsum([0, *(self.time * self.between(0.1, 3) for _ in range(2))])
        return vj.rates.Steps(times, self.rng.permutation([0.0, 1.0, 3.0]))

    def pulse(self):
        return Pulse(self.time * self.between(0.3, 3), self.time * self.between(0.01, 0.3))


class Pulse(eqx.Module):
    centre: float
    width: float

    def __call__(self, t):
        return 3 * jnp.exp(-(((t - self.centre) / self.width) ** 2))


class Depletion(eqx.Module):
    """A driving force that the particles' own volume uses up."""

    capacity: float

    def __call__(self, t, sizes):
        return jnp.maximum(1 - sizes.moment(1) / self.capacity, 0) ** 2


def merging(s, name):
    return vj.Aggregation(s.kernel(name))


def crystalliser(s):
    force = Depletion(s.fraction * s.between(2, 100))
    speed = vj.rates.DiameterGrowth(s.diameter * s.frequency())
    return [s.nucleation(factor=force), vj.Growth(speed, factor=force)]


def dust(s):
    speed = vj.velocities.Combined(vj.velocities.Thermal(50.0, 1600.0), s.between(0.1, 10))
    sticks = vj.efficiencies.BelowSpeed(speed.second * s.between(0.7, 3), speed)
    fragments = vj.fragments.Erosion(s.rng.uniform(-1.9, -1), s.rng.uniform(-0.9, 2))
    return [vj.Collisions(s.timed(vj.kernels.Ballistic(speed)), fragments, sticks)]


def debris(s):
    fragments = vj.fragments.KobayashiTanaka(10.0, s.between(1, 1e3), s.rng.uniform(-1.9, -1), 0.2)
    return [vj.CollisionalBreakage(s.timed(vj.kernels.Ballistic(10.0)), fragments)]


def shower(s):
    s.narrow((5e-4, 3e-3), (1e-7, 1e-5))
    parts = s.timed(vj.kernels.Ballistic()), vj.fragments.Straub(), vj.efficiencies.Straub()
    return [vj.Collisions(*parts)]


def spray(s):
    s.narrow((2e-4, 1e-3), (1e-7, 1e-5))
    kernel, merges = s.timed(vj.kernels.Long()), vj.efficiencies.LowList(s.between(0.3, 3))
    fine, even = vj.fragments.Feingold(s.size / s.between(1, 8)), vj.fragments.FixedSize(s.size / 3)
    return [
        vj.Collisions(kernel, fine, merges, bouncing=s.rng.uniform(0.1, 0.9)),
        vj.CollisionalBreakage(0.1 * kernel, even),
    ]


def turbulence(s, tension):
    """A dissipation rate at which the first drops are near the largest that are stable."""
    return (tension / 1000) ** 1.5 * s.diameter**-2.5 * s.between(0.03, 1), tension, 1000.0


def stirred_drops(s):
    s.narrow((1e-4, 1e-3), (0.01, 0.2))
    liquids = turbulence(s, 0.04)
    kernel = vj.kernels.CoulaloglouTavlarides(*liquids, 1e-3, c3=0.06, c4=s.between(1e9, 1e12))
    rate = vj.rates.CoulaloglouTavlarides(*liquids, volume_fraction=s.fraction)
    return [
        vj.Aggregation(s.timed(kernel)),
        vj.Breakage(rate, vj.fragments.CoulaloglouTavlarides()),
    ]


def bubbles(s):
    s.narrow((1e-3, 5e-3), (0.01, 0.2))
    water = turbulence(s, 0.072)
    eddies = (part.LuoSvendsen(*water, 1e-6) for part in (vj.rates, vj.fragments))
    rate = vj.rates.AlopaeusLaakkonen(*water, 1.2, 1e-3, c1=2.25)
    return [
        vj.Aggregation(s.timed(vj.kernels.PrinceBlanch(*water, c1=0.089, film_ratio=1e3))),
        vj.Breakage(*eddies),
        vj.Breakage(rate, vj.fragments.Beta(3.0, 7.4)),
    ]


def fractal(s):
    return vj.shapes.Fractal(s.rng.uniform(1.8, 2.9), s.diameter / s.between(1, 5))


def open_flocs(s):
    s.narrow((2e-6, 5e-5), (1e-5, 1e-3))
    shape, stirring = fractal(s), s.between(1e-3, 1)
    strength = stirring * s.diameter * s.between(10, 100)
    return [
        vj.Aggregation(s.timed(vj.kernels.TurbulentShear(stirring, 1e-6, shape=shape))),
        vj.Breakage(
            vj.rates.Kusters(stirring, 1e-6, strength, shape=shape), vj.fragments.Parabolic()
        ),
    ]


def chamber(s):
    s.narrow((2e-8, 1e-6), (1e-12, 1e-8))
    air, shape, eddies = (296.0, 1.83e-5, 67e-9, 2000.0), fractal(s), s.between(0.01, 10)
    layer = {"thickness": 0.005, "exponent": 0.25, "shape": shape}
    walls = [
        vj.rates.SphereWallLoss(*air, radius=1.0, eddy_coefficient=eddies, shape=shape),
        vj.rates.BoxWallLoss(*air, length=2.0, width=1.0, height=1.5, eddy_coefficient=eddies),
        vj.rates.BoundaryLayerWallLoss(*air, volume=3.0, wall_area=13.0, floor_area=2.0, **layer),
    ]
    kernel = vj.kernels.Fuchs(*air, hamaker_constant=6.4e-20, shape=shape)
    return [vj.Aggregation(s.timed(kernel)), *map(vj.Removal, walls)]


# For each family: its model, and the longest time in units of its time scale.
FAMILIES = {
    "mill": (lambda s: [s.breakage()], 1e4),
    "continuous mill": (lambda s: [s.breakage(vj.fragments.Austin(0.4, 1.0, 4.0)), *s.tank()], 1e6),
    "collisional mill": (
        lambda s: [vj.CollisionalBreakage(s.kernel("Product"), vj.fragments.PowerLaw(0.0))],
        3,
    ),
    "crystalliser": (crystalliser, 1e3),
    "event": (
        lambda s: [s.nucleation(factor=s.pulse()), s.growth(), vj.Removal(s.power(0, 0.5))],
        10,
    ),
    "smoke": (lambda s: [merging(s, "Fuchs"), vj.Removal(s.power(-0.7, 0.3))], 1e3),
    "sol": (lambda s: [merging(s, "Brownian"), s.nucleation(factor=s.steps())], 1e5),
    "cloud": (lambda s: [merging(s, "Sum")], 5),
    "rain": (lambda s: [merging(s, "DifferentialSettling")], 5),
    "flocs": (lambda s: [merging(s, "LaminarShear"), s.breakage(vj.fragments.Parabolic())], 1e4),
    "emulsion": (
        lambda s: [
            merging(s, "TurbulentShear"),
            s.breakage(vj.fragments.Beta(3.0, 2.5)),
            *s.tank(),
        ],
        1e5,
    ),
    "granules": (lambda s: [merging(s, "Equipartition"), s.growth()], 30),
    "drops": (
        lambda s: [vj.Collisions(s.kernel("Constant"), vj.fragments.EqualSplit(), 0.8)],
        1e3,
    ),
    "learned": (lambda s: [merging(s, "Neural"), *s.tank()], 1e6),
}
BY_FIELD = {
    "dust": (dust, 10),
    "debris": (debris, 10),
    "shower": (shower, 30),
    "spray": (spray, 30),
    "stirred drops": (stirred_drops, 1e3),
    "bubbles": (bubbles, 1e3),
    "open flocs": (open_flocs, 1e3),
    "chamber": (chamber, 1e3),
}


class Kind(NamedTuple):
    """How a problem's numbers become a model, and how they become equations for SciPy."""

    model: Callable  # (numbers, grid)
    equations: Callable  # (numbers, start): the first state, and a pytree f(t, state)
    counts: Callable = lambda result: result.counts  # of all tanks, side by side
    scheme: object = vj.VAM()
    tanks: int = 1


def vessel(scheme):
    def equations(model, start):
        field = vj.vector_field(model, start.grid, scheme=scheme)
        return field.state_of(start), field

    return Kind(lambda model, grid: model, equations, scheme=scheme)


def solute(s):
    return {
        "size": s.size / s.between(1, 8),
        "births": s.number * s.frequency(),
        "speed": 0.2 * s.diameter * s.frequency(),
        "order": s.rng.uniform(2, 4),
        "flow": s.frequency(),
        "uptake": s.frequency(),
        "capacity": s.fraction * s.between(1, 30),
        "feed": s.rng.uniform(1.5, 3),
        "first": s.rng.uniform(0.5, 3),
    }


def solute_process(numbers, grid):
    mechanisms = {
        "birth": vj.Nucleation(vj.Formula("births * max(c - 1, 0)^order"), numbers["size"]),
        "growth": vj.Growth(vj.rates.DiameterGrowth(vj.Formula("speed * (c - 1)"))),
        "out": vj.Removal(vj.Formula("flow")),
    }
    change = "flow * (feed - c) - (volume_rate(birth) + uptake * (c - 1) * M1) / capacity"
    return vj.Process(mechanisms, numbers | {"c": vj.State(numbers["first"], vj.Formula(change))})


def solute_rates(p, grid, t, state):
    """The same with no formula: the state is the counts, and then c."""
    counts, c = state[:-1], state[-1]
    births = p["births"] * jnp.maximum(c - 1, 1e-100) ** p["order"]
    growth = vj.Growth(vj.rates.DiameterGrowth(p["speed"] * (c - 1)))
    model = [vj.Nucleation(births, p["size"]), growth, vj.Removal(p["flow"])]
    taken = births * p["size"] + p["uptake"] * (c - 1) * (counts @ grid.pivots)
    change = p["flow"] * (p["feed"] - c) - taken / p["capacity"]
    return jnp.append(vj.vector_field(model, grid)(t, counts), change)


def solute_equations(numbers, start):
    return np.append(start.counts, numbers["first"]), Partial(solute_rates, numbers, start.grid)


def closed_circuit(s):
    """A mill of two tanks. A cyclone returns its coarse product, less a purge."""
    cut = s.diameter * s.between(0.3, 1)
    return {
        "model": [s.breakage(vj.fragments.Austin(0.4, 1.0, 4.0))],
        "feed": vj.Distribution.from_density(s.grid, s.density(1.2)).counts,
        "flow": s.between(1e-3, 1),
        "time": 1 / s.frequency(),
        "volume": s.between(0.1, 10),
        "cut": vj.partitions.Plitt(cut, s.rng.uniform(1.5, 4), bypass=0.3),
        "returned": s.rng.uniform(0.5, 0.95),
    }


def granulator(s):
    """The same flowsheet, with particles that merge at the concentration of the feed."""
    model = [merging(s, "Brownian"), s.breakage(vj.fragments.Parabolic())]
    numbers = closed_circuit(s)
    return numbers | {"model": model, "volume": numbers["flow"] * numbers["time"]}


def flowsheet(p, grid):
    returns = {"mill": p["returned"], "product": "rest"}
    units = {
        "feed": vj.Feed(vj.Distribution(grid, p["feed"]), p["flow"], to="mill"),
        "mill": vj.Zone(p["model"], p["time"], p["volume"], to="cyclone", tanks=2),
        "cyclone": vj.Classifier(p["cut"], coarse=returns, fine="product"),
        "product": vj.Outlet(),
    }
    return vj.Circuit(units)


def flowsheet_rates(field, fed, returned, time, t, tanks):
    inflows = jnp.stack([fed + returned * tanks[1] / time, tanks[0] / time])
    return jax.vmap(field, (None, 0))(t, tanks) + inflows - tanks / time


def flowsheet_equations(p, start):
    grid, (nodes, weights) = start.grid, np.polynomial.legendre.leggauss(20)
    coarse = p["cut"](grid.edges[:-1, None] + grid.widths[:, None] * (nodes + 1) / 2) @ weights / 2
    flows = 2 * p["flow"] * p["feed"] / p["volume"], p["returned"] * coarse, p["time"] / 2
    rates = Partial(flowsheet_rates, vj.vector_field(p["model"], grid), *flows)
    return np.stack([start.counts] * 2), rates


def in_the_mill(result):
    return jnp.concatenate([result.zone("mill", tank).counts for tank in range(2)], axis=-1)


class Family(NamedTuple):
    numbers: Callable
    longest: float | None  # in units of its time scale; None for a steady state
    kind: Kind = vessel(vj.VAM())
    merges: bool = False
    reverse: bool = False  # which compiles more slowly


PROCESS = Kind(solute_process, solute_equations)
CIRCUIT = Kind(flowsheet, flowsheet_equations, in_the_mill, tanks=2)
EVERY = {
    name: Family(
        *entry,
        merges=index >= list(FAMILIES).index("smoke"),
        reverse=name in {"mill", "collisional mill", "cloud", "debris"},
    )
    for index, (name, entry) in enumerate((FAMILIES | BY_FIELD).items())
}
EVERY |= {
    "solute": Family(solute, 1e3, PROCESS),
    "Galerkin mill": EVERY["continuous mill"]._replace(kind=vessel(vj.Galerkin(2))),
    "Galerkin granules": EVERY["granules"]._replace(kind=vessel(vj.Galerkin(1))),
    "closed circuit": Family(closed_circuit, 1e3, CIRCUIT, reverse=True),
    "granulator": Family(granulator, 1e3, CIRCUIT, merges=True),
    "steady mill": EVERY["continuous mill"]._replace(longest=None, reverse=True),
    "steady emulsion": EVERY["emulsion"]._replace(longest=None),
    "steady solute": Family(solute, None, PROCESS),
    "steady circuit": Family(closed_circuit, None, CIRCUIT, reverse=True),
}
AT_REST = 1e6  # time scales, after which SciPy's run is the reference for a steady state


class Problem(NamedTuple):
    family: Family
    numbers: list | dict
    start: vj.Distribution
    times: np.ndarray
    direction: tuple  # in which the numbers and the counts are differentiated

    def moved(self, step):
        numbers, counts = jax.tree.map(
            lambda x, d: x if callable(x) else x + step * d,
            (self.numbers, self.start.counts),
            self.direction,
        )
        return numbers, vj.Distribution(self.start.grid, counts)

    @property
    def sizes(self):
        return np.tile(self.start.grid.pivots, self.family.kind.tanks)

    def last_moments(self, counts):
        return counts[-1] @ self.sizes[:, None] ** ORDERS


def draw(name, seed):
    rng, family = np.random.default_rng([seed, *name.encode()]), EVERY[name]
    setting, longest = Setting(rng, family.merges), family.longest
    numbers = family.numbers(setting)
    is_fed = isinstance(numbers, dict) or any(
        isinstance(m, vj.Inflow | vj.Nucleation) for m in numbers
    )
    start = setting.start(is_fed)
    end = setting.between(longest if rng.random() < 0.2 else 1e-3, longest) if longest else AT_REST
    direction = jax.tree.map(
        lambda x: x if callable(x) else x * rng.uniform(-1, 1, np.shape(x)), (numbers, start.counts)
    )
    shares = [rng.uniform(0.01, 0.9), 1] if longest else [1]
    return Problem(family, numbers, start, setting.time * end * np.array(shares), direction)


def ours(problem):
    """The status, the counts, and the derivatives of their last moments."""
    family, kind = problem.family, problem.family.kind

    def moments(step, **mode):
        numbers, start = problem.moved(step)
        model, options = kind.model(numbers, start.grid), {"scheme": kind.scheme, "throw": False}
        if family.longest:
            result = vj.solve(model, start, problem.times, **options, **mode)
        else:
            result = vj.steady_state(model, start, **options)
        counts = jnp.atleast_2d(kind.counts(result))
        return problem.last_moments(counts), (result.status, counts)

    status, counts = moments(0.0)[1]
    if family.reverse:
        _, pullback, (again, _) = jax.vjp(moments, 0.0, has_aux=True)
        derivatives = [pullback(row)[0] for row in np.eye(len(ORDERS))]
    else:
        forward = functools.partial(moments, adjoint=diffrax.ForwardMode())
        _, derivatives, (again, _) = jax.jvp(forward, (0.0,), (1.0,), has_aux=True)
    return vj.Status(int(status or again)), np.asarray(counts), np.array(derivatives)


@functools.cache
def compiled_field(structure, shape):
    def rates(leaves, t, state):
        return jax.tree.unflatten(structure, leaves)(t, state.reshape(shape)).ravel()

    return jax.jit(rates), jax.jit(jax.jacfwd(rates, 2))


def reference(problem, step, scale):
    """SciPy's implicit integration. `scale` is the number in each cell that would matter."""
    numbers, start = problem.moved(step)
    first, equations = problem.family.kind.equations(numbers, start)
    leaves, structure = jax.tree.flatten(jax.device_put(equations))
    rates, jacobian = compiled_field(structure, first.shape)
    scale = np.append(np.tile(scale, first.size // len(scale)), np.ones(first.size % len(scale)))
    factors = [getattr(m, "factor", None) for m in numbers]
    stops = [t for f in factors if hasattr(f, "jumps") for t in np.asarray(f.jumps())]
    longest = min([np.inf, *(float(f.width) for f in factors if isinstance(f, Pulse))])

    def field(t, y, latest):
        if next(calls) > 20_000:
            raise TimeoutError  # LSODA can chatter where a cell has emptied
        return np.asarray(rates(leaves, min(t, latest), y * scale)) / scale

    def matrix(t, y, latest):
        return np.asarray(jacobian(leaves, min(t, latest), y * scale)) * scale / scale[:, None]

    found, now, y = {}, 0.0, np.ravel(first) / scale
    for stop in sorted({*problem.times, *(t for t in stops if t < problem.times[-1])}):
        options = {
            "rtol": 1e-10,
            "atol": 1e-13,
            "max_step": longest,
            "args": [np.nextafter(stop, 0)],
        }
        for method in ("LSODA", "BDF"):
            calls = itertools.count() if method == "LSODA" else itertools.repeat(0)
            with contextlib.suppress(TimeoutError), warnings.catch_warnings(action="ignore"):
                run = solve_ivp(field, (now, stop), y, method, jac=matrix, **options)
                if run.success:
                    break
        assert run.success, run.message
        now, y = stop, run.y[:, -1]
        found[stop] = (y * scale)[: len(problem.sizes)]  # the counts come first
    return np.array([found[t] for t in problem.times])


class Outcome(NamedTuple):
    status: vj.Status
    value: float = np.nan  # the error of the counts, by number or volume, over the tolerance
    derivative: float = np.nan  # the relative error of the derivatives of the moments
    warned: str = ""

    @property
    def is_right(self):
        return self.value < 100 and self.derivative < 1e-3


def outcome(name, seed):
    with warnings.catch_warnings(action="ignore"):
        problem = draw(name, seed)
        with warnings.catch_warnings(record=True, action="always") as caught:
            status, counts, derivatives = ours(problem)
        if status:
            return Outcome(status)
        warned = {str(w.message) for w in caught if w.category is vj.VamjaxWarning}
        return Outcome(status, *errors(name, problem, counts, derivatives), " ".join(warned))


def errors(name, problem, counts, derivatives):
    x, first = problem.sizes, np.tile(problem.start.counts, problem.family.kind.tanks)
    weights = x[:, None] ** ORDERS
    # What has fallen below 1e-15 of the most that there ever was counts as gone.
    gone = 1e-15 * np.max(np.abs(np.vstack([first, counts])) @ weights, axis=0)
    totals = np.abs(counts) @ weights + gone + 1e-200
    scale = np.minimum(totals[:, 0].min(), totals[:, 1].min() / x)
    if name == "rain":
        scale = 1e-10 * np.full(CELLS, scale[-1])  # a few large drops collect all the rest
    right = reference(problem, 0.0, scale)
    value = np.max((np.abs(counts - right) @ weights / totals)[:, :2]) / RTOL
    above, below = (problem.last_moments(reference(problem, s, scale)) for s in (1e-4, -1e-4))
    expected = (above - below) / 2e-4
    derivative = np.max(np.abs(derivatives - expected) / (np.abs(expected) + 0.01 * totals[-1]))
    return np.nan_to_num([value, derivative], nan=np.inf).tolist()


if __name__ == "__main__":
    vj.configure()
    for name in sys.argv[2:] or EVERY:
        found = {seed: outcome(name, seed) for seed in range(*map(int, sys.argv[1].split(":")))}
        for seed, one in found.items():
            if not one.is_right:
                print(f"  {seed}: {one}")
        value, derivative = np.nanmax([one[1:3] for one in found.values()], axis=0)
        print(
            f"{name}: at worst {value:.2g} tolerances, {derivative:.2g} in derivative", flush=True
        )
