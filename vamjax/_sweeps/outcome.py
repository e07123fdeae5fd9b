"""How the members of a sweep ended, and which of them should not be trusted."""

import numpy as np
import xarray

from .._core.errors import warn
from .._core.status import Status
from .._results.diagnostics import DIAGNOSTICS, percent


def status_counts(dataset: xarray.Dataset) -> dict[Status, int]:
    """The number of members with each status that occurs."""
    status = dataset["status"].to_numpy()
    return {code: n for code in Status if (n := int(np.count_nonzero(status == code)))}


def summarised(dataset: xarray.Dataset) -> xarray.Dataset:
    """`dataset` with a count of the outcomes. Warns of failures, and of volume that went astray."""
    counts, members = status_counts(dataset), dataset["status"].size
    for code, count in counts.items():
        if code:
            warn(f"{count:,} of {members:,} members have status {code.name}. {code.message}")
    ok = dataset["status"].to_numpy() == Status.OK
    for name, (limit, fate, remedy) in DIAGNOSTICS.items():
        shares = dataset[name].to_numpy()
        doubtful = shares[ok & (shares > limit)]
        if doubtful.size:
            warn(
                f"In {doubtful.size:,} of {members:,} members, up to {percent(doubtful.max())} of "
                f"the volume {fate}. {remedy} See the variable {name}."
            )
    return dataset.assign_attrs(summary=", ".join(f"{n} {code.name}" for code, n in counts.items()))
