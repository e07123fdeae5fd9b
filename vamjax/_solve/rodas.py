"""A Rosenbrock method for stiff problems, as a Diffrax solver."""

from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Array


def _rows(*rows: list[float]) -> np.ndarray:
    return np.array([row + [0.0] * (6 - len(row)) for row in rows])


# RODAS4 from Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.7.
_GAMMA = 0.25
_LAST = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950]
_A = _rows(
    [],
    [1.544],
    [0.9466785280815826, 0.2557011698983284],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817],
    _LAST,
    [*_LAST, 1.0],
)
_C = _rows(
    [],
    [-5.6688],
    [-2.430093356833875, -0.2063599157091915],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160],
    [
        8.083246795921522,
        -7.981132988064893,
        -31.52159432874371,
        16.31930543123136,
        -6.058818238834054,
    ],
)
_DENSE = _rows(
    [
        10.12623508344586,
        -7.487995877610167,
        -34.80091861555747,
        -7.992771707568823,
        1.025137723295662,
    ],
    [
        -0.6762803392801253,
        6.087714651680015,
        16.43084320892478,
        24.76722511418386,
        -6.594389125716872,
    ],
)
_NODES = np.array([0.0, 0.386, 0.21, 0.63, 1.0, 1.0])
_DRIFT = np.array([0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0])
_COLUMNS_AT_ONCE = 128  # of the Jacobian; all at once would take cells³ memory under aggregation


class _Cubic(diffrax.AbstractLocalInterpolation):
    t0: Any  # type: ignore[misc]
    t1: Any  # type: ignore[misc]
    y0: Array
    y1: Array
    bends: Array

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Array:
        if t1 is not None:
            return self.evaluate(t1) - self.evaluate(t0)
        s = (t0 - self.t0) / jnp.where(self.t1 > self.t0, self.t1 - self.t0, 1)
        return (1 - s) * self.y0 + s * (self.y1 + (1 - s) * (self.bends[0] + s * self.bends[1]))


class Rodas4(diffrax.AbstractAdaptiveSolver):
    """Fourth order and L-stable, with one exact Jacobian and one LU a step, and no iteration.

    It keeps linear invariants, such as volume, to rounding; Diffrax's implicit methods keep them
    only to the tolerance of their Newton iterations, and cost far more.
    """

    term_structure: ClassVar[Any] = diffrax.ODETerm
    interpolation_cls: ClassVar[Callable[..., Any]] = _Cubic

    def order(self, terms: Any) -> int:
        return 4

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Array:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: None, made_jump: Any
    ) -> tuple[Any, ...]:
        h, size = jnp.where(t1 > t0, t1 - t0, 1), len(y0)
        _, linear = jax.linearize(lambda ty: terms.vf(ty[0], ty[1:], args), jnp.append(t0, y0))
        slopes = lax.map(linear, jnp.eye(size + 1), batch_size=_COLUMNS_AT_ONCE)
        matrix = jnp.eye(size) - h * _GAMMA * slopes[1:].T
        factors = lu_factor(lax.stop_gradient(matrix))

        def stage(stages: Array, row: Any) -> tuple[Array, None]:
            i, a, c, node, drift = row
            rate = terms.vf(t0 + node * h, y0 + a @ stages, args)
            right = _GAMMA * (h * rate + c @ stages + h**2 * drift * slopes[0])
            # Implicit differentiation reuses the factors, instead of differentiating the LU.
            increment = lax.custom_linear_solve(
                lambda v: matrix @ v,
                right,
                lambda _, b: lu_solve(factors, b),
                lambda _, b: lu_solve(factors, b, trans=1),
            )
            return stages.at[i].set(increment), None

        stages, _ = lax.scan(stage, jnp.zeros((6, size)), (np.arange(6), _A, _C, _NODES, _DRIFT))
        y1 = jnp.where(t1 > t0, y0 + _A[5] @ stages + stages[5], y0)
        dense = {"y0": y0, "y1": y1, "bends": _DENSE @ stages}
        return y1, jnp.where(t1 > t0, stages[5], 0), dense, None, diffrax.RESULTS.successful
