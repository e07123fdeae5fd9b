"""How a solve ended. A code, not an exception, so that it can pass through `jit` and `vmap`."""

from enum import IntEnum
from functools import reduce

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Int

Code = Int[Array, ""]
"""A `Status` inside compiled code."""


class Status(IntEnum):
    """The values of `Solution.status`; `Status(code).message` says what to do next."""

    OK = 0
    MAX_STEPS = 1
    STIFF = 2
    NOT_FINITE = 3
    RUNAWAY = 4
    BAD_FRAGMENTS = 5
    ASYMMETRIC_KERNEL = 6
    BAD_RATE = 7
    BAD_PARAMETER = 8
    BAD_TIMES = 9
    BAD_COUNTS = 10
    BAD_GRID = 11
    NEEDS_FLOAT64 = 12
    NEGATIVE_FACTOR = 13
    NEGATIVE_COUNTS = 14
    BAD_FAST_PATH = 15
    BAD_SHARES = 16
    UNBALANCED_FLOW = 17
    ACCUMULATES = 18
    GELS = 19
    UNSTABLE = 20
    NOT_UNIQUE = 21
    NOT_STEADY = 22

    @property
    def message(self) -> str:
        """The cause and the remedy, in plain words."""
        return _MESSAGES[self]

    @property
    def is_bad_input(self) -> bool:
        """Whether the input was refused, as opposed to the integration failing."""
        is_refusal = Status.BAD_FRAGMENTS <= self <= Status.UNBALANCED_FLOW
        return is_refusal and self != Status.NEGATIVE_COUNTS


_MESSAGES = {
    Status.OK: "The solve reached its end.",
    Status.MAX_STEPS: "The integrator ran out of steps. Raise max_steps, loosen rtol, or check "
    "that the rates are of the size you meant and that the number of particles does not blow "
    "up. Stiff problems are not solved if you chose an explicit solver, or on over 1500 cells "
    "if they need a dense matrix, as aggregation does. For derivatives, a fast rate in an empty "
    "cell is stiff too, so a narrower grid may help. A rate that a state switches on and off needs "
    "a smooth switch.",
    Status.STIFF: "The problem is stiff, and the explicit solver gave way to the implicit one.",
    Status.NOT_FINITE: "The solution stopped being finite. Check that rates, factors and formulas "
    "stay finite over the whole time span. An empty population has no diameters.",
    Status.RUNAWAY: "Most of the volume has piled into the first cell, so the grid no longer "
    "resolves the particles that collide. Either their number blows up at this time (as it does "
    "if small particles collide as readily as large ones), or the grid must reach smaller sizes. "
    "Stop earlier, or lower the grid's smallest edge.",
    Status.BAD_FRAGMENTS: "The fragment distribution does not conserve volume. β(x | y) must be "
    "nonnegative, and the integral of x β(x | y) from 0 to y must equal y for every parent y. "
    "Atoms are pairs (number, volume), none larger than the parent. Joint fragments and their "
    "remnant hold the volume of both partners, and neither is negative.",
    Status.ASYMMETRIC_KERNEL: "The collision kernel is asymmetric. K(x, y) must equal K(y, x); "
    "if in doubt, use their mean.",
    Status.BAD_RATE: "A kernel or rate is negative or not finite somewhere on the grid. Check its "
    "formula over all of the grid's sizes; an efficiency must lie between 0 and 1.",
    Status.BAD_PARAMETER: "A parameter is not finite or out of its range (a negative rate, say), "
    "or the size of nuclei or part of a feed lies outside the grid. Correct it, or widen the grid.",
    Status.BAD_TIMES: "The times must be finite, must not decrease, and must not lie before t0.",
    Status.BAD_COUNTS: "The initial counts must be finite and nonnegative.",
    Status.BAD_GRID: "The grid's edges must be finite, nonnegative and strictly increasing.",
    Status.NEEDS_FLOAT64: "Single precision cannot hold this problem's sizes, counts, rates or "
    "tolerance. Call vamjax.configure() first, before making any array, to compute in float64.",
    Status.NEGATIVE_FACTOR: "A factor became negative, or a formula that multiplies a rate did. "
    "That would run its mechanism backwards. Only Growth may. Correct it, or cut it off at 0 with "
    "jnp.maximum or, in a formula, max. An efficiency above 1 has the same effect.",
    Status.BAD_FAST_PATH: "A kernel's factors do not give the values of its __call__. They are "
    "pairs (f, g) with K(x, y) = Σ f(x) g(y). Correct them, or leave the method out.",
    Status.NEGATIVE_COUNTS: "Counts, underflow or overflow became negative beyond the tolerance. "
    "Tighten rtol and atol, refine the grid, and set any negative initial count to 0.",
    Status.BAD_SHARES: "In a circuit, the shares of a stream must be nonnegative and add up to 1, "
    'and a partition must lie between 0 and 1. To vary one share, write "rest" for another.',
    Status.UNBALANCED_FLOW: "The flow carries a State, but into some zone goes more or less fluid "
    "than its volume / residence_time, which would change the concentration. Make the two equal; "
    "recycled fluid counts too.",
    Status.ACCUMULATES: "There is no steady state, since particles or a variable accumulate "
    "without end. Check that every size which enters or is made can leave, or can break into one "
    "that does.",
    Status.GELS: "There is no steady state on this grid, since much of the volume ends up at or "
    "beyond its top. Raise the grid's upper edge. If that does not help, particles gel or grow "
    "without limit: add the breakage or removal that stops them.",
    Status.UNSTABLE: "The steady state is unstable, so the system oscillates about it or moves "
    "away. Follow it with solve. If it is an empty vessel that seeds would ignite, give seeds.",
    Status.NOT_UNIQUE: "The final state depends on the way there, as that of a batch crystalliser "
    "does; or it is reached over a million times more slowly than particles turn over. Use solve.",
    Status.NOT_STEADY: "No steady state was found. Follow the system with solve: if it settles, "
    "start from its last state, or raise max_steps.",
}


def unless(fine: ArrayLike, status: Status) -> Code:
    """`status`, or OK if every entry of `fine` is true."""
    return jnp.where(jnp.all(fine), 0, status.value).astype(jnp.int32)


def worst(*statuses: Code) -> Code:
    """The most basic of several faults: codes are ordered so that a cause outranks its effects."""
    return reduce(jnp.maximum, statuses, jnp.int32(0))
