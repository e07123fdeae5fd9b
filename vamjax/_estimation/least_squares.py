"""Levenberg–Marquardt from Optimistix's parts, driven from the host.

Only the residual-and-Jacobian function is expensive to compile. With the loop outside it, that
one compilation serves every start, refit and data set, and Ctrl-C finds a best point to keep.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import lineax
import numpy as np
import optimistix as optx

from .._runtime.functions import compiled
from .problem import Point, Problem, evaluate_all

_DESCENT: Any = optx.DampedNewtonDescent()
_TRUST: Any = optx.ClassicalTrustRegion(high_cutoff=0.5, high_constant=8.0, low_constant=0.15)
_REACH = 1.5, 24.0  # of a step: at first a factor of 4.5 in a rate, and more while all goes well
_TOLERANCE = 1e-6  # of the sum of squares, for what a full step could still gain
_BLOCK = 4096  # entries
_PATIENCE = 12  # iterations over which a search must get somewhere
_UNDETERMINED = (
    1e-4  # a combination with this share of the best sensitivity is lost in solver noise
)


class LocalSearch:
    """One minimisation: ask for `next`, evaluate it, `tell` the result."""

    def __init__(
        self, problem: Problem, start: np.ndarray, moving: np.ndarray | None = None
    ) -> None:
        self.problem, self.start = problem, start
        self.next = np.clip(start, *problem.unknowns.box)
        self.moving = np.ones(len(start), dtype=bool) if moving is None else moving
        self.best: Point | None = None
        self.iterations, self.done, self.converged = 0, False, False
        self.stiff_points, self._since_failure = 0, np.inf
        self.creeping: int | None = None  # if it got nowhere, the coordinate with furthest to go
        self._trust: Any = None
        self._reach, self._track = _REACH[0], list[tuple[float, float]]()  # squares, and promise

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
        if self.best is None:
            self.best, self.done = point, not point.ok
            if self.done:
                return
            # Optimistix starts with unit damping; this makes that 1% of the steepest curvature.
            self._scale = 10 / (np.linalg.norm(point.jacobian, axis=0).max() or 1)
            self._linear, self._trust = self._linearised(point), _first_trust(point.z)
        else:
            # A failed solve counts as a poor point, which shrinks the trust region.
            reached = np.sqrt(min(point.squares, 100 * self.squares)) * self._scale
            accept, self._trust = _judge(point.z - self.best.z, self._linear, reached, self._trust)
            self._adjust_reach(point)
            if accept and point.squares < self.squares:
                self.best, self._linear = point, self._linearised(point)
        step = np.asarray(_propose(self._linear, self._trust)) * self.moving
        longest = np.abs(step).max()
        step = step * self._reach / max(longest, self._reach)
        self.next = np.clip(self.best.z + step, *self.problem.unknowns.box)
        self._review(stalled=not longest > 1e-7)

    def _review(self, *, stalled: bool) -> None:
        """Decide whether the search is over, and if so, whether at a minimum."""
        promise, full_step = gain(*self._linear), np.abs(_full_step(*self._linear))
        self._track.append((self.squares, promise * self.squares))
        level, creeps = promise <= _TOLERANCE, False
        if len(self._track) > _PATIENCE:
            squares, promised = self._track[-1 - _PATIENCE]
            gained = squares - self.squares
            creeps = gained < 0.1 * promised
            stalled |= gained < 1e-4 * squares or (creeps and promise < 1e-3)
        # Steps also vanish against a region where solves fail, and that is no minimum.
        is_free, is_close = self._since_failure > 3, promise < 0.1 or full_step.max() < 1e-4
        self.converged = level or (stalled and is_free and is_close)
        if (creeps or stalled) and is_free and not self.converged:
            self.creeping = int(full_step.argmax())
        self.done = level or stalled or creeps or self.stiff_points > 2

    def cannot_beat(self, squares: float) -> bool:
        """Whether its own linear model has promised no better, several times in a row."""
        floors = [found - promised for found, promised in self._track[-4:]]
        return len(floors) == 4 and min(floors) > (1 - 1e-3) * squares

    def _adjust_reach(self, point: Point) -> None:
        """Along a straight valley, as between a rate and an exponent, long steps are safe."""
        step, (residuals, jacobian) = point.z - self.z, self._linear
        expected = np.sum(residuals**2 - (residuals + jacobian @ step) ** 2) / self._scale**2
        if not abs(self.squares - point.squares - expected) < expected / 2:
            self._reach = max(self._reach / 4, _REACH[0])
        elif np.abs(step).max() > 0.99 * self._reach:
            self._reach = min(2 * self._reach, _REACH[1])

    def _linearised(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The same least-squares problem in one more row than it has unknowns."""
        triangle = _triangle(np.column_stack([point.jacobian, point.residuals])) * self._scale
        jacobian, residuals = triangle[:, :-1], triangle[:, -1]
        # Against a bound a coordinate runs off to no effect, and would hold the others back.
        idle = np.linalg.norm(jacobian, axis=0) < 1e-6 * np.linalg.norm(residuals)
        outward = (residuals @ jacobian) * (point.z - self.start) < 0
        lower, upper = self.problem.unknowns.box
        is_held = np.where(residuals @ jacobian > 0, point.z <= lower, point.z >= upper)
        return residuals, jacobian * (self.moving & ~(idle & outward) & ~is_held)


