"""Where finished chunks go: into memory, or into a Zarr store that a later run can complete."""

import shutil
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray
import zarr
from jaxtyping import PyTree

from .._core import memory
from .._core.errors import InputError
from .._core.files import check_version, naming, staging, versions
from .._core.parameters import leaves
from .._runtime.executables import source_digest
from .._runtime.programs import ClosedJaxpr, contents, digest
from .chunks import blocks
from .design import Block, Design
from .job import Job
from .layout import FORMAT, VERSION
from .lock import Writer
from .workers import Cluster, Local

PENDING = -1
"""The status of a member that has not been solved yet."""
EQUATIONS, RELEASE = "equations, settings or library versions", "release"
"""Parts of a fingerprint."""

_AGREEMENT = 1e-3  # of a quantity's largest value in the chunk


class InMemory:
    """Results that are returned as plain arrays."""

    def __init__(self, template: xarray.Dataset, chunk: tuple[int, ...]) -> None:
        memory.require(
            template.nbytes / 8,
            f"Keeping the results of {template['status'].size:,} members",
            'Write them to disk as they finish, with store="sweep.zarr", or keep less.',
        )
        self.template, self.chunk = template, chunk
        self.arrays = {str(k): np.empty(v.shape, v.dtype) for k, v in template.items()}
        self.arrays["status"][...] = PENDING

    def dataset(self) -> xarray.Dataset:
        return self.template.copy(data=self.arrays)


class OnDisk:
    """Results in a store, which is made now unless the same sweep has made it before."""

    def __init__(
        self,
        writer: Writer,
        template: xarray.Dataset,
        chunk: tuple[int, ...],
        fingerprint: dict[str, str],
        overwrite: bool,
    ) -> None:
        path = writer.path
        writer.claim()
        exists = path.exists() and not (path.is_dir() and not any(path.iterdir()))
        stored = _stored_fingerprint(path) if exists else fingerprint
        differences = [part for part in fingerprint if stored.get(part) != fingerprint[part]]
        self.is_of_another_release = not overwrite and differences == [EQUATIONS, RELEASE]
        if overwrite or not exists:
            _create(writer, template.assign_attrs(fingerprint=fingerprint), chunk)
        elif differences not in ([], [RELEASE], [EQUATIONS, RELEASE]):
            raise InputError(
                f"{path} holds another sweep: it differs in its {differences[0]}. Choose another "
                "place for the results, or ask to overwrite it."
            )
        self.path = path
        try:
            self.arrays = {str(k): zarr.open_array(path / str(k), mode="r+") for k in template}
        except (FileNotFoundError, ValueError) as error:
            raise InputError(f"{path} is damaged. Ask to overwrite it, to start afresh.") from error
        self.chunk = self.arrays["status"].chunks

    def dataset(self) -> xarray.Dataset:
        return open_store(self.path, list(self.arrays))

    def check_agreement(
        self, design: Design, job: Job, names: list[str], pool: Local | Cluster, capacity: int
    ) -> None:
        """Solve a finished chunk again. Another release has another program for the same sweep."""
        solved = np.asarray(self.arrays["status"][...]) == 0
        block = max(blocks(design.shape, self.chunk), key=lambda block: solved[block].sum())
        ((_, found),) = pool.results(job, [(block, design.inputs(block))], capacity)
        rows = solved[block].ravel() & (found["status"] == 0)
        tolerance = max(_AGREEMENT, 10 * dict(job.constants).get("rtol", 0))
        for name in names:
            both = np.reshape(self.arrays[name][block], found[name].shape), found[name]
            old, new = (np.nan_to_num(x[rows].astype(float)) for x in both)
            if np.any(np.abs(new - old) > tolerance * np.abs(old).max(initial=0)):
                raise InputError(
                    f"{self.path} holds another sweep: it differs in its {EQUATIONS}, which "
                    f"changes {name}. Choose another place for the results, or ask to overwrite it."
                )


