"""Put samples with different sieves on classes that they share, and lose none of their mass."""

import numpy as np

from .._core.errors import InputError
from .classes import Classes
from .page import check_size

_SAME_EDGE = 1e-4
_MOST_MERGED, _NOTABLY_MERGED = 0.5, 0.2


def on_common_classes(
    found: list[Classes], is_concentration: bool, where: str
) -> tuple[Classes, list[str]]:
    """All samples together, less the outer classes that none uses; and warnings."""
    first = found[0].edges
    are_as_many = all(len(own.edges) == len(first) for own in found)
    if are_as_many and all(np.allclose(own.edges, first, _SAME_EDGE, 0) for own in found):
        return _trimmed(Classes(first, np.vstack([own.amounts for own in found])), where), []
    found = [_trimmed(own, where) for own in found]
    edges = _common_edges(found, where)
    check_size(where, sum(len(own.amounts) for own in found), len(edges))
    merged = max(_merged_share(own, edges) for own in found)
    if merged > _MOST_MERGED:
        raise _too_different(where)
    note = (
        "The samples have different sieves. Beyond those that all of them cover, classes are "
        f"merged, with up to {merged:.1%} of a sample."
    )
    warnings = [f"{where}: {note} To keep that detail, read them separately."]
    warnings *= merged > _NOTABLY_MERGED
    if any(_is_split(own, edges) for own in found):
        warnings.append(
            f"{where}: the samples have different size classes, so some amounts are interpolated "
            "in log size. Look for a missing row or, to avoid this, read them separately."
        )
    amounts = np.vstack([_moved(own, edges, is_concentration) for own in found])
    return _trimmed(Classes(edges, amounts, note), where), warnings


def _too_different(where: str) -> InputError:
    return InputError(
        f"{where}: the samples have different size classes, with too little in common. Look for a "
        "missing row or a wrong unit, or read them separately."
    )


def _trimmed(classes: Classes, where: str) -> Classes:
    edges, amounts = classes.edges, classes.amounts
    if not np.any(amounts > 0):
        raise InputError(f"{where}: all the values are zero.")
    used = np.isfinite(amounts).any(axis=0)
    is_open = (edges[:-1] == 0) | np.isinf(edges[1:])
    used[is_open] = (amounts[:, is_open] > 0).any(axis=0)
    first, last = np.flatnonzero(used)[[0, -1]]
    return Classes(edges[first : last + 2], amounts[:, first : last + 1], classes.note)


def _common_edges(found: list[Classes], where: str) -> np.ndarray:
    """Every sample's edges, except inside another's open class, which cannot be divided."""
    finest = max((own.edges[1] for own in found if own.edges[0] == 0), default=0)
    coarsest = min((own.edges[-2] for own in found if np.isinf(own.edges[-1])), default=np.inf)
    edges = np.unique(np.concatenate([own.edges for own in found]))
    edges = edges[(edges >= finest / (1 + _SAME_EDGE)) & (edges <= coarsest * (1 + _SAME_EDGE))]
    edges = edges[np.append(True, edges[1:] > edges[:-1] * (1 + _SAME_EDGE))[: len(edges)]]
    spans = np.array([own.edges[[0, -1]] for own in found])
    if len(edges) < 2 or spans[:, 0].max() >= spans[:, 1].min():
        raise _too_different(where)
    return np.unique([0] * bool(finest) + list(edges) + [np.inf] * bool(coarsest < np.inf))


def _snapped(own: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """A sample's edges, with those that are common up to rounding made so exactly."""
    nearest = edges[np.searchsorted(edges * (1 + 2 * _SAME_EDGE), own).clip(max=len(edges) - 1)]
    return np.where(np.isclose(nearest, own, 2 * _SAME_EDGE, 0), nearest, own)


def _moved(own: Classes, edges: np.ndarray, is_concentration: bool) -> np.ndarray:
    old, new = (np.log(e.clip(1e-300, 1e300)) for e in (_snapped(own.edges, edges), edges))

    def moved(amounts: np.ndarray) -> np.ndarray:
        return np.maximum(np.diff(np.interp(new, old, np.append(0, amounts.cumsum()))), 0)

    amounts = np.array([moved(row) for row in np.nan_to_num(own.amounts)])
    amounts[np.array([moved(row) for row in np.isnan(own.amounts)]) > 0] = np.nan
    if is_concentration:  # shares make up a whole, but beyond its range a counter sees nothing
        amounts[:, (new[1:] <= old[0]) | (new[:-1] >= old[-1])] = np.nan
    return amounts


def _is_split(own: Classes, edges: np.ndarray) -> bool:
    """Whether an edge falls inside one of these classes that holds something."""
    old = _snapped(own.edges, edges)
    foreign = np.setdiff1d(edges[(edges > old[0]) & (edges < old[-1])], old)
    return bool(np.any(own.amounts[:, np.searchsorted(old, foreign) - 1] > 0))


def _merged_share(own: Classes, edges: np.ndarray) -> float:
    """The largest share of a sample that passes from closed classes into open ones."""
    lower, upper = _snapped(own.edges, edges)[:-1], _snapped(own.edges, edges)[1:]
    is_merged = (edges[0] == 0) & (lower > 0) & (upper <= edges[1])
    is_merged |= np.isinf(edges[-1]) & np.isfinite(upper) & (lower >= edges[-2])
    totals = np.nansum(own.amounts, axis=1)
    return float(np.max(np.nansum(own.amounts[:, is_merged], axis=1) / np.where(totals, totals, 1)))
