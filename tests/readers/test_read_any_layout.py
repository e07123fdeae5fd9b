"""A known distribution in random layouts is read rightly or asked about, and never misread."""

import collections

import numpy as np
import pytest
from made_up_exports import made_up_export

import vamjax as vj
from vamjax._readers.refusal import AmbiguousFile


def is_right(measurement, export):
    """Whether the samples, their basis, their times and their whole curves are those written."""
    if (len(measurement), measurement.basis) != (len(export.passing), export.truth["basis"]):
        return False
    if export.times is None and measurement.times is not None:
        return False
    if export.times is not None and not np.array_equal(measurement.times, export.times):
        return False
    logs = np.log(np.clip(measurement.diameter_edges, 1e-30, 1e30))
    curves = np.insert(measurement.fractions().cumsum(axis=1), 0, 0, axis=1)
    inner = np.log(export.edges[1:-1])
    found = [np.interp(inner, logs, curve) for curve in curves]
    return np.allclose(found, export.passing[:, 1:-1], rtol=0, atol=1e-3)


def true_answers(question, truth):
    """The choices that someone who knows the file could take, with their blanks filled in."""
    for choice in question.choices:
        hints = dict(choice.hints)
        for name, value in hints.items():
            if name in truth and str(value)[0] == "<" and truth[name] in value[1:-1].split("|"):
                hints[name] = truth[name]
        if all(truth.get(name, value) == value for name, value in hints.items()):
            yield hints


def outcome(seed, path):
    export = made_up_export(seed, path)
    try:
        readings, result = [vj.read(path)], "read"
    except AmbiguousFile as question:
        # A second question would be raised here, and fail the test.
        readings = [vj.read(path, **hints) for hints in true_answers(question, export.truth)]
        result = "asked" if readings else "refused"
    except vj.InputError:
        readings, result = [], "refused"
    is_misread = not all(is_right(reading, export) for reading in readings)
    return "misread" if is_misread else result, export.is_complete


@pytest.mark.parametrize("count", [80, pytest.param(2000, marks=pytest.mark.long)])
def test_none_is_misread_and_nine_in_ten_need_no_hint(tmp_path, count):
    seeds = collections.defaultdict(list)
    for seed in range(count):
        seeds[outcome(seed, tmp_path / "export")].append(seed)
    print({key: len(found) for key, found in seeds.items()})
    assert seeds["misread", True] + seeds["misread", False] == []
    for is_complete, wanted in ((True, "read"), (False, "asked")):
        total = sum(len(found) for key, found in seeds.items() if key[1] == is_complete)
        assert len(seeds[wanted, is_complete]) >= 0.9 * total > 0