def _triangle(matrix: np.ndarray) -> Any:
    """R of its QR form, by blocks too small for threads, which would take the solves' cores."""
    rows = max(_BLOCK // matrix.shape[1], 2 * matrix.shape[1])
    if len(matrix) <= rows:
        return np.linalg.qr(matrix, mode="r")
    blocks = np.pad(matrix, [(0, -len(matrix) % rows), (0, 0)]).reshape(-1, rows, matrix.shape[1])
    return _triangle(np.concatenate(np.linalg.qr(blocks, mode="r")))


def gain(residuals: np.ndarray, jacobian: np.ndarray) -> float:
    """The share of the sum of squares that a full Gauss–Newton step would remove."""
    removed = jacobian @ _full_step(residuals, jacobian)
    return float(removed @ removed / (residuals @ residuals or 1))


def _full_step(residuals: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    return -np.linalg.lstsq(jacobian, residuals, rcond=1e-5)[0]


def _info(linear: tuple[Any, Any]) -> Any:
    return optx.FunctionInfo.ResidualJac(linear[0], lineax.MatrixLinearOperator(linear[1]))


@compiled
def _first_trust(z: Any) -> Any:
    return _TRUST.init(z, None)


@compiled
def _judge(step: Any, linear: Any, reached: Any, trust: Any) -> tuple[Any, Any]:
    trial = optx.FunctionInfo.Residual(reached)
    _, accept, _, trust = _TRUST.step(
        jax.numpy.array(False), 0 * step, step, _info(linear), trial, trust
    )
    return accept, trust


@compiled
def _propose(linear: Any, trust: Any) -> Any:
    origin, info = 0 * linear[1][0], _info(linear)
    return _DESCENT.step(
        trust.step_size, _DESCENT.query(origin, info, _DESCENT.init(origin, info))
    )[0]


def run(
    searches: Sequence[LocalSearch],
    iterations: int,
    progress: Callable[[], object] | None = None,
    rival: float = np.inf,
) -> None:
    """Advance all searches in step, each until it is done or cannot beat a `rival`'s squares."""
    while True:
        active = [s for s in searches if not (s.done or s.iterations >= iterations)]
        active = [search for search in active if not search.cannot_beat(rival)]
        if not active:
            return
        points = evaluate_all([s.problem for s in active], [s.next for s in active])
        for search, point in zip(active, points, strict=True):
            search.tell(point)
        if progress:
            progress()


def inverted(jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(JᵀJ)⁻¹ on the directions that the data see, and the coordinates with a part in others."""
    norms = np.linalg.norm(jacobian, axis=0)
    norms = np.where(norms > 1e-10 * norms.max(), norms, np.inf)
    _, singular, directions = np.linalg.svd(jacobian / norms, full_matrices=False)
    seen = singular > _UNDETERMINED
    root = directions[seen] / singular[seen, None] / norms
    return root.T @ root, np.linalg.norm(directions[~seen], axis=0) > 0.01
