"""What happens to particles. How it lands on a grid is the business of a scheme."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

from ._errors import InputError
from ._parameters import AbstractParameters, component

__all__ = ["CollisionalBreakage"]


class AbstractMechanism(AbstractParameters):
    """One process of a population balance."""

    enlarges: ClassVar[bool] = False
    """Whether it can make particles larger than any there are."""


class CollisionalBreakage(AbstractMechanism):
    """Particles break when they collide.

    ∂n(x)/∂t = ∬ β(x | y; z) K(y, z) n(y) n(z) dy dz − n(x) ∫ K(x, z) n(z) dz

    Attributes:
        kernel: K(x, y), from `vamjax.kernels` or any JAX function.
        fragments: β(x | y), from `vamjax.fragments` or any JAX function.
    """

    kernel: Callable[..., Any] = component("kernels")
    fragments: Any = component("fragments")


Model = AbstractMechanism | Sequence[AbstractMechanism] | Mapping[str, AbstractMechanism]
"""One mechanism, or several that act together, in a sequence or under names of your choice."""


def mechanisms(model: Model) -> list[AbstractMechanism]:
    """The mechanisms of a model, as a list."""
    if isinstance(model, Mapping):
        model = list(model.values())
    found = list(model) if isinstance(model, Sequence) else [model]
    if not found or not all(isinstance(m, AbstractMechanism) for m in found):
        raise InputError(
            "A model is a mechanism such as CollisionalBreakage(kernel, fragments), or a list or "
            f"dict of them, not {model!r}."
        )
    return found
