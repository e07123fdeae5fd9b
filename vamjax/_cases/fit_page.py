"""report.html: all that a reader needs to judge a fit, in one page without scripts or links out."""

import base64
import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib import resources
from typing import TYPE_CHECKING

import numpy as np

from .._core.files import versions
from .._core.parameters import Domain, leaves
from .._estimation.experiment import Data, Experiment, kinds_of, start_time
from .._estimation.result import Fit, Intervals
from .._model.model import variable_units
from .._population.distribution import Distribution
from .._population.measurement import Measurement
from ..plots._amounts import rms_in_words
from ..plots._style import length_unit, scientific, time_unit, typeset
from .case import Case
from .equations import Equations, listing
from .markup import Content, Html, bullets, table, tag
from .reports import estimates_as_written

if TYPE_CHECKING:
    import pandas

# Should any text ever slip through as markup, the browser still runs and fetches nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STRONG = 0.95
_RANKING = {
    "delta_aic": "ΔQAIC",
    "weight": "Akaike weight",
    "rms_fitted": "RMS, fitted",
    "rms_held_out": "RMS, held out",
}
_PICTURES = {"fit": "The model beside the data", "residuals": "Model minus data"}


@dataclasses.dataclass(frozen=True)
class Fitted:
    """A case file and what came of it."""

    case: Case
    experiments: Sequence[Experiment]
    fit: Fit
    intervals: Intervals
    method: str  # of the intervals
    pictures: Mapping[str, bytes]  # PNG, by the keys of `_PICTURES`
    warnings: Sequence[str] = ()  # from reading the files and finding the intervals too

    @property
    def title(self) -> str:
        return self.case.tables.get("title") or self.case.path.stem


def page(fits: Mapping[str, Fitted], ranking: "pandas.DataFrame | None" = None) -> str:
    """With a `ranking` from `compare`, the fits follow it, best first."""
    if ranking is None:
        (only,) = fits.values()
        title, body = only.title, [_article(only, "fit", level=1)]
    else:
        anchors = {name: f"fit{i}" for i, name in enumerate(ranking.index, 1)}
        title = f"{len(fits)} models compared"
        body = [tag("section", tag("h1", title), _comparison(fits, ranking, anchors))]
        body += [_article(fits[name], anchor, level=2) for name, anchor in anchors.items()]
    made_with = ", ".join(f"{name} {version}" for name, version in versions().items())
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Html(resources.files(__package__).joinpath("report.css").read_text("utf-8"))),
    ]
    footer = tag("footer", tag("h2", "Versions"), tag("p", made_with))
    document = tag("html", tag("head", head), tag("body", tag("main", body), footer), lang="en")
    return f"<!doctype html>\n{document}\n"


def _comparison(
    fits: Mapping[str, Fitted], ranking: "pandas.DataFrame", anchors: Mapping[str, str]
) -> Iterator[Content]:
    rows = [
        [
            tag("a", name, href=f"#{anchor}"),
            fits[name].case.tables.get("title"),
            *(scientific(value, 3) for value in ranking.loc[name]),
            str(len(_warnings(fits[name]))) + ", not converged" * (not fits[name].fit.converged),
        ]
        for name, anchor in anchors.items()
    ]
    columns = [_RANKING.get(column, column.capitalize()) for column in ranking.columns]
    yield table(["Case", "Title", *columns, "Warnings"], rows, text=2)
    yield _aside(
        "Best first. A ΔQAIC under 2 is no evidence against a model, and over 10 is strong. In "
        "this quasi-AIC, correlated residuals do not count as independent evidence. RMS is in "
        "the unit of each case's first experiment."
    )


