"""A fit beside its data, and what is left over. No JAX."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator
from matplotlib.typing import ColorType

from .._estimation.prediction import History, Prediction
from .._population.statistic_names import Statistic, reads_as_statistic
from ._amounts import (
    Unit,
    concentration_unit,
    cumulative_name,
    density_name,
    residual_unit,
    rms_in_words,
    summary_unit,
    typical,
)
from ._sheet import heading, legend_above, sheet
from ._style import (
    COLOURS,
    curves,
    labelled,
    length_unit,
    literal,
    log_diameters,
    scientific,
    time_unit,
)

_START: dict[str, Any] = {"color": "0.45", "linestyle": "--", "linewidth": 1.1}


def fit_figure(predictions: Mapping[str, Prediction], si: bool = True) -> Figure:
    everything = predictions.values()
    counts = [len(_by_unit(p)) if p.statistics else 2 + bool(p.history) for p in everything]
    banded = any(p.band is not None for p in everything)
    caption = "Dots: measured. Lines: model" + ", with 95% confidence bands" * banded + "."
    has_classes = not all(p.statistics for p in everything)
    figure, groups = sheet(counts, caption, min(max(counts), 3) if has_classes else None)
    for group, (name, p) in zip(groups, predictions.items(), strict=True):
        if p.statistics:
            _summaries(group, p, si)
        else:
            _distributions(group[0], group[1], p, si)
            if p.history:
                _distributions_in_time(group[2], p, p.history, si)
        heading(group, name, _remark(p, si))
    return figure


def residual_figure(predictions: Mapping[str, Prediction], si: bool = True) -> Figure:
    counts = [1 + (p.totals is not None) for p in predictions.values()]
    caption = "Residuals should scatter about zero. A pattern is something that the model lacks."
    has_classes = not all(p.statistics for p in predictions.values())
    figure, groups = sheet(counts, caption, min(sum(counts), 2) if has_classes else None)
    for group, (name, p) in zip(groups, predictions.items(), strict=True):
        if p.statistics:
            unit = residual_unit(p, si)
            _scatter_in_time(group[0], p.times, p.residuals / unit.size, p.statistics, si)
            group[0].set_ylabel(labelled("Model − data", unit.name))
        else:
            _class_residuals(group, p, si)
        heading(group, name, _remark(p, si))
    for axes in figure.axes:  # panels of one kind share a scale, so that they can be compared
        alike = (one for one in figure.axes if one.get_ylabel() == axes.get_ylabel())
        ends = np.abs([one.dataLim.intervaly for one in alike])
        reach = 1.1 * ends[np.isfinite(ends)].max(initial=0) or 1
        axes.set_ylim(-reach, reach)
        _powers_on_ticks(axes)
    for axes in figure.axes:
        axes.axhline(0, color="0.3", linewidth=0.7, zorder=1)
    return figure


def _remark(p: Prediction, si: bool) -> str:
    return f"{' (held out)' * p.held_out}, RMS {rms_in_words(p, si)}"


def _distributions(cumulative: Axes, density: Axes, p: Prediction, si: bool) -> None:
    basis, edges = str(p.basis), _edges(p)
    length, metre = length_unit(typical(edges), si)
    unit = Unit("%", 0.01) if p.totals is None else concentration_unit(basis, p.totals, si)
    totals = np.ones(len(p.times)) if p.totals is None else p.totals
    uppers, middles = edges[1:] / metre, np.sqrt(edges[1:] * edges[:-1]) / metre

    def per_decade(passing: np.ndarray, total: float) -> np.ndarray:
        return _in_classes(passing) * total / unit.size / np.diff(np.log10(edges))

    for i, colour in curves(len(p.times)):
        observed, predicted = p.observed[i], p.predicted[i]
        _dots(cumulative, uppers, 100 * observed, colour)
        band = None if p.band is None else 100 * p.band[i]
        _line(cumulative, uppers, 100 * predicted, band, colour)
        _dots(density, middles, per_decade(observed, totals[i]), colour)
        _line(density, middles, per_decade(predicted, totals[i]), None, colour)
    if p.initial is not None:
        cumulative.plot(uppers, 100 * p.initial, **_START)
        density.plot(middles, per_decade(p.initial, p.initial_total or 1), **_START)
    share = "%" if p.totals is None else "% of data"
    cumulative.set_ylabel(labelled(cumulative_name(basis), share))
    density.set_ylabel(labelled(density_name(basis, p.totals is not None), unit.name))
    _powers_on_ticks(density)
    for axes in (cumulative, density):
        _diameter_axis(axes, p, length, metre)
    _legend_of_times(cumulative, p, si, with_start=p.initial is not None)


def _class_residuals(group: list[Axes], p: Prediction, si: bool) -> None:
    edges, axes = _edges(p), group[0]
    length, metre = length_unit(typical(edges), si)
    for i, colour in curves(len(p.times)):
        axes.plot(edges[1:] / metre, p.residuals[i], ".-", ms=4, linewidth=1, color=colour)
    axes.set_ylabel(f"Model − data, {cumulative_name(str(p.basis)).split()[-1]} (% points)")
    _diameter_axis(axes, p, length, metre)
    _legend_of_times(axes, p, si, with_start=False)
    if p.totals is not None:
        excess = 100 * (np.fmax.reduce(p.predicted, axis=1, keepdims=True) - 1)
        _scatter_in_time(group[1], p.times, excess, ["total"], si)
        group[1].set_ylabel(f"Model − data, total {p.basis} (%)")


def _edges(p: Prediction) -> np.ndarray:
    """With NaN for 0, infinity, and the lowest edge of a fit in format 1, which lacks it."""
    edges = np.append(0, np.asarray(p.diameters)) if p.edges is None else p.edges
    return np.where((edges > 0) & np.isfinite(edges), edges, np.nan)


def _in_classes(passing: np.ndarray) -> np.ndarray:
    """The steps of a cumulative curve, which is level across a missing class."""
    known = np.isfinite(passing)
    amounts = np.full(len(passing), np.nan)
    amounts[known] = np.diff(passing[known], prepend=0)
    return amounts


def _diameter_axis(axes: Axes, p: Prediction, length: str, metre: float) -> None:
    """A log axis without the empty classes at the ends of an instrument's scale."""
    rows = [*p.observed, *p.predicted, *([] if p.initial is None else [p.initial])]
    held = np.flatnonzero((np.array(list(map(_in_classes, rows))) > 2e-4).any(axis=0))
    edges = _edges(p)[max(held[0] - 1, 0) : held[-1] + 3]
    axes.set_xlim(np.nanmin(edges) / 1.15 / metre, np.nanmax(edges) * 1.15 / metre)
    log_diameters(axes, length)
    axes.minorticks_off()  # they take as long to draw as all the rest


