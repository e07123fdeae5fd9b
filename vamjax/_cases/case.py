"""A case file, read into the objects of the library."""

import dataclasses
import functools
import glob
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._accuracy.choose import choose_grid
from .._accuracy.regridding import Start
from .._core import memory
from .._core.describe import (
    build,
    build_model,
    build_variable,
    check_keys,
    is_formula_table,
    kind_of,
    located,
    named,
)
from .._core.errors import InputError, quietly, warn
from .._core.files import PathLike, check_version
from .._core.nesting import parse_toml
from .._core.parameters import at_start
from .._core.registry import classes, holds_formula
from .._discretise import catalogue  # noqa: F401  (it enters the classes that a file may name)
from .._estimation.grids import grid_for
from .._estimation.result import Fit
from .._formulas.dimensions import in_words
from .._model.circuit_tables import CircuitReader, Variables
from .._model.geometry import check_geometry, geometry_of
from .._model.model import Model, grows, restated, units_of, variables_of
from .._model.variables import Variable
from .._population.distribution import Distribution
from .._population.grids import Grid, HeldGrid, ProductGrid
from .._population.histogram import Histogram
from .._population.measurement import Measurement
from .._population.summaries import Summaries
from .._readers.read import read
from ..rates import Ramps, Steps
from .quantities import LOG_KEYS, Quantities, Section, typed
from .variables import (
    check_temperatures,
    check_units,
    temperature_in,
    unit_as_written,
    with_units_found,
)

CASE_VERSION = 1
_TOLERANCE = 1e-2
_SECTIONS = [
    "version",
    "title",
    "dimensionless",
    "model",
    "circuit",
    "variables",
    "grid",
    "initial",
    "time",
    "solver",
    "data",
    "fit",
    "sweep",
]
_GRID_OPTIONS: dict[str, dict[str, type]] = {
    "uniform": {},
    "geometric": {"from_zero": bool},
    "locally_uniform": {"blocks": int},
    "random": {"seed": int},
    "oscillatory": {},
}


