"""From a block's cells to class edges and the amount in each class."""

import dataclasses

import numpy as np

from .._core.errors import InputError
from .._core.sizes import volume_power
from . import series
from .block import Block
from .cells import CellArray
from .hints import ask
from .meaning import PLACES, Meaning
from .questions import Question
from .series import ROUNDING
from .sizes import diameters

CLASSES_PER_DOUBLING = 16  # for lists of single particles
_OPEN_RATIO = 100  # a last class this wide stands for "and above"
_FAR_FROM_WHOLE = 0.05
_MOST_ZEROS = 0.05  # as a share of a list of particles


@dataclasses.dataclass(frozen=True)
class Classes:
    """Edges in m, a row of amounts in the file's unit for each sample, and how sizes were taken."""

    edges: np.ndarray
    amounts: np.ndarray
    note: str = ""
    warning: str = ""


def classes_of(block: Block, meaning: Meaning) -> list[Classes]:
    """The classes of a block's samples, from fine to coarse.

    Samples have classes of their own if their cumulative curves skip different sizes.
    """
    assert block.values is not None
    sizes = _both_ends(block, meaning)
    order = np.argsort(sizes[:, 0], kind="stable")
    _check_notations(block.sizes, sizes[:, 0])
    sizes, size_cells, cells = sizes[order], block.sizes[order], block.values[:, order]
    size_cells.refuse(
        np.append(False, sizes[1:, 0] == sizes[:-1, 0]),
        f"repeats a size. Remove it or, if this is another sample, give {ask('time_column')} "
        f"or {ask('sample_column')}.",
    )
    values = cells.amounts() * (1 if block.scale is None else block.scale[:, None])
    is_empty = np.isnan(values).all(axis=1)
    if is_empty.any():
        raise InputError(f"{block.where(is_empty.argmax())}: this sample has no values.")
    edges = None if np.isnan(sizes[:, 1]).all() else _joined(sizes, size_cells)
    taken, warning = "both edges of each class", ""
    if meaning.value_form.startswith("cumulative"):
        found = _from_curves(sizes[:, 0], edges, cells, meaning)
        taken = "the points of the cumulative curve" if edges is None else taken
    else:
        if edges is None:
            at = _place(sizes[:, 0], values, size_cells, meaning)
            edges, values = _around(sizes[:, 0], values, at, size_cells, meaning)
            taken = f"the {PLACES[at]} of the classes"
        widths = _widths(edges, meaning)
        if np.any(np.isnan(widths) & (values > 0)):
            warning = (
                f"{cells.where()}: a density says nothing of a class that is open or starts at 0, "
                "so its value is left out. Check size_at and value_form."
            )
        found = [(edges, values * widths)]
        _check_whole(found[0][1], cells, meaning)
    return [Classes(*pair, f"Sizes are {meaning.scale}: {taken}.", warning) for pair in found]


def _check_notations(cells: CellArray, sizes: np.ndarray) -> None:
    """Beside named sieves, bare numbers that break the order are not in the heading's unit."""
    is_named = cells.is_word & (sizes > 0)
    if is_named.any() and series.order(sizes[sizes > 0]) < 1:
        problem = 'is out of order among the sieves. Write it with its unit, or like "No. 40".'
        cells.refuse(cells.is_number & (cells.units == "") & (sizes > 0), problem)


def _both_ends(block: Block, meaning: Meaning) -> np.ndarray:
    """For each class its lower and upper edge, or its one size and NaN."""
    sizes = diameters(block.sizes, meaning.scale)
    if block.other_edges is not None:
        sizes[:, 1] = _other_edges(block.other_edges, sizes[:, 0], meaning)
    single = np.isnan(sizes[:, 1])
    # Among apertures, "< 45" is the pan and "> 2000" a sieve like the others.
    if not np.any(~single & (sizes[:, 0] > 0) & np.isfinite(sizes[:, 1])):
        is_top = np.isinf(sizes[:, 1])
        are_limits = not single.any() and not is_top.any()  # every size has its "<"
        is_repeated = np.isin(sizes[is_top, 0], sizes[~is_top, 0]).any()
        if meaning.size_at == "upper" or is_repeated or are_limits:
            sizes[:, 0] = np.where(single, sizes[:, 0], sizes[:, 1])
        sizes[:, 1] = np.nan
    elif single.any():
        block.sizes.refuse(single & (sizes[:, 0] > 0), "is one size among ranges. Give both ends.")
        sizes[single, 1] = sizes[~single].min()
    return np.sort(sizes, axis=1)


