"""One whole reading of some blocks: the measurement in SI, and how it meets the file's figures."""

import dataclasses
from typing import cast

import numpy as np

from .._core.errors import InputError
from .._core.sizes import Basis
from .._core.units import to_si
from .._population.measurement import Measurement
from .._population.summaries import Summaries
from . import checks, words
from .block import Block
from .classes import classes_of, count_particles
from .common import on_common_classes
from .hints import FORMS, Answer, Hints, ask
from .meaning import PLACES, Meaning, meaning_of


@dataclasses.dataclass(frozen=True)
class Reading:
    """A measurement, still without its samples' names and times."""

    measurement: Measurement | Summaries
    warnings: list[str]
    support: int  # from the figures that the file states; negative if they speak against it
    is_contradicted: bool  # whether any of them is warned of
    alternatives: list[Answer]  # to what was assumed, which those figures could overrule


def reading_of(blocks: list[Block], hints: Hints) -> Reading:
    """Interpret blocks. What they leave open is raised as a question."""
    meanings = [meaning_of(block, hints) for block in blocks]
    _check_alike(blocks, meanings)
    if blocks[0].values is None:
        found = [[classes] for classes in count_particles(blocks, meanings)]
    else:
        found = list(map(classes_of, blocks, meanings))
    comparisons = [c for own in map(checks.compare, blocks, meanings, found) for c in own]
    in_si = [
        dataclasses.replace(classes, amounts=classes.amounts * meaning.to_si)
        for own, meaning in zip(found, meanings, strict=True)
        for classes in own
    ]
    is_concentration = meanings[0].is_concentration
    common, warnings = on_common_classes(in_si, is_concentration, blocks[0].where())
    measurement = Measurement(
        common.edges,
        common.amounts,
        basis=cast(Basis, meanings[0].basis),
        is_concentration=is_concentration,
    )
    agreements, disagreements = checks.report(comparisons)
    notes = [classes.note for classes in (*in_si, common)]
    notes += [note for meaning in dict.fromkeys(meanings) for note in meaning.notes()]
    notes += _open_ends(measurement) + agreements + disagreements
    measurement = _converted(dataclasses.replace(measurement, notes=notes), hints)
    warnings += [classes.warning for classes in in_si if classes.warning][:1]
    warnings += _gaps(measurement, blocks) + disagreements
    warnings += _passed_over(blocks[0], meanings[0], hints)
    alternatives = _alternatives(blocks[0], meanings[0], hints)
    support = checks.support(comparisons)
    return Reading(measurement, warnings, support, bool(disagreements), alternatives)


def _alternatives(block: Block, meaning: Meaning, hints: Hints) -> list[Answer]:
    options = {"size_at": PLACES, "value_form": FORMS}
    found: list[Answer] = [{t: v} for t in options if t in meaning.assumed for v in options[t]]
    return found + [{"basis": basis} for basis in block.other_bases if not hints.basis]


def _check_alike(blocks: list[Block], meanings: list[Meaning]) -> None:
    kinds = [
        f"{m.basis} {'concentrations' if m.is_concentration else 'shares'}"
        + " of single particles" * (block.values is None)
        for block, m in zip(blocks, meanings, strict=True)
    ]
    for block, kind in zip(blocks, kinds, strict=True):
        if kind != kinds[0]:
            raise InputError(
                f"{block.where()} holds {kind}, but {blocks[0].where()} holds {kinds[0]}. "
                "Read them separately."
            )


def _passed_over(block: Block, meaning: Meaning, hints: Hints) -> list[str]:
    unit = words.unknown_amount(block.value_heading)
    if not unit or hints.value_unit or not meaning.value_unit.startswith("1/"):
        return []
    return [
        f"{block.where()}: {unit} in the heading is passed over, so the values are read as numbers "
        f"of particles, in {meaning.value_unit}. Say what they are with the hints basis and "
        'value_unit, such as "mass" and "g/L", or "number" and "1/L".'
    ]


def _gaps(measurement: Measurement, blocks: list[Block]) -> list[str]:
    gaps, edges = np.argwhere(np.isnan(measurement.values)), measurement.diameter_edges
    if not len(gaps):
        return []
    sample, i = gaps[0]
    block, k = [(block, k) for block in blocks for k in range(len(block))][sample]
    return [
        f"{block.where(k)}: there is no value for the class from {edges[i]:.4g} m to "
        f"{edges[i + 1]:.4g} m ({len(gaps)} missing in all). Shares, quantiles and means leave "
        "missing classes out."
    ]


def _open_ends(measurement: Measurement) -> list[str]:
    edges, shares = measurement.diameter_edges, np.nan_to_num(measurement.fractions())
    ends = {"finest": (edges[0] == 0, 0), "coarsest": (np.isinf(edges[-1]), -1)}
    return [
        f"The {name} class is open-ended, and holds up to {100 * shares[:, i].max():.2g}% of a "
        "sample. Mean diameters take it to span a factor of 2."
        for name, (is_open, i) in ends.items()
        if is_open
    ]


def _converted(measurement: Measurement, hints: Hints) -> Measurement:
    """With the dilution undone, and masses turned into volumes."""
    values, basis, notes = measurement.values, measurement.basis, list(measurement.notes)
    if hints.dilution:
        if not measurement.is_concentration:
            raise InputError(
                "dilution scales concentrations, but these values are shares. Leave it out, or "
                f"give {ask('value_unit')}."
            )
        values = values * hints.dilution
        notes.append(f"Concentrations are multiplied by {hints.dilution:g} for dilution.")
    if hints.particle_density:
        density = to_si(hints.particle_density, "kg/m^3")
        if basis != "mass" or density <= 0:
            raise InputError(
                f"particle_density must be positive and needs values by mass; these are by {basis}."
            )
        values, basis = values / (density if measurement.is_concentration else 1), "volume"
        notes.append(f"Masses are turned into volumes at {hints.particle_density}.")
    return dataclasses.replace(measurement, values=values, basis=basis, notes=notes)
