"""Data in another diameter than the solid sphere's, made up from closed forms."""

import numpy as np
import pytest
from scipy import stats

import vamjax as vj

D, PRIMARY, DENSITY, TIMES = 2.1, 1e-6, 2200.0, np.array([0.0, 1.0, 2.0, 3.0])
MEAN = vj.sphere_volume(40e-6)


def reported(x, kind):
    solid = vj.sphere_diameter(x)
    outer = np.maximum(PRIMARY * (solid / PRIMARY) ** (3 / D), solid)
    drag = np.maximum((-0.06483 * D**2 + 0.6353 * D - 0.4898) * outer, solid)
    settling = np.sqrt(DENSITY / 1000 * solid**3 / drag)
    return {"collision": outer, "mobility": drag, "aerodynamic": settling}[kind]


def sieved(kind, basis):
    """Constant aggregation keeps the density exponential, with a mean that grows as 1 + t."""
    x = MEAN * np.geomspace(1e-4, 80, 25)
    below = stats.gamma.cdf(x, 2 if basis == "mass" else 1, scale=MEAN * (1 + TIMES[:, None]))
    return vj.Measurement(
        reported(x, kind), np.diff(below), basis=basis, times=TIMES, diameter=kind
    )


@pytest.mark.study
@pytest.mark.filterwarnings(
    "ignore::vamjax.VamjaxWarning"
)  # exact data have no scatter to judge by
def test_two_instruments_give_the_fractal_dimension():
    run = vj.Experiment(
        [sieved("collision", "number"), sieved("aerodynamic", "mass")],
        concentration=MEAN,
        shape=vj.shapes.Fractal(vj.Free(2.3), PRIMARY),
        particle_density=DENSITY,
        name="run",
    )
    fit = vj.fit(vj.Aggregation(vj.kernels.Constant(vj.Free(1.0))), run, check_grid=False)
    assert fit.estimates["run.shape.dimension"] == pytest.approx(D, rel=3e-3)
    assert fit.estimates["kernel.rate"] == pytest.approx(2, rel=0.03)


def test_a_diameter_that_the_model_leaves_open_is_not_guessed():
    def model(first, second):
        shapes = (vj.shapes.Fractal(value, PRIMARY) for value in (first, second))
        return [vj.Aggregation(vj.kernels.LaminarShear(vj.Free(1.0), shape=s)) for s in shapes]

    data = sieved("collision", "number")
    with pytest.raises(vj.InputError, match="differ in their shape"):
        vj.fit(model(vj.Free(2.0), vj.Free(2.0)), data)
    unsaid = vj.Measurement(data.diameter_edges, data.values, basis="number", times=TIMES)
    with pytest.raises(vj.VamjaxWarning, match="which diameter"):
        vj.fit(model(2.0, 2.0), unsaid)
    with pytest.raises(vj.VamjaxWarning, match="particle_density"):
        vj.fit(model(2.0, 2.0), sieved("aerodynamic", "mass"))
    with pytest.raises(vj.InputError, match="Did you mean 'mobility'"):
        vj.Summaries({"D[3,2]": [1.0]}, times=[0.0], diameter="mobilty")
