"""Formulas and variables in mechanisms, against the same mechanisms with plain numbers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vamjax as vj
from vamjax import Formula, Process, State, extend, fragments, kernels, rates
from vamjax._discretise.terms.frequency import LowRank
from vamjax._runtime.staging import Staged, Tabulated

GRID = vj.Grid.geometric(0.05, 30.0, cells=12)
COUNTS = np.random.default_rng(0).uniform(0.1, 1, 12)
START = vj.Distribution(GRID, COUNTS)
RAMP, STEPS = rates.Ramps([0.0, 2.0], [1.0, 2.0]), rates.Steps([0.0, 0.5, 3.0], [1.0, 1.5, 4.0])
G = Formula("G")


class Own(extend.AbstractKernel):
    rate: extend.Number = extend.parameter("m^3/s")

    def __call__(self, x, y):
        return self.rate**2 + x * y


def lognormal(spread):
    return vj.densities.LogNormal(1.2, spread, basis="number", number=2.0)


# A mechanism with formulas; the same where G is 1.5; and whether its term is built only once.
CASES = {
    "shear": (
        vj.Aggregation(kernels.LaminarShear(G)),
        vj.Aggregation(kernels.LaminarShear(1.5)),
        True,
    ),
    "viscosity": (
        vj.Aggregation(1e22 * kernels.Brownian(300.0, G)),
        vj.Aggregation(1e22 * kernels.Brownian(300.0, 1.5)),
        True,
    ),
    "two signs": (
        vj.Removal(Formula("(1 - G) * log(x / 40)"), factor=G),
        vj.Removal(lambda x: -0.75 * jnp.log(x / 40)),
        True,
    ),
    "exponent": (
        vj.Breakage(rates.Power(1.0, G), fragments.PowerLaw(Formula("G - 2"))),
        vj.Breakage(rates.Power(1.0, 1.5), fragments.PowerLaw(-0.5)),
        False,
    ),
    "efficiency": (
        vj.Collisions(Formula("x + y"), Formula("2 / y"), Formula("exp(-G * (d1 + d2))")),
        vj.Collisions(
            kernels.Sum(1.0),
            fragments.PowerLaw(0.0),
            lambda x, y: jnp.exp(-1.5 * (vj.sphere_diameter(x) + vj.sphere_diameter(y))),
        ),
        False,
    ),
    "growth": (vj.Growth(Formula("x - G")), vj.Growth(lambda x: x - 1.5), False),
    "nuclei": (vj.Nucleation(Formula("M0"), size=G), vj.Nucleation(COUNTS.sum(), 1.5), False),
    "feed": (vj.Inflow(lognormal(Formula("G - 0.3"))), vj.Inflow(lognormal(1.2)), False),
    "own class": (vj.Aggregation(Own(G)), vj.Aggregation(lambda x, y: 2.25 + x * y), False),
    "partner": (
        vj.CollisionalBreakage(kernels.Sum(G), Formula("(2 + z / 30) * (x / y)^(z / 30) / y")),
        vj.CollisionalBreakage(
            kernels.Sum(1.5),
            fragments.PartnerDependent(lambda x, y, z: (2 + z / 30) * (x / y) ** (z / 30) / y),
        ),
        True,
    ),
}
QUICK = ["shear", "two signs", "exponent", "growth", "own class"]


def at_one(field):
    return jax.jit(lambda field: field(1.0, COUNTS))(field)


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.study) for n in CASES]
)
def test_a_formula_gives_the_rates_of_its_value(name):
    with_formulas, with_numbers, is_built_once = CASES[name]
    expected = at_one(vj.vector_field(with_numbers, GRID))
    for variable, rebuilt in ((RAMP, Staged), (STEPS, Tabulated)):
        field = vj.vector_field(Process(with_formulas, {"G": variable}), GRID)
        np.testing.assert_allclose(at_one(field), expected, rtol=1e-7, atol=1e-12)
        made = field._system.recipes[0].made
        assert isinstance(made, extend.AbstractTerm if is_built_once else rebuilt)


def test_a_changing_rate_does_not_integrate_the_fragments_again():
    model = Process(vj.Breakage(Formula("x^G"), fragments.LogNormal(0.5, 1.5)), {"G": RAMP})
    program = str(jax.make_jaxpr(vj.vector_field(model, GRID).__call__)(1.0, COUNTS))
    assert "pow" in program
    assert "exp" not in program.replace("expand", "")


def test_kernels_that_are_sums_of_products_need_no_matrix_in_either_dimension():
    plane, counts = vj.ProductGrid(GRID, GRID), np.outer(COUNTS, COUNTS[::-1])
    uniform, product = fragments.PowerLaw(0.0), kernels.Product(1.0)
    halves = fragments.Separable(uniform, uniform, 0.5)
    model = Process(
        vj.CollisionalBreakage(Formula("G * x1 * x2 * y1 * y2 / M[0,0]"), halves), {"G": RAMP}
    )
    field = vj.vector_field(model, plane)
    assert isinstance(field._system.recipes[0].made.frequency, LowRank)
    built_in = vj.CollisionalBreakage(kernels.Separable(product, product), halves)
    expected = vj.vector_field(built_in, plane)(1.0, counts) * 1.5 / counts.sum()
    np.testing.assert_allclose(field(1.0, counts), expected, rtol=1e-9, atol=1e-12)
    line = vj.vector_field(vj.Aggregation(Formula("(d1 + d2)^3")), GRID)
    assert len(line._system.recipes[0].made.kernel.pairs) == 4


def test_states_of_any_scale_follow_their_exact_solutions():
    model = Process(
        vj.Removal(Formula("G")),
        {
            "G": RAMP,
            "tiny": State(1e-30, Formula("-tiny")),
            "late": State(0.0, Formula("1e-20 * t^9")),
            "pulse": State(0.0, Formula("exp(-((t - 1.7) / 1e-3)^2)")),
            "back": State(1.0, Formula("20 * (t - 1.5) * back * 2")),
            "gone": State(0.0, Formula("-volume_rate()")),
        },
        units={"gone": "m^3"},
    )
    times = np.array([1.0, 3.0])
    solution = vj.solve(model, START, times)
    expected = {
        "G": [1.5, 2],
        "tiny": 1e-30 * np.exp(-times),
        "late": 1e-21 * times**10,
        "pulse": [0, 1e-3 * np.sqrt(np.pi)],
        "back": np.exp(20 * times * (times - 3)),
        "gone": START.moment(1) * -np.expm1(-np.array([1.25, 5])),
    }
    dataset = solution.to_xarray()
    for name, values in expected.items():
        np.testing.assert_allclose(dataset[name], values, rtol=1e-4, err_msg=name)
    assert dataset["gone"].units == "m^3"
    (line,) = vj.plots.variables(solution, "gone").axes[0].lines
    np.testing.assert_array_equal(line.get_ydata(), dataset["gone"])


@pytest.mark.study
def test_a_stiff_state_and_its_slope():
    def results(k):
        variables = {"k": k, "c": State(0.0, Formula("1e6 * (k - c)"))}
        solution = vj.solve(Process(vj.Removal(Formula("c")), variables), START, [1.0])
        return solution.moment(0)[0] / COUNTS.sum()

    np.testing.assert_allclose(
        jax.value_and_grad(results)(2.0), np.exp(-2) * np.array([1, -1]), 1e-4
    )


@pytest.mark.study
def test_a_long_log_is_followed():
    times = np.linspace(0, 1, 6001)
    values = np.random.default_rng(1).uniform(0, 2, len(times))
    solution = vj.solve(Process(vj.Removal(G), {"G": rates.Ramps(times, values)}), START, [1.0])
    expected = COUNTS.sum() * np.exp(-np.trapezoid(values, times))
    assert solution.moment(0)[0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.study
@pytest.mark.parametrize(
    ("mechanism", "error", "message"),
    [
        (vj.Removal(Formula("1.5 - G")), vj.InputError, "t = 1.* became negative"),
        (vj.Removal(Formula("x + 1.5 - G")), vj.InputError, "t = 1.* is negative"),
        (vj.Removal(Formula("sqrt(1.5 - G)")), vj.SolveError, "t = 1.* finite"),
        (vj.Breakage(1.0, fragments.Austin(Formula("G - 0.5"), 4.0, 5.0)), vj.InputError, "range"),
    ],
)
def test_a_formula_that_goes_wrong_on_the_way_stops_the_solve(mechanism, error, message):
    with pytest.raises(error, match=message):
        vj.solve(Process(mechanism, {"G": RAMP}), START, [2.0])


def test_a_jump_that_moves_is_reported_and_a_kink_is_not():
    def slope(text):
        def total(cut):
            return vj.vector_field(Process(vj.Removal(Formula(text)), {"cut": cut}), GRID)(
                0, COUNTS
            )

        return jax.grad(lambda cut: total(cut).sum())(2.0)

    assert slope("where(x > cut, x - cut, 0)") == pytest.approx(COUNTS[GRID.pivots > 2].sum())
    with pytest.warns(vj.VamjaxWarning, match="leaves that jump out"):
        slope("(x > cut) * cut")


@pytest.mark.study
def test_a_sweep_knows_variables_by_their_names():
    model = Process(vj.Removal(Formula("c")), {"k": 1.0, "c": State(1.0, Formula("-k * c"))})
    over = {"k": [1.0, 2.0], "c": [0.5, 3.0]}
    found = vj.sweep(model, START, [1.0], over, keep=["c", "M0"], gradient="c").isel(time=0)
    decay = np.exp(-found["k"])
    np.testing.assert_allclose(found["c_history"], decay * found["c"], rtol=1e-5)
    exposure = (1 - decay) * found["c"] / found["k"]
    np.testing.assert_allclose(found["M0"], COUNTS.sum() * np.exp(-exposure), rtol=1e-5)
    np.testing.assert_allclose(found["c_history_gradient"].sel(parameter="c")[:, 0], decay, 1e-5)


@pytest.mark.parametrize(
    ("rate", "variables", "message"),
    [
        ("kk * x", {"k": 1.0}, "Unknown name 'kk'. Did you mean 'k'"),
        ("D50", {}, "as in D50_volume"),
        ("a", {"a": Formula("2 * b"), "b": Formula("a")}, "circle: a → b → a"),
        ("volume_rate(sink)", {}, r"circle: volume_rate\(sink\) → volume_rate\(sink\)"),
        ("1", {"c": State(1.0, Formula("volume_rate(snik)"))}, "Did you mean 'sink'"),
        ("1", {"c": State(Formula("c"), Formula("1"))}, "circle: c → c"),
        ("1", {"c": State(1.0, Formula("x"))}, "nothing may depend on size"),
        ("y", {}, "the sizes are x, d"),
        ("M[1,0]", {}, "one order"),
        ("1", {"t": 1.0}, "t is the time"),
        ("1", {"k": "2 * x"}, "is text"),
        ("1", {"k": rates.Power(1.0)}, "must be a number"),
        ("1", {"k": np.nan}, "k must be finite"),
        ("1", {"k": [1.0, 2.0]}, "one number"),
        ("1", {"c": State(1.0, Formula("1"))}, "no f"),
        (
            "v0",
            {f"v{i}": Formula(f"v{i + 1} * v{i + 1}") for i in range(60)} | {"v60": 1.0},
            "Simplify",
        ),
        ("v0", {f"v{i}": Formula(f"v{i + 1}") for i in range(999)} | {"v999": 1.0}, "deep"),
    ],
)
def test_mistakes_are_named(rate, variables, message):
    with pytest.raises(vj.InputError, match=message):
        vj.vector_field(Process({"sink": vj.Removal(Formula(rate))}, variables), GRID)
