"""Ordinary problems are right in value and derivative, but for a few that are known to say not."""

import numpy as np
import pytest
from random_problems import BY_FIELD, EVERY, FAMILIES, outcome

from vamjax import Status

# By family and seed: the status that it ends with, or the warning that its wrong answer comes with.
KNOWN_FAILURES = {
    # Everything is ground into the first cell.
    ("dust", 0): Status.RUNAWAY,
    ("debris", 2): Status.RUNAWAY,
    ("debris", 6): Status.RUNAWAY,
    # Errors of 1e-60 in the tail seed a gel.
    ("open flocs", 5): "run away to the top of the grid",
    # A narrow feed on wide cells.
    ("Galerkin mill", 3): Status.NEGATIVE_COUNTS,
}
SEEDS = {name: 22 if name in FAMILIES else 10 for name in EVERY}
SEEDS_IN_CI = {
    "continuous mill": 22,
    "crystalliser": 22,
    "emulsion": 22,
    "cloud": 10,
    "solute": 10,
    "Galerkin mill": 5,
    "closed circuit": 5,
    "steady emulsion": 5,
    "steady circuit": 10,
}
OPTIMISED = {"crystalliser", "steady emulsion", "flocs", *BY_FIELD}


def cases(seeds, tier):
    return [
        pytest.param(name, count, marks=[tier, *[pytest.mark.optimised] * (name in OPTIMISED)])
        for name, count in seeds.items()
    ]


def is_as_expected(found, failure):
    if failure is None:
        return found.is_right
    if isinstance(failure, Status):
        return found.status == failure
    return not found.is_right and failure in found.warned


@pytest.mark.parametrize(
    ("family", "seeds"),
    cases(SEEDS_IN_CI, pytest.mark.study)
    + cases({k: n for k, n in SEEDS.items() if n > SEEDS_IN_CI.get(k, 0)}, pytest.mark.long),
)
def test_a_family(family, seeds):
    outcomes = [outcome(family, seed) for seed in range(seeds)]
    print(family, "at worst:", np.nanmax([(o.value, o.derivative) for o in outcomes], axis=0))
    assert not {
        seed: found
        for seed, found in enumerate(outcomes)
        if not is_as_expected(found, KNOWN_FAILURES.get((family, seed)))
    }
