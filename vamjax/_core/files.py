"""Write results whole or not at all, never over earlier ones unasked, and say what made them."""

import contextlib
import csv
import io
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

import filelock

from .. import __version__
from .errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

PathLike = str | os.PathLike[str]

_SCRATCH = ".vamjax-"


def versions() -> dict[str, str]:
    """The versions of the packages that a result depends on."""
    others = ("jax", "diffrax", "equinox", "optimistix", "optax", "numpy")
    return {"vamjax": __version__} | {name: metadata.version(name) for name in others}


def check_version(found: object, newest: int, what: str) -> None:
    """Raise unless `found` is a format version that this release can open."""
    if type(found) is not int or found < 1:
        raise InputError(
            f"This is not a vamjax {what}: its version must be a whole number, "
            f"without quotes, not {found!r}."
        )
    if found > newest:
        raise InputError(
            f"This {what} has format version {found}, but this vamjax reads up to {newest}. "
            "Upgrade vamjax."
        )


@contextlib.contextmanager
def new_file(path: PathLike, *, overwrite: bool) -> Iterator[Path]:
    """A path to write to, which becomes `path` only if the block finishes."""
    path = Path(path)
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or ask to overwrite it.")
    with staging(path, path.parent) as staged, naming(staged):
        yield staged
        staged.replace(path)


@contextlib.contextmanager
def new_folder(
    path: PathLike, *, overwrite: bool, earlier: Iterable[str] = (), harmless: Iterable[str] = ()
) -> Iterator[Path]:
    """A folder to fill, whose files appear in `path` only if the block finishes.

    Args:
        earlier: The files of an earlier result, which go when the new ones come.
        harmless: Files that may be there without `overwrite`.
    """
    path, earlier = Path(path), list(earlier) if overwrite else []
    check_folder(path, overwrite=overwrite, harmless=harmless)
    with staging(path, path if path.exists() else path.parent) as staged:
        staged.mkdir()
        yield staged
        if not path.exists():
            staged.rename(path)
            return
        names = [file.name for file in staged.iterdir()]
        for taken in (path / name for name in names if (path / name).exists()):
            if taken.is_dir() or not overwrite:
                raise InputError(f"{taken} is in the way. Move it, or choose another folder.")
        with replacing(path, {*names, *(n for n in earlier if (path / n).is_file())}):
            for name in names:
                shutil.move(staged / name, path / name)


def check_folder(path: Path, *, overwrite: bool, harmless: Iterable[str] = ()) -> None:
    """Raise unless results may go to `path`."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Give a folder for the results.")
    for folder in (path, path.parent):
        _clear_abandoned(folder)
    if not overwrite and {file.name for file in path.glob("[!.]*")} - set(harmless):
        raise InputError(f"{path} already holds files. Choose another folder, or add --overwrite.")


@contextlib.contextmanager
def replacing(folder: Path, names: Iterable[str]) -> Iterator[None]:
    """Clear these names for the block. If it fails, what they held comes back."""
    with staging(folder, folder) as aside:
        aside.mkdir()
        existed = {name: os.path.lexists(folder / name) for name in names}
        try:
            for name in filter(existed.get, existed):
                (folder / name).rename(aside / name)
            yield
        except BaseException:
            for name, was_there in existed.items():
                if os.path.lexists(aside / name) or not was_there:
                    _remove(folder / name)
                    if was_there:
                        (aside / name).rename(folder / name)
            raise


@contextlib.contextmanager
def staging(target: Path, folder: Path) -> Iterator[Path]:
    """A stand-in for `target`, hidden in `folder` so that a rename is atomic.

    An `OSError` names `target` in its place. The hidden folder is locked while in use, which is
    how a later run knows that one was left by a killed process.
    """
    folder.mkdir(parents=True, exist_ok=True)
    _clear_abandoned(folder)
    with contextlib.ExitStack() as stack:
        with naming(target, always=True):
            scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=folder))
        stack.callback(_remove, scratch)
        with contextlib.suppress(OSError, NotImplementedError):  # not every disk has locks
            stack.enter_context(filelock.FileLock(scratch / "lock", thread_local=False))
        try:
            (scratch / "staged").mkdir()
            yield scratch / "staged" / f"new{target.suffix}"
        except OSError as error:
            named = Path(str(error.filename))
            if named.is_relative_to(scratch):
                inner = named.relative_to(scratch).parts[2:]
                raise _about(error, target.joinpath(*inner)) from None
            raise


@contextlib.contextmanager
def naming(path: Path, *, always: bool = False) -> Iterator[None]:
    """Add the path to an `OSError`. That of a full disk comes without one."""
    try:
        yield
    except OSError as error:
        if error.filename and not always:
            raise
        raise _about(error, path) from None


def _about(error: OSError, path: Path) -> OSError:
    return OSError(error.errno, error.strerror or str(error), str(path))


def _clear_abandoned(folder: Path) -> None:
    for staged in folder.glob(f"{_SCRATCH}*/staged"):  # which is made once the lock is held
        lock = filelock.FileLock(staged.with_name("lock"))
        with contextlib.suppress(OSError, NotImplementedError):  # such as being in use
            lock.acquire(timeout=0)
            lock.release()
            _remove(staged.parent)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    with naming(path):
        path.write_bytes(content)


def write_figure(path: Path, figure: "Figure") -> None:
    with naming(path):
        figure.savefig(path)


def write_netcdf(path: Path, dataset: "Dataset") -> None:
    """Through memory, since HDF5 crashes the process when a write to disk fails."""
    buffer = io.BytesIO()
    dataset.to_netcdf(buffer, engine="h5netcdf")  # type: ignore[call-overload]
    write_bytes(path, buffer.getvalue())


def write_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """A UTF-8 table, in which no text can be taken for a spreadsheet formula."""

    def cell(value: object) -> object:
        risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n"))
        return f"'{value}" if risky else value

    with naming(path), path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(map(cell, row) for row in [header, *rows])