@dataclasses.dataclass(frozen=True)
class Case(Quantities):
    """The tables of a case file. Each method reads one, and names it in any error."""

    text: str
    tables: dict[str, Any]
    chosen_grid: Grid | None = None  # for a tolerance
    temperatures: dict[str, str] = dataclasses.field(default_factory=dict)  # variables in °C or °F

    @classmethod
    def load(cls, path: PathLike) -> "Case":
        path = Path(path)
        raw = path.read_bytes()
        try:
            text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
            text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
            tables = parse_toml(text)
        except UnicodeError as error:
            raise InputError("The case file is not UTF-8 text. Save it as UTF-8.") from error
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"The case file is not valid TOML: {error}.") from error
        if "version" not in tables:
            raise InputError(
                f"The case file has no version. Start it with: version = {CASE_VERSION}"
            )
        check_version(tables["version"], CASE_VERSION, "case file")
        check_keys(tables, _SECTIONS, [] if "circuit" in tables else ["model"])
        if "circuit" in tables and "model" in tables:
            raise InputError("In a circuit each zone has its own model, as [circuit.mill.model].")
        typed(tables, {"title": str, "dimensionless": bool})
        return cls(path, not tables.get("dimensionless", False), {}, text, tables)

    def section(self, name: str) -> Any:
        if name not in self.tables:
            raise InputError(f"The case file has no [{name}] section, which this command needs.")
        return self.tables[name]

    def model(self) -> Model:
        table, written = self.tables.get("model"), self.tables.get("variables", {})
        model: Model
        if "circuit" in self.tables:
            reader = CircuitReader(self.number, self._variables, self.particles)
            model = reader.circuit(self.tables["circuit"], self._variables(written, "variables"))
            return self.checked(with_units_found(model) if self.si else model)
        if isinstance(table, dict) and isinstance(table.get("from_fit"), str):
            check_keys(table, ["from_fit"])
            model = Fit.load(self.path.parent / table["from_fit"]).model
        else:
            model = build_model(table, self.number)
        if "variables" not in self.tables and not holds_formula(model):
            return model
        own, units = self._variables(written, "variables", units_of(model))
        model = restated(model, {**variables_of(model), **own}, {**units_of(model), **units})
        return self.checked(with_units_found(model) if self.si else model)

    def _variables(
        self, table: object, where: str, known: Mapping[str, str] | None = None
    ) -> Variables:
        if not isinstance(table, dict):
            raise InputError(f"{where} must be a table, not {table!r}.")
        units = known or {}
        found = {n: self.variable(v, f"{where}.{n}", units.get(n)) for n, v in table.items()}
        return {n: v for n, (v, _) in found.items()}, {n: u for n, (_, u) in found.items() if u}

    def particles(self, table: Any, where: str) -> Any:
        """What a feed holds."""
        with located(where):
            kinds = ["measured", "monodisperse", *classes("densities", named(table))]
            kind = "formula" if is_formula_table(table) else kind_of(table, kinds)
            if kind == "measured":
                check_keys(table, ["type", "file", "hints", "sample"], ["file"])
                return self.sample(table)
            if kind == "monodisperse":  # on a grid of its own, from which it moves to any other
                size = self.scalars(table, size="m^3").get("size", 1.0)
                return self.initial(table, Grid.uniform(0.0, 2 * size, cells=1))
        return build(table, "densities", self.number, where)

    @property
    def is_steady(self) -> bool:
        table = self.tables.get("time", {})
        with located("time"):
            return isinstance(table, dict) and typed(table, {"steady": bool}).get("steady", False)

    def held_at(self) -> dict[str, float]:
        """The keyword argument of `steady_state` that says when to hold conditions, if given."""
        with located("time"):
            check_keys(self.section("time"), ["steady", "at"])
            given = self.scalars(self.tables["time"], at="s")
        return {"time": given["at"]} if given else {}

    def checked(self, model: Model) -> Model:
        """The model, provided that its formulas have the right units."""
        if self.si:
            check_units(model, 2 if isinstance(self.tables.get("grid"), list) else 1)
            check_temperatures(model, self.temperatures)
        return model

    def variable(
        self, written: object, where: str, unit: str | None = None
    ) -> tuple[Variable, str]:
        """A variable and its unit, which must be `unit` if that is given."""
        variable: Variable
        if isinstance(written, Mapping) and "file" in written:
            with located(where):
                check_keys(written, ["type", "column", *LOG_KEYS], ["type", "column"])
                kind = {"Steps": Steps, "Ramps": Ramps}[kind_of(written, ["Steps", "Ramps"])]
                log = self.logged(written, [str(written["column"])])
                if unit not in (None, found := log.units[0]):
                    raise InputError(f"The column has {in_words(found)}, not {in_words(unit)}.")
                variable, unit = kind(log.times, log.values[0]), found
                written = f"1 {log.written_units[0]}"
        else:
            if unit is None:
                with located(where):
                    unit = unit_as_written(written) if self.si else ""
            variable = build_variable(written, self.number, where, unit)
        if self.si and (point := temperature_in(written)):
            self.temperatures[where.rpartition(".")[2]] = point
        return variable, unit

    def grid(self, table: Any = None) -> HeldGrid:
        if table is None and self.chosen_grid is not None:
            return self.chosen_grid
        table = self.section("grid") if table is None else table
        if isinstance(table, dict) and "tolerance" in table:
            raise InputError(
                "grid: A tolerance chooses the grid of a run or a sweep. Here, give a type, an "
                "upper and lower end and cells; or for a fit, leave [grid] out."
            )
        if isinstance(table, list):
            if len(table) != 2:
                raise InputError("Give one [grid], or two [[grid]] sections for two properties.")
            return ProductGrid(*map(self.grid, table))
        with located("grid"):
            kind = kind_of(table, [*_GRID_OPTIONS, "edges"])
            if kind == "edges":
                check_keys(table, ["type", "edges"], ["edges"])
                return Grid(self.quantities(table, edges="m^3")["edges"])
            span, options = ["lower", "upper", "cells"], _GRID_OPTIONS[kind]
            check_keys(table, ["type", *span, "last_pivot", *options], span)
            sizes = self.scalars(table, lower="m^3", upper="m^3", last_pivot="m^3")
            last_pivot = sizes.pop("last_pivot", None)
            grid = getattr(Grid, kind)(**sizes, **typed(table, options | {"cells": int}))
            return grid if last_pivot is None else grid.with_last_pivot(last_pivot)

    def initial(self, table: Any = None, grid: HeldGrid | None = None) -> Distribution:
        if table is None:
            is_empty = "initial" not in self.tables and (self.is_steady or "circuit" in self.tables)
            table = {"type": "empty"} if is_empty else self.section("initial")
        if table == {"type": "empty"}:
            grid = grid or self.grid()
            return Distribution(grid, np.zeros(grid.shape))
        with located("initial"):
            densities = classes("densities", named(table))
            kind = kind_of(table, ["monodisperse", "measured", "empty", *densities])
            if kind == "measured":
                return self._measured_start(table, grid)
        grid = grid or self.grid()
        if kind != "monodisperse":
            density = build(table, "densities", self.number, "initial")
            return Distribution.from_density(grid, density)
        with located("initial"):
            required = ["size", "number"] if self.si else ["size"]
            check_keys(table, ["type", "size", "number"], required)
            given = self.quantities(table, size="m^3") | self.scalars(table, number="1/m^3")
            return Distribution.monodisperse(grid, **given)

    def tolerance_table(self) -> Section | None:
        """If it gives a tolerance in place of a grid, or neither and no measured classes."""
        table, start = self.tables.get("grid"), self.tables.get("initial")
        if table is None and named(start) != "measured":
            return {"tolerance": _TOLERANCE}
        return table if isinstance(table, dict) and "tolerance" in table else None

    def with_grid_chosen(self) -> "Case":
        if (table := self.tolerance_table()) is None:
            return self
        with located("grid"):
            check_keys(table, ["tolerance", "max_cells"])
            options = typed(table, {"tolerance": float, "max_cells": int}) | self.solver()
        times, when = self.schedule()
        grid = choose_grid(self.model(), self.start_on_any_grid(), times, **options, **when)
        return dataclasses.replace(self, chosen_grid=grid)

    def schedule(self, starts: Sequence[object] = ()) -> tuple[Any, dict[str, Any]]:
        """The times or "steady", and the keyword argument that goes with that.

        `starts` are the tables that a sweep has in place of [initial].
        """
        if self.is_steady:
            return "steady", self.held_at()
        own = list(self._starts_by_zone().values()) or [self.tables.get("initial")]
        times, t0 = self.times(starts or own)
        return times, {"t0": t0}

    def _starts_by_zone(self) -> dict[str, Any]:
        """In a circuit, [initial] may be a table for each zone."""
        table = self.tables.get("initial")
        is_by_zone = "circuit" in self.tables and isinstance(table, dict) and "type" not in table
        return table if is_by_zone else {}  # type: ignore[return-value]

    def start_on_any_grid(self) -> Start:
        own = {z: functools.partial(self.initial, t) for z, t in self._starts_by_zone().items()}
        return own or functools.partial(self.initial, None)

    def _measured_start(self, table: Section, grid: HeldGrid | None) -> Distribution:
        check_keys(table, ["type", "file", "hints", "sample", "concentration"], ["file"])
        sample = self.sample(table)
        if sample.is_concentration and "concentration" in table:
            raise InputError("The file has its own concentrations, so do not give another.")
        model = self.model()
        check_geometry(model, sample.diameter)
        is_sized = sample.diameter not in (None, "volume")
        geometry = geometry_of(at_start(model) if is_sized else model, sample.diameter)
        if grid is None and "grid" not in self.tables and not self.chosen_grid:
            grid = grid_for([sample], None, room_above=grows(model), geometry_of=lambda _: geometry)
        start, grid = Histogram.of(sample), grid or self.grid()
        start.check_on(grid, geometry)
        given = self.scalars(table, concentration="")
        return start.on(grid, geometry=geometry, **given)

    def sample(self, table: Section) -> Measurement:
        """The one sample that a table picks from its file, counting from 1."""
        measurement = self.measured(table)
        if isinstance(measurement, Summaries):
            raise InputError(
                f"The file holds only {', '.join(measurement.values)}, but an initial state needs "
                'a whole distribution. Give a file with one, or a type such as "LogNormal".'
            )
        index = typed(table, {"sample": int}).get("sample", 1 if len(measurement) == 1 else 0)
        if not 1 <= index <= len(measurement):
            raise InputError(f"Say which sample to use: sample = 1 to {len(measurement)}.")
        return measurement[index - 1]

    def measured(self, table: Section) -> Measurement | Summaries:
        """The table's `file`: a path, a pattern or a list, relative to the case file."""
        if not self.si:
            raise InputError("Measured files have units, so the case cannot be dimensionless.")
        check_keys(table, table, ["file"])
        patterns = table["file"] if isinstance(table["file"], list) else [table["file"]]
        paths = []
        for pattern in (str(pattern).replace("\\", "/") for pattern in patterns):
            exact = [pattern] if (self.path.parent / pattern).exists() else []
            if not (found := exact or sorted(glob.glob(pattern, root_dir=self.path.parent))):  # noqa: PTH207
                raise InputError(
                    f"No file matches {pattern!r}. Paths start from the case file's folder."
                )
            paths += [self.path.parent / name for name in found]
        return read(paths, **typed(table, {"hints": dict}).get("hints", {}))

    def start_time(self, starts: Iterable[object]) -> float:
        """That of [time], for a run that begins with any of these [initial] tables."""
        table = self.section("time")
        written = table.get("start") if isinstance(table, dict) else None
        if written not in (None, "measured"):
            with located("time"):
                return self.scalars(table, start="s")["start"]
        with located("initial"), quietly():  # the files are read again for the start itself
            samples = [self.sample(own) for own in starts if named(own) == "measured"]  # type: ignore[arg-type]
        taken = sorted({float(sample.times[0]) for sample in samples if sample.times is not None})
        listed = " and ".join(f"{time:g} s" for time in taken)
        if written is None and any(taken):
            warn(
                f"The measured start was taken at {listed}, but is placed at time 0. Say which "
                'you mean in [time]: start = "measured" for its own time, or start = 0.'
            )
        if written and len(taken) != 1:
            found = f"the samples were taken at {listed}" if taken else "there is none with a time"
            raise InputError(
                f'time: start = "measured" is the time of the measured start, but {found}. Give '
                'the time, as in start = "3 min".'
            )
        return taken[0] if written else 0.0

    def times(self, starts: Iterable[object]) -> tuple[np.ndarray, float]:
        """The output times and the initial time."""
        table, start = self.section("time"), self.start_time(starts)
        with located("time"):
            is_listed = isinstance(table, dict) and "times" in table
            keys = ["times"] if is_listed else ["end", "points", "times", "steady"]
            check_keys(table, ["start", *keys])
            given = self.scalars(table, end="s")
            if is_listed:
                times = np.array(self.quantities(table, times="s")["times"])
            else:
                points = typed(table, {"points": int}).get("points", 11)
                if "end" not in given or points < 2:
                    raise InputError("Give a list of times, or an end and at least 2 points.")
                memory.require(100 * points, f"{points:,} output times", "Ask for fewer.")
                times = np.linspace(start, given["end"], points)
            if np.any(times < start):
                unit = " s" * self.si
                raise InputError(
                    f"The time {times.min():g}{unit} lies before the start, at {start:g}{unit}. "
                    "Times count from 0, not from the start, and must not decrease."
                )
        return times, start

    def solver(self) -> dict[str, Any]:
        """Keyword arguments that `solve`, `fit` and `sweep` all take."""
        table = self.tables.get("solver", {})
        with located("solver"):
            check_keys(table, ["scheme", "rtol", "atol", "max_steps", "max_step"])
            options = typed(table, {"rtol": float, "atol": float, "max_steps": int})
            options |= self.scalars(table, max_step="s")
        if "scheme" in table:
            options["scheme"] = build(table["scheme"], "schemes", self.number, "solver.scheme")
        return options
