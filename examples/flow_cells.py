"""`vector_field` as the source term of another code: a pipe as a row of stirred cells."""

import diffrax
import jax
import jax.numpy as jnp

import vamjax as vj

vj.configure()

CELLS, RESIDENCE = 10, 0.2
grid = vj.Grid.geometric(1e-3, 200.0, cells=60)
feed = vj.Distribution.from_density(grid, vj.densities.Exponential(1.0, number=1.0))
source = vj.vector_field(vj.Aggregation(vj.kernels.Constant(1.0)), grid)


def pipe(t, counts, _):
    upstream = jnp.vstack([feed.counts, counts[:-1]])
    return (upstream - counts) / RESIDENCE + jax.vmap(source, (None, 0))(t, counts)


steady = diffrax.diffeqsolve(
    diffrax.ODETerm(pipe),
    diffrax.Tsit5(),
    t0=0.0,
    t1=10.0,
    dt0=None,
    y0=jnp.zeros((CELLS, grid.cells)),
    stepsize_controller=diffrax.PIDController(rtol=1e-6, atol=1e-12),
).ys[-1]

outlet = vj.Distribution(grid, steady[-1])
print(f"number at the outlet: {outlet.moment(0):.3f} (plug flow would give 0.500)")
print(f"volume at the outlet over that at the inlet: {outlet.moment(1) / feed.moment(1):.6f}")
