"""What you need to add a kernel, fragments, a mechanism or a scheme in your own package.

The built-in ones are made of the same. Declare numbers with `parameter`, and they get units, checks
and dotted names for fits and sweeps. `register` the class, and files can name it.
"""

import dataclasses
from collections.abc import Callable
from typing import TypeVar

from ._core import registry
from ._core.describe import OPTION_TYPES
from ._core.errors import InputError
from ._core.parameters import AbstractParameters, component, parameter
from ._core.types import Kernel, Number, Rate
from ._discretise import catalogue as _built_ins  # noqa: F401  (so that their names are taken)
from ._discretise.cells import Cells
from ._discretise.change import AbstractTerm, Change
from ._discretise.schemes import AbstractScheme
from ._model.mechanisms import AbstractMechanism
from .fragments import AbstractPowerSum
from .kernels import AbstractKernel

__all__ = [
    "AbstractKernel",
    "AbstractMechanism",
    "AbstractParameters",
    "AbstractPowerSum",
    "AbstractScheme",
    "AbstractTerm",
    "Cells",
    "Change",
    "Kernel",
    "Number",
    "Rate",
    "component",
    "parameter",
    "register",
]

_C = TypeVar("_C", bound=type)
_COMPONENTS = ["kernels", "fragments", "rates", "factors", "densities"]
_BASES: dict[str, type] = {"mechanisms": AbstractMechanism, "schemes": AbstractScheme}
_BASES |= dict.fromkeys(_COMPONENTS, AbstractParameters)


def register(family: registry.Family, name: str | None = None) -> Callable[[_C], _C]:
    """A class decorator that lets case files and saved fits name the class.

    Args:
        family: "mechanisms", "schemes", "kernels", "fragments", "rates", "factors" or "densities".
        name: Its `type` in files; by default the name of the class.
    """
    if not isinstance(family, str) or family not in _BASES:
        raise InputError(
            f'Name the family, as in @register("kernels"): one of {", ".join(_BASES)}.'
        )

    def enter(kind: _C) -> _C:
        if not issubclass(kind, _BASES[family]):
            raise InputError(f"Make {kind.__name__} a subclass of {_BASES[family].__name__}.")
        if issubclass(kind, AbstractMechanism) and family != "mechanisms":
            raise InputError(f'{kind.__name__} is a mechanism. Register it among the "mechanisms".')
        for field in dataclasses.fields(kind):  # type: ignore[arg-type]
            is_option = field.metadata.get("static") and field.type in OPTION_TYPES
            if not (is_option or {"domain", "family", "derived"} & field.metadata.keys()):
                raise InputError(
                    f"A file could not hold {kind.__name__}.{field.name}. Declare it with "
                    "parameter(unit) or component(family), or as a static bool, int or str."
                )
        registry.add(kind, family, name or kind.__name__)
        return kind

    return enter
