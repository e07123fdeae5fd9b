"""A fit as strict JSON: no pickle, and nothing in a file is ever executed."""

import dataclasses
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .._core.describe import OWN_CODE, build_model, build_variable, describe, located
from .._core.errors import InputError
from .._core.files import PathLike, check_version, new_file, versions
from .._core.nesting import parse_json
from .._core.parameters import at_start, leaves, replace
from .._discretise import catalogue  # noqa: F401  (it enters the classes that a file may name)
from .._model.circuit import Circuit
from .._model.circuit_tables import CircuitReader, Variables, describe_circuit, described_particles
from .._model.model import Model, units_of, variables_of
from .._model.process import Process
from .prediction import History, Prediction

T = TypeVar("T")
FIT_VERSION = 2
_WORDS = ("statistics", "basis", "held_out", "units", "is_absolute", "names")  # the rest: numbers


def write(fit: Any, path: PathLike, *, overwrite: bool, **notes: object) -> None:
    """Write a fit, with `notes` that `read` passes over."""
    document = {"format": "vamjax fit", "format_version": FIT_VERSION, "versions": versions()}
    document |= _public(vars(fit)) | {"rms": fit.rms} | notes
    document |= {
        **_described(fit.model),
        "model_values": {leaf.name: leaf.value for leaf in leaves(fit.model)},
        "predictions": {name: _entry(p) for name, p in fit.predictions.items()},
    }
    with new_file(path, overwrite=overwrite) as file:
        file.write_text(json.dumps(_for_json(document), indent=1, allow_nan=False), "utf-8")


def read(path: PathLike, like: Model | None, kind: type[T]) -> T:
    """What `write` wrote. A field that an earlier release did not write keeps its default."""
    with located(str(path)):
        try:
            document: Any = parse_json(Path(path).read_text("utf-8-sig"))
            is_fit = document["format"] == "vamjax fit"
            check_version(document["format_version"] if is_fit else None, FIT_VERSION, "fit")
            return kind(**_restore(document, like, _public(kind.__annotations__)))
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"Cannot read this as a saved fit, such as fit.json ({error})."
            ) from error


def _restore(document: dict[str, Any], like: Model | None, names: Iterable[str]) -> dict[str, Any]:
    described = json.dumps([document.get(key) for key in ("model", "variables", "circuit")])
    if like is None and json.dumps(OWN_CODE) in described:
        raise InputError(
            "The model holds functions or objects of your own, which a file cannot. Build it as "
            "you did for the fit, and pass it: Fit.load(path, like=model)."
        )
    try:
        model = _built(document) if like is None else at_start(like)
    except InputError as error:
        if "Unknown type" not in str(error):
            raise
        raise InputError(
            f"{error} Import the module that registers it before you load the fit."
        ) from error
    values = {name: np.asarray(v, dtype=float) for name, v in document["model_values"].items()}
    shapes = {name: value.shape for name, value in values.items()}
    if {leaf.name: np.shape(leaf.value) for leaf in leaves(model)} != shapes:
        raise InputError(f"like= must be a model with the saved parameters: {', '.join(values)}.")
    fields = {name: document[name] for name in names if name in document}
    for name in ("estimates", "standard_errors"):
        fields[name] = {key: _numbers(value) for key, value in document[name].items()}
    fields["correlations"] = _numbers(document["correlations"])
    fields["model"] = replace(model, values)
    fields["predictions"] = {
        name: _prediction(entry) for name, entry in document["predictions"].items()
    }
    return fields


def _public(fields: dict[str, object]) -> dict[str, object]:
    return {name: value for name, value in fields.items() if not name.startswith("_")}


def _entry(prediction: Prediction) -> dict[str, object]:
    history = prediction.history and dataclasses.asdict(prediction.history)
    return _public(vars(prediction)) | {"history": history}


def _prediction(entry: dict[str, Any]) -> Prediction:
    """Format 1 lacks the fields that have defaults."""

    def restored(table: dict[str, Any]) -> dict[str, Any]:
        return {key: value if key in _WORDS else _numbers(value) for key, value in table.items()}

    history = entry.pop("history", None)
    return Prediction(**restored(entry), _history=history and History(**restored(history)))


def _described(model: Model) -> dict[str, object]:
    shared = {"variables": describe(variables_of(model)), "variable_units": units_of(model)}
    if isinstance(model, Circuit):
        return {"model": None, "circuit": describe_circuit(model), **shared}
    if isinstance(model, Process):
        return {"model": describe(model.mechanisms), **shared}
    return {"model": describe(model)}


def _built(document: dict[str, Any]) -> Model:
    def as_written(number: object, *_: object) -> object:
        return number

    def variables(table: dict[str, Any], where: str = "") -> Variables:
        values = table["values"].items()
        return {n: build_variable(v, as_written, n, "") for n, v in values}, table["units"]

    if "variables" not in document:
        return build_model(document["model"], as_written)
    shared = variables({"values": document["variables"], "units": document["variable_units"]})
    if "circuit" not in document:
        return Process(build_model(document["model"], as_written), shared[0], units=shared[1])
    reader = CircuitReader(
        as_written, variables, lambda t, at: described_particles(t, as_written, at)
    )
    return reader.circuit(document["circuit"], shared)


def _for_json(value: object) -> object:
    """JSON's types, with "inf" and "nan" as text because JSON has no such numbers."""
    if hasattr(value, "tolist"):
        return _for_json(value.tolist())
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _numbers(value: object) -> np.ndarray | float | None:
    if value is None:
        return None
    array = np.array(value, dtype=float)
    return array if array.ndim else array.item()
