"""The keys of a case file that pick columns from a logged file."""

from collections.abc import Sequence

import numpy as np

from .._core.errors import InputError
from .._readers.logs import Log, read_log
from .quantities import Quantities, Section, typed

LOG_KEYS = ["file", "time", "units", "select", "hints", "every", "window", "exclude"]


def logged(case: Quantities, table: Section, columns: Sequence[str]) -> Log:
    if not case.si:
        raise InputError("Logged files have units, so the case cannot be dimensionless.")
    options = typed(table, {"file": str, "time": str, "units": dict, "select": dict, "hints": dict})
    path = case.path.parent / options.pop("file").replace("\\", "/")
    log = read_log(path, columns, units=options.pop("units", {}), **options)
    every = typed(table, {"every": int}).get("every", 1)
    if every < 1:
        raise InputError("every is at least 1: with 3, every third row is used.")
    kept = np.arange(len(log.times)) % every == 0
    if "window" in table:
        kept &= _within(case, log.times, table["window"])
    for span in typed(table, {"exclude": list}).get("exclude", []):
        kept &= ~_within(case, log.times, span)
    if not kept.any():
        raise InputError("The window and the exclusions leave no row. Widen the window.")
    thinned = f"every, window and exclude keep {kept.sum()} of {len(kept)} rows."
    notes = log.notes + [thinned] * (not kept.all())
    values = [column[kept] for column in log.values]
    return log._replace(times=log.times[kept], values=values, notes=notes)


def _within(case: Quantities, times: np.ndarray, span: object) -> np.ndarray:
    if not (isinstance(span, list) and len(span) == 2 and not isinstance(span[0], list)):
        raise InputError(
            'A window is two times, such as ["0 min", "30 min"], and exclude is a list of such.'
        )
    first, last = case.quantity(span, "s")
    slack = 1e-9 * max(abs(first), abs(last))
    return (first - slack <= times) & (times <= last + slack)
