"""Drops, flocs and aerosols, against check values, limits and plain SciPy."""

import dataclasses

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants, integrate, optimize, special, stats

import vamjax as vj
from vamjax import fragments, kernels, rates
from vamjax._core.describe import build, describe
from vamjax._core.units import to_si
from vamjax.shapes import Fractal

WATER = (1.0, 0.072, 998.0)  # ε, σ and ρ
AIR = (298.0, 1.83e-5, 67e-9, 1000.0)
SOOT = Fractal(1.9, 20e-9, 1.3)
SIZES = np.geomspace(1e-27, 1e-3, 25)

KERNELS = [
    kernels.Brownian(*AIR[:2]),
    kernels.Fuchs(*AIR, hamaker_constant=6.4e-20),
    kernels.LaminarShear(5.0),
    kernels.TurbulentShear(0.1, 1e-6),
    kernels.DifferentialSettling(1600.0, 1e-3),
    kernels.Equipartition(1.0, 1e-18),
    kernels.CoulaloglouTavlarides(*WATER, 1e-3, volume_fraction=0.1, c3=0.05, c4=1.83e13),
    kernels.PrinceBlanch(*WATER, c1=0.356, film_ratio=1e4, shear_rate=3.0),
]
RATES = [
    rates.CoulaloglouTavlarides(*WATER, volume_fraction=0.1),
    rates.AlopaeusLaakkonen(*WATER, 1.2, 1e-3, c1=2.25),
    rates.LuoSvendsen(*WATER, 1e-6),
    rates.Kusters(0.1, 1e-6, 5e-6),
    rates.SphereWallLoss(*AIR, radius=1.0, eddy_coefficient=0.1),
    rates.BoxWallLoss(*AIR, length=1.0, width=2.0, height=3.0, eddy_coefficient=0.1),
    rates.BoundaryLayerWallLoss(
        *AIR, volume=2.0, wall_area=10.0, floor_area=1.5, thickness=0.06, exponent=0.25
    ),
]
LUO = fragments.LuoSvendsen(*WATER, 1e-6)


def each(parts):
    ids = [f"{type(part).__module__.split('.')[1]}.{type(part).__name__}" for part in parts]
    return pytest.mark.parametrize("part", parts, ids=ids)


def volume(diameter):
    return np.pi / 6 * diameter**3


def assert_close(value, expected, rtol=1e-10):
    np.testing.assert_allclose(value, expected, rtol=rtol)


def changed(part, **fields):
    return dataclasses.replace(part, **fields)


def everywhere(part):
    if isinstance(part, kernels.AbstractKernel):
        return part(SIZES[:, None], SIZES)
    if isinstance(part, fragments.LuoSvendsen):
        return SIZES * part(np.array([0, 1e-9, 0.5, 1, 2])[:, None] * SIZES, SIZES)
    return part(SIZES)


def test_coulaloglou_tavlarides_as_written_in_volumes():
    x, y, eps = 4e-11, 1e-11, 0.7
    barrier = 0.08 * 0.072 * 1.1**2 / (998 * eps ** (2 / 3) * x ** (5 / 9))
    rate = 0.4 * eps ** (1 / 3) * x ** (-2 / 9) / 1.1 * np.exp(-barrier)
    assert_close(changed(RATES[0], dissipation_rate=eps)(x), rate)
    h = np.cbrt(x * y) / (np.cbrt(x) + np.cbrt(y))
    meet = (x ** (2 / 3) + y ** (2 / 3)) * np.sqrt(x ** (2 / 9) + y ** (2 / 9)) / 1.1
    merge = np.exp(-1.83e13 * 1e-3 * 998 * eps * h**4 / (0.072**2 * 1.1**3))
    kernel = changed(KERNELS[6], dissipation_rate=eps)
    assert_close(kernel(x, y), 0.05 * eps ** (1 / 3) * meet * merge)
    published = 4.8 / x * np.exp(-4.5 * (2 * y / x - 1) ** 2)
    assert_close(fragments.CoulaloglouTavlarides()(y, x), published * 2 / 1.99989, 1e-5)


def test_alopaeus_laakkonen():
    assert_close(RATES[1](volume(4e-3)), 1.82117, 3e-6)
    z, c4 = 0.2, 18.25
    published = (1 + c4) * (2 + c4) * (3 + c4) * (4 + c4) / 6 * z**2 * (1 - z) ** c4
    assert_close(fragments.Beta(3.0, (4 + c4) / 3)(z, 1.0), published, 1e-6)