def fingerprint(
    design: Design, job: Job, program: ClosedJaxpr, template: xarray.Dataset
) -> dict[str, str]:
    """A digest of each aspect of a sweep, under the name that an error uses for it.

    It tells whether two sweeps are the same, in any process. The job is a traced one, so that the
    numbers in a user's functions are among its leaves.
    """
    aspects = {
        "model": _data([(leaf.name, leaf.value) for leaf in leaves(job.model)]),
        "initial state or grid": _data(design.start),
        "times": _data((job.times, job.options.get("t0"))),
        "swept values": _data((list(design.coordinates.items()), design.values)),
        "kept quantities": _data({name: array.dims for name, array in template.items()}),
        EQUATIONS: contents((program, jax.tree.leaves((job.options, job.model, job.keep)))),
        RELEASE: [source_digest(), versions()],
    }
    return {name: digest(pieces) for name, pieces in aspects.items()}


def _data(tree: PyTree) -> Iterator[Any]:
    for path, leaf in jax.tree.leaves_with_path(tree):
        yield jax.tree_util.keystr(path)
        yield from contents(leaf)


def open_store(path: Path, names: list[str]) -> xarray.Dataset:
    """The named results, which are read only when they are used."""
    dataset = xarray.open_zarr(
        path, chunks=None, consolidated=False, decode_times=False, decode_timedelta=False
    )
    # netCDF, which the result may go on to, holds neither tables nor NumPy's new strings.
    del dataset.attrs["fingerprint"]
    text = {
        k: (v.dims, v.values.tolist()) for k, v in dataset.coords.items() if v.dtype.kind in "OT"
    }
    return dataset[names].assign_coords(dataset.coords).assign_coords(text)


def write(arrays: dict[str, Any], block: Block, results: dict[str, np.ndarray]) -> None:
    """Zarr replaces each file atomically, so writing the status last commits a chunk."""
    extent = tuple(side.stop - side.start for side in block)
    for name in sorted(results, key=lambda name: name == "status"):
        array = arrays[name]
        with naming(array.store.root) if isinstance(array, zarr.Array) else nullcontext():  # type: ignore[attr-defined]
            array[block] = results[name].reshape(extent + results[name].shape[1:])


def annotate(writer: Writer, units: dict[str, str], **attributes: str) -> None:
    """Add units to the arrays of a store, and attributes to the whole."""
    writer.claim()
    group = zarr.open_group(writer.path, mode="r+")
    with naming(writer.path):
        group.attrs.update(attributes)
        for name, unit in units.items():
            group[name].attrs["units"] = unit


def _stored_fingerprint(path: Path) -> dict[str, Any]:
    try:
        attributes: dict[str, Any] = zarr.open_group(path, mode="r").attrs.asdict()
    except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
        attributes = {}
    if attributes.get("format") != FORMAT or not isinstance(attributes.get("fingerprint"), dict):
        raise InputError(f"{path} exists, and is not the store of a sweep. Choose another name.")
    check_version(attributes.get("format_version"), VERSION, "sweep store")
    return attributes["fingerprint"]


def _create(writer: Writer, template: xarray.Dataset, chunk: tuple[int, ...]) -> None:
    """Build the empty store aside, so that an interruption leaves a whole one or none."""
    path = writer.path.resolve()
    _require_room(path.parent, template)
    with staging(writer.path, path.parent) as staged, naming(staged, always=True):
        labels = template.drop_vars(list(template))
        text = {k: v.astype(object) for k, v in labels.coords.items() if v.dtype.kind == "U"}
        labels.assign_coords(text).to_zarr(staged, zarr_format=3, consolidated=False)
        for name, array in template.items():
            blank = np.nan if array.dtype.kind == "f" else 0
            zarr.create_array(
                staged / str(name),
                shape=array.shape,
                chunks=chunk + array.shape[len(chunk) :],
                dtype=array.dtype,
                fill_value=PENDING if name == "status" else blank,
                dimension_names=[str(dim) for dim in array.dims],
                attributes=array.attrs,
            )
        if path.exists():
            writer.set_aside()
        staged.rename(path)


def _require_room(folder: Path, template: xarray.Dataset) -> None:
    if template.nbytes > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"The results of {template['status'].size:,} members would take up to "
            f"{template.nbytes / 1e9:,.1f} GB, but the disk has {free / 1e9:,.1f} GB free. Keep "
            "less, or put the store on a larger disk."
        )
