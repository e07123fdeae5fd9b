"""What all figures share: readable units, colours, and labels that stay plain text. No JAX."""

import re

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]  # Okabe–Ito
MOST_CURVES = 8

_LENGTHS = [("mm", 1e-3), ("µm", 1e-6), ("nm", 1e-9)]
_TIMES = [("year", 31_557_600.0), ("h", 3600.0), ("min", 60.0), ("s", 1.0)]
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def panels(
    count: int, columns: int = 3, size: tuple[float, float] = (5.2, 3.9)
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes. It is not registered with pyplot, so it needs no display."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), dpi=110, layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for panel in axes:
        panel.grid(alpha=0.2)
        panel.set_prop_cycle(color=COLOURS)
    return figure, axes


def length_unit(typical: float, si: bool = True) -> tuple[str, float]:
    """A label's suffix, such as " (µm)", and the size of that unit."""
    return _unit(typical / 2, _LENGTHS, si)


def time_unit(times: ArrayLike, si: bool = True) -> tuple[str, float]:
    """The same for times."""
    return _unit(np.abs(np.asarray(times)).max() / 3, _TIMES, si)


def _unit(typical: float, units: list[tuple[str, float]], si: bool) -> tuple[str, float]:
    name, size = next((unit for unit in units if typical >= unit[1]), units[-1])
    return (f" ({name})", size) if si else ("", 1.0)


def curves(count: int) -> list[tuple[int, ColorType]]:
    """Up to `MOST_CURVES` evenly spread indices, with colours that keep their order in grey."""
    chosen = np.unique(np.linspace(0, count - 1, min(count, MOST_CURVES)).round().astype(int))
    shades = matplotlib.colormaps["viridis"](np.linspace(0, 0.88, len(chosen)))
    return list(zip(chosen.tolist(), map(tuple, shades), strict=True))


def log_diameters(axes: Axes, suffix: str, name: str = "Diameter") -> None:
    """Make the horizontal axis a logarithmic one with plain numbers. Call it after drawing."""
    axes.set(xscale="log", xlabel=name + suffix)
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())


def literal(text: str) -> str:
    """`text` such that Matplotlib finds no mathematics in it."""
    return text.replace("$", r"\$")


def labelled(name: str, unit: str) -> str:
    """Such as "c (kg/m³)"."""
    return literal(f"{name} ({typeset(unit)})" if unit else name)


def typeset(unit: str) -> str:
    """With whole powers raised: "m^3/s" as "m³/s"."""
    raised = re.sub(r"\^(-?\d+)(?![\d.])", lambda power: power[1].translate(_RAISED), unit)
    raised = re.sub(r"^/ ?", "1/", raised)
    return re.sub(r"\bum(?![a-z])", "µm", raised).replace("*", "·")


def scientific(value: float, digits: int = 4) -> str:
    """Such as "0.25" or "1.5×10⁻⁷"."""
    mantissa, _, power = f"{value:.{digits}g}".replace("inf", "∞").partition("e")
    return mantissa.replace("-", "−") + (power and f"×10{str(int(power)).translate(_RAISED)}")
