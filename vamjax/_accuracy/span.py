"""The range of sizes that a problem needs, from runs on coarse grids."""

import dataclasses
from typing import NamedTuple

import numpy as np

from .._core.errors import InputError, SolveError
from .._core.parameters import at_start
from .._core.status import Status
from .._core.trees import is_numeric
from .._discretise.schemes import AbstractScheme, for_any_edges
from .._model.mechanisms import Nucleation
from .._model.model import Model, grows, mechanisms, piles_up
from .._population.grids import Grid
from .._results.base import diagnostics_of, products_of
from .._results.diagnostics import AT_THE_TOP
from .._solve.diagnose import explain
from .._solve.entry import checked_times
from .._solve.steady.entry import Result
from .edges import Span, has_growth
from .regridding import populations_on, single_size
from .runs import Runs

SURVEYED_CELLS = 64
_EVERY_SIZE = 1e-36, 1e12, 480
_UNKNOWN = 1e-27, 1e3  # from a molecule up, if nothing gives a size
_STRIDE = 1e4  # by which a range that proves short is widened
_DEEPEST = 1e-24  # of the size below which a tenth of the volume lies
_BELOW_THE_KNEE = 0.5  # of the number, at most
_TRIES = 14


class _Tails(NamedTuple):
    """For each edge but the first, the largest share of any population that lies beyond it."""

    edges: np.ndarray
    number_below: np.ndarray
    volume_below: np.ndarray
    square_above: np.ndarray  # of the second moment

    @classmethod
    def of(cls, grid: Grid, counts: np.ndarray, is_read: np.ndarray | bool = True) -> "_Tails":
        """A population that is not read counts only as much as it holds, beside the largest."""
        x = np.asarray(grid.pivots)
        counts = np.maximum(np.nan_to_num(counts).reshape(-1, len(x)), 0)

        def shares(order: int) -> np.ndarray:
            amounts = counts * x**order
            totals = amounts.sum(axis=1)
            whole = np.where(is_read, np.maximum(totals, 1e-12 * totals.max()), totals.max())
            return amounts / np.where(whole > 0, whole, 1)[:, None]

        above = np.pad(shares(2)[:, :0:-1].cumsum(axis=1)[:, ::-1], [(0, 0), (0, 1)])
        tails = shares(0).cumsum(axis=1), shares(1).cumsum(axis=1), above
        return cls(np.asarray(grid.edges[1:]), *(tail.max(axis=0) for tail in tails))

    def lower(self, below: np.ndarray, limit: float) -> float | None:
        return self.edges[below <= limit][-1] if below[0] <= limit else None

    def upper(self, limit: float) -> float:
        return self.edges[self.square_above <= limit][0]


