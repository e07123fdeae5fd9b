"""No ordinary problem is silently wrong in value or slope, and nearly all are solved."""

import numpy as np
import pytest
from random_problems import BY_FIELD, FAMILIES, outcome

SEEDS = range(22)


def check(family, seeds):
    outcomes = {seed: outcome(family, seed) for seed in seeds}
    print(family, "at worst:", np.nanmax(list(outcomes.values()), axis=0))
    assert not {seed: found for seed, found in outcomes.items() if found.is_silently_off}
    assert sum(not found.status for found in outcomes.values()) >= 0.95 * len(seeds)


@pytest.mark.study
def test_a_few_clouds():
    check("cloud", SEEDS[:10])


def marks_of(family):
    """Three families, which hold most mechanisms between them, are run at every change."""
    is_kept = family in {"continuous mill", "crystalliser", "emulsion"}
    tier = pytest.mark.study if is_kept else pytest.mark.long
    return [tier, pytest.mark.optimised] if family == "flocs" else [tier]


@pytest.mark.parametrize("family", [pytest.param(name, marks=marks_of(name)) for name in FAMILIES])
def test_every_family(family):
    assert len(FAMILIES) * len(SEEDS) >= 300
    check(family, SEEDS)


SHORTFALLS = {
    "dust": "One draw in ten grinds everything into the first cell, and is rightly refused.",
    "debris": "Two draws in ten grind everything into the first cell, and are rightly refused.",
    "open flocs": "In one draw, errors of 1e-60 in the tail seed a gel, with a warning.",
}


@pytest.mark.long
@pytest.mark.optimised
@pytest.mark.parametrize(
    "family",
    [
        pytest.param(
            name, marks=pytest.mark.xfail(name in SHORTFALLS, reason=SHORTFALLS.get(name, ""))
        )
        for name in BY_FIELD
    ],
)
def test_the_kernels_of_every_field(family):
    check(family, SEEDS[:10])