def luo_svendsen(f, d, eps=1.0):
    """Ω(f), in closed form."""
    b = 12 * 0.072 * (f ** (2 / 3) + np.expm1(2 / 3 * np.log1p(-f)))
    b /= 2.05 * 998 * eps ** (2 / 3) * d ** (5 / 3)
    top = b * (11.4 * (1e-18 / eps) ** 0.25 / d) ** (-11 / 3)
    a = np.array([8, 5, 2]) / 11
    terms = special.gamma(a) * b**-a * (special.gammaincc(a, b) - special.gammaincc(a, top))
    return 0.923 * np.cbrt(eps / d**2) * 3 / 11 * terms @ [1, 2, 1]


def test_luo_svendsen_check_values():
    y = volume(4e-3)
    assert_close(RATES[2](y), 10.545, 5e-5)
    halving = LUO(y / 2, y) * y * RATES[2](y)
    assert_close(halving / (0.923 * 4e-3 ** (-2 / 3)), 0.255478, 3e-6)
    assert_close(changed(RATES[2], volume_fraction=0.2)(y), 0.8 * 10.545, 5e-5)
    assert RATES[2](volume(3.6e-4)) == 0


@given(st.floats(-4, 4), st.floats(0.01, 3), st.floats(-9, -0.31))
def test_luo_svendsen_against_incomplete_gamma_functions(log_eps, log_size, log_share):
    eps, f = 10**log_eps, 10**log_share
    d = 11.4 * (1e-18 / eps) ** 0.25 * 10**log_size
    total = integrate.quad(
        lambda s: np.exp(s) * luo_svendsen(np.exp(s), d, eps), -60, np.log(0.5), epsabs=0, limit=99
    )[0]
    assert_close(changed(RATES[2], dissipation_rate=eps)(volume(d)), total, 1e-5)
    beta = changed(LUO, dissipation_rate=eps)(f * volume(d), volume(d)) * volume(d)
    assert float(beta) == pytest.approx(luo_svendsen(f, d, eps) / total, rel=1e-5, abs=1e-12)


@each([fragments.CoulaloglouTavlarides(), LUO])
def test_every_parent_makes_two_fragments_even_if_it_never_breaks(part):
    grid = vj.Grid.geometric(1e-40, 1e-4, cells=48)
    field = vj.vector_field(vj.Breakage(1.0, part), grid)
    change = np.array([field(0.0, row) for row in np.eye(48)[26:]])  # 17 decades of parents
    np.testing.assert_allclose(change @ grid.pivots / grid.pivots[26:], 0, atol=1e-12)
    assert_close(change.sum(axis=1), 1, 3e-3)


def test_prince_blanch():
    x, y = volume(2e-3), volume(4e-3)
    whole = KERNELS[7]
    turbulent = changed(whole, shear_rate=0.0, buoyancy=False)
    meetings = changed(turbulent, film_ratio=1.0)(x, y)
    assert_close(meetings, 8.15976e-6, 1e-6)
    assert_close(turbulent(x, y) / meetings, 0.336382, 2e-6)
    quarter_radius = changed(turbulent, film_ratio=1e4 ** (4 ** (-5 / 6)))
    assert_close(quarter_radius(x, y) / meetings, 0.709515, 2e-6)
    d = np.array([2e-3, 4e-3])
    rise = np.sqrt(2.14 * 0.072 / (998 * d) + 0.505 * constants.g * d)
    others = np.pi / 4 * 6e-3**2 * np.ptp(rise) + 3 * 6e-3**3 / 6
    assert_close(whole(x, y), (8.15976e-6 + others) * 0.336382, 3e-6)


def test_kusters_takes_the_collision_radius():
    radius = 2e-6 * 1000 ** (1 / 2.2)
    expected = np.sqrt(4 / (15 * np.pi) * 0.1 / 1e-6) * np.exp(-5e-6 / radius / 0.1)
    assert_close(changed(RATES[3], shape=Fractal(2.2, 4e-6))(1000 * volume(4e-6)), expected)


def moving(part, diffusivity, speed):
    """The rate for a particle without slip that diffuses and settles so."""
    d, energy = 1e-7, constants.k * 298
    viscosity = energy / (3 * np.pi * d * diffusivity)
    density = 18 * viscosity * speed / (constants.g * d**2)
    gas = changed(part, viscosity=viscosity, particle_density=density, mean_free_path=1e-25)
    return gas(volume(d))


def test_wall_loss_check_value():
    assert_close(moving(RATES[4], 6.8e-10, 8.6e-7), 1.57608e-5, 4e-6)


@pytest.mark.parametrize("v", [1e-14, 8.6e-7, 1e-4, 1.0])
def test_wall_loss_from_diffusion_to_settling(v):
    w = np.sqrt(0.1 * 6.8e-10)

    def deposition(up):  # onto a wall whose normal has this upward component
        return 2 * w / np.pi / special.exprel(-np.pi * v * up / (2 * w))

    edge = min(0.5, 30 * w / v)
    sphere = integrate.quad(deposition, -1, 1, points=[-edge, 0, edge], epsabs=0)[0] * 3 / 2
    box = (18 * deposition(0) + 2 * deposition(1) + 2 * deposition(-1)) / 6
    layer = (6.8e-10 * 10 / (0.06 * 6.8e-10**0.25) + v * 1.5) / 2
    assert_close([moving(part, 6.8e-10, v) for part in RATES[4:]], [sphere, box, layer], 1e-8)


