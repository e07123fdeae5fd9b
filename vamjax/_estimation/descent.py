"""Any Optax optimiser, on the reverse-mode gradient: its cost does not grow with the unknowns."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import PyTree

from .problem import Problem

_WINDOW, _TOLERANCE = 50, 1e-4  # converged when that many iterations gain less than this share


class Descent:
    """Minimises the logarithm of the sum of squares, so that learning rates have no unit."""

    def __init__(self, problem: Problem, optimiser: optax.GradientTransformation) -> None:
        self.problem, self.z, self.squares = problem, problem.unknowns.origin, np.inf
        self.iterations, self.converged = 0, False
        self._optimiser = optax.with_extra_args_support(optimiser)

        problem = problem.with_solvers_of(problem.at(self.z, with_jacobian=False))

        def loss(z: jax.Array) -> jax.Array:
            return jnp.log(problem.squares(problem.unknowns.values(z, jnp)))

        @jax.jit
        def step(z: jax.Array, state: optax.OptState) -> tuple[PyTree, ...]:
            value, grad = jax.value_and_grad(loss)(z)
            updates, state = self._optimiser.update(
                grad, state, z, value=value, grad=grad, value_fn=loss
            )
            return jnp.where(jnp.isfinite(grad).all(), jnp.exp(value), jnp.inf), z + updates, state

        self._step = step

    def run(
        self, start: np.ndarray, iterations: int, progress: Callable[[int, float], object] | None
    ) -> None:
        """Descend from `start`, keeping the best point of this and all earlier runs."""
        z = good = jnp.asarray(start)
        state = jax.tree.map(lambda x: jnp.asarray(x, x.dtype), self._optimiser.init(z))
        history = [np.inf]
        for _ in range(iterations):
            squares, following, next_state = self._step(z, state)
            self.iterations += 1
            if not np.isfinite(squares):
                if z is good:
                    return
                z = (z + good) / 2
                continue
            if squares < self.squares:
                self.z, self.squares, self.converged = np.asarray(z), float(squares), False
            good, z, state = z, following, next_state
            history.append(min(history[-1], float(squares)))
            if progress:
                progress(self.iterations, self.squares)
            if len(history) > _WINDOW and history[-1] >= (1 - _TOLERANCE) * history[-_WINDOW]:
                self.converged |= history[-1] == self.squares < (1 - _TOLERANCE) * history[1]
                return