def _legend_of_times(axes: Axes, p: Prediction, si: bool, *, with_start: bool) -> None:
    title, shown = _clock(p.times, si)
    entries = [_key(f"{shown(p.times)[i]:.3g}", colour) for i, colour in curves(len(p.times))]
    start = [Line2D([], [], label="start", **_START)] * with_start
    legend_above(axes, start + entries, f"{title}:")


def _clock(times: np.ndarray, si: bool) -> tuple[str, Callable[[np.ndarray], np.ndarray]]:
    """What to call times, and how to show them. Samples of a steady state are numbered."""
    if np.isinf(times).all():
        return "Steady sample", lambda times: np.arange(1, len(times) + 1)
    unit, second = time_unit(times, si)
    return f"Time{unit}", lambda times: times / second


def _distributions_in_time(axes: Axes, p: Prediction, history: History, si: bool) -> None:
    if p.totals is None:
        name = f"Diameter by {p.basis}"
        unit = summary_unit("D50", "m", history.observed, si)
    else:
        name = f"Total {p.basis}"
        unit = concentration_unit(str(p.basis), p.totals, si)
    _in_time(axes, history, list(range(len(history.names))), name, unit, si)


def _by_unit(p: Prediction) -> dict[tuple[str, str], list[int]]:
    """The columns that share an axis. Two pure numbers need have nothing in common."""
    names, groups = p.statistics or [], dict[tuple[str, str], list[int]]()
    for i, (name, unit) in enumerate(zip(names, _units(p), strict=True)):
        kind = "statistic" if reads_as_statistic(name) else "variable" if unit else name
        groups.setdefault((unit, kind), []).append(i)
    return groups


