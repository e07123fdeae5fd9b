"""What happens to particles. How it lands on a grid is the business of a scheme."""

import copy
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any, ClassVar

import equinox as eqx
from jaxtyping import Array

from .._core.errors import InputError
from .._core.parameters import AbstractParameters, at_start, component, parameter
from .._core.registry import built_in, family_of, holds_formula, overrides
from .._core.types import Atoms, Function, Kernel, Number, PlaneKernel, Rate
from .._formulas.formula import Formula
from .._population.distribution import Distribution
from ..fragments import PartnerDependent
from ..fragments._joint import AbstractJoint
from ..kernels import Scaled

Factor = Number | Function | None
"""A number, `rates.Steps`, a function (t), or a function (t, distribution)."""

Fragments = Kernel | PlaneKernel | Atoms
SizeRate = Number | Rate | Kernel
"""A number, or a function of a particle's one or two properties."""


TERMS: dict[tuple[type, type], Callable] = {}
"""What makes a term, by the classes of mechanism and cells. `_discretise` fills this in."""


def term_for(mechanism: type, cells: type) -> Callable[[Callable], Callable]:
    """Enters a function `(mechanism, cells)` into `TERMS`. It serves subclasses of either too."""
    return lambda build: TERMS.setdefault((mechanism, cells), build)


class AbstractMechanism(AbstractParameters):
    """One process of a population balance. A subclass defines either `term` or `elements`.

    Attributes:
        factor: Multiplies its rate: a number, `rates.Steps` or `Ramps`, a `Formula`, a function
            `(t)`, or a function `(t, distribution)` of the current population.
        enlarges: Declare this true if particles can become larger than any there are. A fit then
            leaves room above the measured classes.
        dimensions: The numbers of properties that a `term` of its own handles. `Cells` are for one.
    """

    enlarges: ClassVar[bool] = False
    dimensions: ClassVar[tuple[int, ...]] = (1,)

    _: dataclasses.KW_ONLY
    factor: Factor = parameter(at_least=0, family="factors", default=None, kw_only=True)

    def __check_init__(self) -> None:
        if hasattr(getattr(self, "rate", None), "jumps"):
            raise InputError("A rate depends on size. For steps in time, give Steps as the factor.")
        if family_of(self.factor) == "rates":
            raise InputError("A factor depends on time. Give a function of size as the rate.")

    def term(self, cells: Any) -> Any:
        """What it does to the particles in these `Cells` under a factor of 1: an `AbstractTerm`."""
        pairs = product(type(self).__mro__, type(cells).__mro__)
        return next(TERMS[pair] for pair in pairs if pair in TERMS)(self, cells)

    def elements(self) -> list["AbstractMechanism"]:
        """The mechanisms that it consists of, to each of which its factor applies."""
        return [self]


@built_in("mechanisms")
class CollisionalBreakage(AbstractMechanism):
    """Particles break when they collide.

    Attributes:
        kernel: K(x, y), from `vamjax.kernels` or any JAX function.
        fragments: β(x | y), from `vamjax.fragments` or any JAX function.
    """

    equation = "∂n(x)/∂t = ∬ β(x | y; z) K(y, z) n(y) n(z) dy dz − n(x) ∫ K(x, z) n(z) dz"

    kernel: Kernel | PlaneKernel = component("kernels", power=1)
    fragments: Fragments | PartnerDependent | AbstractJoint = component("fragments")

    dimensions: ClassVar[tuple[int, ...]] = (1, 2)


@built_in("mechanisms")
class Breakage(AbstractMechanism):
    """Particles break on their own.

    Attributes:
        rate: S in 1/s: a number, one from `vamjax.rates`, or any JAX function `(x)`.
        fragments: β(x | y), from `vamjax.fragments` or any JAX function.
    """

    equation = "∂n(x)/∂t = ∫ β(x | y) S(y) n(y) dy − S(x) n(x)"

    rate: SizeRate = parameter("1/s", at_least=0, family="rates", power=1)
    fragments: Fragments = component("fragments")

    dimensions: ClassVar[tuple[int, ...]] = (1, 2)

    def __check_init__(self) -> None:
        if isinstance(self.fragments, PartnerDependent | AbstractJoint):
            raise InputError("First-order breakage has no partner. Use CollisionalBreakage.")


@built_in("mechanisms")
class Aggregation(AbstractMechanism):
    """Particles merge when they collide."""

    equation = "∂n(x)/∂t = ½ ∫ K(y, x − y) n(y) n(x − y) dy − n(x) ∫ K(x, y) n(y) dy"

    kernel: Kernel = component("kernels", power=1)

    enlarges: ClassVar[bool] = True


@built_in("mechanisms")
class Collisions(AbstractMechanism):
    """Particles that collide merge, bounce, or both break: K E merge, and K (1 − E) (1 − B) break.

    Attributes:
        kernel: K(x, y) for all collisions.
        fragments: β for those that break.
        efficiency: The share E that merges, between 0 and 1: a number, one from
            `vamjax.efficiencies`, or a function `(x, y)`.
        bouncing: Of the rest, the share B that part unchanged, likewise; by default none.
    """

    kernel: Kernel = component("kernels")
    fragments: Fragments | PartnerDependent | AbstractJoint = component("fragments")
    efficiency: Number | Kernel = parameter(at_least=0, at_most=1, family="kernels")
    bouncing: Number | Kernel | None = parameter(
        at_least=0, at_most=1, family="kernels", default=None, kw_only=True
    )

    def elements(self) -> list[AbstractMechanism]:
        breaking = Scaled(self.kernel, _rest_of(self.efficiency))
        if self.bouncing is not None:
            breaking = Scaled(breaking, _rest_of(self.bouncing))
        return [
            Aggregation(Scaled(self.kernel, self.efficiency)),
            CollisionalBreakage(breaking, self.fragments),
        ]


