"""The cut size and residence time that grind a made-up ore to 150 µm with the fewest fines."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

import vamjax as vj

vj.configure()

V, P80, FINES, MOST_RECYCLED = vj.sphere_volume, 150e-6, 20e-6, 4.0
grid = vj.Grid.geometric(V(1e-6), V(12e-3), cells=120)
empty = vj.Distribution(grid, np.zeros(grid.cells))
ore = vj.densities.RosinRammler(1.5e-3, 1.3, volume=1.0)
grinding = vj.Breakage(vj.rates.Power(0.02, 0.25, V(1e-3)), vj.fragments.Austin(0.4, 0.8, 4.0))


def outcome(logs):
    """The share of fines, the miss in P80, and the room left in the circulating load."""
    cut, residence_time = jnp.exp(logs)
    partition = vj.partitions.Plitt(cut, 2.0, bypass=0.3)
    circuit = vj.Circuit(
        {
            "feed": vj.Feed(ore, flow=0.01, to="mill"),
            "mill": vj.Zone(grinding, residence_time, volume=40.0, to="cyclone", tanks=3),
            "cyclone": vj.Classifier(partition, coarse="mill", fine="product"),
            "product": vj.Outlet(),
        }
    )
    state = vj.steady_state(circuit, empty, throw=False)
    product = state.into("product")
    fines = product.amount_below(V(FINES), basis="volume") / product.flow
    room = jnp.log(MOST_RECYCLED / state.circulating_load("cyclone"))
    return (jnp.stack([fines, jnp.log(product.p80 / P80), room]),) * 2


slopes_and_values = jax.jit(jax.jacfwd(outcome, has_aux=True))


def part(index):
    return {
        "fun": lambda logs: float(slopes_and_values(logs)[1][index]),
        "jac": lambda logs: np.array(slopes_and_values(logs)[0][index]),
    }


start = np.log([400e-6, 600.0])
best = optimize.minimize(
    x0=start,
    method="SLSQP",
    bounds=np.log([(50e-6, 2e-3), (10.0, 3000.0)]),
    constraints=[{"type": "eq", **part(1)}, {"type": "ineq", **part(2)}],
    **part(0),
)
for name, logs in ("start", start), ("best", best.x):
    (cut, time), (fines, miss, room) = np.exp(logs), slopes_and_values(logs)[1]
    size, load = 1e6 * P80 * np.exp(miss), MOST_RECYCLED / np.exp(room)
    print(f"{name}: cut {cut * 1e6:.0f} µm, {time:.0f} s in the mill;", end=" ")
    print(f"P80 {size:.0f} µm, fines {fines:.1%}, circulating load {load:.0%}")
