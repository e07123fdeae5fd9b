"""Initial guesses for rate constants: the numbers that a mechanism's whole effect grows with.

Where rates are far too slow, any model solves in a step or two and the residuals are linear in
them: r = r₀ + Σ k_m g_m. Exact derivatives keep their digits however small they are, so they give
each sensitivity g_m. Linear least squares then sets all k_m at once, whatever their units. That
falls short where the data have gone far, and the slow side is the safe one to search from.

Some sensitivities are 0 at first, as that to growth within one measured class is. So rate
constants are also tried at what their units and the data's scales suggest. Amounts of particles,
on which all sensitivities depend, always start there.
"""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

from .problem import Point, Problem, evaluate_all
from .scales import EXPONENTS
from .unknowns import Unknowns

_SHARES = 0.03, 3.0  # of the residuals: the least and the most that a mechanism sets out to move


def initial_guesses(problem: Problem) -> Iterator[tuple[Problem, Point]]:
    """The problem with one start after another, each beside its point, the likeliest first."""
    unknowns = problem.unknowns
    missing, every = unknowns.is_rate_constant & unknowns.is_guessed, unknowns.is_rate_constant
    first, *others = _shapes(unknowns)
    plans = [(first, missing)] * bool(unknowns.is_guessed.any())
    plans += [(first, every)] * bool(np.any(every != missing))
    for values, chosen in [*plans, *((values, every) for values in others)]:
        typical, rates = np.where(chosen, unknowns.typical, values), chosen & ~unknowns.is_amount
        guessed = with_rate_constants_found(problem, typical, rates if rates.any() else chosen)
        plain = problem.starting_at(typical)
        point = plain.explicit_only().at(plain.unknowns.origin) if chosen.any() else guessed[1]
        if point.squares < guessed[1].squares:
            yield plain, point
        yield guessed


def _shapes(unknowns: Unknowns) -> list[np.ndarray]:
    """Starts that differ in what was guessed and is no rate constant."""
    is_open = unknowns.is_guessed & ~unknowns.is_rate_constant
    is_exponent = is_open & (unknowns.start == EXPONENTS[0])
    # Equal starts for two that play the same part would stay equal.
    stagger = 0.1 * np.cumsum(is_open) - 0.1

    def shape(exponent: float, shift: float) -> np.ndarray:
        z = np.where(is_exponent, exponent, unknowns.origin + shift)
        return np.where(is_open, unknowns.values(z + stagger * ~is_exponent), unknowns.start)

    return list(map(shape, EXPONENTS, (0, 0.7, -0.7))) if is_open.any() else [unknowns.start]


def with_rate_constants_found(
    problem: Problem, values: np.ndarray, chosen: np.ndarray
) -> tuple[Problem, Point]:
    """From these values, with the `chosen` rate constants found anew."""
    unknowns = problem.unknowns
    chosen = chosen & np.isin(unknowns.lower, (0, -np.inf)) & (unknowns.upper > 0)

    def starting_at(rates: np.ndarray) -> Problem:
        start = values.copy()
        start[chosen] = np.minimum(rates, unknowns.upper[chosen] / 2)
        return problem.starting_at(start)

    def points(*each: np.ndarray) -> list[Point]:
        problems = [starting_at(rates).explicit_only() for rates in each]
        return list(evaluate_all(problems, [one.unknowns.origin for one in problems]))

    if not chosen.any():
        start = problem.starting_at(values)
        return start, start.at(start.unknowns.origin)

    slow, rates = np.full(chosen.sum(), _far_too_slow()), values[chosen]
    base, *raised = points(slow, *(slow * np.exp(np.eye(len(slow)))))
    if all(point.ok for point in (base, *raised)):
        columns = base.jacobian[:, chosen]
        with np.errstate(divide="ignore", invalid="ignore"):
            # The power of each rate constant in each sensitivity: not always 1, or diagonal.
            powers = np.log([_norms(p.jacobian[:, chosen]) / _norms(columns) for p in raised]).T
        responds = np.diag(powers) > 0.2  # false for a sensitivity of 0
        if not responds.all():
            chosen[chosen] = responds
            return with_rate_constants_found(problem, values, chosen)
        wanted = _amounts(columns / _norms(columns), base.residuals, unknowns.lower[chosen] < 0)
        rises = np.linalg.lstsq(powers, np.log(np.abs(wanted) / _norms(columns)), rcond=1e-3)[0]
        rates = np.sign(wanted) * slow * np.exp(np.minimum(rises, 400))
    for slower in (1, 10, 100, 1e4, 0.01):  # in a circuit, slow rates let particles accumulate
        (point,) = points(rates / slower)
        if point.ok:
            break
    return starting_at(rates / slower), point


def _far_too_slow() -> float:
    return 1e-60 if jnp.result_type(float) == np.float64 else 1e-15


def _amounts(columns: np.ndarray, residuals: np.ndarray, is_signed: np.ndarray) -> np.ndarray:
    """How much of each unit column best cancels the residuals. None gets 0, which it would keep."""
    size, active = np.linalg.norm(residuals) or 1.0, np.ones(len(is_signed), dtype=bool)
    while True:
        used = columns * active  # a little damping keeps opposite columns from growing together
        amounts = np.linalg.solve(used.T @ used + 0.01 * np.eye(len(active)), -residuals @ used)
        backwards = np.where(is_signed, 0, amounts)
        if backwards.min() >= 0:
            return np.where(amounts < 0, -1, 1) * size * np.clip(np.abs(amounts) / size, *_SHARES)
        active[backwards.argmin()] = False


def _norms(columns: np.ndarray) -> np.ndarray:
    return np.hypot.reduce(columns, axis=0)  # their squares may underflow