def _other_edges(cells: CellArray, first: np.ndarray, meaning: Meaning) -> np.ndarray:
    """A second column of edges, in which the outermost class may be left open."""
    is_open = np.isin(cells.text, ["", "-", "inf", "Inf", "∞"])
    edges = np.full(len(first), np.nan)
    edges[~is_open] = diameters(cells[~is_open], meaning.scale)[:, 0]
    edges[is_open & (first == first.max())] = np.inf
    edges[is_open & (first == first.min()) & (first > 0)] = 0
    return edges


def _joined(sizes: np.ndarray, cells: CellArray) -> np.ndarray:
    lower, upper = sizes.T
    apart = ~np.isclose(lower[1:], upper[:-1], rtol=ROUNDING, atol=0)
    cells.refuse(np.append(False, apart), "does not start where the class before it ends.")
    cells.refuse(lower == upper, "starts a class of no width.")
    return np.append(lower, np.inf if upper[-1] > _OPEN_RATIO * lower[-1] else upper[-1])


def _place(sizes: np.ndarray, values: np.ndarray, cells: CellArray, meaning: Meaning) -> str:
    """Where each size lies in its class. Half a class off is a plausible, wrong answer."""
    if meaning.size_at:
        return meaning.size_at
    if np.isinf(sizes[-1]):
        return "upper"
    if sizes[0] == 0 and np.isfinite(values[:, 0]).any():
        return "lower"
    if meaning.value_form != "per_class":
        return "midpoint"  # a density belongs to the size beside it
    doubt = f"{cells.where()}: the file does not say where in its class each size lies"
    raise Question.about("size_at", PLACES, doubt)


def _around(
    sizes: np.ndarray, values: np.ndarray, at: str, cells: CellArray, meaning: Meaning
) -> tuple[np.ndarray, np.ndarray]:
    """Edges and values, given one size for each class."""
    if at != "lower" and sizes[0] == 0:
        is_filled = (sizes == 0) & (values > 0).any(axis=0)
        cells.refuse(is_filled, f"cannot be among {PLACES[at]}. Check size_at.")
        sizes, values, cells = sizes[1:], values[:, 1:], cells[1:]
    if at != "upper":
        cells.refuse(np.isinf(sizes), f"cannot be among {PLACES[at]}. Check size_at.")
    if len(sizes) < 2:
        raise InputError(f"{cells.where()}: a sample needs more sizes than this.")
    if at == "midpoint":
        return _between(sizes), values
    is_density = meaning.value_form != "per_class"  # which needs a class of finite width
    if at == "upper":
        return np.append(sizes[0] ** 2 / sizes[1] if is_density else 0, sizes), values
    is_closed = is_density and sizes[-2] > 0
    return np.append(sizes, sizes[-1] ** 2 / sizes[-2] if is_closed else np.inf), values


def _between(midpoints: np.ndarray) -> np.ndarray:
    steps, logs = np.diff(midpoints), np.log(midpoints)
    if np.allclose(steps, steps[0], rtol=1e-6, atol=0):
        edges = np.append(midpoints - steps[0] / 2, midpoints[-1] + steps[0] / 2)
        return np.where(edges > 1e-6 * steps[0], edges, 0)
    # Rounded midpoints of a geometric series would make neighbouring widths differ by a tenth.
    index = np.arange(len(logs))
    slope, start = np.polyfit(index, logs, 1)
    if np.abs(start + slope * index - logs).max() < min(ROUNDING, slope / 4):
        return np.exp(start + slope * (np.arange(len(logs) + 1) - 0.5))
    inner = (logs[1:] + logs[:-1]) / 2
    return np.exp([2 * logs[0] - inner[0], *inner, 2 * logs[-1] - inner[-1]])


def _widths(edges: np.ndarray, meaning: Meaning) -> np.ndarray | float:
    """What turns a density into amounts. A class without a finite width counts as missing."""
    if meaning.value_form == "per_class":
        return 1.0
    with np.errstate(divide="ignore"):
        if meaning.value_form == "per_size":
            widths = np.diff(meaning.scale.sizes(edges, meaning.per_length))
        else:
            sizes = edges if meaning.scale.is_coded else meaning.scale.sizes(edges)
            log = np.log10 if meaning.value_form == "per_log10" else np.log
            widths = np.diff(log(sizes))
    return np.where(np.isfinite(widths), widths, np.nan)


def _check_whole(amounts: np.ndarray, cells: CellArray, meaning: Meaning) -> None:
    if not meaning.whole:
        return
    totals = np.nansum(amounts, axis=1)
    excess, has_gaps = totals / meaning.whole - 1, np.isnan(amounts[:, 1:-1]).any(axis=1)
    is_far = (excess > _FAR_FROM_WHOLE) | ((excess < -_FAR_FROM_WHOLE) & ~has_gaps)
    if is_far.any():
        k = is_far.argmax()
        raise InputError(
            f"{cells[k].where()}: the classes add up to {totals[k]:.4g}, far from "
            f"{meaning.whole:g}. Look for a wrong or missing row, or give {ask('value_form')}, or "
            'value_unit "relative" to accept any total.'
        )


