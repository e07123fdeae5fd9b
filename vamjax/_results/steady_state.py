"""What `steady_state` returns for one well-mixed space."""

from typing import TYPE_CHECKING

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._population.distribution import Distribution
from .base import AbstractResult

if TYPE_CHECKING:
    import xarray


class SteadyState(Distribution, AbstractResult):
    """A population that no longer changes. It is a `Distribution`, and so can start a `solve`.

    Attributes:
        grid: The cells.
        counts: Particles in each cell; NaN if there is no steady state.
        underflow: The volume that leaves the grid through its lower end, per unit time.
        overflow: That through its upper end.
        added: The net volume that mechanisms and streams bring in, per unit time.
        status: A `Status` code, 0 on success.
        steps: The iterations that it took, rejected ones included.
        variables: The value of each variable of a `Process`.
    """

    underflow: Float[Array, ""]
    overflow: Float[Array, ""]
    added: Float[Array, ""]
    status: Int[Array, ""]
    steps: Int[Array, ""]
    variables: dict[str, Float[Array, ""]]
    _diagnostics: Float[Array, "diagnostics 1"] = eqx.field(repr=False)
    _units: tuple[tuple[str, str], ...] = eqx.field(static=True, repr=False)
    _changing: tuple[str, ...] = eqx.field(static=True, repr=False)

    def __init__(self, _population: Distribution, **_others: object) -> None:
        for name, value in (vars(_population) | _others).items():
            setattr(self, name, value)

    @property
    def times(self) -> None:
        """None, as for the steady state of a circuit."""
        return None

    @property
    def reached(self) -> Float[Array, ""]:
        """Infinite, likewise."""
        return jnp.full(jnp.shape(self.status), jnp.inf)

    def to_xarray(self) -> "xarray.Dataset":
        """The state as a labelled dataset, ready for `to_netcdf`."""
        from .datasets import vessel_dataset  # xarray is slow to load

        self._check_single("to_xarray")
        return vessel_dataset(self, dict(self._units))
