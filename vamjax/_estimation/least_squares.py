"""SciPy's trust-region least squares, for many searches in step.

Only the residuals with their Jacobian are expensive to compile. With the loop on the host, that
one compilation serves every start, refit and data set, and Ctrl-C finds a best point to keep.
"""

import contextlib
import threading
from collections.abc import Callable, Sequence
from queue import SimpleQueue

import numpy as np

from .problem import Point, Problem, evaluate_all

_RADIUS = 1.5  # of the first trust region: a factor of 4.5 in a rate
_TOLERANCE = 1e-6  # of the sum of squares, for what a full step could still gain
_PATIENCE = 12  # iterations over which a search must get somewhere
_UNDETERMINED = 1e-4  # a combination with this share of the best sensitivity is solver noise


class LocalSearch:
    """One minimisation: ask for `next`, evaluate it, `tell` the result.

    SciPy calls for its points itself, so it waits in a thread. That lets the points of all
    searches be evaluated together, which on an accelerator is one batch.
    """

    def __init__(
        self, problem: Problem, start: np.ndarray, moving: np.ndarray | None = None
    ) -> None:
        self.problem, box = problem, problem.unknowns.box
        # From a hair inside a bound, the first step would be so short as to end the search.
        self.next = np.select([start < box[0] + 1e-6, start > box[1] - 1e-6], box, start)
        self.moving = np.ones(len(start), dtype=bool) if moving is None else moving
        self.best: Point | None = None
        self.iterations, self.done, self.converged = 0, False, False
        self.stiff_points, self._since_failure = 0, np.inf
        self.creeping: int | None = None  # if it got nowhere, the coordinate with furthest to go
        self._track: list[tuple[float, float]] = []  # the sum of squares, and the gain in sight
        self._told = SimpleQueue[Point | None]()
        self._asked = SimpleQueue[np.ndarray | None]()

    @property
    def squares(self) -> float:
        return np.inf if self.best is None else self.best.squares

    @property
    def z(self) -> np.ndarray:
        return self.next if self.best is None else self.best.z

    def tell(self, point: Point) -> None:
        self.iterations += 1
        self.stiff_points += point.is_stiff
        self._since_failure = self._since_failure + 1 if point.ok else 0
        if self.best is None or point.squares < self.squares:
            self.best = point
        if not self.best.ok:
            self.done = True
            return
        if self.iterations == 1:
            threading.Thread(target=self._minimise, args=[point], daemon=True).start()
        else:
            self._told.put(point)
        asked = self._asked.get()
        self.next = self.z if asked is None else asked
        self._review(self.best, stalled=not np.abs(self.next - self.z).max() > 1e-7)

    def close(self) -> None:
        """End its thread."""
        self._told.put(None)

    def cannot_beat(self, squares: float) -> bool:
        """Whether its own linear model has promised no better, several times in a row."""
        floors = [found - promised for found, promised in self._track[-4:]]
        return len(floors) == 4 and min(floors) > (1 - 1e-3) * squares

    def _minimise(self, first: Point) -> None:
        from scipy.optimize import least_squares  # slow to load

        point, scale, origin = first, 1 / np.sqrt(first.squares or 1), first.z[self.moving]
        box = self.problem.unknowns.box[:, self.moving]
        room = box - origin

        def residuals(step: np.ndarray) -> np.ndarray:
            nonlocal point
            z = first.z.copy()
            z[self.moving] = np.select([step <= room[0], step >= room[1]], box, origin + step)
            point = self._evaluated(z) if step.any() else first
            return point.residuals * (scale if point.ok else np.nan)  # NaN shrinks the region

        def jacobian(_: np.ndarray) -> np.ndarray:
            return scale * point.jacobian[:, self.moving]

        # "dogbox" lands on a bound, which "trf" only approaches. `_review` decides when to stop.
        method = "dogbox" if np.isfinite(box).any() else "trf"
        options = {"x_scale": _RADIUS, "ftol": None, "gtol": 1e-14, "max_nfev": 2**31}
        try:
            with contextlib.suppress(StopIteration), np.errstate(all="ignore"):
                if self.moving.any():
                    least_squares(residuals, 0 * origin, jacobian, room, method, **options)
        finally:
            self._asked.put(None)

    def _evaluated(self, z: np.ndarray) -> Point:
        self._asked.put(z)
        if (point := self._told.get()) is None:
            raise StopIteration
        return point

    def _review(self, best: Point, *, stalled: bool) -> None:
        """Decide whether the search is over, and if so, whether at a minimum."""
        lower, upper = self.problem.unknowns.box
        is_held = np.where(best.residuals @ best.jacobian > 0, best.z <= lower, best.z >= upper)
        # Against a pole a coordinate runs off to no effect, and would never seem to arrive.
        is_idle = np.linalg.norm(best.jacobian, axis=0) < 1e-6 * np.sqrt(best.squares)
        promise, step = full_step(
            best.residuals, best.jacobian * (self.moving & ~is_held & ~is_idle)
        )
        self._track.append((self.squares, promise * self.squares))
        level, creeps = promise <= _TOLERANCE, False
        if len(self._track) > _PATIENCE:
            squares, promised = self._track[-1 - _PATIENCE]
            gained = squares - self.squares
            creeps = gained < 0.1 * promised
            stalled |= gained < 1e-4 * squares or (creeps and promise < 1e-3)
        # Steps also vanish against a region where solves fail, and that is no minimum.
        is_free, is_close = self._since_failure > 3, promise < 0.1 or np.abs(step).max() < 1e-4
        self.converged = level or (stalled and is_free and is_close)
        if (creeps or stalled) and is_free and not self.converged:
            self.creeping = int(np.abs(step).argmax())
        self.done = level or stalled or creeps or self.stiff_points > 2


def full_step(residuals: np.ndarray, jacobian: np.ndarray) -> tuple[float, np.ndarray]:
    """The share of the sum of squares that a Gauss–Newton step would remove, and that step."""
    step = -np.linalg.lstsq(jacobian, residuals, rcond=1e-5)[0]
    return float(np.sum((jacobian @ step) ** 2) / (np.sum(residuals**2) or 1)), step


def run(
    searches: Sequence[LocalSearch],
    iterations: int,
    progress: Callable[[], object] | None = None,
    rival: float = np.inf,
) -> None:
    """Advance all searches in step, each until it is done or cannot beat a `rival`'s squares."""
    try:
        while active := [
            s
            for s in searches
            if not (s.done or s.iterations >= iterations or s.cannot_beat(rival))
        ]:
            points = evaluate_all([s.problem for s in active], [s.next for s in active])
            for search, point in zip(active, points, strict=True):
                search.tell(point)
            if progress:
                progress()
    finally:
        for search in searches:
            search.close()


def inverted(jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(JᵀJ)⁻¹ on the directions that the data see, and the coordinates with a part in others."""
    norms = np.linalg.norm(jacobian, axis=0)
    norms = np.where(norms > 1e-10 * norms.max(), norms, np.inf)
    _, singular, directions = np.linalg.svd(jacobian / norms, full_matrices=False)
    seen = singular > _UNDETERMINED
    root = directions[seen] / singular[seen, None] / norms
    return root.T @ root, np.linalg.norm(directions[~seen], axis=0) > 0.01
