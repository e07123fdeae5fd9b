"""A circuit as a drawing, and the sizes in its streams."""

import collections
import itertools
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.text import Text

from .._core.sizes import sphere_diameter
from ._style import COLOURS, length_unit, literal, log_diameters, panels, scientific, time_unit

if TYPE_CHECKING:
    from .._model.wiring import Wiring
    from .._results.circuit import CircuitSolution

_BOXES = {  # the outline, and the colour
    "feed": ("rarrow,pad=0.5", "#DDEEDD"),
    "zone": ("square,pad=0.9", "#D6E8F5"),
    "classifier": ("round4,pad=0.9", "#FBE3C8"),
    "outlet": ("round,pad=0.6", "#EEEEEE"),
}
_COLUMNS = 6
_INCHES = 2.5, 1.7  # between columns, and between rows
_LABEL = np.array([0.38, 0.25])  # its width and height, in columns and rows
_MOST_CURVES = 14


def flowsheet(solution: "CircuitSolution", *, time_index: int = -1, si: bool = True) -> Figure:
    """The units and streams of a circuit, each stream with its particle volume flow and P80."""
    from .._results.circuit import wiring_in  # the rest of this package needs no JAX

    wiring, table = wiring_in(solution), solution.streams(time_index)
    places = _places(wiring)
    earlier, bends = collections.Counter[tuple[str, str]](), []
    for origin, _, target in wiring.links:
        bends.append(_bend(places, origin, target) + 0.35 * earlier[origin, target])
        earlier[origin, target] += 1
    pairs = zip(wiring.links, bends, strict=True)
    points = [*places.values(), *(_along(places[a], places[b], bend) for (a, _, b), bend in pairs)]
    low, high, margin = np.min(points, axis=0), np.max(points, axis=0), np.array([0.4, 0.42])
    high[1] += 0.25 * any(origin == target for origin, _, target in wiring.links)
    figure = Figure(figsize=tuple((high - low + 2 * margin) * _INCHES), dpi=110)
    axes = figure.add_axes((0, 0, 1, 1), frameon=False, xticks=[], yticks=[])
    axes.set(xlim=(low[0] - margin[0], high[0] + margin[0]))
    axes.set(ylim=(low[1] - margin[1], high[1] + margin[1]))
    boxes = {name: _box(axes, name, kind, places[name]) for name, kind in wiring.units}
    figure.draw_without_rendering()  # which sizes the boxes, so that arrows can end on them

    taken = list(places.values())
    for (origin, port, target), row, bend in zip(
        wiring.links, table.itertuples(), bends, strict=True
    ):
        length, metre = length_unit(2.002 * np.nan_to_num(row.P80), si)  # 999.6 µm is 1 mm
        words = [port.removeprefix(origin).lstrip("."), scientific(row.flow, 3) + " m³/s" * si]
        words += [f"P80 {row.P80 / metre:.3g} {length.strip(' ()')}"] * bool(row.P80 > 0)
        width = 0.8 + 2.2 * np.sqrt(max(row.flow, 0) / (table["flow"].max() or 1))
        label = "\n".join(filter(None, words))
        _arrow(axes, boxes[origin], boxes[target], bend, width, label, taken)
    figure.text(0.01, 0.99, _when(solution, time_index, si), va="top")
    figure.text(0.01, 0.02, "Flows are of the particles' volume.", size=8, color="0.35")
    return figure


def streams(solution: "CircuitSolution", *, time_index: int = -1, si: bool = True) -> Figure:
    """The share of each stream's volume that passes each diameter."""
    from .._results.circuit import wiring_in

    ports = wiring_in(solution).ports
    diameters = sphere_diameter(np.asarray(solution.grid.edges[1:]))
    chosen = np.unique(np.linspace(0, len(ports) - 1, _MOST_CURVES).round().astype(int))
    curves = {}
    for port in (ports[i] for i in chosen):
        shares = np.atleast_2d(solution.out_of(port).fractions(basis="volume"))
        curves[port] = shares[-1 if solution.times is None else time_index].cumsum()
    curves = {port: passing for port, passing in curves.items() if np.isfinite(passing).all()}
    table = np.reshape([*curves.values()], (-1, len(diameters)))
    visible = diameters[(table > 2e-3).any(axis=0) & (table < 0.9995).any(axis=0)]
    visible = visible if len(visible) else diameters
    length, metre = length_unit(np.median(visible), si)
    figure, (axes,) = panels(1, size=(7.2, 4.2))
    styles = itertools.product(("-", "--"), COLOURS)
    for (port, passing), (style, colour) in zip(curves.items(), styles, strict=False):
        axes.plot(diameters / metre, 100 * passing, style, color=colour, label=literal(port))
    axes.set(
        xlim=(visible[0] / metre / 1.3, visible[-1] / metre * 1.3), ylabel="Volume passing (%)"
    )
    log_diameters(axes, length, "Sphere diameter")
    axes.set_title(_when(solution, time_index, si))
    if curves:
        figure.legend(title="Out of", loc="outside right upper")
    return figure


