"""Which members a sweep has. A product is never written out, so it may be of any size."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from .._core import memory
from .._core.describe import located
from .._core.errors import InputError, unknown
from .._core.parameters import leaves
from .._core.trees import as_floats
from .._model.model import Model
from .._population.distribution import Distribution
from .._population.grids import AnyGrid, HeldGrid
from ..densities import AbstractDensity

Start = Distribution | AbstractDensity | Callable[[AnyGrid], Distribution] | None
"""An initial state, or what makes one on each swept grid."""

STARTS = ("initial", "grid")
"""What can be swept besides the numbers in a model."""

Block = tuple[slice, ...]
"""A box of members: a range along each swept dimension."""

_COMBINATIONS = ["product", "zip", "sobol"]
_MOST_MEMBERS = 10**11


class Varying(NamedTuple):
    """A pytree of arrays whose leading axes are the swept dimensions `dims`."""

    dims: tuple[str, ...]
    tree: PyTree


class Design(NamedTuple):
    """The swept dimensions, their labels, and what each member is given."""

    sizes: dict[str, int]
    coordinates: dict[str, tuple[str, np.ndarray]]
    values: dict[str, Varying]
    start: Varying

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    def inputs(self, block: Block) -> tuple[dict[str, np.ndarray], Distribution | None]:
        """The members' values by dotted name, and their initial states if these differ."""
        index = dict(zip(self.sizes, np.mgrid[block].reshape(len(block), -1), strict=True))

        def gather(varying: Varying) -> PyTree:
            return jax.tree.map(lambda x: x[*(index[dim] for dim in varying.dims)], varying.tree)

        values = {name: gather(varying) for name, varying in self.values.items()}
        return values, gather(self.start) if self.start.dims else None

    def first_start(self) -> Distribution:
        return jax.tree.map(lambda x: x[(0,) * len(self.start.dims)], self.start.tree)


def design(
    model: Model,
    initial: Start,
    over: Mapping[str, object],
    combine: str,
    samples: int | None,
    seed: int,
) -> Design:
    """Check the arguments of `sweep` that say what varies."""
    shapes = {leaf.name: np.shape(leaf.value) for leaf in leaves(model)}
    _check(over, [*shapes, *STARTS], combine, samples)
    states = {name: _labelled(name, over[name]) for name in over if name in STARTS}
    given: Mapping[str, object] = {name: over[name] for name in over if name not in STARTS}
    if combine == "sobol":
        assert samples is not None
        given = _sobol(given, shapes, samples, seed)
    values = {name: _checked_values(name, given[name], shapes[name]) for name in given}

    # Samples are crossed with grids and initial states, which have no range to be drawn from.
    together = {"product": (), "zip": over, "sobol": values}[combine]
    dims = {name: "member" if name in together else name for name in over}
    labels = {name: _labels(states[name] if name in states else values[name]) for name in over}
    if len({len(labels[name]) for name in together}) > 1:
        lengths = ", ".join(f"{name} has {len(labels[name])}" for name in together)
        raise InputError(f"Zipped lists need the same length, but {lengths}.")
    sizes = {dims[name]: len(labels[name]) for name in over}
    if (members := math.prod(sizes.values())) > _MOST_MEMBERS:
        raise InputError(
            f"This product has {members:,} members, more than can be solved or stored. Use fewer "
            "values, or Sobol samples."
        )
    start_dims = tuple(dict.fromkeys(dims[name] for name in states))
    return Design(
        sizes,
        {name: (dims[name], labels[name]) for name in over},
        {name: Varying((dims[name],), column) for name, column in values.items()},
        Varying(start_dims, _starts(initial, states, zipped=combine == "zip")),
    )


def _check(over: object, valid: list[str], combine: str, samples: int | None) -> None:
    if not isinstance(over, Mapping) or not over:
        raise InputError(f"over must give values for one or more of: {', '.join(valid)}.")
    for name in over:
        if name not in valid:
            raise unknown("parameter", name, valid)
    if combine not in _COMBINATIONS:
        raise unknown("way to combine", combine, _COMBINATIONS)
    if (combine == "sobol") != (samples is not None):
        raise InputError('combine="sobol" and a number of samples go together: give both or none.')