def test_van_der_waals_enhances_each_limit():
    x = volume(np.array([10.0, 1e-11]))
    assert_close(KERNELS[1](x, x) / kernels.Fuchs(*AIR)(x, x), [1.245633, 2.266653], 1e-5)


def test_the_diameters_of_a_large_aggregate():
    x, outer = 1e4 * volume(20e-9), 20e-9 * 1.3e4 ** (1 / 1.9)
    drag = (-0.06483 * 1.9**2 + 0.6353 * 1.9 - 0.4898) * outer
    assert_close([SOOT.collision_diameter(x), SOOT.mobility_diameter(x)], [outer, drag])
    speed = 1800 * x / (3 * np.pi * drag)  # times g / μ
    assert_close(1000 * SOOT.aerodynamic_diameter(x, 1800.0) ** 2 / 18, speed)


@given(st.floats(1.05, 3), st.floats(0.5, 3))
def test_diameters_rise_without_jumps_and_enclose_the_solid(dimension, packing):
    shape, x = Fractal(dimension, 1e-7, packing), np.geomspace(1e-30, 1e-10, 400)
    outer, drag = shape.collision_diameter(x), shape.mobility_diameter(x)
    assert np.all((outer >= drag) & (drag >= vj.sphere_diameter(x)))
    for d in (outer, drag, shape.aerodynamic_diameter(x, 2000.0)):
        slopes = np.diff(np.log(d)) / np.diff(np.log(x))
        assert np.all((slopes > 0) & (slopes < 1))


def test_the_slope_by_the_dimension_is_right_for_spheres_too():
    slope = jax.grad(lambda dimension, x: Fractal(dimension, 1.0).collision_diameter(x))
    assert_close(slope(3.0, volume(10.0)), -10 * np.log(1000) / 9)
    assert slope(3.0, volume(0.1)) == 0


@each([*KERNELS, *RATES, LUO])
def test_dimension_3_is_a_sphere_and_all_slopes_are_finite(part):
    assert_close(everywhere(changed(part, shape=Fractal(3.0, 1e-7))), everywhere(part), 1e-7)
    open_part = jax.tree.map(np.asarray, changed(part, shape=SOOT))
    values = everywhere(open_part)
    assert np.all(np.isfinite(values) & (values >= 0))
    assert not np.allclose(values, everywhere(part), atol=0)
    slopes = jax.jit(jax.grad(lambda p: everywhere(p).sum()))(open_part)
    assert np.all(np.isfinite(jax.tree.leaves(slopes)))


def test_aggregates_touch_by_one_diameter_and_move_by_the_other():
    x = np.array([1e9, 1e10]) * volume(20e-9)
    reach, drag = SOOT.collision_diameter(x).sum(), np.array(SOOT.mobility_diameter(x))
    brownian, _, shear, _, settling, *_ = (changed(k, shape=SOOT)(*x) for k in KERNELS)
    diffusivity = constants.k * 298 / (3 * np.pi * 1.83e-5 * drag)
    assert_close(brownian, 2 * np.pi * reach * diffusivity.sum())
    assert_close(kernels.Fuchs(*AIR, shape=SOOT)(*x), brownian, 1e-3)
    assert_close(shear, 5 * reach**3 / 6)
    speeds = 1600 * constants.g * x / (3 * np.pi * 1e-3 * drag)
    assert_close(settling, np.pi / 4 * reach**2 * np.ptp(speeds))


@each([KERNELS[0], *KERNELS[2:4]])
def test_a_shape_keeps_the_fast_path(part):
    part = changed(part, shape=SOOT)
    assert_close(sum(np.outer(f, g) for f, g in part.factors(SIZES)), everywhere(part))


@pytest.mark.parametrize("shape", [2.0, "Fractal", vj.Formula("2"), np.cbrt, kernels.Sum(1.0)])
def test_only_a_shape_is_a_shape(shape):
    with pytest.raises(vj.InputError, match=r"vamjax\.shapes"):
        kernels.LaminarShear(1.0, shape=shape)


@each([*KERNELS, *RATES, LUO])
def test_files_hold_them_and_reports_show_their_formulas(part):
    def with_unit(value, domain, where):
        return to_si(f"{value} {domain.unit}", domain.unit) if domain.unit else value

    part, family = changed(part, shape=SOOT), type(part).__module__.split(".")[1]
    assert eqx.tree_equal(build(describe(part), family, with_unit, ""), part, rtol=1e-12)
    assert "equation" in vars(type(part))