def _rest_of(share: Number | Kernel) -> Number | Kernel:
    if isinstance(share, Formula):
        return Formula(f"1 - ({share.text})")
    return _Rest(share) if callable(share) else 1 - at_start(share)


class _Rest(eqx.Module):
    share: Kernel = component("kernels")

    def __call__(self, x: Array, y: Array) -> Number:
        return 1 - self.share(x, y)


@built_in("mechanisms")
class Growth(AbstractMechanism):
    """Particles grow, or shrink.

    Attributes:
        rate: G = dx/dt in m³/s: a number, one from `vamjax.rates`, or any JAX function `(x)`.
        factor: As for any mechanism, but it may be negative, which reverses the direction.
    """

    equation = "∂n/∂t = −∂(G n)/∂x"

    rate: SizeRate = parameter("m^3/s", family="rates", power=1)
    factor: Factor = parameter(family="factors", default=None, kw_only=True)

    enlarges: ClassVar[bool] = True


@built_in("mechanisms")
class Nucleation(AbstractMechanism):
    """New particles appear.

    Attributes:
        rate: How many, in 1/(m³ s).
        size: Their volume; by default they enter the first cell, under `Galerkin` at its edge.
    """

    equation = "∂n/∂t = rate δ(x − size)"

    rate: Number = parameter("1/m^3/s", at_least=0, power=1)
    size: Number | None = parameter("m^3", at_least=0, default=None)


@built_in("mechanisms")
class Inflow(AbstractMechanism):
    """A feed enters. With `Removal(rate)` it makes a stirred tank.

    Attributes:
        feed: A `Distribution`, one from `vamjax.densities`, or any JAX number density `(x)`.
        rate: The flow over the vessel's volume, in 1/s.
    """

    equation = "∂n/∂t = rate n_feed"

    feed: Distribution | Rate = component("densities", power=1)
    rate: Number = parameter("1/s", at_least=0, default=1.0, power=1)


@built_in("mechanisms")
class Removal(AbstractMechanism):
    """Particles leave, by outflow, classification, wall loss or dilution.

    Attributes:
        rate: In 1/s: a number, one from `vamjax.rates`, or any JAX function `(x)`.
    """

    equation = "∂n/∂t = −rate(x) n"

    rate: SizeRate = parameter("1/s", at_least=0, family="rates", power=1)


Mechanisms = AbstractMechanism | Sequence[AbstractMechanism] | Mapping[str, AbstractMechanism]
"""One mechanism, or several that act together, in a sequence or under names of your choice."""


def by_name(mechanisms: Mechanisms) -> dict[str, AbstractMechanism]:
    """Those of a sequence count from 0, and a single one has no name."""
    found: dict[str, AbstractMechanism]
    if isinstance(mechanisms, Mapping):
        found = {str(name): mechanism for name, mechanism in mechanisms.items()}
    elif isinstance(mechanisms, Sequence):
        found = {str(i): mechanism for i, mechanism in enumerate(mechanisms)}
    else:
        found = {"": mechanisms}
    if not found or not all(isinstance(m, AbstractMechanism) for m in found.values()):
        raise InputError(
            "A model is a mechanism such as CollisionalBreakage(kernel, fragments), a list or "
            f"dict of them, or one Process around them all, not {mechanisms!r}."
        )
    return found


def elements_of(whole: AbstractMechanism) -> list[AbstractMechanism]:
    """The elementary mechanisms in one, each with the factor that applies to it."""
    elements = type(whole).elements  # Equinox takes a tenth of a small solve to bind a method
    if elements is AbstractMechanism.elements or overrides(type(whole), "term", "elements"):
        return [whole]
    itself = at_start(whole)
    try:
        stated = elements(itself)
    except TypeError as error:
        if not holds_formula(whole):
            raise
        raise InputError(
            f"{type(whole).__name__}.elements computes with a field that holds a Formula "
            f"({error}). It must pass such a field on as it is."
        ) from error
    found: list[AbstractMechanism] = []
    for one in by_name(stated).values():
        found += [with_factor(one, None)] if one is itself else elements_of(one)
    if whole.factor is None:
        return found
    if any(element.factor is not None for element in found):
        raise InputError(
            f"The elements of {type(whole).__name__} have factors of their own, so it cannot take "
            "another. Multiply the two in one function."
        )
    return [with_factor(element, whole.factor) for element in found]


def with_factor(mechanism: AbstractMechanism, factor: Factor) -> AbstractMechanism:
    changed = copy.copy(mechanism)
    object.__setattr__(changed, "factor", factor)
    return changed


def enlarges(mechanism: AbstractMechanism) -> bool:
    """Whether it declares that it does, or pools the volume of a pair."""
    return mechanism.enlarges or isinstance(getattr(mechanism, "fragments", None), AbstractJoint)


def is_reversible(mechanism: AbstractMechanism) -> bool:
    """Whether it declares that its factor may be negative."""
    return mechanism.__dataclass_fields__["factor"].metadata["domain"].lower < 0
