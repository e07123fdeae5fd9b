"""A Rosenbrock method for stiff problems, as a Diffrax solver."""

from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from ..._core.trees import without_derivatives

_Time = float | Array | np.ndarray
_STAGES = 8


def _rows(*rows: list[float]) -> np.ndarray:
    return np.array([row + [0.0] * (_STAGES - len(row)) for row in rows])


# Steinebach's (2023) coefficients for Rodas5P.
# fmt: off
_GAMMA = 0.21193756319429014
_LAST = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
         0.030198172008377946]
_A = _rows(
    [],
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    _LAST,
    [*_LAST, 1.0],
    [*_LAST, 1.0, 1.0],
)
_C = _rows(
    [],
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627],
)
_DENSE = _rows(
    [25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493],
    [-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372],
    [11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722],
)
_NODES, _DRIFT = _rows(
    [0.0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1],
    [_GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069],
)
# fmt: on


class _Quartic(diffrax.AbstractLocalInterpolation):
    t0: Array  # type: ignore[misc]
    t1: Array  # type: ignore[misc]
    y0: Array
    y1: Array
    bends: Array

    def evaluate(self, t0: Array, t1: Array | None = None, left: bool = True) -> Array:  # type: ignore[override]
        if t1 is not None:
            return self.evaluate(t1) - self.evaluate(t0)
        s = (t0 - self.t0) / jnp.where(self.t1 > self.t0, self.t1 - self.t0, 1)
        return (1 - s) * self.y0 + s * (
            self.y1 + (1 - s) * (self.bends[0] + s * (self.bends[1] + s * self.bends[2]))
        )


class StiffField(Protocol):
    """The `args` of the method, which it calls in place of the term."""

    def __call__(self, t: PyTree, y: Array, held: PyTree = None) -> Array: ...

    def hold(self, t: PyTree, y: Array) -> PyTree:
        """Choices that are kept during a step from here."""

    def inverse(self, t: PyTree, y: Array, held: PyTree, shift: Array) -> Callable[[Array], Array]:
        """The map (I − shift J)⁻¹, for the Jacobian J there."""


class Rodas5P(diffrax.AbstractAdaptiveSolver):
    """Fifth order and L-stable, with one exact Jacobian and one LU a step, and no iteration.

    It keeps linear invariants, such as volume, to rounding; Diffrax's implicit methods keep them
    only to the tolerance of their Newton iterations, and cost far more.
    """

    term_structure: ClassVar[Any] = diffrax.ODETerm
    interpolation_cls: ClassVar[Callable[..., Any]] = _Quartic

    def order(self, terms: diffrax.AbstractTerm) -> int:
        return 5

    def init(
        self, terms: diffrax.AbstractTerm, t0: _Time, t1: _Time, y0: PyTree, args: PyTree
    ) -> None:
        return None

    def func(self, terms: diffrax.AbstractTerm, t0: _Time, y0: PyTree, args: PyTree) -> Array:
        return terms.vf(t0, y0, args)

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: _Time,
        t1: _Time,
        y0: PyTree,
        args: PyTree,
        solver_state: None,
        made_jump: object,
    ) -> tuple[Array, Array, dict[str, PyTree], None, PyTree]:
        y1, error, bends = _step(args, jnp.asarray(t0), jnp.asarray(t1), y0)
        return y1, error, {"y0": y0, "y1": y1, "bends": bends}, None, diffrax.RESULTS.successful


@eqx.filter_jit  # traced once, for Diffrax's loop and for a replay
def _step(field: StiffField, t0: Array, t1: Array, y0: Array) -> tuple[Array, Array, Array]:
    h = jnp.where(t1 > t0, t1 - t0, 1)
    # Derivatives never pass through the inverse, but through the Jacobian's products.
    still, t, y, shift = without_derivatives((field, t0, y0, h * _GAMMA))
    held = still.hold(t, y)
    inverse = still.inverse(t, y, held, shift)
    _, in_state = jax.linearize(lambda y: field(t0, y, held), y0)
    _, in_time = jax.jvp(lambda t: field(t, y0, held), (t0,), (jnp.ones_like(t0),))

    def stage(stages: Array, row: PyTree) -> tuple[Array, None]:
        i, a, c, node, drift = row
        rate = field(t0 + node * h, y0 + a @ stages, held)
        increment = lax.custom_linear_solve(
            lambda v: v - h * _GAMMA * in_state(v),
            _GAMMA * (h * rate + c @ stages + h**2 * drift * in_time),
            lambda _, b: inverse(b),
            lambda _, b: jax.vjp(inverse, b)[1](b)[0],
        )
        return lax.dynamic_update_index_in_dim(stages, increment, i, axis=0), None

    rows = np.arange(_STAGES), _A, _C, _NODES, _DRIFT
    stages, _ = lax.scan(stage, jnp.zeros((_STAGES, len(y0))), rows)
    y1 = jnp.where(t1 > t0, y0 + _A[-1] @ stages + stages[-1], y0)
    return y1, jnp.where(t1 > t0, stages[-1], 0), _DENSE @ stages
