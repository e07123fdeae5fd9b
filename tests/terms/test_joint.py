"""Fragments from both partners, against exact solutions and plain loops over the pairs."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import l1
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

import vamjax as vj
from vamjax import fragments

ONE = vj.kernels.Constant(1.0)
GRID = vj.Grid.geometric(1e-3, 50.0, cells=24)
COUNTS = np.random.default_rng(0).uniform(0.5, 1, 24) / (1 + np.asarray(GRID.pivots)) ** 2


def rates(beta, scheme=None, grid=GRID, counts=COUNTS):
    field = vj.vector_field(vj.CollisionalBreakage(ONE, beta), grid, scheme=scheme or vj.VAM())
    return np.asarray(jax.jit(field)(0.0, counts))


def assert_alike(one, other, tolerance):
    x = np.asarray(GRID.pivots)
    assert l1(one, other) < tolerance
    assert l1(one * x, other * x) < tolerance


def power_law(x, volume, largest, s=0.5):
    return jnp.where(x < largest, volume * s * (x / largest) ** (s - 2) / largest**2, 0)


def test_erosion_equals_a_loop_over_the_pairs():
    x, edges = np.asarray(GRID.pivots), np.asarray(GRID.edges)
    number, volume, dead = np.zeros((3, 24))
    for k, j in itertools.combinations_with_replacement(range(24), 2):
        events, shatters = COUNTS[j] * COUNTS[k] / (1 + (j == k)), x[j] <= 10 * x[k]
        broken, largest = (x[j] + x[k], x[j]) if shatters else (1.5 * x[k], x[k])
        below = np.minimum(edges / largest, 1)
        volume += events * broken * np.diff(below**0.5)
        number[1:] -= events * broken / largest * np.diff(below[1:] ** -0.5)
        np.add.at(dead, [j, k], events)
        if not shatters:
            cell = np.searchsorted(edges, x[j] - 0.5 * x[k]) - 1
            number[cell] += events
            volume[cell] += events * (x[j] - 0.5 * x[k])
    number[0] = volume[0] / x[0]
    expected, excess = number - dead, volume - number * x
    for i in range(1, 24):
        to = i + 1 if excess[i] > 0 else i - 1
        expected[[i, to]] += np.array([-1, 1]) * excess[i] / (x[to] - x[i])
    assert_alike(rates(fragments.Erosion(-1.5, eroded=0.5)), expected, 1e-12)


@pytest.mark.study
def test_a_function_with_jumps_and_a_remnant_equals_the_built_in():
    def spread(x, y, z):
        return jnp.where(y <= 10 * z, power_law(x, y + z, y), power_law(x, 1.5 * z, z))

    own = fragments.Joint(spread, lambda y, z: jnp.where(y <= 10 * z, 0, y - 0.5 * z))
    scheme = vj.FixedPivot()
    assert_alike(rates(own, scheme), rates(fragments.Erosion(-1.5, 0.5), scheme), 1e-6)


@pytest.mark.study
def test_a_function_may_reach_beyond_the_pair_but_need_not_be_cut_off_there():
    own = fragments.Joint(lambda x, y, z: 16 * (y + z) * jnp.exp(-4 * x))
    assert_alike(rates(own), rates(fragments.Feingold(0.25)), 1e-6)
    inner = COUNTS * (np.asarray(GRID.pivots) < 10)
    uniform = rates(fragments.Joint(lambda x, y, z: 3 * x / (y + z) ** 2), counts=inner)
    assert uniform @ GRID.pivots == pytest.approx(0, abs=1e-12)
    assert uniform.sum() == pytest.approx(inner.sum() ** 2 / 2 * (1.5 - 2), rel=1e-2)
    with pytest.raises(vj.InputError, match="both partners"):
        rates(fragments.Joint(lambda x, y, z: jnp.where(x < y, 2 / y, 0)))


@pytest.mark.study
def test_batches_and_slopes_agree_with_single_calls():
    """They sum the pairs in another way."""

    def change(eroded):
        model = vj.CollisionalBreakage(ONE, fragments.Erosion(-1.5, eroded, ratio=2))
        return vj.vector_field(model, GRID, scheme=vj.FixedPivot())(0.0, COUNTS)

    values = jnp.array([1.3 - 1e-6, 1.3 + 1e-6, -0.8])
    single = np.array(list(map(jax.jit(change), values)))
    assert_alike(jax.jit(jax.vmap(change))(values), single, 1e-13)
    assert_alike(jax.jit(jax.jacrev(change))(1.3), (single[1] - single[0]) / 2e-6, 1e-7)


def test_a_grain_far_below_the_rounding_of_its_target_wears_it_down():
    grid = vj.Grid.geometric(1e-25, 1.0, cells=24)
    x, counts = np.asarray(grid.pivots), np.zeros(24)
    counts[[2, -1]] = 1 / x[2], 1e-6
    change = rates(fragments.Erosion(eroded=2.0), grid=grid, counts=counts)
    alone = rates(fragments.Erosion(eroded=2.0), grid=grid, counts=counts * (x > 1e-3))
    assert (change - alone)[-2:] @ x[-2:] == pytest.approx(-2 * 1e-6, rel=1e-9)


@jax.jit
def volume_changes(edges, counts, a, b):
    grid, size = vj.Grid(edges), edges[12]
    kinds = [
        fragments.Erosion(-2 + 2 * a, 3 * b - 1),
        fragments.KobayashiTanaka(1.0, 1e-4 ** (2 * a - 1), -2 + b),
        fragments.FixedSize(size * a),
        fragments.Feingold(size * b),
    ]
    models = [vj.CollisionalBreakage(ONE, kind) for kind in kinds]
    changes = [vj.vector_field(m, grid, scheme=vj.FixedPivot())(0.0, counts) for m in models]
    return jnp.stack(changes)


@pytest.mark.study
@given(st.integers(0, 10**6))
def test_volume_is_kept_and_empty_cells_lose_nothing(seed):
    rng = np.random.default_rng(seed)
    shares = np.cumprod(rng.uniform(1.2, 5, 27))
    edges = np.concatenate([[0], 1e-6 * shares / shares[-1], [1e6]])  # so that nothing overflows
    x = (edges[1:] + edges[:-1]) / 2
    counts = rng.uniform(0, 1, 28) * (rng.uniform(0, 1, 28) < 0.6) * (np.arange(28) < 24) / x
    changes = np.asarray(volume_changes(edges, counts, *rng.uniform(0.05, 0.95, 2))) * x
    turnover = np.abs(changes).sum(axis=1, keepdims=True)
    np.testing.assert_allclose(changes.sum(axis=1, keepdims=True) / turnover, 0, atol=1e-12)
    assert np.all((changes / turnover)[:, counts == 0] >= -1e-15)


def in_cells(density, grid):
    lower, widths = np.asarray(grid.edges[:-1]), np.asarray(grid.widths)
    return integrate.quad_vec(lambda u: widths * density(lower + u * widths), 0, 1)[0]


def breakup_only(cells, scheme):
    grid, u = vj.Grid.geometric(1e-4, 40.0, cells=cells), np.expm1(4 * 0.3)
    start = vj.Distribution.from_density(grid, vj.densities.Exponential(1.0, number=1.0))
    model = vj.CollisionalBreakage(ONE, fragments.Feingold(0.25))
    exact = in_cells(lambda x: (np.exp(-x) + 4 * u * np.exp(-4 * x)) / (1 + u / 4), grid)
    return l1(vj.solve(model, start, [0.3], scheme=scheme).counts[0], exact)


def steady_merging_and_breakup(cells, scheme):
    grid, eta = vj.Grid.geometric(1e-4, 40.0, cells=cells), 4 * 0.5 * 1.5 / 2
    start = vj.Distribution.from_density(grid, vj.densities.Exponential(1.0, volume=1.0))
    model = vj.Collisions(ONE, fragments.Feingold(0.25), 0.5)
    bessels = special.i0e, special.i1e
    exact = in_cells(
        lambda x: 8 * np.exp((2 * eta - 4) * x) * (bessels[0](eta * x) - bessels[1](eta * x)), grid
    )
    return l1(vj.solve(model, start, [30.0], scheme=scheme).counts[0], exact)


def pieces_of_one_size(cells, scheme):
    """The mean is exact on any grid, since it needs only the number and the volume."""
    grid = vj.Grid.geometric(1e-2, 400.0, cells=cells)
    start = vj.Distribution.monodisperse(grid, 3.0)
    model = vj.Collisions(ONE, fragments.FixedSize(0.5), 0.8)
    s = 0.2 * 3.0 * 2.0 / 0.5
    exact = 6 * np.exp(-s) + (1 + 0.8 / 0.4) * -np.expm1(-s)
    return abs(3.0 / 0.5 / vj.solve(model, start, [2.0], scheme=scheme).moment(0)[0] / exact - 1)


@pytest.mark.parametrize(
    ("error", "scheme"),
    [
        pytest.param(breakup_only, vj.VAM(), marks=pytest.mark.study),
        pytest.param(steady_merging_and_breakup, vj.VAM(), marks=pytest.mark.long),
        pytest.param(steady_merging_and_breakup, vj.FixedPivot(), marks=pytest.mark.long),
    ],
)
def test_exact_solutions_are_reached_at_second_order(error, scheme):
    coarse, fine = error(60, scheme), error(120, scheme)
    print(f"errors {coarse:.2e} and {fine:.2e}, order {np.log2(coarse / fine):.2f}")
    assert np.log2(coarse / fine) > 1.8
    assert fine < 5e-3


@pytest.mark.study
def test_srivastavas_mean_size():
    assert pieces_of_one_size(40, vj.VAM()) < 1e-5


@pytest.mark.long
@pytest.mark.optimised
@pytest.mark.filterwarnings("ignore:.*bottom of the grid")
def test_a_steady_cascade_has_dohnanyis_slope():
    grid = vj.Grid.geometric(1.0, 2.0**50, cells=100, from_zero=False)
    x = np.asarray(grid.pivots)
    line = np.asarray(grid.widths) * x ** (-11 / 6) * x[-1] ** (1 / 6)
    feed = vj.Distribution(grid, line * (np.arange(100) >= 86))

    def slope(exponent):
        beta = fragments.KobayashiTanaka(10.0, 1.0, exponent, largest=0.02)
        model = {
            "cascade": vj.CollisionalBreakage(vj.kernels.Ballistic(1.0), beta),
            "feed": vj.Inflow(feed, 1e5),  # which holds the top on the line
            "hold": vj.Removal(lambda size: 1e5 * (size > x[85] * 1.01)),
        }
        counts = vj.solve(model, vj.Distribution(grid, line), [50.0], rtol=1e-4).counts[0]
        within = (x > 1e4) & (x < 1e10)
        return np.polyfit(np.log(x[within]), np.log(counts / grid.widths)[within], 1)[0]

    slopes = slope(-1.5), slope(-11 / 6)
    print(slopes)
    assert slopes == pytest.approx([-11 / 6] * 2, abs=0.02)


def test_what_cannot_take_joint_fragments_says_so():
    with pytest.raises(vj.InputError, match="no partner"):
        vj.Breakage(1.0, fragments.Erosion())
    with pytest.raises(vj.InputError, match="does not support joint fragments"):
        model = vj.CollisionalBreakage(ONE, fragments.Erosion())
        vj.solve(model, vj.Distribution(GRID, COUNTS), [1.0], scheme=vj.FiniteVolume())


@pytest.mark.study
def test_a_negative_remnant_is_refused():
    fragments = vj.fragments.Joint(lambda x, y, z: (x < z) * 8 / z, lambda y, z: y - 3 * z)
    start = vj.Distribution.monodisperse(vj.Grid.geometric(0.1, 10.0, cells=6), 1.0)
    with pytest.raises(vj.InputError, match="neither is negative"):
        vj.solve(vj.CollisionalBreakage(vj.kernels.Constant(1.0), fragments), start, [0.1])


def test_fragments_below_the_first_pivot_are_warned_of():
    start = vj.Distribution.monodisperse(vj.Grid.geometric(0.1, 10.0, cells=6), 1.0)
    with pytest.raises(vj.VamjaxWarning, match="too few are counted"):
        vj.solve(vj.CollisionalBreakage(ONE, fragments.FixedSize(1e-3)), start, [1e-6])
