"""What vamjax raises and warns with, and the wording that many messages share."""

import contextlib
import contextvars
import difflib
import importlib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import ModuleType


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class SolveError(RuntimeError):
    """The input is valid, but the integration did not reach its end."""


class VamjaxWarning(UserWarning):
    """A result came back, but should not be trusted before reading this."""


_is_quiet = contextvars.ContextVar("is_quiet", default=False)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Without this package's warnings, in this thread alone: for trials that a user never sees."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    if _is_quiet.get():
        return
    level, frame = 1, sys._getframe()
    package = str(Path(__file__).parents[1]) + os.sep
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, VamjaxWarning, stacklevel=level)


def unknown(what: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a name that is not among `valid`, with the nearest one that is."""
    valid = list(valid)
    by_case = {option.lower(): option for option in valid}
    nearest = difflib.get_close_matches(str(name).lower(), by_case, n=1, cutoff=0.5)
    guess = f" Did you mean {by_case[nearest[0]]!r}?" if nearest else ""
    return InputError(f"Unknown {what} {name!r}.{guess} Valid: {', '.join(valid) or 'none'}.")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which is not installed. Run: pip install 'vamjax[{extra}]'"
        ) from error
