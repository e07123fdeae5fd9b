"""The manual's kernel, mechanism and scheme, as a user's own package."""

import importlib
import re
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vamjax as vj
from vamjax import extend

MANUAL = (Path(__file__).parents[1] / "docs" / "extending.md").read_text("utf-8")
CHIP = vj.sphere_volume(20e-6)


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    """Its classes, installed with the entry point that the manual gives, but not yet imported."""
    code = "\n".join(re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL))
    classes = re.findall(r"^(?:import|from|@|class) ?.*\n(?:(?: .*)?\n)*", code, re.MULTILINE)
    folder = tmp_path_factory.mktemp("site")
    (folder / "wear.py").write_text("".join(classes), "utf-8")
    (about := folder / "wear-1.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: wear\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[vamjax.extensions]\nwear = wear\n")
    sys.path.insert(0, str(folder))
    vj._core.registry._load_extensions.cache_clear()
    yield
    sys.path.remove(str(folder))


@pytest.fixture
def wear(package):
    return importlib.import_module("wear")


@pytest.fixture(scope="module")
def start():
    grid = vj.Grid.geometric(vj.sphere_volume(10e-6), vj.sphere_volume(2e-3), cells=120)
    density = vj.densities.LogNormal(1e-3, 1.1, basis="volume", volume=0.1)
    return vj.Distribution.from_density(grid, density)


def worn(start, depth):
    """The volume in chips once every diameter has lost `depth`."""
    d = vj.sphere_diameter(start.grid.pivots)
    return start.counts @ (start.grid.pivots - vj.sphere_volume(jnp.maximum(d - depth, 0)))


def chips(solution):
    return solution.amount_below(vj.sphere_volume(50e-6), basis="volume")[-1]


@pytest.mark.study
def test_a_case_file_finds_an_installed_mechanism(package, cli, tmp_path, start):
    model = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[0]
    rest = """
        [grid]
        type = "geometric"
        lower = "10 um"
        upper = "2 mm"
        cells = 120
        [initial]
        type = "LogNormal"
        median_diameter = "1 mm"
        geometric_std = 1.1
        basis = "volume"
        volume = 0.1
        [time]
        times = ["1000 s"]
    """
    (tmp_path / "case.toml").write_text("version = 1\n" + model + rest)
    assert cli("run", "case.toml", "--out", "out")[0] == 0
    number = np.loadtxt(tmp_path / "out" / "summary.csv", delimiter=",", skiprows=1)[1]
    assert number == pytest.approx(float(worn(start, 1e-4)) / CHIP, rel=0.01)


@pytest.mark.parametrize(
    "scheme", [vj.VAM(), pytest.param(vj.FixedPivot(), marks=pytest.mark.study)]
)
def test_attrition_wears_diameters_down(wear, start, scheme):
    solution = vj.solve(wear.Attrition(1e-7, CHIP), start, [1000.0], scheme=scheme)
    assert chips(solution) == pytest.approx(float(worn(start, 1e-4)), rel=0.01)
    assert solution.moment(1)[0] == pytest.approx(float(start.moment(1)), rel=1e-9)


@pytest.mark.study
def test_attrition_is_swept_with_slopes(wear, start):
    speeds = np.array([5e-8, 1e-7])
    model = wear.Attrition(1e-7, CHIP)
    found = vj.sweep(model, start, [1000.0], {"speed": speeds}, keep=[chips], gradient="chips")
    exact = jax.vmap(jax.value_and_grad(lambda speed: worn(start, 1000 * speed)))(speeds)
    np.testing.assert_allclose(found["chips"], exact[0], rtol=0.01)
    np.testing.assert_allclose(found["chips_gradient"].squeeze(), exact[1], rtol=0.01)
    assert found["steps"].max() < 100  # though each particle sheds 30,000 chips


@pytest.mark.study
def test_attrition_is_fitted_saved_and_loaded(wear, start, tmp_path):
    times = np.array([300.0, 600.0, 900.0, 1200.0])
    numbers = [worn(start, 1e-7 * t) / CHIP for t in times]
    data = vj.Summaries({"M0": numbers}, times=times, basis="number")
    model = wear.Attrition(vj.Free(3e-7), CHIP)
    fit = vj.fit(model, vj.Experiment(data, initial=start), check_grid=False)
    assert fit.estimates["speed"] == pytest.approx(1e-7, rel=0.01)
    fit.save(tmp_path / "fit.json")
    loaded = vj.Fit.load(tmp_path / "fit.json").model
    assert (type(loaded), loaded.speed) == (wear.Attrition, fit.estimates["speed"])


def test_the_kernel_and_the_scheme_give_the_exact_rates(wear):
    grid = vj.Grid.uniform(0.5, 4.5, cells=4)
    field = vj.vector_field(vj.Aggregation(wear.Surface(1.0)), grid, scheme=wear.KeepVolume())
    np.testing.assert_allclose(field(0.0, [3.0, 0, 0, 0]), [-18, 9, 0, 0], atol=1e-12)


def test_a_built_in_mechanism_can_be_subclassed():
    class MyMill(vj.Breakage):
        pass

    grid, counts = vj.Grid.uniform(0, 1, cells=4), np.arange(4.0)
    own, built_in = (
        vj.vector_field(kind(2.0, vj.fragments.Parabolic()), grid)(0.0, counts)
        for kind in (MyMill, vj.Breakage)
    )
    np.testing.assert_array_equal(own, built_in)


