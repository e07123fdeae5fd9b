"""No volume comes from nothing, and warnings about losses are true."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vamjax as vj

V = vj.sphere_volume
GRID = vj.Grid.geometric(V(1e-6), V(5e-3), cells=60)
SIZES = np.asarray(GRID.pivots)
CLOUD = vj.Distribution.from_density(
    GRID, vj.densities.LogNormal(1.5e-5, 1.3, basis="number", volume=1e-6)
)
SETTLING = vj.kernels.DifferentialSettling(1000.0, 1.8e-5)


@pytest.mark.study
@pytest.mark.parametrize("kernel", [SETTLING, vj.kernels.Product(1e-9, 1.5, V(2e-5))])
@given(st.integers(45, 59), st.floats(-12, -6))
def test_negative_content_does_not_feed_on_itself(kernel, cell, decades):
    counts = np.where(np.arange(60) < 35, CLOUD.counts, 0)
    counts[cell] = -(10**decades) * 1e-6 / SIZES[cell]
    rates = vj.vector_field(vj.Aggregation(kernel), GRID)(0.0, counts)
    assert np.all(rates[40:] >= 0)
    assert abs(rates @ SIZES) < 1e-12 * (np.abs(rates) @ SIZES)


@pytest.mark.study
def test_a_kernel_that_gels_at_once_is_named_and_makes_no_water():
    times = np.linspace(0, 1200, 13)
    with pytest.warns(vj.VamjaxWarning, match="gels at once"):
        usual, tight = (
            vj.solve(vj.Aggregation(SETTLING), CLOUD, times, rtol=rtol, atol=atol)
            for rtol, atol in ((1e-6, 1e-9), (1e-8, 1e-30))
        )
    assert np.all(usual.moment(1) <= CLOUD.moment(1) * (1 + 1e-9))
    assert np.all(usual.overflow >= -1e-9 * CLOUD.moment(1))
    np.testing.assert_allclose(usual.moment(0), tight.moment(0), rtol=1e-3)


def test_a_negative_start_that_comes_to_dominate_ends_with_a_status():
    counts = np.eye(60)[10] - 1e-6 * np.eye(60)[5]
    model = vj.Removal(lambda x: jnp.where(x > SIZES[7], 1.0, 0.0))
    solution = vj.solve(model, vj.Distribution(GRID, counts), [20.0], throw=False)
    assert solution.status == vj.Status.NEGATIVE_COUNTS
    assert 4 < solution.reached < 6  # 1e-6 e^t passes 1e-4


@pytest.mark.study
def test_losses_are_shares_of_what_has_passed_through_a_tank():
    feed = vj.densities.LogNormal(1e-7, 1.4, basis="number", number=1e14)
    empty = vj.Distribution(vj.Grid.geometric(V(1e-8), V(7e-7), cells=60), np.zeros(60))

    def tank(rate):
        model = [
            vj.Inflow(feed, 1 / 60),
            vj.Removal(1 / 60),
            vj.Aggregation(vj.kernels.Constant(rate)),
        ]
        return vj.solve(model, empty, [3600.0, 1e8])

    solution = tank(1e-15)
    assert solution.overflow[-1] > 0.01 * solution.moment(1)[-1]
    with pytest.warns(vj.VamjaxWarning, match="top of the grid"):
        tank(1e-12)
