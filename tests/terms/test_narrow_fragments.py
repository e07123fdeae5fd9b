"""Fragments of any width are accepted, and have their exact number and volume."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import vamjax as vj
from vamjax._discretise.schemes import cells_of
from vamjax._discretise.terms.dense_cascade import dense_cascade

Beta, LogNormal = vj.fragments.Beta, vj.fragments.LogNormal
GRIDS = [
    vj.Grid.geometric(1e-24, 1e-9, cells=12),
    vj.Grid.geometric(1e-12, 1e-9, cells=12, from_zero=False),
    vj.Grid.geometric(0.9, 1.0, cells=12, from_zero=False),
    vj.Grid.uniform(0.0, 1e3, cells=12),
    vj.Grid.random(0.1, 1.0, cells=12),
]
SCHEMES = [
    vj.FixedPivot(),
    pytest.param(vj.VAM(), marks=pytest.mark.study),
    pytest.param(vj.Galerkin(3), marks=pytest.mark.study),
]


@functools.partial(jax.jit, static_argnums=2)
def landed(fragments, grid, scheme):
    """For each parent: its size, each cell's number and share of volume, and the share lost."""
    cells = cells_of(scheme, grid)
    cascade, status = dense_cascade(fragments, cells)
    parents, moments = cells.points.reshape(-1, 1), cascade.moments.sum(axis=1)
    volumes = moments[:, 0] * grid.pivots + moments[:, 1] * grid.widths / 2
    return parents, moments[:, 0], volumes / parents, cascade.underflows / parents[:, 0], status


def assert_lands(fragments, grid, scheme, volume_below, number_below=None):
    parents, counts, volumes, lost, status = map(np.asarray, landed(fragments, grid, scheme))
    shares = np.minimum(np.asarray(grid.edges) / parents, 1)
    assert status == 0
    np.testing.assert_allclose(volumes, np.diff(volume_below(shares)), atol=1e-6)
    np.testing.assert_allclose(lost, volume_below(shares[:, 0]), atol=1e-6)
    if number_below:  # the count in a cell from 0 is capped
        exact = np.diff(number_below(shares))
        rounding = 1e-15 * number_below(1.0)  # of these differences
        np.testing.assert_allclose(counts[:, 1:], exact[:, 1:], atol=1e-6 * exact.max() + rounding)


@pytest.mark.parametrize("scheme", SCHEMES)
@given(st.floats(-0.301, 4), st.sampled_from([2.0, 2.3, 7.0, 1e3]), st.sampled_from(GRIDS))
def test_beta(scheme, decades, pieces, grid):
    a = 10**decades
    b = a * (pieces - 1)
    number = stats.beta(a, b).cdf
    assert_lands(
        Beta(a, pieces), grid, scheme, stats.beta(a + 1, b).cdf, lambda z: pieces * number(z)
    )


@pytest.mark.parametrize("scheme", SCHEMES)
@given(st.floats(-5, 0), st.floats(-3, 3), st.sampled_from(GRIDS))
def test_log_normal(scheme, decades, excess, grid):
    ratio, spread = 10**decades, 1 + 10**excess
    below = stats.lognorm(3 * np.log(spread), scale=ratio**3).cdf
    assert_lands(LogNormal(ratio, spread), grid, scheme, lambda z: below(z) / below(1))


def own(kind, p, x, y):
    peak = jax.scipy.stats.norm.pdf(x / y, 0.5, p)
    hat = jnp.where(jnp.abs(x / y - 0.5) < p, 0.5 / p, 0)
    return 2 * (kind[0] * peak + kind[1] * hat) / y


def test_own_narrow_fragments_are_right_and_wrong_ones_refused():
    def peak(p):
        return lambda z: stats.norm.cdf(z, 0.5, p) - 2 * p**2 * stats.norm.pdf(z, 0.5, p)

    def hat(p):
        return lambda z: (np.clip(z, 0.5 - p, 0.5 + p) ** 2 - (0.5 - p) ** 2) / (2 * p)

    def beta(kind, p):
        return jax.tree_util.Partial(own, kind, p)

    for grid in GRIDS:
        for p in (1e-4, 1e-2):
            assert_lands(beta((1.0, 0.0), p), grid, vj.VAM(), peak(p))
        assert_lands(beta((0.0, 1.0), 0.1), grid, vj.VAM(), hat(0.1))
        for wrong in [(1.01, 0.0), (0.0, 0.0), (2.0, -1.0)]:
            assert landed(beta(wrong, 1e-2), grid, vj.VAM())[-1] == vj.Status.BAD_FRAGMENTS


@pytest.mark.parametrize(
    ("make", "points"),
    [
        (Beta, [(0.55, 2.1), (3e3, 2.55)]),
        pytest.param(LogNormal, [(0.73, 1.002), (0.3, 20.0)], marks=pytest.mark.study),
        pytest.param(
            lambda p, _: jax.tree_util.Partial(own, (0.0, 1.0), p),
            [(0.15, 1.0)],
            marks=pytest.mark.study,
        ),
    ],
)
def test_slopes_equal_differences(make, points):
    @jax.jit
    @jax.value_and_grad
    def outcome(logs):
        p = jnp.exp(logs)
        grid = vj.Grid(np.linspace(0, 1, 7) ** p[2])
        rates = vj.vector_field(vj.Breakage(1.0, make(p[0], p[1])), grid)(0.0, np.ones(6))
        return rates @ np.cos(np.arange(6))

    for point in points:
        logs = np.log([*point, 1.07])
        expected = [(outcome(logs + h)[0] - outcome(logs - h)[0]) / 2e-6 for h in 1e-6 * np.eye(3)]
        np.testing.assert_allclose(outcome(logs)[1], expected, rtol=1e-4, atol=1e-5)


@pytest.mark.study
@pytest.mark.parametrize(
    "half",
    [Beta(0.5), Beta(1e4), vj.fragments.EqualSplit(), lambda x, y: own((1, 0), 1e-3, x, y)],
)
def test_two_narrow_halves_conserve_both_properties(half):
    line = vj.Grid.geometric(1e-12, 1.0, cells=30)
    grid = vj.ProductGrid(line, line)
    model = vj.Breakage(1.0, vj.fragments.Separable(half, half, scale=0.5))
    solution = vj.solve(model, vj.Distribution.monodisperse(grid, (0.3, 0.2)), [0.5])
    assert solution.moment((0, 0))[0] == pytest.approx(np.exp(0.5), rel=1e-4)
    assert solution.moment((1, 0))[0] == pytest.approx(0.3, rel=1e-4)
    assert not solution.added[0, :2].any()
