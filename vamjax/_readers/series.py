"""What a line of numbers looks like: a counter, a series of sizes, shares, a cumulative curve."""

import numpy as np

WHOLES = {"percent": 100.0, "fraction": 1.0}
ROUNDING = 0.01


def _known(numbers: np.ndarray) -> np.ndarray:
    return numbers[np.isfinite(numbers)]


def order(numbers: np.ndarray) -> float:
    """The share of steps that go the commoner way: 1 if sorted, a half if shuffled."""
    steps = np.sign(np.diff(_known(numbers)))
    return float(np.max([np.sum(steps > 0), np.sum(steps < 0)]) / (np.count_nonzero(steps) or 1))


def is_sorted(numbers: np.ndarray) -> bool:
    """Allowing for the step back at each new sample of a long table."""
    return order(numbers) > 0.66


def is_counter(numbers: np.ndarray) -> bool:
    """Whether the numbers count in ones, perhaps starting again for each sample."""
    known = _known(numbers)
    if len(known) < 3 or np.any(known % 1):
        return False
    steps = np.diff(known) * np.sign(known[1] - known[0])
    restarts = (steps < 0) & (known[1:] == known[0])
    return bool(np.all((steps == 1) | restarts) and np.mean(restarts) < 0.4)


def is_even(numbers: np.ndarray) -> bool:
    """Whether most steps are alike, as those of a clock are, even with jitter and pauses."""
    steps = np.diff(np.unique(_known(numbers)))
    return len(steps) > 1 and np.mean(np.abs(steps / np.median(steps) - 1) < 0.06) > 0.75


def is_geometric(numbers: np.ndarray) -> bool:
    """Whether the numbers grow by similar factors, as classes and sieves do."""
    sizes = np.unique(numbers[numbers > 0])
    if len(sizes) < 5 or is_even(sizes) or sizes[-1] < 3 * sizes[0]:
        return False
    steps = np.diff(np.log(sizes))
    return bool(np.mean(np.abs(np.log(steps / np.median(steps))) < 0.75) >= 0.75)


def are_edges(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether one line repeats the other a row later, as the two edges of classes do."""
    return bool(max(np.mean(one[1:] == other[:-1]), np.mean(one[:-1] == other[1:])) > 0.6)


def whole_of_sum(values: np.ndarray) -> np.ndarray:
    """For each row, 1 or 100 if that is its sum, and otherwise 0."""
    return _whole(np.nansum(values, axis=-1), 2 * ROUNDING)


def whole_of_curve(values: np.ndarray) -> np.ndarray:
    """For each row, 1 or 100 if it goes steadily to that and adds up to more; otherwise 0."""
    top = np.nanmax(values, axis=-1, initial=0)
    is_curve = is_monotone(values) & (np.nansum(values, axis=-1) > 1.2 * top)
    return np.where(is_curve, _whole(top, ROUNDING), 0)


def is_short_curve(values: np.ndarray) -> np.ndarray:
    """For each row, whether it rises as a cumulative curve does that stops short of 1 or 100."""
    last = values[:, -1] / np.where(values[:, -1] > 1, 100, 1)
    return is_monotone(values) & (values[:, 0] < values[:, -1]) & (last > 0.7) & (last <= 1)


def is_monotone(values: np.ndarray) -> np.ndarray:
    """For each row, whether it never falls or never rises."""
    falls = (values < np.fmax.accumulate(values, axis=-1)).any(axis=-1)
    rises = (values > np.fmin.accumulate(values, axis=-1)).any(axis=-1)
    return falls != rises


def _whole(totals: np.ndarray, tolerance: float) -> np.ndarray:
    near = [whole * (np.abs(totals / whole - 1) < tolerance) for whole in WHOLES.values()]
    return np.sum(near, axis=0)
