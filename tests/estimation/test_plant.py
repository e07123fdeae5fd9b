"""A mill that is known by its power, and the streams that leave it."""

import numpy as np
import pytest

import vamjax as vj

SHAPE = {"alpha": 0.8, "reference_diameter": 1e-3, "mu": 4e-3, "steepness": 2.5}


def test_specific_energy_is_austins_rate_times_power_over_hold_up():
    # 2 t/kWh in a mill of 900 kW that holds 30 t is 60 an hour.
    rate = vj.rates.SpecificEnergy(2 / 3600, **SHAPE, power=900e3, hold_up=30e3)
    millimetres = np.array([0.1, 1.0, 4.0, 20.0])
    expected = millimetres**0.8 / (1 + (millimetres / 4) ** 2.5) / 60
    np.testing.assert_allclose(rate(vj.sphere_volume(1e-3 * millimetres)), expected)


@pytest.mark.study
def test_the_streams_out_of_a_mill_and_a_classifier_are_those_of_a_balance_by_hand():
    """An open circuit is a stirred tank, whose outflow the partition curve splits."""
    grid = vj.Grid.geometric(*vj.sphere_volume(np.array([1e-5, 2e-3])), cells=12)
    feed = vj.Distribution(grid, np.eye(12)[-1])
    rate = vj.rates.SpecificEnergy(2 / 3600, **SHAPE, power=900e3, hold_up=30e3)
    mill = vj.Breakage(rate, vj.fragments.PowerLaw(0.0))
    partition = vj.partitions.Plitt(3e-4, 1.5, bypass=0.2)
    circuit = vj.Circuit(
        {
            "feed": vj.Feed(feed, 0.01, "mill"),
            "mill": vj.Zone(mill, 100.0, 1.0, "cyclone"),
            "cyclone": vj.Classifier(partition, "oversize", "product"),
            "oversize": vj.Outlet(),
            "product": vj.Outlet(),
        }
    )
    state = vj.steady_state(circuit, vj.Distribution(grid, np.zeros(12)))
    fed, ground = state.out_of("feed"), state.out_of("mill")
    empty = vj.Distribution(grid, np.zeros(12))
    tank = [mill, vj.Removal(0.01), vj.Inflow(feed, 0.01)]
    alone = vj.steady_state(tank, empty).counts
    np.testing.assert_allclose(ground.counts / fed.counts[-1], alone, rtol=1e-5)
    coarse, fine = state.out_of("cyclone.coarse"), state.out_of("cyclone.fine")
    np.testing.assert_allclose(coarse.counts + fine.counts, ground.counts, rtol=1e-9)
    np.testing.assert_allclose(coarse.counts / ground.counts, partition(grid.pivots), atol=0.02)
    np.testing.assert_allclose(state.into("product").counts, fine.counts)
    np.testing.assert_allclose(ground.flow, fed.flow, rtol=1e-4)
    with pytest.raises(vj.InputError, match=r"cyclone\.coarse"):
        state.out_of("cyclone")