def needed_span(runs: Runs, scheme: AbstractScheme, tolerance: float) -> Span:
    """So that the first cell holds little, and little of the second moment nears the top."""
    model, scheme = runs.model, for_any_edges(scheme, SURVEYED_CELLS)
    least = span = _given_span(runs, tolerance)
    runs, is_read = _watched_throughout(runs)
    # Fragments lose their number in the first cell. Other particles only have a rough size there.
    limit = tolerance / 3 if piles_up(model) else tolerance**0.5 / 30
    limit = _BELOW_THE_KNEE / 10 if has_growth(model) else limit
    first_share, trims = np.inf, 0
    span = span or Span(*_UNKNOWN)
    for _ in range(_TRIES):
        grid = span.grid(SURVEYED_CELLS)
        result = runs.on(grid, scheme=scheme, throw=False, rtol=1e-4)
        if not result.ok:
            span = _after_failure(span, result)
            continue
        counts = [np.asarray(product.counts) for product in products_of(result)]
        tails = _Tails.of(grid, np.stack(counts), np.tile(is_read, len(counts)))
        if not tails.volume_below.any():
            return span
        lower, upper = tails.lower(tails.volume_below, limit), span.upper
        by_number = tails.lower(tails.number_below, limit) if span.counts_all else lower
        if by_number is None and lower is not None:
            is_deep = span.lower < _DEEPEST * (tails.lower(tails.volume_below, 0.1) or 0)
            if is_deep or tails.number_below[0] > 0.7 * first_share:
                span, by_number = span._replace(counts_all=False), lower
            first_share = tails.number_below[0]
        lower = (
            span.lower / _STRIDE if lower is None or by_number is None else min(lower, by_number)
        )
        if grows(model) or least is None:
            leaks = np.nanmax(np.asarray(diagnostics_of(result))[AT_THE_TOP]) > tolerance / 100
            upper = tails.upper(tolerance / 100)
            upper = span.upper * _STRIDE**0.5 if leaks or upper >= tails.edges[-2] else 2 * upper
            upper = max(upper, least.upper if least else 0)
        is_enough = lower >= span.lower and upper <= 2 * span.upper
        shrinks = np.log(upper / lower) < 0.6 * np.log(span.upper / span.lower)
        span = span._replace(
            lower=min(lower, upper / 8, least.lower if least else lower), upper=upper
        )
        if is_enough and (not shrinks or (trims := trims + 1) > 2):
            knee = tails.lower(tails.number_below, _BELOW_THE_KNEE) or span.lower
            return span._replace(knee=knee) if has_growth(model) else span
    raise SolveError(
        f"No range of sizes holds this population: from {span.lower:.1e} to {span.upper:.1e} in "
        "volume it still reaches an end. Particles that reach the top gel or grow without limit, "
        "and those that reach the bottom shatter. Stop earlier, or give a grid yourself."
    )


def _watched_throughout(runs: Runs) -> tuple[Runs, np.ndarray]:
    """With times in between, when particles may pass through other sizes; and which were asked."""
    if isinstance(runs.times, str):
        return runs, np.ones(1, dtype=bool)
    t0 = runs.options.get("t0", 0.0)
    asked = np.asarray(checked_times(runs.times, t0))
    if np.any(np.diff(asked, prepend=t0) < 0):
        raise InputError(Status.BAD_TIMES.message)
    between = t0 + (asked[-1] - t0) * np.linspace(0, 1, 32, endpoint=False) ** 2
    order = np.argsort(np.append(asked, between))
    return dataclasses.replace(runs, times=np.append(asked, between)[order]), order < len(asked)


def _after_failure(span: Span, result: Result) -> Span:
    status = Status(int(result.status))
    if status == Status.RUNAWAY:
        return span._replace(lower=span.lower / _STRIDE)
    if status in (Status.GELS, Status.BAD_PARAMETER) and span.upper < _EVERY_SIZE[1]:
        return span._replace(upper=span.upper * _STRIDE**0.5, top_width=None)
    raise explain(status, float(result.reached))


def _given_span(runs: Runs, tolerance: float) -> Span | None:
    """That of the start, the feeds and the nuclei."""
    lower, upper, cells = _EVERY_SIZE
    grid = Grid.geometric(lower, upper, cells=cells)
    lowers, uppers, singles = [], [], _nuclei(runs.model)
    for one in populations_on(grid, runs.start, runs.model):
        if size := single_size(one):
            singles.append(size)
        else:
            tails = _Tails.of(grid, np.asarray(one.counts))
            lowers.append(tails.lower(tails.volume_below, min(tolerance / 30, 1e-4)) or lower)
            uppers.append(tails.upper(1e-10))
    if not (singles or uppers):
        return None
    top = max(singles + uppers)
    bottom = min([*lowers, *(size / 2 for size in singles), top / 8])
    if grows(runs.model) or top not in singles:
        return Span(bottom, 4 * top if grows(runs.model) else top, has_single_sizes=bool(singles))
    return Span(bottom, top, top_width=tolerance / 2, has_single_sizes=min(singles) < top)


def _nuclei(model: Model) -> list[float]:
    """Half of each size that is stated."""
    sizes = (m.size for m in mechanisms(at_start(model)) if isinstance(m, Nucleation))
    return [float(size) / 2 for size in sizes if is_numeric(size) and size]  # type: ignore[arg-type]
