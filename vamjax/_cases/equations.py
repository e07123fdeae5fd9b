"""A model for a reader: each class with its formula and its values, nested as in the model."""

import dataclasses
import inspect
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._core.parameters import Domain, Free, domain_of
from .._core.sizes import sphere_diameter
from .._core.trees import is_numeric
from .._formulas.formula import Formula
from .._model.circuit import flowsheet_of
from .._model.model import Model, stated_mechanisms, units_of, variables_of
from .._model.unit_operations import is_rest
from .._model.variables import State
from .._population.distribution import Distribution
from .._population.histogram import Histogram
from .._population.measurement import Measurement
from ..plots._style import length_unit, scientific, typeset
from .markup import Content, Html, tag

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

_MOST_LISTED = 12
_BETWEEN_EQUATIONS = re.compile(r"; (?![^()]*\))")  # but not in β(x | y; z)
_SECTION = re.compile(r"^(?:Attributes|Args|Returns|Raises|Examples?):$", re.MULTILINE)


@dataclasses.dataclass(frozen=True)
class Equations:
    """Values are in SI, as the formulas take them. Those among `estimates` are marked."""

    estimates: Mapping[str, object]
    si: bool

    def of_model(self, model: Model) -> Iterator[Content]:
        parts = flowsheet_of(model) or stated_mechanisms(model)
        for name, mechanism in parts.items():
            label = tag("p", tag("code", name), class_="label") if name else None
            yield tag("div", label, self.of(mechanism, name), class_="card")
        if variables := variables_of(model):
            units = units_of(model)
            rows = [(n, self.of(v, n, Domain(units.get(n, "")))) for n, v in variables.items()]
            yield tag("div", tag("p", tag("b", "Variables")), listing(rows), class_="card")

    def of(self, node: object, name: str, domain: Domain | None = None) -> Content:
        """Whatever stands under a dotted name."""
        if isinstance(node, Formula):
            return tag("code", node.text, class_="formula")
        if isinstance(node, State):
            change = f"d{name.rpartition('.')[2]}/dt = "
            start = self.of(node.initial, name, domain)
            return [tag("p", change, self.of(node.change, name)), tag("p", "from ", start)]
        if isinstance(node, Free) or is_numeric(node):
            return self._number(node, name, domain.unit if domain and self.si else "")
        if isinstance(node, Distribution | Histogram | Measurement):
            return "as measured" if not isinstance(node, Distribution) else "as given"
        if isinstance(node, Mapping):
            if len(node) == 1 and all(map(is_rest, node.values())):
                return next(iter(node))
            return listing([(key, self.of(item, f"{name}.{key}")) for key, item in node.items()])
        if isinstance(node, list | tuple):
            return [self.of(item, f"{name}.{i}", domain) for i, item in enumerate(node)]
        if dataclasses.is_dataclass(node) and not isinstance(node, type):
            return tag("div", _title(type(node)), listing(list(self._fields(node, name, domain))))
        if callable(node):
            return _title(node if inspect.isroutine(node) else type(node))
        return str(node)

    def _fields(
        self, owner: "DataclassInstance", name: str, outer: Domain | None
    ) -> Iterator[tuple[str, Content]]:
        for field in sorted(dataclasses.fields(owner), key=lambda field: bool(field.kw_only)):
            value = getattr(owner, field.name)
            is_unset = value is None or (isinstance(value, Mapping) and not value)
            if is_unset or field.name.startswith("_") or field.metadata.get("derived"):
                continue
            dotted = name if field.metadata.get("unnamed") else f"{name}.{field.name}".lstrip(".")
            words = _meaning(type(owner), field.name)
            remark = tag("span", _with_code(words), class_="aside") if words else None
            shown = self.of(value, dotted, domain_of(field, outer))
            is_block = dataclasses.is_dataclass(value) and not isinstance(value, Formula)
            yield field.name, shown if is_block else [shown, " ", remark]

    def _number(self, node: object, name: str, unit: str) -> Content:
        is_fitted = name in self.estimates or isinstance(node, Free)
        mark = [" ", tag("span", "fitted", class_="mark")] * is_fitted
        if isinstance(node, Free) and name not in self.estimates:
            return mark
        values = np.asarray(self.estimates.get(name, node), dtype=float)
        if values.ndim > 1 or values.size > _MOST_LISTED:
            span = f"{scientific(values.min())} to {scientific(values.max())}"
            return [f"{values.size} numbers from {span} {typeset(unit)}", mark]
        digits = 4 if is_fitted else 5
        text = f"{', '.join(scientific(v, digits) for v in values.ravel())} {typeset(unit)}".strip()
        if unit == "m^3" and values.ndim == 0 and 0 < values < 1:
            diameter = float(sphere_diameter(values))
            suffix, size = length_unit(diameter)
            text += f" (a sphere of {diameter / size:.4g} {suffix.strip(' ()')})"
        return [tag("span", text, class_="value"), mark]


def listing(rows: list[tuple[str, Content]]) -> Html | None:
    """Names beside their values."""
    return tag("dl", ([tag("dt", n), tag("dd", value)] for n, value in rows)) if rows else None


def _title(owner: object) -> Content:
    """The name of a class or a function, the equation that it declares, and its description."""
    name = getattr(owner, "__name__", "function")
    declared = getattr(owner, "__dict__", {}).get("equation")
    first, *rest = _SECTION.split(_docstring(owner))[0].strip().split("\n\n")
    return [
        tag("p", tag("b", name), " · " * bool(first), _with_code(first)),
        map(_equation, _BETWEEN_EQUATIONS.split(declared) if isinstance(declared, str) else []),
        (tag("p", _with_code(paragraph)) for paragraph in rest),
    ]


def _meaning(kind: type, field: str) -> str:
    """The first clause of a field's entry under Attributes."""
    for parent in kind.__mro__:
        if entry := re.search(rf"(?m)^ {{4}}{field}: (.*(?:\n {{8}}.*)*)", _docstring(parent)):
            words = re.split(r": |; |\. |\.$|, from ", " ".join(entry[1].split()))[0]
            return "" if words.startswith("In ") else words  # a unit alone is shown anyway
    return ""


def _docstring(owner: object) -> str:
    """Not a base class's, which describes other physics, nor the signature that dataclasses add."""
    text = inspect.cleandoc(owner.__doc__ or "")
    return "" if text.startswith(f"{getattr(owner, '__name__', '')}(") else text


def _equation(text: str) -> Html:
    """With its powers raised."""
    pieces = re.split(r"\^(\([^()]*\)|[−-]?\w+(?:\.\d+)?)", text)
    raised = (tag("sup", p.strip("()")) if i % 2 else p for i, p in enumerate(pieces))
    return tag("p", raised, class_="equation")


def _with_code(text: str) -> Content:
    return [tag("code", part) if i % 2 else part for i, part in enumerate(text.split("`"))]
