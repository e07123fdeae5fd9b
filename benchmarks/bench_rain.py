"""Rain with Straub's efficiency and fragments, beside PySDM's Monte Carlo.

PySDM does not draw Straub's law itself. It picks a group by its volume, draws one diameter from the
upper half of that group, and makes the whole pair into drops of that size, or into one if that is
larger. `AsDrawn` is the law that this amounts to, and must agree with PySDM within its noise.

PySDM also takes one and the same random number for whether a pair merges and for the group, so
pairs that break seldom pick the small fragments. Here the second choice is given its own numbers.
And all collisions of two super-droplets in one step share one draw, so its steps must be short.
"""

import sys
import warnings

import jax.numpy as jnp
import numpy as np
from harness import header
from PySDM import Formulae, Particulator
from PySDM.backends import CPU
from PySDM.dynamics import Collision
from PySDM.dynamics.collisions.breakup_efficiencies import ConstEb
from PySDM.dynamics.collisions.breakup_fragmentations import Straub2010Nf
from PySDM.dynamics.collisions.coalescence_efficiencies import Straub2010Ec
from PySDM.dynamics.collisions.collision_kernels import Geometric
from PySDM.environments import Box
from scipy import stats

import vamjax as vj
from vamjax.fragments._outcomes import Pieces, Remnant

vj.configure(cache=False)
V, D = vj.sphere_volume, vj.sphere_diameter
WATER, MEDIAN, SPREAD, TENSION = 3e-6, 1e-3, 1.3, 0.072
BOX, LONG, SHORT, PARTICLES, SEEDS = 1e6, 2.0, 0.2, 2**10, 8


class AsDrawn(vj.fragments.Straub):
    def _outcome(self, y, z):
        c = self._kinetic_energy(y, z) ** 2 / self._surface_energy(y + z) / 1e-6
        widths = 1.25e-4 * c**0.5, 7e-5 * jnp.maximum(c - 21, 0), 1e-4 * (1 + 0.76 * c**0.5)
        first, second, third = (width / 12**0.5 for width in widths)
        variance, mean = jnp.log1p((first / 4e-4) ** 2), 0.9 * D(z)
        volumes = jnp.stack(
            [
                0.088 * jnp.maximum(D(y) / D(z) * c - 7, 0) * V(4e-4) * jnp.exp(3 * variance),
                0.22 * jnp.maximum(c - 21, 0) * V(9.5e-4) * (1 + 3 * (second / 9.5e-4) ** 2),
                jnp.clip(0.04 * (46 - c), 0, 1) * V(mean) * (1 + 3 * (third / mean) ** 2),
            ]
        )
        volumes /= jnp.maximum(volumes.sum(axis=0) / (y + z), 1)
        upper = stats.halfnorm.ppf((np.arange(12)[:, None] + 0.5) / 12)
        diameters = [
            4e-4 * jnp.exp(upper * variance**0.5 - variance / 2),
            9.5e-4 + upper * second,
            mean + upper * third,
        ]
        sizes = jnp.minimum(V(jnp.stack(diameters)), y + z)
        return [Pieces(volumes[:, None] / 12 / sizes, sizes), Remnant(z - volumes.sum(axis=0))]


def summary(numbers, volumes):
    """Drops in a litre, and D[3,2] and D[4,3] in mm."""
    m0, m2, m3, m4 = (numbers @ (1e3 * np.asarray(D(volumes))) ** k for k in (0, 2, 3, 4))
    return np.stack([m0 / 1e3, m3 / m2, m4 / m3], axis=-1)


def box_of(backend, volumes, step=LONG):
    collision = Collision(
        collision_kernel=Geometric(),
        coalescence_efficiency=Straub2010Ec(),
        breakup_efficiency=ConstEb(1.0),
        fragmentation_function=Straub2010Nf(),
    )
    return Particulator(
        len(volumes),
        environment=Box(dt=step, dv=BOX, backend=backend),
        attributes={"volume": volumes, "multiplicity": WATER * BOX / len(volumes) / volumes},
        dynamics=[collision],
    )


def monte_carlo(backend, times, seed, step, independent):
    backend.formulae.seed = seed
    scores = stats.norm.ppf((np.arange(PARTICLES) + 0.5) / PARTICLES)
    run = box_of(backend, np.asarray(V(MEDIAN * SPREAD**scores)), step)
    if independent:
        run.dynamics["Collision"].rnd_opt_frag.rnd = run.Random(PARTICLES, SEEDS + seed)
    for span in np.diff(times, prepend=0):
        run.advance(round(span / step))
        numbers, volumes = (
            run.attributes[name].to_ndarray() for name in ("multiplicity", "volume")
        )
        yield summary(numbers / BOX, volumes)


def ours(fragments, speed, times):
    grid = vj.Grid.geometric(V(0.05e-3), V(14e-3), cells=160)
    density = vj.densities.LogNormal(MEDIAN, SPREAD, basis="volume", volume=WATER)
    impact = vj.velocities.Falling(speed), TENSION
    kernel, efficiency = vj.kernels.Ballistic(impact[0]), vj.efficiencies.Straub(*impact)
    model = vj.Collisions(kernel, fragments(*impact), efficiency)
    solution = vj.solve(model, vj.Distribution.from_density(grid, density), times, rtol=1e-4)
    return summary(np.asarray(solution.counts), grid.pivots)


def compare(name, speed, times):
    backend = CPU(Formulae(fragmentation_function="Straub2010Nf", terminal_velocity=name))

    def sampled(step, independent=True):
        with warnings.catch_warnings(action="ignore"):
            runs = (
                monte_carlo(backend, times, 1 + seed, step, independent) for seed in range(SEEDS)
            )
            return np.array([list(run) for run in runs])

    runs = sampled(SHORT)
    volumes = np.asarray(V(np.geomspace(1e-5, 11.9e-3, 900)))
    speeds = box_of(backend, volumes).attributes["relative fall velocity"].to_ndarray()
    drawn = ours(AsDrawn, lambda x: jnp.interp(x, volumes, speeds), times)
    scores = (runs.mean(axis=0) - drawn) / stats.sem(runs)
    rows = {
        f"PySDM, steps of {LONG} s": sampled(LONG, independent=False).mean(axis=0),
        "with independent choices": sampled(LONG).mean(axis=0),
        f"and steps of {SHORT} s": runs.mean(axis=0),
        "its standard error": stats.sem(runs),
        "vamjax, as PySDM draws": drawn,
        "standard errors apart": scores,
        f"vamjax, Straub and {type(speed).__name__}": ours(vj.fragments.Straub, speed, times),
    }
    print(f"\n{name}: drops in a litre, D[3,2] and D[4,3] in mm, at {times} s")
    for label, row in rows.items():
        print(f"{label:30}", *row, flush=True)
    return np.abs(scores).max() < stats.t.isf(0.005 / scores.size, SEEDS - 1)


if __name__ == "__main__":
    header("Rain against PySDM")
    np.set_printoptions(formatter={"float": "{:7.3f}".format})
    agree = [
        compare("GunnKinzer1949", vj.rates.Beard(), [1200]),
        compare("RogersYau", vj.rates.RogersYau(), [1800]),
    ]
    sys.exit(0 if all(agree) else "PySDM and vamjax disagree beyond the sampling noise.")
