"""A first look at a measurement. No JAX."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from .._population.measurement import Measurement
from .._population.summaries import Summaries
from ._style import curves, length_unit, literal, log_diameters, panels, time_unit


def plot_measurement(measurement: Measurement, names: list[str]) -> Figure:
    """The density and the cumulative curve of up to eight samples."""
    figure, (density, cumulative) = panels(2)
    edges, basis, times = measurement.closed_edges(), measurement.basis, measurement.times
    suffix, unit = length_unit(np.sqrt(edges[0] * edges[-1]))
    shares = 100 * measurement.fractions()
    amounts = measurement.values if measurement.is_concentration else shares
    shown, title = curves(len(measurement)), None
    if times is not None and np.ptp(times) > 0:
        clock, tick = time_unit(times)
        names, title = [f"{time / tick:.4g}" for time in times], f"time{clock}"
    lines = []
    for i, colour in shown:
        density.stairs(amounts[i] / np.diff(np.log10(edges)), edges / unit, color=colour, lw=1.3)
        passing = np.append(0, np.nancumsum(shares[i]))
        lines += cumulative.plot(edges / unit, passing, color=colour)
    amount = {"number": "1/m³", "area": "m²/m³", "volume": "m³/m³", "mass": "kg/m³"}[basis]
    amount = amount if measurement.is_concentration else "%"
    density.set_ylabel(f"{basis} per log10 diameter ({amount})")
    cumulative.set_ylabel(f"cumulative {basis} below (%)")
    for panel in (density, cumulative):
        log_diameters(panel, suffix)
        if edges[-1] < 1000 * edges[0]:  # powers of ten alone would be too few
            panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    labels = [literal(names[i][:40]) for i, _ in shown]
    cumulative.legend(lines, labels, title=title, fontsize="small")
    return figure


def plot_summaries(summaries: Summaries) -> Figure:
    """Each statistic against time."""
    figure, (panel,) = panels(1)
    times, sizes = np.asarray(summaries.times), np.array([*summaries.values.values()])
    (clock, tick), (suffix, unit) = time_unit(times), length_unit(np.nanmax(sizes))
    for name, own in zip(summaries.values, sizes, strict=True):
        panel.plot(times / tick, own / unit, ".-", label=name, lw=0.8)
    panel.set(xlabel=f"time{clock}", ylabel=f"diameter{suffix}", ylim=(0, None))
    figure.legend(loc="outside right upper", title=summaries.basis and f"by {summaries.basis}")
    return figure
