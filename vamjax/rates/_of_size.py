"""Rates that are plain functions of size."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from .._core.parameters import AbstractParameters, component, inherited, parameter
from .._core.registry import built_in
from .._core.sizes import sphere_diameter
from .._core.types import Number, Rate
from .._numerics.network import AbstractNeural, log_size


@built_in("rates")
class Power(AbstractParameters):
    """A power law. `rate` has the unit that the mechanism needs."""

    equation = "rate (x / reference)^exponent"

    rate: Number = inherited(power=1)
    exponent: Number = parameter(default=1.0)
    reference: Number = parameter("m^3", above=0, default=1.0)

    def __call__(self, x: Array) -> Array:
        return self.rate * (x / self.reference) ** self.exponent


@built_in("rates")
class Austin(AbstractParameters):
    """The ball-mill selection function, in diameters d.

    Attributes:
        rate: In 1/s.
        alpha: α, the slope among small particles.
        reference_diameter: d₀, in m; 1 mm in most of the literature.
        mu: μ, in m: the diameter at which particles are too large to be nipped half of the time.
        steepness: Λ, how quickly that sets in.
    """

    equation = "S = rate (d / d₀)^α / (1 + (d / μ)^Λ)"

    rate: Number = parameter("1/s", at_least=0, power=1)
    alpha: Number = parameter()
    reference_diameter: Number = parameter("m", above=0)
    mu: Number = parameter("m", above=0)
    steepness: Number = parameter(at_least=0)

    def __call__(self, x: Array) -> Array:
        d = sphere_diameter(x)
        return (
            self.rate
            * (d / self.reference_diameter) ** self.alpha
            / (1 + (d / self.mu) ** self.steepness)
        )


@built_in("rates")
class SpecificEnergy(AbstractParameters):
    """Breakage that scales with a mill's power.

    Attributes:
        rate: The selection for each unit of specific energy, in kg/J; 1 t/kWh is 1 / 3600 kg/J.
        alpha: α, as for `Austin`.
        reference_diameter: d₀, in m.
        mu: μ, in m.
        steepness: Λ.
        power: The net P, in W.
        hold_up: The mass H of solids in the mill, in kg.
    """

    equation = "S = (P / H) rate (d / d₀)^α / (1 + (d / μ)^Λ)"

    rate: Number = parameter("kg/J", at_least=0, power=1)
    alpha: Number = parameter()
    reference_diameter: Number = parameter("m", above=0)
    mu: Number = parameter("m", above=0)
    steepness: Number = parameter(at_least=0)
    power: Number = parameter("W", at_least=0, power=1, kw_only=True)
    hold_up: Number = parameter("kg", above=0, power=-1, kw_only=True)

    def __call__(self, x: Array) -> Array:
        d, scale = sphere_diameter(x), self.rate * self.power / self.hold_up
        shape = (d / self.reference_diameter) ** self.alpha / (1 + (d / self.mu) ** self.steepness)
        return scale * shape


@built_in("rates")
class DiameterGrowth(AbstractParameters):
    """Growth in volume for a diameter d that changes as a power law, with `rate` in m/s.

    The default is the size-independent growth of crystals; −⅓ is diffusion-limited.
    """

    equation = "dd/dt = rate (x / reference)^exponent"

    rate: Number = parameter("m/s", power=1)
    exponent: Number = parameter(default=0.0)
    reference: Number = parameter("m^3", above=0, default=1.0)

    def __call__(self, x: Array) -> Array:
        speed = self.rate * (x / self.reference) ** self.exponent
        return jnp.pi / 2 * sphere_diameter(x) ** 2 * speed


@built_in("rates")
class Neural(AbstractNeural):
    """A breakage or removal rate to be learned. See `kernels.Neural`."""

    equation = "S = rate exp(network)"

    rate: Number = parameter("1/s", above=0, power=1)
    reference: Number = parameter("m^3", above=0, default=1.0)

    _features: ClassVar[int] = 1

    def __call__(self, x: Array) -> Array:
        return self.rate * self._multiplier(log_size(x, self.reference))


@built_in("rates")
class Separable(AbstractParameters):
    """A 2-D rate, whose two factors have no unit."""

    equation = "rate first(x₁) second(x₂)"

    rate: Number = inherited(power=1)
    first: Rate = component("rates", per_axis=True, power=1)
    second: Rate = component("rates", per_axis=True, power=1)

    def __call__(self, x1: Array, x2: Array) -> Array:
        return jnp.asarray(self.rate * self.first(x1) * self.second(x2))