def _from_curves(
    sizes: np.ndarray, edges: np.ndarray | None, cells: CellArray, meaning: Meaning
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The classes of cumulative curves, with what lies beyond their ends."""
    passing = meaning.value_form == "cumulative_passing"
    if edges is not None:
        sizes = edges[1:] if passing else edges[:-1]
    below, wholes = _amounts_below(cells, meaning)
    if sizes[0] == 0:  # nothing is finer than the pan
        cells[:, 0].refuse(below[:, 0] > ROUNDING * wholes, "leaves an amount below size 0.")
    inner = (sizes > 0) & np.isfinite(sizes)
    known = np.isfinite(below) & inner
    alike = [slice(None)] if (known == known[0]).all() else [[k] for k in range(len(known))]
    found = []
    for samples in alike:
        points = known[samples][0]
        own = np.concatenate([[0], sizes[points], [np.inf]])
        if edges is not None and points[0 if passing else -1]:
            own[0 if passing else -1] = edges[0 if passing else -1]
        amounts = np.diff(below[samples][:, points], prepend=0, append=wholes[samples, None])
        found.append((own, np.maximum(amounts, 0)))
    return found


def _amounts_below(cells: CellArray, meaning: Meaning) -> tuple[np.ndarray, np.ndarray]:
    """For each sample, the amount below each size, and the whole."""
    values, passing = cells.numbers, meaning.value_form == "cumulative_passing"
    tops = np.nanmax(values, axis=1)
    rising = values if passing else -values
    cells.refuse(
        rising < np.fmax.accumulate(rising, axis=1) - 1e-9 * tops[:, None],
        f"makes the cumulative curve {'fall' if passing else 'rise'} with size. Correct it, or "
        f"give {ask('value_form')}.",
    )
    units = ("percent", "fraction", "relative")
    if not meaning.value_unit and not np.isclose(tops[:, None], [1, 100], ROUNDING).any(1).all():
        doubt = f"{cells.where()}: the cumulative curve ends at {tops.min():g}, of an unknown whole"
        raise Question.about("value_unit", units, doubt, needs_proof=True)
    wholes = np.full_like(tops, meaning.whole) if meaning.whole else tops
    is_far = (tops < 0.5 * wholes) | (tops > (1 + ROUNDING) * wholes)
    cells.refuse(
        is_far[:, None] & (values == tops[:, None]),
        f"ends the cumulative curve far from {wholes[0]:g}. Correct it, or give the hint "
        'value_unit ("percent", "fraction" or "relative").',
    )
    wholes = np.maximum(wholes, tops)
    return values if passing else wholes[:, None] - values, wholes


def count_particles(blocks: list[Block], meanings: list[Meaning]) -> list[Classes]:
    """Lists of single particles, counted into classes that they share."""
    lists = [diameters(b.sizes, m.scale)[:, 0] for b, m in zip(blocks, meanings, strict=True)]
    warnings = list(map(_of_zeros, blocks, lists))
    lists = [sizes[sizes > 0] for sizes in lists]
    steps = [np.floor(np.log2(sizes * 1e6) * CLASSES_PER_DOUBLING).astype(int) for sizes in lists]
    low, high = min(map(np.min, steps)), max(map(np.max, steps))
    edges = 1e-6 * 2.0 ** (np.arange(low, high + 2) / CLASSES_PER_DOUBLING)
    found = []
    for step, sizes, meaning, warning in zip(steps, lists, meanings, warnings, strict=True):
        weights = sizes ** (3 * volume_power(meaning.basis))
        amounts = np.bincount(step - low, weights, high - low + 1)
        note = (
            f"Sizes are single particles' {meaning.scale}. They are summed by {meaning.basis} in "
            f"{CLASSES_PER_DOUBLING} classes for each doubling of diameter."
        )
        found.append(Classes(edges, amounts[None], note, warning))
    return found


def _of_zeros(block: Block, sizes: np.ndarray) -> str:
    """A warning of the few particles that were too small to measure. Many zeros are an error."""
    is_zero = sizes == 0
    if is_zero.mean() > _MOST_ZEROS:
        block.sizes.refuse(is_zero, "is not the size of a particle. Remove it and those like it.")
    if not is_zero.any():
        return ""
    return (
        f"{block.sizes[is_zero][:1].where()}: a particle of size 0 is left out "
        f"({is_zero.sum()} of {len(sizes)} in this sample)."
    )