def _article(one: Fitted, anchor: str, level: int) -> Html:
    fit, equations = one.fit, Equations(one.fit.estimates, one.case.si)
    sections: dict[str, Content] = {
        "Warnings": bullets(_warnings(one), "warnings"),
        "Estimates": _estimates(one),
        "Correlations": _correlations(fit),
        "Fit": [_picture(one, "fit"), _scores(one)],
        "Residuals": _picture(one, "residuals"),
        "Model": [_notation(one), equations.of_model(fit.model)],
        "Data": [_experiment(one, experiment, equations) for experiment in one.experiments],
    }
    ids = {name: f"{anchor}-{name.lower()}" for name, content in sections.items() if content}
    outcome = "Converged" if fit.converged else tag("b", "Not converged")
    facts = f" after {fit.iterations} iterations." + " No warnings." * (not _warnings(one))
    return tag(
        "article",
        tag(f"h{level}", one.title),
        tag("p", tag("code", one.case.path.name), " · ", outcome, facts, class_="aside"),
        tag("nav", (tag("a", name, href=f"#{id_}") for name, id_ in ids.items())),
        (tag("section", tag(f"h{level + 1}", n), sections[n], id=id_) for n, id_ in ids.items()),
        tag("details", tag("summary", "The case file"), tag("pre", one.case.text)),
        id=anchor,
    )


def _warnings(one: Fitted) -> list[str]:
    return list(dict.fromkeys([*one.fit.warnings, *one.warnings]))


def _estimates(one: Fitted) -> Content:
    rows = []
    for name, value, error, ends, unit in estimates_as_written(one.case, one.fit, one.intervals):
        if np.ndim(value):
            rows.append([name, "", f"{np.size(value)} numbers", "", ""])
        elif ends is None:
            rows.append([name, typeset(unit), scientific(value), "", ""])
        else:
            interval = " to ".join(map(scientific, ends))
            rows.append([name, typeset(unit), scientific(value), scientific(error, 2), interval])
    kind = one.method.capitalize()
    header = ["Parameter", "Unit", "Estimate", "Standard error", f"95% interval ({kind})"]
    caveat = "Intervals hold only if the model is right: look at the residuals."
    if one.fit.error_method:
        caveat = f"Standard errors are from {one.fit.error_method}. {caveat}"
    if one.method == "bootstrap" and "resample" in one.fit.error_method:
        caveat += " What cannot be resampled has Wald's interval."
    return [
        table(header, rows, text=2),
        _aside(caveat if one.intervals else "This fit has too many unknowns for error bars."),
    ]


def _correlations(fit: Fit) -> Content:
    if fit.correlations is None or len(fit.correlations) < 2:
        return None
    names = [
        name + f"[{i}]" * bool(np.ndim(value))
        for name, value in fit.estimates.items()
        for i in range(np.size(value))
    ]

    def cell(value: float) -> Html:
        text = f"{value:.{3 if abs(value) > 0.99 else 2}f}".replace("-", "−")
        return tag("span", text, class_="strong" * bool(abs(value) >= _STRONG))

    rows = [
        [f"{i + 1}. {name}", *map(cell, row[:i]), "1", *[""] * (len(row) - i - 1)]
        for i, (name, row) in enumerate(zip(names, fit.correlations, strict=True))
    ]
    return [
        table(["Parameter", *(f"{i + 1}." for i in range(len(names)))], rows),
        _aside(f"Beyond ±{_STRONG}, the data fix a combination of two better than either alone."),
    ]


def _picture(one: Fitted, name: str) -> Html:
    source = "data:image/png;base64," + base64.b64encode(one.pictures[name]).decode()
    return tag("img", src=source, alt=_PICTURES[name])


def _scores(one: Fitted) -> Content:
    rows = [
        [n, "held out" if p.held_out else "fitted", str(len(p.times)), rms_in_words(p, one.case.si)]
        for n, p in one.fit.predictions.items()
    ]
    has_classes = not all(p.statistics for p in one.fit.predictions.values())
    noises = "; ".join(dict.fromkeys(one.fit.noise.split("; ")))
    return [
        table(["Experiment", "Role", "Samples", "RMS misfit"], rows, text=2),
        [_aside("For size classes, RMS is in points of the cumulative curve.")] * has_classes,
        _aside("Error model: ", tag("code", noises)),
    ]


