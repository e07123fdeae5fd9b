"""Unknowns that stand in for each other, and the combination of them that the data do fix."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .problem import Point
from .uncertainty import Uncertainty
from .unknowns import Unknowns

_WEAK = 0.01  # an eigenvalue of the scaled JᵀJ; for a pair, 1 less their correlation
_LOOSE = 0.2  # a coordinate with a smaller error is known well enough all the same


class Confounded(NamedTuple):
    members: np.ndarray
    combination: str  # empty if even that is loose


def confounded(
    unknowns: Unknowns, point: Point, uncertainty: Uncertainty, among: np.ndarray
) -> Iterator[Confounded]:
    norms = np.linalg.norm(point.jacobian, axis=0)
    indices = np.flatnonzero(among & (norms > 1e-10 * norms.max()))
    columns, groups = point.jacobian[:, indices] / norms[indices], list[set[int]]()
    strengths, directions = np.linalg.eigh(columns.T @ columns)
    for direction in directions.T[strengths < _WEAK]:
        new = indices[np.abs(direction) > 0.25 * np.abs(direction).max()]
        if len(new) > 1 and uncertainty.errors[new].max() > _LOOSE:  # overlapping groups are one
            joined = set(new).union(*(group for group in groups if group & set(new)))
            groups = [group for group in groups if not group & joined] + [joined]
    for members in (np.array(sorted(group)) for group in groups):
        yield Confounded(members, _determined(unknowns, point, uncertainty, members))


def _determined(
    unknowns: Unknowns, point: Point, uncertainty: Uncertainty, members: np.ndarray
) -> str:
    """The first member, corrected for all that the others do in its likeness."""
    values, slopes = unknowns.values(point.z), unknowns.slopes(point.z)
    is_log = (unknowns.lower >= 0) & (
        unknowns.is_magnitude | (unknowns.upper == np.inf) & (unknowns.lower == 0)
    )
    members = members[np.lexsort((~is_log[members], ~unknowns.is_magnitude[members]))]
    columns, lead = point.jacobian[:, members], members[0]
    weights = columns[:, 0] @ columns / (columns[:, 0] @ columns[:, 0])
    per_coordinate = np.where(is_log, slopes / np.where(is_log, values, 1), slopes)[members]
    covariance = uncertainty.covariance[np.ix_(members, members)]
    error = abs(per_coordinate[0]) * np.sqrt(max(weights @ covariance @ weights, 0))
    is_loose = error > 0.5 * abs(per_coordinate[0])

    words = unknowns.labels[lead]
    for i, weight in zip(
        members[1:], (weights * per_coordinate[0] / per_coordinate)[1:], strict=True
    ):
        name = unknowns.labels[i]
        if is_log[lead]:
            words += f" × {name}^{weight:.3g}" if is_log[i] else f" × exp({weight:.3g} {name})"
        else:
            words += (
                f" {'+-'[int(weight < 0)]} {abs(weight):.3g} {f'ln({name})' if is_log[i] else name}"
            )
    amount = f"{100 * error:.2g}%" if is_log[lead] else f"{error:.2g}"
    return f"{words.replace('^1 ', ' ').removesuffix('^1')}, to ± {amount}" * (not is_loose)