def _when(solution: "CircuitSolution", time_index: int, si: bool) -> str:
    if solution.times is None:
        return ""
    time = float(solution.times[time_index])
    unit, second = time_unit(time, si)
    return f"At t = {time / second:.4g} {unit.strip(' ()')}"


def _places(wiring: "Wiring") -> dict[str, np.ndarray]:
    """Columns by the fewest streams from a source. A long line winds back and forth."""
    targets = {link.target for link in wiring.links}
    sources = [name for name, _ in wiring.units if name not in targets] or [wiring.units[0][0]]
    columns, seen = [], set(sources)
    while len(seen) < len(wiring.units) or sources:
        columns += [sources] * bool(sources)
        onward = [b for name in sources for a, _, b in wiring.links if a == name and b not in seen]
        unreached = [name for name, _ in wiring.units if name not in seen]
        sources = list(dict.fromkeys(onward)) or unreached[:1]
        seen |= set(sources)
    places, height = {}, max(map(len, columns))
    for depth, names in enumerate(columns):
        band, column = divmod(depth, _COLUMNS)
        x = _COLUMNS - 1 - column if band % 2 else column
        for i, name in enumerate(names):
            places[name] = np.array([x, (len(names) - 1) / 2 - i - band * height])
    return places


def _bend(places: dict[str, np.ndarray], origin: str, target: str) -> float:
    """A stream to a later neighbour runs straight, and any other bows out."""
    order, (across, up) = list(places), np.abs(places[target] - places[origin])
    is_onward = order.index(target) > order.index(origin)
    if is_onward and (across == 1 or (across, up) == (0, 1)):
        return 0.0
    return 0.7 / max(np.hypot(across, up), 1) ** 0.85


def _along(start: np.ndarray, end: np.ndarray, bend: float, share: float = 0.5) -> np.ndarray:
    across, up = (end - start) * _INCHES
    bow = 2 * share * (1 - share) * bend * np.array([up, -across]) / _INCHES
    return start + share * (end - start) + bow


def _box(axes: Axes, name: str, kind: str, place: np.ndarray) -> Text:
    style, colour = _BOXES[kind]
    outline = {"boxstyle": style, "facecolor": colour, "edgecolor": "0.3"}
    return axes.text(
        place[0], place[1], literal(name), ha="center", va="center", bbox=outline, zorder=3
    )


def _arrow(
    axes: Axes,
    origin: Text,
    target: Text,
    bend: float,
    width: float,
    label: str,
    taken: list[np.ndarray],
) -> None:
    """Its label keeps clear of the places that are `taken`, and joins them."""
    start, end = np.array(origin.get_position()), np.array(target.get_position())
    ends = {"patchA": origin.get_bbox_patch(), "patchB": target.get_bbox_patch()}
    if origin is target:  # a loop over the box
        start, end, bend, ends = start + (0.09, 0.14), end + (-0.09, 0.14), 1.6, {}  # noqa: RUF005
    look = {"arrowstyle": "-|>", "mutation_scale": 14, "linewidth": width, "color": "0.35"}
    look["zorder"] = 4  # a box knows its place only once it is drawn
    axes.add_patch(FancyArrowPatch(start, end, connectionstyle=f"arc3,rad={bend}", **look, **ends))  # type: ignore[arg-type]
    rise = np.array([0, _LABEL[1] / 2 + 0.04])
    if _along(start, end, bend)[1] < (start[1] + end[1]) / 2:
        rise = -rise
    shares = 0.5, 0.6, 0.4, 0.7, 0.3
    spots = [_along(start, end, bend, share) + side * rise for side in (1, -1) for share in shares]
    spot = max(spots, key=lambda one: min(np.abs((taken - one) / _LABEL).max(axis=1).min(), 1))
    taken.append(spot)
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
    axes.text(spot[0], spot[1], label, ha="center", va="center", size=8, bbox=backing, zorder=5)
