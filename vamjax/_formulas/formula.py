import equinox as eqx

from .._core.errors import InputError
from .._core.registry import built_in
from .._core.types import LikeAnything
from .syntax import warn_of_ambiguities


@built_in("formulas")
class Formula(eqx.Module, LikeAnything):
    """Arithmetic that stands for a number or a function in a mechanism, or for a variable.

    It sees the variables of its `Process`, the time `t`, and statistics of the current population:
    `M0`, `M1`, `D[3,2]`, `D50_volume` and the like. As a rate or a density it also sees the volume
    `x` and diameter `d`; as a kernel `x`, `y`, `d1` and `d2`; as fragments `x`, the parent's `y`
    and the partner's `z`. The text is parsed, and never run as code.

    Attributes:
        text: Such as "k * max(S - 1, 0)^b".
    """

    text: str = eqx.field(static=True)

    def __check_init__(self) -> None:
        if not isinstance(self.text, str):
            raise InputError(f'A formula is text, such as "2 * x", not {self.text!r}.')
        warn_of_ambiguities(self.text)  # it raises unless the text can be parsed

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"
