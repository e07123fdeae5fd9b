"""Two properties."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray
from helpers import GRID_TYPES, breaking, unit_grid
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import vamjax as vj
from vamjax._discretise.cells import Plane
from vamjax._model.mechanisms import term_for
from vamjax.extend import AbstractTerm, Change

GRID = vj.ProductGrid(unit_grid("random", 5), unit_grid("geometric", 4, lower=0.05))
COUNTS = np.random.default_rng(0).random((5, 4))


def kernel(x1, x2, y1, y2):
    return x1 * x2 * y1 * y2


def test_the_series_match_independently_computed_values():
    four, two = vj.exact.two_properties(4), vj.exact.two_properties(2)
    assert [four.moment(order, 3.0) for order in [(0, 0), (1, 0), (1, 1)]] == pytest.approx(
        [10, 3.112026, 1], rel=1e-6
    )
    assert [two.moment(order, 3.0) for order in [(0, 0), (1, 0), (1, 1)]] == pytest.approx(
        [2.333663, 1, 0.479172], rel=1e-6
    )


@pytest.mark.filterwarnings("ignore:.*piled")
@given(st.sampled_from(GRID_TYPES), st.sampled_from(GRID_TYPES), st.sampled_from([2, 4]))
@pytest.mark.study
def test_what_the_fragments_conserve_is_conserved_on_any_grids(first, second, pieces):
    problem = vj.exact.two_properties(pieces)
    grid = vj.ProductGrid(unit_grid(first, 20, lower=1e-4), unit_grid(second, 14, lower=1e-4))
    solution = vj.solve(problem.model, problem.initial(grid), [1.0, 3.0])
    for order in [(1, 1)] if pieces == 4 else [(1, 0), (0, 1)]:
        np.testing.assert_allclose(solution.moment(order), 1, rtol=1e-12)
    for i, order in enumerate([(1, 0), (0, 1), (1, 1)]):
        total = solution.moment(order) + solution.underflow[:, i] - solution.added[:, i]
        np.testing.assert_allclose(total, 1, rtol=1e-12)
    assert solution.counts.min() > -1e-9
    assert solution.moment((0, 0))[-1] == pytest.approx(problem.moment((0, 0), 3.0), rel=0.1)


@pytest.mark.parametrize("scheme", [vj.VAM(), vj.FixedPivot()])
def test_separable_general_and_partner_dependent_forms_agree(scheme):
    @jax.jit
    def forms(model):
        pieces = 4 * model.fragments.scale
        general = vj.CollisionalBreakage(kernel, lambda x1, x2, y1, y2: pieces / (y1 * y2))
        partner = vj.fragments.PartnerDependent(lambda x1, x2, y1, y2, z1, z2: pieces / (y1 * y2))
        models = model, general, vj.CollisionalBreakage(kernel, partner)
        return [vj.vector_field(m, GRID, scheme=scheme)(0.0, COUNTS) for m in models]

    for pieces in (2, 4):
        separable, *others = forms(vj.exact.two_properties(pieces).model)
        for other in others:
            np.testing.assert_allclose(other, separable, atol=1e-9 * np.abs(separable).max())


def test_fixed_pivot_is_the_bilinear_share_of_each_fragment():
    def hats(grid):  # fragments of 2/y by pivot and parent, from a fine midpoint rule
        x, z = np.append(0, grid.pivots), (np.arange(20_000) + 0.5) / 20_000
        return np.array(
            [[2 * np.interp(z * y, x, hat).mean() for y in x[1:]] for hat in np.eye(len(x))[1:]]
        )

    sizes = np.outer(GRID.first.pivots, GRID.second.pivots)
    events = COUNTS * sizes * np.sum(COUNTS * sizes)
    field = vj.vector_field(vj.exact.two_properties(4).model, GRID, scheme=vj.FixedPivot())
    expected = hats(GRID.first) @ events @ hats(GRID.second).T - events
    np.testing.assert_allclose(field(0.0, COUNTS), expected, atol=1e-7)


def test_a_coupled_distribution_conserves_both_properties_to_rounding():
    def beta(x1, x2, y1, y2):  # two fragments, whose shares of the properties go together
        return 2 * (1 + 0.5 * jnp.cos(jnp.pi * x1 / y1) * jnp.cos(jnp.pi * x2 / y2)) / (y1 * y2)

    inner = vj.ProductGrid(unit_grid("geometric", 5, 1e-14), unit_grid("geometric", 4, 1e-14))
    grid = vj.ProductGrid(*(axis.refine(4, spacing="log") for axis in inner.axes))
    start = vj.Distribution.monodisperse(grid, (0.3, 0.2))
    solution = vj.solve(vj.CollisionalBreakage(kernel, beta), start, [50.0])
    assert solution.moment((0, 0))[0] > 1.1
    assert solution.moment((1, 0))[0] == pytest.approx(0.3, rel=1e-12)
    assert solution.moment((0, 1))[0] == pytest.approx(0.2, rel=1e-12)


@pytest.mark.study
def test_a_kernel_parameter_is_recovered_by_gradient_from_made_up_data():
    grid = vj.ProductGrid(unit_grid("geometric", 10, 1e-3), unit_grid("geometric", 8, 1e-3))
    start, beta = (
        vj.Distribution.monodisperse(grid, (1.0, 1.0)),
        vj.exact.two_properties(4).model.fragments,
    )

    def marginal(exponent):
        k = vj.kernels.Separable(vj.kernels.Product(1.0, exponent), vj.kernels.Product(1.0))
        model = vj.CollisionalBreakage(k, beta)
        return vj.solve(model, start, [2.0], solver=diffrax.Dopri5()).marginal(0).counts

    data = jax.vmap(marginal)(jnp.array([0.7, 1.0]))[0]
    loss = jax.jit(jax.value_and_grad(lambda a: jnp.sum((marginal(a[0]) - data) ** 2)))
    assert optimize.minimize(loss, [1.2], jac=True, method="L-BFGS-B").x[0] == pytest.approx(
        0.7, rel=1e-4
    )


def test_a_density_and_its_marginals():
    sizes = vj.Distribution.from_density(GRID, lambda x1, x2: jnp.exp(-x1) * 2 * x2)
    first, second = -np.diff(np.exp(-GRID.first.edges)), np.diff(GRID.second.edges**2)
    np.testing.assert_allclose(sizes.counts, np.outer(first, second), rtol=1e-8)
    np.testing.assert_allclose(sizes.marginal(1).counts, first.sum() * second, rtol=1e-8)


def test_one_registration_puts_a_mechanism_on_the_plane():
    class Washout(vj.Removal):
        pass

    class Leaving(AbstractTerm):
        rates: jax.Array

        def __call__(self, particles):
            return Change(gone=self.rates * particles)

    model = Washout(lambda x1, x2: x1 * x2)
    with pytest.raises(vj.InputError, match="Washout is not supported in 2-D"):
        vj.vector_field(model, GRID)
    term_for(Washout, Plane)(lambda mechanism, plane: Leaving(plane.evaluate(mechanism.rate)))
    expected = -np.outer(GRID.first.pivots, GRID.second.pivots) * COUNTS
    np.testing.assert_allclose(vj.vector_field(model, GRID)(0.0, COUNTS), expected, rtol=1e-14)


def test_refusals():
    start, model = vj.Distribution(GRID, COUNTS), vj.exact.two_properties(4).model
    with pytest.raises(
        vj.InputError, match="FiniteVolume does not support CollisionalBreakage in 2-D"
    ):
        vj.solve(model, start, [1.0], scheme=vj.FiniteVolume())
    with pytest.raises(vj.InputError, match="Separable"):
        vj.solve(breaking(), start, [1.0])
    with pytest.raises(vj.InputError, match="conserve"):
        vj.vector_field(vj.CollisionalBreakage(kernel, lambda x1, x2, y1, y2: 3 / (y1 * y2)), GRID)
    large = vj.ProductGrid(*[unit_grid("uniform", 1000)] * 2)
    with pytest.raises(vj.InputError, match=r"would need about 24,000.0 GB"):
        vj.vector_field(vj.CollisionalBreakage(kernel, model.fragments), large)


@pytest.mark.study
def test_the_example_case(cli, examples, tmp_path):
    assert cli("run", examples / "two_properties.toml", "--out", "out")[0] == 0
    result = xarray.load_dataset(tmp_path / "out" / "result.nc")
    np.testing.assert_allclose((result["counts"] * result["pivot_2"]).sum(["cell_1", "cell_2"]), 1)
