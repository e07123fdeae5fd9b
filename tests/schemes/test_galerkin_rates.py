"""Galerkin's right-hand side, against plain quadrature and invariants."""

import jax
import jax.numpy as jnp
import numpy as np
import polynomial_oracle as oracle
import pytest
from helpers import central_difference
from hypothesis import given
from hypothesis import strategies as st

import vamjax as vj
from vamjax._numerics.pairs import pair_rule, patches_of

SEEDS = st.integers(0, 10**6)
KINDS = st.sampled_from(["uniform", "random", "wild", "off zero"])


def edges_of(kind, rng, cells=5):
    widths = {
        "uniform": np.ones(cells),
        "random": rng.uniform(1, 4, cells),
        "wild": 10 ** rng.uniform(-2, 1, cells),
        "off zero": rng.uniform(0.1, 4, cells),
    }[kind]
    return np.append(0, np.cumsum(widths)) + (kind == "off zero") * rng.uniform(0, 3)


def assert_close(found, expected, share):
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max())


@jax.jit
def patch_areas(edges):
    patches = patches_of(edges)
    rule = jax.vmap(lambda patch: pair_rule(edges, patch, 2))(patches)
    return patches, rule.weights, rule.x + rule.y


@given(KINDS, SEEDS)
def test_patches_tile_every_pair_of_cells(kind, seed):
    edges = edges_of(kind, np.random.default_rng(seed), 9)
    (j, k, i, _), weights, sums = jax.device_get(patch_areas(edges))
    areas = np.zeros((9, 9))
    np.add.at(areas, (j, k), weights.sum(axis=1))
    np.testing.assert_allclose(areas, 4 * np.tri(9) - 2 * np.eye(9), atol=1e-11)
    targets = np.searchsorted(edges, sums) - 1
    assert np.all((targets == i[:, None]) | (weights < 1e-12))


@jax.jit
def merging(edges, moments):
    """The grid is traced. The kernel has a kink on the diagonal, and the quadrature is exact."""
    model = vj.Aggregation(lambda x, y: 1 + jnp.abs(x - y))
    return vj.vector_field(model, vj.Grid(edges), scheme=vj.Galerkin(1))(0.0, moments)


@given(KINDS, SEEDS)
def test_aggregation_is_the_weak_form_on_any_grid(kind, seed):
    rng = np.random.default_rng(seed)
    n = oracle.Density.random(edges_of(kind, rng, 4), 1, rng)
    expected = oracle.aggregation(n, lambda x, y: 1 + np.abs(x - y))
    assert_close(merging(n.edges, n.moments()), expected, 1e-11)


@jax.jit
def growing(edges, moments, turn, factor):
    model = vj.Growth(lambda x: (x - turn) * (1 + x), factor=factor)
    return vj.vector_field(model, vj.Grid(edges), scheme=vj.Galerkin(3))(0.0, moments)


@given(KINDS, SEEDS, st.sampled_from([-2.0, 0.5]))
def test_growth_of_either_sign_is_the_upwind_weak_form(kind, seed, factor):
    rng = np.random.default_rng(seed)
    n = oracle.Density.random(edges_of(kind, rng), 3, rng)
    turn = rng.uniform(-0.2, 1.2) * n.edges[-1]
    expected = oracle.growth(n, lambda x: factor * (x - turn) * (1 + x))
    assert_close(growing(n.edges, n.moments(), turn, factor), expected, 1e-9)


@pytest.mark.study
def test_a_partner_far_below_rounding_is_still_collected():
    grid = vj.Grid([1e-24, 2e-24, 1.0, 2.0, 4.0])
    field = vj.vector_field(
        vj.Aggregation(lambda x, y: 1.0 * (x + y > 0.5)), grid, scheme=vj.Galerkin(2)
    )
    rates = jax.jit(field)(0.0, np.outer([1, 0, 1 / 3], [1.0, 0, 1e-40, 0]))
    # One drop on [1, 2] grows by 1.5e-24 in unit time, and that share of such drops passes 2.
    np.testing.assert_allclose(rates[0, 2:], [-1.5e-64, 1.5e-64], rtol=1e-9)


@pytest.mark.parametrize(("size", "cell", "xi"), [(None, 0, -1.0), (3.5, 1, 0.5)])
def test_nuclei_appear_at_their_size_or_on_the_lower_edge(size, cell, xi):
    grid, expected = vj.Grid([1.0, 2.0, 4.0]), np.zeros((4, 2))
    expected[:, cell] = 3 * xi ** np.arange(4)
    field = vj.vector_field(vj.Nucleation(3.0, size), grid, scheme=vj.Galerkin(3))
    np.testing.assert_allclose(field(0.0, np.zeros((4, 2))), expected)


