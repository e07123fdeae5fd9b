"""The command line. Each command imports what it needs only when it runs."""

import argparse
import contextlib
import errno
import gc
import io
import logging
import os
import sys
from collections.abc import Sequence

from .. import __version__
from .._core.errors import InputError, SolveError
from . import example, fit, inspect, run, sweep, verify
from .interrupts import heeding_ctrl_c
from .terminal import showing_warnings

_COMMANDS = {
    "run": run,
    "fit": fit,
    "sweep": sweep,
    "inspect": inspect,
    "verify": verify,
    "example": example,
}
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG
_NOWHERE = logging.NullHandler()


def parser() -> argparse.ArgumentParser:
    """The arguments of all commands."""
    top = argparse.ArgumentParser(
        prog="vamjax", description="Simulate, fit and sweep population balances."
    )
    top.add_argument("--version", action="version", version=f"vamjax {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        module.add_arguments(
            commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        )
    return top


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit with 0, or 1 if a check failed, 2 if the work cannot be done, and 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # not every terminal has µ or β
        sys.stdout.reconfigure(errors="backslashreplace")
    options = parser().parse_args(arguments)
    # Imports and tracing make millions of objects that last, which are not worth sifting often.
    gc.set_threshold(100_000, 50, 100)
    # What XLA, JAX and Matplotlib log is for their developers.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    logging.getLogger().addHandler(_NOWHERE)
    try:
        with heeding_ctrl_c(), showing_warnings([]):
            return _COMMANDS[options.command].main(options) or 0
    except (InputError, SolveError) as error:
        return _fail(str(error), 2)
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        remedy = " Make room, or write elsewhere." * (error.errno in _NO_ROOM)
        cause = error.strerror or error
        return _fail(f"Cannot use {error.filename or 'a file'}: {cause}.{remedy}", 2)
    except (MemoryError, RuntimeError) as error:
        if not (isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)):
            raise
        return _fail("The memory ran out. Use fewer cells, times or members at once.", 2)
    except KeyboardInterrupt as interruption:
        code = _fail(f"Interrupted. {interruption}".strip(), 130)
        if arguments is None:  # a normal exit would wait for threads that still compile
            with contextlib.suppress(OSError):
                sys.stdout.flush()
            os._exit(code)
        return code


def _fail(message: str, code: int) -> int:
    print(f"error: {message}", file=sys.stderr)
    return code
