"""The estimate of the grid's error, and chosen grids, against exact solutions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import vamjax as vj
from vamjax import exact
from vamjax._accuracy.edges import finer
from vamjax._accuracy.regridding import moved

V = vj.sphere_volume
SEEDS = vj.densities.LogNormal(5e-5, 1.1, basis="number", number=1e9)
GROWTH, SPREAD = vj.Growth(vj.rates.DiameterGrowth(1e-7)), 5e-5 * (1.1**1.2816 - 1.1**-1.2816)


def spread(solution):
    return np.diff(solution.diameter_quantile(np.array([0.1, 0.9]), basis="number")[-1])[0]


def test_the_estimate_is_near_the_true_error():
    problem, grid = exact.smooth_collisions(), vj.Grid.geometric(1e-4, 40.0, cells=30)
    value, error = vj.grid_error(problem.model, problem.initial, [2.0], ["M2"], grid=grid)
    assert error["M2"][0] == pytest.approx(abs(value["M2"][0] - problem.moment(2, 2.0)), rel=0.2)
    with pytest.raises(vj.InputError, match="amount_below"):
        vj.grid_error(problem.model, problem.initial, [2.0], lambda s: s.counts, grid=grid)
    with pytest.raises(vj.InputError, match="give one"):
        vj.grid_error(problem.model, problem.initial, [2.0], "M2")


def test_particles_of_one_size_stay_so_on_a_finer_grid():
    grid = vj.Grid.geometric(1e-2, 10.0, cells=8)
    finer = grid.refine(4, spacing="log")
    found = moved(vj.Distribution.monodisperse(grid, 1.3, 5.0), finer)
    np.testing.assert_allclose(found.counts, vj.Distribution.monodisperse(finer, 1.3, 5.0).counts)


def test_bare_counts_keep_number_and_volume_and_what_is_left_out_is_said():
    coarse, fine = (vj.Grid.geometric(1e-2, 10.0, cells=cells) for cells in (8, 32))
    bare = vj.Distribution(coarse, [0, 1, 4, 9, 5, 3, 1, 0])
    for order in 0, 1:
        np.testing.assert_allclose(moved(bare, fine).moment(order), bare.moment(order), rtol=1e-12)
    short = vj.Grid.geometric(1e-3, float(coarse.edges[6]), cells=32)
    lost = coarse.pivots[6] / bare.moment(1)
    with pytest.warns(vj.VamjaxWarning, match=f"{lost:.2%} of this distribution lies outside"):
        moved(bare, short)
    with pytest.warns(vj.VamjaxWarning, match="100.00% of this distribution lies outside"):
        moved(vj.Distribution.monodisperse(coarse, 5.0), short)
    plane = vj.Distribution(vj.ProductGrid(coarse, coarse), np.ones((8, 8)))
    with pytest.raises(vj.InputError, match="cannot move"):
        moved(plane, vj.ProductGrid(fine, fine))


@pytest.mark.study
def test_a_measured_start_is_solved_on_its_chosen_grid():
    """Half of the volume is removed, whatever its size."""
    sieved = vj.Measurement(np.array([45, 63, 90, 125]) * 1e-6, [[20, 30, 50]], basis="volume")
    model, times = vj.Removal(np.log(2.0)), [1.0]
    grid = vj.choose_grid(model, sieved, times, 1e-2)
    run = vj.solve_on(grid, model, sieved, times)
    assert run.moment(1) == pytest.approx(0.5, rel=1e-5)
    assert run.diameter_quantile(0.5, basis="volume") == pytest.approx(90e-6, rel=1e-2)
    counted = vj.Measurement(sieved.diameter_edges, [[0.5, 0.5, 5e-4]], basis="number")
    short = vj.Grid.geometric(V(1e-5), V(90e-6), cells=grid.cells)
    for sample in sieved, counted:  # a few that are counted may be much of the volume
        with pytest.raises(vj.InputError, match="of the measured sample lies outside"):
            vj.solve_on(short, model, sample, times)


MILL = vj.Breakage(vj.rates.Power(1 / 120, 0.3, V(1e-3)), vj.fragments.PowerLaw(-1.7))
ORE = vj.densities.LogNormal(1e-3, 1.4, basis="volume", volume=1.0)


def screened(cut):
    screen = vj.Classifier(vj.partitions.Screen(cut), coarse="mill", fine="product")
    feed, mill = vj.Feed(ORE, flow=0.01, to="mill"), vj.Zone(MILL, 180.0, 40.0, to="screen")
    return vj.Circuit({"feed": feed, "mill": mill, "screen": screen, "product": vj.Outlet()})


def circulating_load(cut):
    """Whatever is above the cut falls through it at the rate of breakage there."""
    return stats.norm.sf(np.log(cut / 1e-3) / np.log(1.4)) / (1.5 * (cut / 1e-3) ** 0.9)


@given(st.integers(8, 60), st.booleans(), st.floats(2e-5, 1e-4), st.floats(3e-4, 2e-3))
def test_the_finer_grid_covers_more_and_respects_cuts_and_sizes(cells, from_zero, cut, size):
    grid = vj.Grid.geometric(V(1e-5), V(5e-3), cells=cells, from_zero=from_zero)
    edges = np.asarray(finer(grid, screened(cut), [V(size)]).edges)
    assert edges[0] == 0
    assert edges[-1] == pytest.approx(float(grid.edges[-1]), rel=1e-12, abs=0)
    assert len(edges) > 2 * cells
    assert np.abs(edges / V(cut) - 1).min() < 1e-12
    assert np.abs((edges[1:] + edges[:-1]) / 2 / V(size) - 1).min() < 1e-12


def test_an_edge_through_which_nuclei_enter_stays():
    grid = vj.Grid.geometric(1.0, 8.0, cells=3, from_zero=False)
    assert finer(grid, [vj.Nucleation(1.0), vj.Growth(1.0)], []).edges[0] == 1
    assert finer(grid, [vj.Nucleation(1.0, size=2.0), vj.Growth(-1.0)], []).edges[0] == 1 / 8


@pytest.mark.long
@pytest.mark.parametrize("from_zero", [True, False])
def test_the_error_of_the_bottom_shows_under_growth(from_zero):
    """Crystals dissolve by their median diameter, so half are left."""
    grid = vj.Grid.geometric(V(1e-5), V(4e-4), cells=100, from_zero=from_zero)
    start = vj.densities.LogNormal(1e-4, 1.3, basis="number", number=1.0)
    model = vj.Growth(vj.rates.DiameterGrowth(-1e-7))
    value, error = vj.grid_error(model, start, [1000.0], "M0", grid=grid)
    assert error == pytest.approx(abs(value - 0.5), rel=0.5)


@pytest.mark.long
def test_a_mill_fed_with_one_size():
    """After a minute, 61% has not broken."""
    grid = vj.Grid.geometric(V(1e-6), V(1e-3), cells=64).with_last_pivot(V(1e-3))
    start = vj.Distribution.monodisperse(grid, V(1e-3))
    value, error = vj.grid_error(MILL, start, [60.0], "D90_volume")
    assert 1 / 2 < error / abs(value - 1e-3) < 2
    with pytest.warns(vj.VamjaxWarning, match="keeps rising"):
        grid = vj.choose_grid(MILL, start, [60.0], 1e-2)
    run = vj.solve(MILL, vj.Distribution.monodisperse(grid, V(1e-3)), [60.0])
    assert run.diameter_quantile(0.9, basis="volume") == pytest.approx(1e-3, rel=1e-2)


@pytest.mark.long
def test_a_screen_wherever_it_cuts():
    name, given_grid = "screen.circulating_load", vj.Grid.geometric(V(1e-6), V(6e-3), cells=60)

    def load(cut, grid):
        empty = vj.Distribution(grid, np.zeros(grid.cells))
        return vj.steady_state(screened(cut), empty).circulating_load("screen")

    for cut in 75e-6, 125e-6, 180e-6, 212e-6, 250e-6:
        value, error = vj.grid_error(screened(cut), None, "steady", name, grid=given_grid)
        assert error == pytest.approx(abs(value - circulating_load(cut)), rel=0.5)
        grid = vj.choose_grid(screened(cut), None, "steady", 1e-2, read=name)
        assert load(cut, grid) == pytest.approx(circulating_load(cut), rel=1e-2)


@pytest.mark.long
def test_a_steady_crystalliser_on_a_chosen_grid():
    model = [vj.Nucleation(1e6), vj.Growth(vj.rates.DiameterGrowth(5e-8)), vj.Removal(1 / 1800)]
    grid = vj.choose_grid(model, None, "steady", 1e-2)
    state = vj.steady_state(model, vj.Distribution(grid, np.zeros(grid.cells)))
    assert state.moment(1) == pytest.approx(np.pi * 1.8e9 * 90e-6**3, rel=1e-2)
    assert grid.cells <= 256


@pytest.mark.study
def test_a_smeared_peak_is_flagged():
    seeds = vj.Distribution.from_density(vj.Grid.geometric(V(1e-6), V(1e-3), cells=100), SEEDS)
    value, error = vj.grid_error(GROWTH, seeds, [2000.0], spread)
    assert 1 / 3 < error / abs(value - SPREAD) < 3


@pytest.mark.long
def test_equal_drops_that_merge_are_flagged():
    grid = vj.Grid.geometric(V(1e-6), V(5e-3), cells=100)
    model = vj.Aggregation(vj.kernels.DifferentialSettling(1000.0, 1.8e-5))
    drops = vj.Distribution.monodisperse(grid, V(2e-5), 2.4e8)
    value, error = vj.grid_error(model, drops, [60.0, 240.0], "M0")
    assert np.all(error > (2.4e8 - value) / 3)


@pytest.mark.long
@pytest.mark.optimised
@pytest.mark.filterwarnings("ignore:.*Galerkin rings")  # by less than the tolerance
@pytest.mark.parametrize("scheme", [vj.VAM(), vj.Galerkin(3)], ids=["VAM", "Galerkin"])
def test_growing_seeds_keep_their_spread_on_a_chosen_grid(scheme):
    grid = vj.choose_grid(GROWTH, SEEDS, [2000.0], 0.1, scheme=scheme, read=spread)
    run = vj.solve(GROWTH, vj.Distribution.from_density(grid, SEEDS), [2000.0], scheme=scheme)
    print(grid.cells, spread(run) / SPREAD)
    assert spread(run) == pytest.approx(SPREAD, rel=0.1)


@pytest.mark.long
@pytest.mark.optimised
def test_a_peak_narrower_than_a_cell_meets_the_tolerance_though_it_converges_slowly():
    seeds = vj.densities.LogNormal(5e-5, 1.005, basis="number", number=1e9)
    d90 = 2.5e-4 + 5e-5 * (1.005**1.2816 - 1)
    for tolerance in 0.034, 0.024, 0.017:
        grid = vj.choose_grid(GROWTH, seeds, [2000.0], tolerance, read="D90_number")
        run = vj.solve(GROWTH, vj.Distribution.from_density(grid, seeds), [2000.0])
        assert run.diameter_quantile(0.9, basis="number") == pytest.approx(d90, rel=tolerance)


@pytest.mark.long
def test_sizes_that_particles_only_pass_through_are_resolved():
    """Nuclei of the first second have grown to between 9 and 10 by the end."""
    birth = vj.Nucleation(1.0, factor=vj.rates.Steps([0.0, 1.0], [1.0, 0.0]))
    model, empty = [birth, vj.Growth(vj.rates.DiameterGrowth(1.0))], None
    grid = vj.choose_grid(model, empty, [10.0], 1e-2, read="D[1,0]")
    run = vj.solve(model, vj.Distribution(grid, np.zeros(grid.cells)), [10.0])
    assert run.mean_diameter(1, 0)[0] == pytest.approx(9.5, rel=1e-2)


@pytest.mark.study
def test_a_tolerance_is_met_or_is_said_to_be_out_of_reach():
    problem = exact.smooth_collisions()
    grid = vj.choose_grid(problem.model, problem.initial, [2.0], 1e-2)
    run = vj.solve_on(grid, problem.model, problem.initial, [2.0])
    for order in range(3):
        assert run.moment(order)[0] == pytest.approx(problem.moment(order, 2.0), rel=1e-2)
    with pytest.raises(vj.SolveError, match="out of reach: on 128 cells the error is still"):
        vj.choose_grid(problem.model, problem.initial, [2.0], 1e-4, max_cells=128)


PROBLEMS = {
    "product collisions": exact.product_collisions(),
    "constant collisions": exact.constant_collisions(),
    "parabolic fragments": exact.parabolic_fragments(),
    "smooth collisions": exact.smooth_collisions(),
    "linear breakage": exact.linear_breakage(1),
    "quadratic breakage": exact.linear_breakage(2),
    "constant aggregation": exact.constant_aggregation(),
    "sum aggregation": exact.sum_aggregation(),
    "aggregation and breakage": exact.aggregation_and_breakage(),
    "growth": exact.proportional_growth(),
    "growth and aggregation": exact.growth_and_aggregation(),
    "stirred tank": exact.stirred_tank(),
}


@pytest.mark.long
@pytest.mark.optimised
@pytest.mark.filterwarnings("ignore:.*Galerkin rings")  # at the front in the stirred tank
@pytest.mark.parametrize("scheme", [vj.VAM(), vj.Galerkin(2)], ids=["VAM", "Galerkin"])
def test_all_exact_solutions_at_three_tolerances(scheme):
    met, ratios = [], []
    for name, problem in PROBLEMS.items():
        truth = np.array([problem.moment(order, 1.0) for order in range(3)])

        def moments(solution):
            return np.array([solution.moment(float(order))[0] for order in range(3)])

        for tolerance in 1e-2, 1e-3, 1e-4:
            try:
                grid = vj.choose_grid(
                    problem.model, problem.initial, [1.0], tolerance, scheme=scheme
                )
            except vj.SolveError as error:
                print(name, tolerance, error, flush=True)
                met.append(False)
                continue
            options = {"grid": grid, "scheme": scheme, "rtol": 1e-8, "max_steps": 16_384}
            value, error = vj.grid_error(problem.model, problem.initial, [1.0], moments, **options)
            true, estimated = np.max(np.abs(value / truth - 1)), np.max(error / truth)
            print(
                f"{name}, {tolerance:g}: {grid.cells} cells, {true:.1e}, {estimated:.1e}",
                flush=True,
            )
            met.append(true <= tolerance)
            if true > 1e-6:  # below that, the steps in time may err more
                ratios.append(estimated / true)
    print(f"met: {np.mean(met):.0%}; estimate over error: {min(ratios):.2f} to {max(ratios):.2f}")
    assert np.mean(met) >= 0.95
    assert min(ratios) > 1 / 3
    assert max(ratios) < 3


def test_a_measured_start_is_not_moved_in_time_unannounced():
    sample = vj.Measurement([1e-4, 2e-4, 4e-4], [[0.4, 0.6]], basis="volume", times=[180.0])
    grid, model = vj.Grid(vj.sphere_volume(np.array([1e-4, 2e-4, 4e-4]))), vj.Removal(0.01)
    with pytest.raises(vj.InputError, match=r"use solve_on\(grid"):
        vj.solve(model, sample, [280.0])
    with pytest.warns(vj.VamjaxWarning, match="t0=180 to start at its own time"):
        vj.solve_on(grid, model, sample, [280.0])
    left = vj.solve_on(grid, model, sample, [280.0], t0=180.0).moment(1)[0]
    assert left == pytest.approx(np.exp(-1), rel=1e-5)