@each([*KERNELS, *RATES])
def test_the_powers_that_let_a_formula_multiply_the_term(part):
    for field in dataclasses.fields(part):
        if power := field.metadata.get("power"):
            doubled = changed(part, **{field.name: 2 * getattr(part, field.name)})
            assert_close(everywhere(doubled), 2**power * everywhere(part))


@pytest.mark.study
def test_conditions_may_change_in_time():
    def model(eps, temperature, dimension):
        stirred = [changed(part, dissipation_rate=eps) for part in (*KERNELS[6:], *RATES[:4], LUO)]
        shape = Fractal(dimension, 1e-4)
        walls = [changed(part, temperature=temperature, shape=shape) for part in RATES[4:]]
        return [
            vj.Aggregation(stirred[0] + stirred[1]),
            vj.Breakage(stirred[4], stirred[6]),
            *(vj.Breakage(stirred[i], fragments.Parabolic()) for i in (2, 3, 5)),
            *map(vj.Removal, walls),
        ]

    ramp = {"s": rates.Ramps([0.0, 2.0], [1.0, 3.0])}
    process = vj.Process(model(*map(vj.Formula, ["s", "150 * s", "s + 0.5"])), variables=ramp)
    grid, counts = vj.Grid.geometric(1e-13, 1e-6, cells=12), np.geomspace(1e8, 1e2, 12)
    expected = vj.vector_field(model(2.0, 300.0, 2.5), grid)(1.0, counts)
    assert_close(vj.vector_field(process, grid)(1.0, counts), expected, 1e-8)


@pytest.mark.study
@pytest.mark.optimised
def test_the_stirred_tank_of_coulaloglou_and_tavlarides():
    conditions = [(phi, rpm) for phi in (0.05, 0.1, 0.15) for rpm in (220, 310)]
    measured = 1e-3 * np.array([0.329, 0.223, 0.371, 0.255, 0.404, 0.283])
    grid = vj.Grid.geometric(volume(3e-5), volume(1.2e-3), cells=80)
    shares = np.diff(stats.norm.cdf(np.asarray(grid.edges), 4e-11, 4e-12))

    def sauter_diameter(phi, rpm, c3):
        turbulence = ((rpm / 60) ** 3 * 0.1**2, 0.04282)
        rate = rates.CoulaloglouTavlarides(*turbulence, 972.0, volume_fraction=phi)
        kernel = kernels.CoulaloglouTavlarides(
            *turbulence, 1000.0, 0.89e-3, volume_fraction=phi, c3=c3, c4=1.83e13
        )
        feed = vj.Distribution(grid, phi * shares / (shares @ grid.pivots))
        tank = [
            vj.Breakage(rate, fragments.CoulaloglouTavlarides()),
            vj.Aggregation(kernel),
            vj.Inflow(feed, rate=1 / 600),
            vj.Removal(1 / 600),
        ]
        steady = vj.solve(tank, feed, [20.0])  # the sizes settle in seconds
        return np.cbrt(6 / np.pi) * (steady.moment(1) / steady.moment(2 / 3))[0]

    def errors(log_c3):
        c3 = np.exp(log_c3[0])
        return np.array([sauter_diameter(*one, c3) for one in conditions]) / measured - 1

    best = optimize.least_squares(errors, [np.log(0.02)], diff_step=1e-2, xtol=1e-2)
    assert np.abs(best.fun).max() < 0.05


def test_a_stirrer_may_be_off():
    x = volume(np.array([1e-5, 1e-3, 1e-2]))
    for rate in RATES[:4]:
        assert np.all(changed(rate, dissipation_rate=0.0)(x) < 1e-9)
    grid = vj.Grid.geometric(volume(2e-5), volume(1e-2), cells=12)
    calm = [
        vj.Breakage(changed(RATES[2], dissipation_rate=0.0), changed(LUO, dissipation_rate=0.0))
    ]
    start = vj.Distribution.monodisperse(grid, volume(3e-3))
    assert_close(vj.solve(calm, start, [10.0]).counts[0], start.counts)
    assert np.all(changed(KERNELS[6], dissipation_rate=0.0)(x, x) < 1e-9 * x ** (7 / 9))


def test_a_table_in_place_of_a_number_is_sent_to_the_variables():
    with pytest.raises(vj.InputError, match=r"dissipation_rate is a number.*Formula"):
        vj.rates.Kusters(vj.rates.Steps([0.0, 1.0], [1.0, 2.0]), 1e-6, 1e-6)


def test_aggregates_do_not_fall_as_raindrops():
    with pytest.raises(vj.InputError, match="Give a velocity"):
        kernels.Ballistic(shape=SOOT)
