"""The numerical arguments of `solve`, checked."""

from typing import NamedTuple

import diffrax
import jax

from ..._core.errors import InputError
from ..._discretise.schemes import AbstractScheme
from .rodas import Rodas5P

MAX_STEPS = 4096
EXPLICIT, IMPLICIT = diffrax.Dopri5(), Rodas5P()
REVERSE = diffrax.RecursiveCheckpointAdjoint()


class Settings(NamedTuple):
    scheme: AbstractScheme
    solver: diffrax.AbstractSolver
    rtol: float
    atol: float
    max_steps: int
    max_step: float
    adjoint: diffrax.AbstractAdjoint
    may_stall: bool  # give up early on a stiff problem, for a stiff solver to take over
    holds_reserve: bool = False  # compile that solver beside the explicit one
    stability_limited: bool = False  # step as for derivatives, even where none are taken
    own_code: str = ""  # only a key to compiled code; see `own_code`

    @classmethod
    def of(
        cls,
        scheme: AbstractScheme,
        solver: diffrax.AbstractSolver | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        max_steps: int = MAX_STEPS,
        adjoint: diffrax.AbstractAdjoint | None = None,
        max_step: float | None = None,
    ) -> "Settings":
        """Checked settings, with the defaults of `solve` in place of None."""
        default = 1e-6 if jax.config.jax_enable_x64 else 1e-4  # type: ignore[attr-defined]
        rtol = default if rtol is None else float(rtol)
        atol = rtol / 1000 if atol is None else float(atol)
        max_step = float("inf") if max_step is None else float(max_step)
        if not (0 < rtol < 1 and 0 < atol < 1):
            raise InputError(f"rtol and atol are shares between 0 and 1, not {rtol} and {atol}.")
        if not 0 < max_steps < 2**31:
            raise InputError("max_steps must be positive, and below two billion.")
        if not max_step > 0:
            raise InputError(f"max_step is a length of time, so it is positive, not {max_step}.")
        if not isinstance(solver, diffrax.AbstractAdaptiveSolver | None):
            raise InputError(
                f"solver must be an adaptive one, such as diffrax.Tsit5(), not {solver!r}."
            )
        adjoint, may_stall = adjoint or REVERSE, solver is None
        return cls(scheme, solver or EXPLICIT, rtol, atol, max_steps, max_step, adjoint, may_stall)

    def for_stiff(self) -> "Settings":
        """The settings with which to start again after a stall."""
        return self._replace(solver=IMPLICIT, may_stall=False)

    def check_span(self, span: float) -> None:
        """Raise if steps of `max_step` cannot cover it."""
        if span > self.max_step * self.max_steps:
            raise InputError(
                f"Steps of at most max_step = {self.max_step:g} need max_steps of at least "
                f"{span / self.max_step:,.0f} to reach the end. Raise max_steps well above that."
            )