def _checked_values(name: str, given: object, shape: tuple[int, ...]) -> np.ndarray:
    if isinstance(given, range):  # which costs nothing until it is written out
        count = abs((given.stop - given.start) // given.step)
        memory.require(8 * count, f"The values of {name}", "Sweep over fewer.")
    with located(name):
        values = np.array(as_floats(given), dtype=float)
    if values.ndim == 0 or values.shape[1:] != shape or not len(values):
        each = f"arrays of shape {shape}" if shape else "numbers"
        raise InputError(f"{name} needs a list of one or more {each}, not shape {values.shape}.")
    return values


def _labels(column: dict[Hashable, object] | np.ndarray) -> np.ndarray:
    if isinstance(column, dict):
        numeric = all(isinstance(label, int | float | np.number) for label in column)
        return np.array([label if numeric else str(label) for label in column])
    return column if column.ndim == 1 else np.arange(len(column))


def _sobol(
    ranges: Mapping[str, object], shapes: dict[str, tuple[int, ...]], samples: int, seed: int
) -> dict[str, np.ndarray]:
    from scipy.stats import qmc

    memory.check_whole("samples", samples, 1)
    if samples > 2**30:
        raise InputError(f"samples must be a whole number from 1 to 2³⁰, not {samples!r}.")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}.")
    if not ranges or any(shapes[name] for name in ranges):
        raise InputError("Sobol samples need one or more parameters, each a single number.")
    memory.require(4 * samples * len(ranges), f"Drawing {samples:,} samples", "Draw fewer.")
    sequence = qmc.Sobol(len(ranges), rng=seed).random_base2(int(samples - 1).bit_length())
    columns = zip(ranges.items(), sequence[:samples].T, strict=True)
    return {name: _spread(name, span, shares) for (name, span), shares in columns}


def _spread(name: str, span: object, shares: np.ndarray) -> np.ndarray:
    if hasattr(span, "ppf"):
        return span.ppf(shares)
    with located(name):
        ends = np.asarray(as_floats(span))
    if ends.shape != (2,) or not -np.inf < ends[0] < ends[1] < np.inf:
        raise InputError(
            f"To be sampled, {name} needs (lower, upper) with lower < upper, or a distribution "
            "such as scipy.stats.loguniform(lower, upper)."
        )
    return ends[0] + shares * (ends[1] - ends[0])


def _labelled(name: str, given: object) -> dict[Any, object]:
    """Grids or initial states under their labels; those of a list count from 0."""
    listed = dict(enumerate(given)) if isinstance(given, Iterable) else {}
    found = dict(given) if isinstance(given, Mapping) else listed
    if not found:
        raise InputError(f"To be swept, {name} needs a list, or a dict by label, of one or more.")
    return found


def _starts(initial: Start, swept: dict[str, dict[Hashable, Any]], *, zipped: bool) -> Distribution:
    """The states in host memory, with a leading axis for each of `swept`, or one if `zipped`."""
    items = [column.items() for column in swept.values()]
    rows = zip(*items, strict=True) if zipped and swept else itertools.product(*items)
    states, names = [], []
    for row in rows:
        chosen = dict(zip(swept, row, strict=True))
        names.append(", ".join(f"{key} {label}" for key, (label, _) in chosen.items()) or "initial")
        given = {key: value for key, (_, value) in chosen.items()}
        with located(names[-1]):
            states.append(_state(given.get("initial", initial), given.get("grid")))
    for name, state in zip(names, states, strict=True):
        _check_alike(names[0], states[0], name, state)
    shape = [len(column) for column in swept.values()][: 1 if zipped else None]
    return jax.tree.map(lambda *xs: np.stack(xs).reshape(*shape, *np.shape(xs[0])), *states)


def _state(initial: Start, grid: HeldGrid | None) -> Distribution:
    if grid is not None and not hasattr(grid, "axes"):
        raise InputError(f"Expected a Grid, not {type(grid).__name__}: use Grid(edges).")
    if isinstance(initial, Distribution):
        return initial if grid is None else initial.rebin(grid)
    if isinstance(initial, AbstractDensity) and grid is not None:
        return Distribution.from_density(grid, initial)
    remedy = (
        "An initial state is a Distribution. If grids are swept it may also be a function of the "
        "grid, such as lambda grid: Distribution.from_density(grid, density). To start from a "
        "Measurement, take solve_on(grid, model, sample, [0.0], t0=0.0)[0]."
    )
    try:
        state = None if grid is None else initial(grid)  # type: ignore[misc, arg-type]
    except TypeError as error:  # most likely a number density, which takes sizes
        raise InputError(f"{remedy} Calling this one failed: {error}") from error
    if not isinstance(state, Distribution):
        raise InputError(remedy)
    return state


def _check_alike(first_name: str, first: Distribution, name: str, state: Distribution) -> None:
    if state.grid.shape != first.grid.shape:
        one, other = (" × ".join(map(str, s.grid.shape)) for s in (first, state))
        raise InputError(
            f"All grids of a sweep need the same number of cells, but {first_name} has {one} and "
            f"{name} has {other}. Make them equal, or run one sweep for each size."
        )
    if len({jax.tree.structure(state), jax.tree.structure(first)}) > 1:
        raise InputError(
            f"{first_name} and {name} hold different kinds of data. Make all initial states the "
            "same way, or pass each as Distribution(state.grid, state.counts)."
        )
