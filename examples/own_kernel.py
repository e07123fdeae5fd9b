"""Kernels of your own: a function, or a class whose numbers can be differentiated and fitted."""

import equinox as eqx
import jax
import jax.numpy as jnp

import vamjax as vj

vj.configure()


class Threshold(eqx.Module):
    """Collisions break particles only where their reduced volume passes a threshold."""

    rate: float
    threshold: float

    def __call__(self, x, y):
        reduced = x * y / (x + y)
        return self.rate * (x + y) * jnp.exp(-self.threshold / reduced)


def chipping(x, y):
    """Two fragments, more often one small and one large than two alike."""
    return 6 * (2 * x / y - 1) ** 2 / y


grid = vj.Grid.geometric(1e-4, 30.0, cells=80)
initial = vj.Distribution.from_density(grid, vj.densities.Gamma(1.0, shape=4.0, number=1.0))


def sauter_diameter(kernel):
    solution = vj.solve(vj.CollisionalBreakage(kernel, chipping), initial, [2.0])
    return solution.mean_diameter(3, 2)[-1]


value, slopes = jax.value_and_grad(sauter_diameter)(Threshold(rate=1.0, threshold=0.1))
print(f"D[3,2] = {value:.4f}, by rate {slopes.rate:.4f}, by threshold {slopes.threshold:.4f}")
