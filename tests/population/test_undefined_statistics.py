"""An empty or failed time has NaN for what is undefined, and leaves other times' slopes alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import central_difference, dot

import vamjax as vj
from vamjax._estimation.series import ClassView, SummaryView
from vamjax._numerics.polynomials import sloped

EDGES = np.array([0.0, 1.0, 2.5, 4.0, 7.0])
COUNTS = np.array([1.0, 3.0, 4.0, 2.0])
ODD_TIMES = np.array([np.zeros(4), np.full(4, np.nan), 1e-200 * COUNTS, [1e-9, 0, 0, -4e-10]])
CLASSES = vj.Measurement([0.0, 1.3, 1.9, 3.0], [[1.0, 1.0, 1.0]], basis="volume")


def solution(grid, counts, moments=None):
    times = jnp.zeros(len(counts))
    return vj.Solution(grid, times, counts, times, times, times, 0, 0.0, 0, moments)


def statistics(kind, edges, counts):
    """Rows for the times: first what is linear in the counts, then the ratios."""
    grid, linear = vj.Grid(edges), []
    if kind == "plane":
        plane = solution(vj.ProductGrid(grid, grid), counts[:, :, None] * COUNTS)
        linear = [plane.moment((1, 2)), plane.number_density()]
        run = solution(*plane._marginal(0))
    elif kind == "polynomials":
        run = solution(grid, counts, jax.vmap(sloped, (0, None))(counts, np.diff(EDGES)))
    else:
        run = solution(grid, counts)
    linear += [
        run.moment(2),
        run.number_density(),
        run.number_density(at=[0.5, 3.0]),
        run.amount_below([0.5, 3.0], basis="area"),
    ]
    ratios = [
        run.fractions(basis="volume"),
        run.diameter_quantile([0.01, 0.5], basis="volume"),
        run.mean_diameter(1, 0),
        ClassView(CLASSES, None)(run, np.ones((len(counts), 3), bool)),
        SummaryView(("D[4,3]",), "volume")(run, np.ones((len(counts), 1), bool)),
    ]
    return [jnp.hstack([a.reshape(len(counts), -1) for a in part]) for part in (linear, ratios)]


@pytest.mark.parametrize(
    "kind",
    ["pivots", *(pytest.param(k, marks=pytest.mark.study) for k in ("polynomials", "plane"))],
)
def test_slopes_at_one_time_ignore_the_others(kind):
    def last(point):
        edges, counts, odd = point
        linear, ratios = statistics(kind, edges, jnp.vstack([odd, counts]))
        values = jnp.append(linear[-1], ratios[-1])
        return values @ np.cos(np.arange(len(values))), (linear, ratios)

    point = EDGES, COUNTS, ODD_TIMES
    direction = 0.1 * EDGES**2, np.sin(COUNTS), np.ones((4, 4))
    run = jax.jit(jax.value_and_grad(last, has_aux=True))
    (_, (linear, ratios)), gradient = run(point)
    expected = central_difference(lambda p: run(p)[0][0], point, direction)
    assert dot(gradient, direction) == pytest.approx(expected, rel=1e-6)
    assert not gradient[2].any()
    forward = jax.jit(lambda: jax.jvp(lambda p: last(p)[0], (point,), (direction,))[1])
    assert forward() == pytest.approx(expected, rel=1e-6)
    assert not linear[0].any()
    assert np.isnan(linear[1]).all()
    assert np.isnan(ratios[:2]).all()


def test_what_was_not_measured_may_be_undefined():
    run = solution(vj.Grid(EDGES), np.array([np.zeros(4), COUNTS]))
    seen = np.array([[False, True], [True, True]])
    table = SummaryView(("D50", "M0"), "volume")(run, seen)
    np.testing.assert_array_equal(table[0], 0)


@pytest.mark.study
def test_a_singular_start_does_not_depend_on_the_units_in_single_precision():
    def number(scale):
        grid = vj.Grid.geometric(1e-3, 30.0, cells=20)
        start = vj.Distribution.from_density(grid, lambda x: scale * x**-0.9 * jnp.exp(-x))
        return start.moment(0) / scale

    with jax.enable_x64(False):
        for scale in (1.0, 1e-20):
            assert number(scale) == pytest.approx(9.513508, rel=1e-4)  # Γ(0.1)
