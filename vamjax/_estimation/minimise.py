"""Where a fit searches from, and when it tries again."""

import itertools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from . import least_squares
from .initial_guess import initial_guesses, with_rate_constants_found
from .least_squares import LocalSearch, inverted
from .patterns import patterns_in
from .problem import Point, Problem

if TYPE_CHECKING:  # most fits never wait for it to load
    import optax

    from .descent import Descent


Progress = Callable[[int, float], object]

MOST_WITH_ERRORS = 40  # more unknowns than this are a learned function, not parameters
_INTERRUPTED = "The search was interrupted, so this is the best point so far and not a minimum."


class Found(NamedTuple):
    problem: Problem  # with the start that led there
    z: np.ndarray
    iterations: int
    failure: str | None  # why it is no minimum
    interrupted: bool


class Minimiser:
    """Keeps every search, so that the best point is at hand whenever the user interrupts."""

    def __init__(
        self, problem: Problem, starts: int, seed: int, limit: int, progress: Progress | None
    ) -> None:
        self._problem, self._starts, self._seed, self._limit = problem, starts, seed, limit
        self._progress, self._rounds, self._tries = progress, itertools.count(1), 0
        self._searches: list[LocalSearch | Descent] = []

    def run(self, optimiser: "optax.GradientTransformation | None") -> Found:
        interrupted = False
        try:
            self._with_least_squares() if optimiser is None else self._with_optax(optimiser)
        except KeyboardInterrupt:
            if self._squares == np.inf:
                raise
            interrupted = True
        best = self._best
        problem = self._problem.starting_at(best.problem.unknowns.start)
        failure = _INTERRUPTED if interrupted else _failure(best)
        return Found(problem, best.z, best.iterations, failure, interrupted)

    def _with_least_squares(self) -> None:
        starts = self._candidates()
        self._search(*next(starts), self._starts)
        for problem, point in starts:
            self._search(problem, point, 1)
        best = self._best
        if isinstance(best, LocalSearch) and best.creeping is not None:
            self._advance([LocalSearch(best.problem, best.z)])  # once more, with a new trust region

    def _with_optax(self, optimiser: "optax.GradientTransformation") -> None:
        from .descent import Descent

        problem, is_small = self._problem, len(self._problem.unknowns.start) <= MOST_WITH_ERRORS
        if is_small:
            problem, _ = next(self._candidates())
        self._searches.append(descent := Descent(problem, optimiser))
        for z in _spread(problem, self._starts, self._seed):
            descent.run(z, self._limit, self._progress)
        if descent.converged and is_small:  # too small a learning rate levels off anywhere
            point = problem.at(descent.z)
            descent.converged = least_squares.full_step(point.residuals, point.jacobian)[0] < 1e-3

    def _candidates(self) -> Iterator[tuple[Problem, Point]]:
        """Starts, for as long as the searches so far leave something to be desired."""
        problem, origin = self._problem, self._problem.unknowns.origin
        stated = None if problem.unknowns.is_guessed.any() else problem.explicit_only().at(origin)
        guessed, is_wild = initial_guesses(problem), False
        if stated and stated.is_stiff:  # the implicit solver is slow to compile, and slow far out
            nearest = list(itertools.islice(guessed, 1))
            is_wild = any(_is_far_faster(problem, start) for start, _ in nearest)
            guessed = itertools.chain(nearest, guessed)
            stated = None if is_wild else problem.at(origin)
        if stated and _least_sensitivity(problem, stated) > 0.05:
            yield problem, stated
            stated = None
            if self._is_good_enough(trusts_the_start=True):
                return
        for start in guessed:
            yield start
            if self._is_good_enough(trusts_the_start=False) or self._is_repeating():
                break
        if is_wild and not self._is_good_enough(trusts_the_start=True):
            stated = problem.at(origin)
        if stated and (
            _least_sensitivity(problem, stated) > 1e-4 or stated.squares <= self._squares
        ):
            yield problem, stated
        yield from self._revived()

    def _revived(self) -> Iterator[tuple[Problem, Point]]:
        """A search leaves a rate that is too slow to show alone, even if the data call for it."""
        best = self._best
        if not isinstance(best, LocalSearch) or best.best is None:
            return
        point, unknowns = best.best, best.problem.unknowns
        norms, size = np.linalg.norm(point.jacobian, axis=0), np.sqrt(point.squares)
        is_wanted = -point.residuals @ point.jacobian > 0.03 * norms * size
        if np.any(idle := unknowns.is_rate_constant & (norms < 1e-3 * size) & is_wanted):
            yield with_rate_constants_found(self._problem, unknowns.values(point.z), idle)

    def _is_repeating(self) -> bool:
        """Whether three starts have led to the best fit so far, so that more will not help."""
        return sum(s.squares <= 1.001 * self._squares < np.inf for s in self._searches) >= 3

    def _has_idle_mechanism(self) -> bool:
        """Whether the best so far is a minimum at which some mechanism is idle."""
        return self._best.converged and not self._is_good_enough(trusts_the_start=True)

    def _is_good_enough(self, *, trusts_the_start: bool) -> bool:
        best = self._best
        if not isinstance(best, LocalSearch) or best.best is None:
            return False
        if not best.converged:
            return trusts_the_start and not best.done  # then it has had all its iterations
        is_confirmed = trusts_the_start or self._tries > 1
        is_identifiable = _is_identifiable(best.problem, best.best)
        return is_identifiable and (is_confirmed or not any(patterns_in(best.problem, best.best)))

    def _search(self, problem: Problem, first: Point, count: int) -> None:
        self._tries += 1
        was_stiff = any(outcome.stiff for outcome in first.outcomes)
        chosen = problem if was_stiff else problem.explicit_only()
        searches = [LocalSearch(chosen, z) for z in _spread(problem, count, self._seed)]
        searches[0].tell(first)
        self._advance(searches)
        # The implicit solver is worth it only where stiffness has barred the way.
        barred = [s for s in searches if s.stiff_points and not s.converged]
        if self._squares < np.inf and not self._has_idle_mechanism():
            barred = [s for s in barred if s is self._best or s is self._searches[0]]
        self._advance([LocalSearch(problem, search.z) for search in barred])

    def _advance(self, searches: list[LocalSearch]) -> None:
        def report() -> None:
            if self._progress:
                self._progress(next(self._rounds), self._squares)

        is_rival = self._searches and self._best.converged and not self._has_idle_mechanism()
        rival = self._squares if is_rival else np.inf
        self._searches += searches
        if any(search.best for search in searches):
            report()
        least_squares.run(searches, self._limit, report, rival)

    @property
    def _squares(self) -> float:
        return min((search.squares for search in self._searches), default=np.inf)

    @property
    def _best(self) -> "LocalSearch | Descent":
        """Among those that are level, one that has converged, or else the latest."""
        level = [s for s in self._searches if s.squares <= (1 + 1e-5) * self._squares]
        return next((search for search in level if search.converged), level[-1])


