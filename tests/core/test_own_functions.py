"""A user's function means what it computes now, and a slip in it is named."""

import math
import types

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vamjax as vj
from vamjax._discretise.factors import traced_model
from vamjax._discretise.own_code import own_code

GRID = vj.Grid.geometric(1e-2, 10.0, cells=8)
START = vj.Distribution(GRID, np.eye(8)[4])
RATE, SETTINGS, TABLE = 1.0, types.SimpleNamespace(rate=1.0), np.ones(2)


def rate_found(model):
    return -float(vj.vector_field(model, GRID)(0.0, START.counts).sum())


@pytest.fixture
def compilations():
    seen = []

    def note(event, seconds, **_):
        seen.extend([event] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(note)
    yield seen
    jax.monitoring.unregister_event_duration_listener(note)


def by_global(x):
    return RATE + 0 * x


class Plain:
    def __call__(self, x):
        return SETTINGS.rate + 0 * x


class Module(eqx.Module):
    scale: float = 1.0

    def __call__(self, x):
        return self.scale * RATE + 0 * x


@pytest.mark.parametrize(
    "function",
    [
        by_global,
        lambda x: by_global(x),
        lambda x: SETTINGS.rate,
        lambda x: jnp.interp(x, jnp.array([0.0, 99.0]), TABLE),
        Plain(),
        Plain().__call__,
        Module(),
    ],
)
@given(st.floats(0.1, 10))
def test_a_changed_global_attribute_or_array_gives_the_new_answer(function, rate):
    globals()["RATE"] = SETTINGS.rate = TABLE[:] = rate
    assert rate_found(vj.Removal(function)) == pytest.approx(rate)


def test_a_changed_fast_path_and_density_give_the_new_answer():
    class Kernel(vj.kernels.AbstractKernel):
        def __call__(self, x, y):
            return rate + 0 * x

        def factors(self, x):
            return [(rate * x**0, x**0)]

    def density(x):
        return rate * jnp.exp(-3 * x)

    for rate in (1.0, 3.0):
        assert rate_found(vj.Aggregation(Kernel())) == pytest.approx(rate / 2)
        assert vj.Distribution.from_density(GRID, density).moment(0) == pytest.approx(rate / 3)


def with_jvp(factor):
    square = jax.custom_jvp(lambda a: a * a)
    square.defjvp(lambda a, da: (square(*a), factor * a[0] * da[0]))
    return square


def with_jvps(factor):
    square = jax.custom_jvp(jnp.square)
    square.defjvps(lambda da, _, a: factor * a * da)
    return square


def with_vjp(factor):
    square = jax.custom_vjp(lambda a: a * a)
    square.defvjp(lambda a: (a * a, a), lambda a, dy: (factor * a * dy,))
    return jax.jit(square)


@pytest.mark.parametrize("make", [with_jvp, with_jvps, with_vjp])
def test_a_changed_rule_gives_the_new_derivative_and_the_same_rule_is_not_compiled(
    make, compilations
):
    def lost(a, factor):
        model = vj.Removal(lambda x: make(factor)(a) + 0 * x)
        return -vj.vector_field(model, GRID)(0.0, START.counts).sum()

    assert [jax.grad(lost)(1.0, factor) for factor in (1.0, 2.0)] == [1, 2]
    compilations.clear()
    assert jax.grad(lost)(3.0, 2.0) == 6
    assert not compilations


def test_a_changed_rule_within_a_rule_gives_the_new_second_derivative():
    def lost(a, factor):
        cube = jax.custom_jvp(lambda a: a**3)
        cube.defjvp(lambda a, da: (a[0] ** 3, 3 * with_jvp(factor)(*a) * da[0]))
        return -vj.vector_field(vj.Removal(lambda x: cube(a) + 0 * x), GRID)(0, START.counts).sum()

    assert [jax.hessian(lost)(1.0, factor) for factor in (1.0, 2.0)] == [3, 6]


def test_a_changed_option_of_an_operation_or_attribute_of_a_library_is_seen(monkeypatch):
    def beyond(mode):
        return lambda x: jnp.ones(2).at[(x + 5).astype(int)].get(mode=mode, fill_value=3.0)

    def by_library(x):
        return np.my_rate + 0 * x

    assert [rate_found(vj.Removal(beyond(mode))) for mode in ("clip", "fill")] == [1, 3]
    for rate in 1.0, 2.0:
        monkeypatch.setattr(np, "my_rate", rate, raising=False)
        assert rate_found(vj.Removal(by_library)) == rate


def test_a_new_lambda_with_other_numbers_does_not_compile_again(compilations):
    def left(rate):
        model = vj.Removal(lambda x: rate + 0 * x, factor=lambda t, d: 2 * rate * t * d.moment(0))
        return np.asarray(vj.solve(model, START, [1.0]).counts).sum()

    assert left(1.0) == pytest.approx(1 / 2, rel=1e-5)
    compilations.clear()
    assert left(2.0) == pytest.approx(1 / 5, rel=1e-5)
    assert not compilations


def test_functions_that_differ_only_in_a_callback_are_told_apart():
    def through(function):
        shape = jax.ShapeDtypeStruct((), float)
        return lambda x: jax.pure_callback(function, shape, x, vmap_method="expand_dims")

    assert rate_found(vj.Removal(through(np.ones_like))) == 1
    assert rate_found(vj.Removal(through(np.zeros_like))) == 0


@pytest.mark.study
def test_fits_and_sweeps_see_a_changed_closure():
    times, power = np.array([1.0, 2.0, 3.0]), 1

    def factor(t):
        return scale

    def kept(solution):
        return scale * solution.moment(0) ** power

    data = vj.Summaries({"M0": np.exp(-times) * [1.001, 0.999, 1]}, times=times, basis="number")
    for scale in (1.0, 2.0):
        fit = vj.fit(
            vj.Removal(vj.Free(0.7), factor=factor),
            vj.Experiment(data, initial=START),
            check_grid=False,
        )
        assert fit.estimates["rate"] == pytest.approx(1 / scale, rel=1e-3)
        model = vj.Removal(1.0, factor=factor)
        swept = vj.sweep(model, START, [1.0], {"rate": [1.0]}, keep=[kept], progress=False)
        assert swept["kept"].item() == pytest.approx(scale * math.exp(-scale), rel=1e-5)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (vj.Removal(1.0, factor=lambda t: np.interp(t, [0, 1], [0, 1])), "factor is not .* JAX"),
        (vj.Removal(1.0, factor=lambda t: 1.0 if t < 1 else 0.0), "jnp.where in place of if"),
        (vj.Removal(1.0, factor=lambda t, d: d.grid.pivots), "one real number.*in the rate"),
        (vj.Removal(1.0, factor=lambda t, d: d.d50), "AttributeError.*d50"),
        (vj.Removal(1.0, factor=lambda: 1.0), "a function \\(t\\)"),
        (vj.Removal(lambda x: math.exp(-x)), "rate is not written in JAX"),
        (vj.Removal(lambda x: None), "not a NoneType"),
        (vj.Removal(lambda x: (x, x)), "not a tuple"),
        (vj.Growth(lambda x, t: x * t), "cannot be called with 1 argument.*goes in the factor"),
        ({"a": vj.Aggregation(lambda x, y: max(x, y))}, "a.kernel is not written in JAX"),
        (vj.Aggregation(vj.kernels.Sum(1.0) * (lambda x: x)), "multiplier cannot be called with 2"),
        (vj.Breakage(1.0, lambda x, y: jnp.ones(3) / y), "shape \\(3,\\)"),
    ],
)
def test_slips_are_named(model, cause):
    with pytest.raises(vj.InputError, match=cause):
        vj.solve(model, START, [1.0])


def test_a_derivative_by_a_sharp_cut_is_not_zero_in_silence():
    def lost(cut, shape):
        return vj.vector_field(vj.Removal(lambda x: shape(x, cut)), GRID)(0.0, START.counts).sum()

    with pytest.warns(vj.VamjaxWarning, match="sharp cut.*sigmoid"):
        jax.grad(lost)(0.2, lambda x, cut: jnp.where(x > cut**2, 1.0, 0.0))
    assert jax.grad(lost)(0.2, lambda x, cut: jnp.where(x > cut, x - cut, 0.0)) == 1


def test_no_built_in_model_is_traced_again_at_each_call():
    grid, beta = vj.Grid.uniform(0.0, 1.0, cells=4), vj.fragments.PowerLaw(0.0)
    for model in (vj.Aggregation(vj.kernels.Neural(1.0)), vj.Breakage(vj.rates.Neural(1.0), beta)):
        assert not own_code(traced_model(model, grid, vj.VAM()), grid, vj.VAM())