def _notation(one: Fitted) -> Html:
    has_conditions = any(experiment.conditions for experiment in one.experiments)
    return _aside(
        "x, y and z are particle volumes, d is a sphere's diameter, and n(x) is the number "
        "density. The mechanisms' rates add up.",
        " Values are in SI." * one.case.si,
        " Where an experiment has values of its own, they are under Data." * has_conditions,
    )


def _experiment(one: Fitted, experiment: Experiment, equations: Equations) -> Html:
    name, model, si = str(experiment.name), one.fit.model, one.case.si
    domains = {leaf.name: leaf.domain for leaf in leaves(model)}
    domains |= {variable: Domain(unit) for variable, unit in variable_units(model).items()}
    rows: list[tuple[str, Content]] = [("file", file) for file in _files(one.case, name)]
    rows += [("data", _as_read(data, si)) for data in kinds_of(experiment)]
    rows += [("stream", place) for place in dict.fromkeys(experiment.stream or ()) if place]
    rows.append(
        ("state", "Steady.") if experiment.steady else ("start", _start(experiment, equations))
    )
    stated = dict(experiment.conditions)
    if experiment.concentration is not None:
        stated["concentration"] = experiment.concentration
    rows += [(k, equations.of(v, f"{name}.{k}", domains.get(k))) for k, v in stated.items()]
    return tag("div", tag("p", tag("b", name)), listing(rows), class_="card")


def _files(case: Case, name: str) -> list[str]:
    """As the case file names them."""
    entries = case.tables["data"]
    for i, entry in enumerate(entries if isinstance(entries, list) else [entries], 1):
        if entry.get("name", f"experiment{i}") == name:
            start = entry.get("initial", case.tables.get("initial"))
            tables = [entry, *entry.get("series", []), start]
            files = [t["file"] for t in tables if isinstance(t, dict) and "file" in t]
            return list(dict.fromkeys(str(file) for some in files for file in np.ravel(some)))
    return []


def _as_read(data: Data, si: bool) -> Content:
    if isinstance(data, Measurement):
        kind = "concentrations" if data.is_concentration else "shares"
        edges = data.diameter_edges
        sizes = _span(edges, length_unit, si)
        what = f"{data.basis.capitalize()} {kind} in {len(edges) - 1} classes, {sizes}"
    else:
        what = ", ".join(data.values) + (f" by {data.basis}" if data.basis else "")
    if data.times is not None:
        times = np.asarray(data.times, dtype=float)
        samples = "one sample at" if len(times) == 1 else f"{len(times)} samples from"
        what += f"; {samples} {_span(times, time_unit, si)}"
    return [tag("p", what, "."), bullets(getattr(data, "notes", ()), "aside")]


def _start(experiment: Experiment, equations: Equations) -> Content:
    initial, t0 = experiment.initial, np.array([start_time(experiment)])
    when = f"t = {_span(t0, time_unit, equations.si)}"
    if initial is None:
        return f"The first sample, at {when}."
    if isinstance(initial, Measurement):
        return [f"A measured sample, at {when}.", _as_read(initial, equations.si)]
    if isinstance(initial, Distribution):
        return f"{'As in the case file' if np.any(initial.counts) else 'No particles'}, at {when}."
    return [f"At {when}:", equations.of(initial, f"{experiment.name}.initial")]


def _span(
    values: np.ndarray, unit_for: Callable[[float, bool], tuple[str, float]], si: bool
) -> str:
    """From the first to the last, each in the unit that suits it."""
    ends = []
    for value in dict.fromkeys(values[[0, -1]]):
        suffix, size = unit_for(value, si and 0 < abs(value) < np.inf)
        ends.append(f"{scientific(value / size)} {suffix.strip(' ()')}".rstrip())
    return " to ".join(ends)


def _aside(*content: Content) -> Html:
    return tag("p", content, class_="aside")