@pytest.mark.parametrize(("scheme", "shape"), [(vj.VAM(), (8,)), (vj.Galerkin(3), (4, 8))])
def test_a_distribution_goes_to_a_state_and_back(scheme, shape):
    grid = vj.Grid.uniform(0.0, 2.0, cells=8)
    start = vj.Distribution.from_density(grid, lambda x: x**3)
    field = vj.vector_field(vj.Removal(2.0), grid, scheme=scheme)
    state = field.state_of(start)
    assert state.shape == shape
    np.testing.assert_allclose(field(0.0, state), -2 * state, atol=1e-13)
    back = field.distribution_of(state)
    np.testing.assert_allclose(back.counts, np.diff(np.asarray(grid.edges) ** 4) / 4)
    if len(shape) == 2:
        assert back.moment(2) == pytest.approx(2**6 / 6, rel=1e-12)
    with pytest.raises(vj.InputError, match="state_of"):
        field(0.0, np.ones((3, 8)))
    with pytest.raises(vj.InputError, match="rebin"):
        field.state_of(vj.Distribution(vj.Grid.uniform(0.0, 3.0, cells=8), start.counts))


@pytest.mark.study
def test_remnants_follow_the_weak_form_even_for_grains_far_below_rounding():
    """Only grains, which are below 0.5, meet larger particles. Their rubble stays below too."""

    @jax.jit
    def rates(edges, moments, eroded):
        def kernel(x, y):
            return 1.0 * ((x < 0.5) != (y < 0.5))

        model = vj.CollisionalBreakage(kernel, vj.fragments.Erosion(0.0, eroded, ratio=0))
        return vj.vector_field(model, vj.Grid(edges), scheme=vj.Galerkin(1))(0.0, moments)

    n = oracle.Density.random([0.1, 0.2, 1, 2, 3.5], 1, np.random.default_rng(0))
    n.coefficients[:, 1] = 0
    for eroded in (1.5, -0.7):

        def rate(x, eroded=eroded):
            z, w = oracle.panels((n.edges - x) / eroded, 0.1, 0.2)
            return w @ (n(z) * (n(x + eroded * z) - n(x)) * (x > 0.6))

        expected = n.moments(np.vectorize(rate), np.subtract.outer(n.edges, eroded * n.edges[:2]))
        assert_close(rates(n.edges, n.moments(), eroded)[:, 1:], expected[:, 1:], 1e-11)
    edges, moments = np.array([1e-24, 2e-24, 1, 2, 4]), np.outer([1, 0], [1, 0, 0, 1e-40])
    # Drops on [2, 4] lose 3e-24 in unit time, so half that share of them pass 2.
    np.testing.assert_allclose(rates(edges, moments, 2.0)[0, 2], 1.5e-64, rtol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize(
    ("fragments", "number"),
    [
        (vj.fragments.FixedSize(0.5), lambda y, z: (y + z) / 0.5),
        (vj.fragments.Feingold(0.25), lambda y, z: (y + z) / 0.25),
        (vj.fragments.Joint(lambda x, y, z: 3 * x / (y + z) ** 2), lambda y, z: 1.5),
        (vj.fragments.Joint(lambda x, y, z: 8 / z * (x < z / 2), lambda y, z: y), lambda y, z: 5),
        (vj.fragments.Erosion(0.0, 0.5, ratio=0), lambda y, z: 4),
        (vj.fragments.KobayashiTanaka(1.0, 1.0, 0.0, largest=0.5), lambda y, z: 10),
    ],
)
def test_joint_fragments_keep_volume_and_change_the_number_as_they_state(fragments, number):
    edges = np.append(0, np.geomspace(3e-3, 100, 24))
    n = oracle.Density.random(edges, 2, np.random.default_rng(0))
    n.coefficients *= (edges[:-1] > 0.1) & (edges[1:] < 30)  # so that all fragments are resolved
    model, grid = vj.CollisionalBreakage(vj.kernels.Constant(1.0), fragments), vj.Grid(edges)
    rates = jax.jit(vj.vector_field(model, grid, scheme=vj.Galerkin(2)))(0.0, n.moments())
    volumes = rates[0] * grid.pivots + rates[1] * grid.widths / 2
    assert abs(volumes.sum()) < 1e-12 * np.abs(volumes).sum()
    x, w = oracle.panels(edges, 0, edges[-1])
    gained = np.broadcast_to(number(x[:, None], x) - 2, (len(x), len(x)))
    assert rates[0].sum() == pytest.approx((w * n(x)) @ gained @ (w * n(x)) / 2, rel=1e-4)


@pytest.mark.long
def test_gradients_on_equal_cells_from_zero_where_sums_fall_on_edges():
    n = oracle.Density.random(np.arange(7.0), 2, np.random.default_rng(0))
    weights = np.random.default_rng(1).normal(size=(3, 6))

    def total(p):
        def kernel(x, y):
            return (x * y) ** -p[0] * (1 + jnp.abs(x - y))

        model = [
            vj.Collisions(kernel, vj.fragments.Erosion(-p[1], p[2], ratio=0), 0.5),
            vj.CollisionalBreakage(kernel, vj.fragments.KobayashiTanaka(1.0, p[3])),
            vj.Growth(vj.rates.Power(-1.0, p[0])),
        ]
        field = vj.vector_field(model, vj.Grid(p[4] * n.edges), scheme=vj.Galerkin(2))
        return jnp.sum(weights * field(0.0, n.moments()))

    both, point = jax.jit(jax.value_and_grad(total)), np.array([0.3, 0.8, 0.37, 2.1, 1.0])
    expected = [central_difference(lambda p: both(p)[0], point, d, 1e-6) for d in np.eye(5)]
    np.testing.assert_allclose(both(point)[1], expected, rtol=1e-6)