def _failure(search: "LocalSearch | Descent") -> str | None:
    if search.converged:
        return None
    if not isinstance(search, LocalSearch):
        return "The optimiser did not converge. Raise max_iterations, or try another learning rate."
    if search.creeping is not None:
        return (
            f"The optimiser did not converge: it was stopped as it crept along, mostly in "
            f"{search.problem.unknowns.labels[search.creeping]}, with hardly any gain. The data "
            "may not determine that. Fix it or bound it, or try a simpler model."
        )
    if search.done:
        return (
            "The optimiser did not converge: the model cannot be solved at the values that the "
            "data call for. Bound the unknowns, raise max_steps, or try other starts."
        )
    return "The optimiser did not converge. Raise max_iterations, or try other starts."


def _least_sensitivity(problem: Problem, point: Point) -> float:
    """The least share of the residuals that moves when rate constants change by a factor e.

    It vanishes where a mechanism is too slow to show, or so fast that all is over at once.
    """
    if not point.ok:
        return 0.0
    columns = point.jacobian[:, problem.unknowns.is_rate_constant]
    weakest = np.linalg.svd(columns, compute_uv=False).min(initial=np.inf)
    return float(weakest / np.sqrt(point.squares or 1e-300))


def _is_identifiable(problem: Problem, point: Point) -> bool:
    """Whether each rate constant does something that the other unknowns cannot make up for."""
    leeway = np.sqrt(np.diag(inverted(point.jacobian)[0]) * point.squares)
    return _least_sensitivity(problem, point) > 1e-3 and bool(
        np.all(leeway[problem.unknowns.is_rate_constant] < 300)
    )


def _is_far_faster(one: Problem, other: Problem) -> bool:
    is_faster = np.abs(one.unknowns.start) > 1e4 * np.abs(other.unknowns.start)
    return bool(np.any(is_faster & one.unknowns.is_rate_constant))


def _spread(problem: Problem, count: int, seed: int) -> np.ndarray:
    unknowns, first = problem.unknowns, problem.unknowns.origin
    if count == 1:
        return first[None]
    from scipy.stats import qmc  # slow to load

    is_rate = (unknowns.lower >= 0) & (unknowns.upper > 10 * unknowns.start)
    spread = 2 * qmc.Halton(len(first), rng=seed).random(count - 1) - 1
    return np.vstack([first, first + spread * np.where(is_rate, np.log(10), 1)])
