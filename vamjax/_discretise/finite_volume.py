from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._core.registry import built_in
from .._model.mechanisms import AbstractMechanism, Aggregation
from .cells import Cells, Unsupported
from .change import AbstractTerm, Change, Population
from .schemes import AbstractScheme
from .terms.breakage import Breaking, Cascade, PairBreaking
from .terms.joint import JointBreaking


@built_in("schemes")
class FiniteVolume(AbstractScheme):
    """The weighted finite volume scheme for breakage, in 1-D.

    Fragments stay in the cell they are born in. Each parent has one weight on its births and one on
    its death, such that every event changes number and volume by the exact amounts. It needs a
    finite number of fragments to be accurate.
    """

    nonnegative: ClassVar[bool] = True

    def settle(self, cells: Cells, change: Change) -> Population:
        return cells.redistribute(change)

    def term(self, mechanism: AbstractMechanism, cells: Cells) -> AbstractTerm:
        if isinstance(mechanism, Aggregation):
            raise Unsupported
        term = mechanism.term(cells)
        if isinstance(term, JointBreaking):
            raise Unsupported
        if not isinstance(term, Breaking | PairBreaking):
            return term
        partners = (len(term.kernel),) if isinstance(term, PairBreaking) else ()
        weighted = _WeightedCascade(term.cascade, cells, partners)
        return eqx.tree_at(lambda t: t.cascade, term, weighted)


class _WeightedCascade(eqx.Module):
    cascade: Cascade
    births: Array
    deaths: Array
    lost: Array

    def __init__(self, cascade: Cascade, cells: Cells, partners: tuple[int, ...]) -> None:
        x, events = cells.grid.pivots, jnp.zeros((*partners, 1, cells.grid.cells))
        # The cascade is linear, so its gradient gives any total for each kind of event.
        count = jax.grad(lambda e: jnp.sum(_counts(cascade(e))))(events)
        volume = jax.grad(lambda e: jnp.sum(_counts(cascade(e)) * x))(events)
        self.cascade, self.lost = cascade, jax.grad(lambda e: cascade(e).underflow)(events)
        descent = x * count - volume  # 0 where all fragments stay in the parent's cell
        descends = descent > 100 * jnp.finfo(x.dtype).eps * volume
        births = (x * (count - 1) + self.lost) / jnp.where(descends, descent, 1)
        self.births = jnp.where(descends, births, 0)
        self.deaths = (self.births * volume + self.lost) / x

    def __call__(self, events: Array) -> Change:
        born = _counts(self.cascade(self.births * events))
        gone = (self.deaths * events).reshape(-1, 1, len(born)).sum(axis=0)
        return Change(jnp.stack([born, 0 * born])[None], gone, jnp.sum(self.lost * events))


def _counts(change: Change) -> Array:
    return jnp.asarray(change.born)[0, 0]
