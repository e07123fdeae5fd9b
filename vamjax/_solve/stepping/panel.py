"""The advisers of all the tanks of a circuit. A step must suit every one."""

import functools
from collections.abc import Callable, Sequence
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from ..._core.stacks import Stack
from ..._core.status import Code, worst
from ..._dynamics.circuit import Network
from ..._dynamics.state import Vector
from .checks import Advice, Advisers, Attempt, Decision, Verdict
from .limits import Time

T = TypeVar("T")


class Panel(eqx.Module):
    network: Network
    groups: list[Stack[Advisers]]

    def begin(self, now: Time, y: Vector, order: float) -> tuple[Advice, list[PyTree]]:
        begin = functools.partial(_begin, now=now, order=order)
        advice, memory = self._ask(begin, self.network.split(y))
        least, most = (_over_tanks(reduction, advice) for reduction in (jnp.min, jnp.max))
        return Advice(least.step, most.pace), memory

    def judge(
        self, memory: list[PyTree], y0: Vector, y1: Vector, error: Vector, *, attempt: Attempt
    ) -> tuple[Verdict, list[PyTree]]:
        judge = functools.partial(Advisers.judge, attempt=attempt)
        verdicts, notes = self._ask(judge, memory, *map(self.network.split, (y0, y1, error)))
        return _over_tanks(jnp.max, verdicts), notes

    def advise(
        self,
        memory: list[PyTree],
        notes: list[PyTree],
        y1: Vector,
        *,
        step: Time,
        attempt: Attempt,
        decision: Decision,
    ) -> tuple[Time, Code, list[PyTree]]:
        advise = functools.partial(Advisers.advise, step=step, attempt=attempt, decision=decision)
        steps, statuses, memory = self._ask(advise, memory, notes, self.network.split(y1))
        status = worst(_over_tanks(jnp.max, statuses), self.network.status_at(decision.now))
        return _over_tanks(jnp.min, steps), status, memory

    def _ask(
        self, question: Callable[..., tuple], *by_group: Sequence[PyTree]
    ) -> list[list[PyTree]]:
        """Each part of the answer, by group."""
        answers = (g.map(question, *rows) for g, *rows in zip(self.groups, *by_group, strict=True))
        return list(map(list, zip(*answers, strict=True)))


def _begin(advisers: Advisers, y: Vector, now: Time, order: float) -> tuple[Advice, PyTree]:
    return advisers.begin(now, y, order)


def _over_tanks(reduction: Callable[[Array], Array], by_group: Sequence[T]) -> T:
    return jax.tree.map(lambda *parts: reduction(jnp.concatenate(parts)), *by_group)
