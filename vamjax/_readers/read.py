"""Read the project's tidy table, or laser-diffraction exports with one sample a file."""

import csv
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, unknown
from .._measurement import Measurement
from .._units import to_si

PathLike = str | os.PathLike[str]
_Sample = tuple[float, np.ndarray, np.ndarray]  # time, edges, values


def read(paths: PathLike | Iterable[PathLike], **hints: Any) -> Measurement:
    """Read one file, or several with the same classes, into a `Measurement` in SI."""
    for name in hints:
        raise unknown("hint", name, [])
    paths = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    samples = sorted((s for path in paths for s in _samples(Path(path))), key=lambda s: s[0])
    times, edges, values = zip(*samples, strict=True)
    if any(e.shape != edges[0].shape or not np.allclose(e, edges[0], 1e-6, 0) for e in edges):
        raise InputError("The samples have different size classes. Read them separately.")
    return Measurement(edges[0], np.array(values), basis="volume", times=np.array(times))


def _samples(path: Path) -> list[_Sample]:
    try:
        rows = list(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()))
        rows = [row for row in rows if row and not row[0].startswith("#")]
        return _instrument(rows) if rows[0][0] == "Sample Name" else _tidy(rows)
    except (OSError, ValueError, IndexError, StopIteration, TypeError) as error:
        raise InputError(f"Cannot read {path}: {error}") from error


def _tidy(rows: list[list[str]]) -> list[_Sample]:
    time, lower, upper = (
        to_si("1 " + re.findall(r"\((.*)\)", title)[0], unit)
        for title, unit in zip(rows[0], ("s", "m", "m"), strict=False)
    )
    table = np.array(rows[1:], dtype=float)
    groups = (table[table[:, 0] == t] for t in np.unique(table[:, 0]))
    return [(g[0, 0] * time, np.append(g[:, 1] * lower, g[-1, 2] * upper), g[:, 3]) for g in groups]


def _instrument(rows: list[list[str]]) -> list[_Sample]:
    start = next(i for i, row in enumerate(rows) if row[0].startswith("SizeClasses"))
    table = np.array([row[:2] for row in rows[start + 1 :]], dtype=float)
    minutes = float(re.findall(r"(\d+)\s*min", rows[0][1])[0])
    return [(60 * minutes, table[:, 0] * 1e-6, table[:-1, 1])]