class Leaking(extend.AbstractTerm):
    """Takes particles, and does not say so in the account."""

    def __call__(self, particles):
        return extend.Change(gone=SETTINGS["rate"] * particles)


class Leak(extend.AbstractMechanism):
    def term(self, cells):
        return Leaking()


SETTINGS = {}


def test_a_leak_is_reported_and_a_changed_global_is_felt():
    start = vj.Distribution(vj.Grid.uniform(0, 1, cells=2), [1.0, 1.0])
    for rate in (1.0, 2.0):
        SETTINGS["rate"] = rate
        with pytest.warns(vj.VamjaxWarning, match="no entry in the account"):
            assert vj.solve(Leak(), start, [1.0]).moment(0)[0] == pytest.approx(
                2 / np.e**rate, 1e-5
            )


def test_slips_are_named(wear):
    grid = vj.Grid.uniform(0, 1, cells=4)

    class Empty(extend.AbstractMechanism):
        pass

    class Flat(extend.AbstractScheme):
        def settle(self, cells, change):
            return cells.redistribute(change)[0]

    class Bare(extend.AbstractMechanism):
        rate: float

    with pytest.raises(vj.InputError, match=r"term\(cells\)"):
        vj.vector_field(Empty(), grid)
    with pytest.raises(vj.InputError, match="shape of the state"):
        vj.vector_field(vj.Removal(1.0), grid, scheme=Flat())
    with pytest.raises(vj.InputError, match=r"Bare\.rate"):
        extend.register("mechanisms")(Bare)
    with pytest.raises(vj.InputError, match="Breakage already"):
        extend.register("mechanisms", "Breakage")(Empty)
    with pytest.raises(vj.InputError, match="speed must be"):
        wear.Attrition(-1.0, CHIP)
    with pytest.raises(vj.InputError, match="2-D"):
        vj.vector_field(wear.Attrition(1.0, 0.1), vj.ProductGrid(grid, grid))


GRID = vj.Grid.uniform(0.5, 4.5, cells=4)
COUNTS = np.array([3.0, 1.0, 2.0, 0.5])


def rates(model):
    return vj.vector_field(model, GRID)(0.0, COUNTS)


def test_a_subclass_means_what_its_call_computes():
    class Capped(vj.kernels.Sum):
        def __call__(self, x, y):
            return jnp.minimum(super().__call__(x, y), 1.0)

    class Steep(vj.fragments.PowerLaw):
        def __call__(self, x, y):
            return 3 * x / y**2

    uniform = vj.fragments.PowerLaw(1.0)
    np.testing.assert_allclose(
        rates(vj.CollisionalBreakage(2 * Capped(1.0), Steep())),
        rates(vj.CollisionalBreakage(vj.kernels.Constant(2.0), uniform)),
        rtol=1e-9,
    )


def test_elements_may_include_the_mechanism_itself():
    class Leaky(vj.Growth):
        def elements(self):
            return [*super().elements(), vj.Removal(1.0)]

    np.testing.assert_allclose(
        rates(Leaky(1.0, factor=2.0)), 2 * rates(vj.Growth(1.0)) - 2 * COUNTS
    )


def test_own_classes_are_checked_as_built_in_ones_are():
    class Doubled(extend.AbstractKernel):
        def __call__(self, x, y):
            return 1.0 + 0 * x

        def factors(self, x):
            return [(2 + 0 * x, 1 + 0 * x)]

    class Wrapper(extend.AbstractTerm):
        inner: extend.AbstractTerm

        def __call__(self, particles):
            return self.inner(particles)

    class Wrapped(vj.Breakage):
        def term(self, cells):
            return Wrapper(super().term(cells))

    class Jumps(extend.AbstractMechanism):
        rate: extend.Rate = extend.parameter("1/s", at_least=0, family="rates")

        def term(self, cells):
            return vj.Removal(1.0).term(cells)

    class Silent(vj.Collisions):
        def term(self, cells):
            return super().term(cells)

    class Swapped(extend.AbstractParameters):
        def atoms(self, y):
            return [(y / 9, 9.0)]

    for model, message in [
        (vj.Aggregation(Doubled()), "factors do not give"),
        (Wrapped(1.0, lambda x, y: 1 / y), "does not conserve"),
        (Jumps(lambda x: 1 - x), "negative"),
        (Silent(vj.kernels.Sum(1.0), vj.fragments.Parabolic(), 0.5), "no term of its own"),
        (vj.Breakage(1.0, Swapped()), "larger than the parent"),
    ]:
        with pytest.raises(vj.InputError, match=message):
            rates(model)


def test_a_sharp_cut_in_a_term_is_reported():
    class Screen(extend.AbstractMechanism):
        cut: extend.Number = extend.parameter("m^3")

        def term(self, cells):
            return vj.Removal(lambda x: 1.0 * (x > self.cut)).term(cells)

    with pytest.warns(vj.VamjaxWarning, match="sharp cut"):
        jax.grad(lambda cut: rates(Screen(cut)).sum())(2.5)