def _units(p: Prediction) -> list[str]:
    """The earliest saved fits have statistics only, and state no units."""
    return p.units or [Statistic.named(name, "number").unit for name in p.statistics or []]


def _summaries(group: list[Axes], p: Prediction, si: bool) -> None:
    names = p.statistics or []
    history = p.history or History(names, p.times, p.observed, p.times, p.predicted, p.band)
    for axes, ((unit, kind), columns) in zip(group, _by_unit(p).items(), strict=True):
        first = names[columns[0]]
        title = ", ".join(names[i] for i in columns)
        if (unit, kind) == ("m", "statistic"):
            has_basis = p.basis and any(names[i][1:].replace(".", "").isdigit() for i in columns)
            title = ("Diameter" if columns[1:] else first) + f" by {p.basis}" * bool(has_basis)
        shown = summary_unit(first, unit, p.observed[:, columns], si)
        _in_time(axes, history, columns, title, shown, si)


def _in_time(
    axes: Axes, history: History, columns: list[int], name: str, unit: Unit, si: bool
) -> None:
    title, shown = _clock(history.times, si)
    keys = []
    for i, colour in zip(columns, itertools.cycle(COLOURS)):
        band = None if history.band is None else history.band[:, i] / unit.size
        _dots(axes, shown(history.sample_times), history.observed[:, i] / unit.size, colour)
        _line(axes, shown(history.times), history.predicted[:, i] / unit.size, band, colour)
        keys.append(_key(history.names[i], colour))
    axes.set(xlabel=title, ylabel=labelled(name, unit.name))
    values = history.observed[:, columns]
    values = values[np.isfinite(values)]
    if values.size and values.max() > 30 * values.min() > 0:
        _log_values(axes, values / unit.size)
    else:
        _powers_on_ticks(axes)
    if len(keys) > 1:
        legend_above(axes, keys)


def _scatter_in_time(
    axes: Axes, times: np.ndarray, table: np.ndarray, names: list[str], si: bool
) -> None:
    title, shown = _clock(times, si)
    keys = []
    for name, column, colour in zip(names, table.T, itertools.cycle(COLOURS)):
        axes.plot(shown(times), column, "o", markersize=_dot_size(times), color=colour)
        keys.append(_key(name, colour))
    axes.set_xlabel(title)
    if np.ptp(shown(times)) == 0:  # Matplotlib would zoom in on nothing
        axes.update_datalim([(0, 0)])
        axes.autoscale_view()
    if len(keys) > 1:
        legend_above(axes, keys)


def _dots(axes: Axes, x: np.ndarray, y: np.ndarray, colour: ColorType) -> None:
    alpha = 1 if len(x) <= 100 else 0.35  # a crowd of them would hide the line
    axes.plot(x, y, "o", markersize=_dot_size(x), markeredgewidth=0, color=colour, alpha=alpha)


def _dot_size(x: np.ndarray) -> float:
    return 5 if len(x) <= 15 else 3.2


def _line(
    axes: Axes, x: np.ndarray, y: np.ndarray, band: np.ndarray | None, colour: ColorType
) -> None:
    is_single = len(x) == 1  # then there is no line, and no area
    axes.plot(x, y, linewidth=1.3, marker="_" * is_single, markersize=14, color=colour)
    if band is not None:
        limits = axes.dataLim.frozen()  # an undetermined band must not flatten the data
        axes.fill_between(x, y - band, y + band, color=colour, alpha=0.18, lw=12 * is_single)
        if not np.any(band > 0.5 * np.abs(limits.intervaly).max()):
            return
        axes.dataLim.set(limits)
        axes.autoscale_view()


def _key(label: str, colour: ColorType) -> Line2D:
    return Line2D([], [], color=colour, linewidth=2.5, label=literal(label))


def _log_values(axes: Axes, measured: np.ndarray) -> None:
    """A model that starts from nothing does not stretch the axis over further decades."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, measured.min() / 5), min(high, measured.max() * 5))
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
    axes.yaxis.set_major_formatter(lambda value, _: scientific(value, 5))
    axes.minorticks_off()


def _powers_on_ticks(axes: Axes) -> None:
    """Each tick has its own power of ten, since a common one would stand where the legend is."""
    if not 1e-2 < np.abs(axes.get_ylim()).max() < 1e5:
        axes.yaxis.set_major_formatter(lambda value, _: scientific(value))
