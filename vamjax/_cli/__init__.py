"""The command line. Each command has a module, which is imported only when it runs."""

import contextlib
import errno
import gc
import importlib
import io
import logging
import os
import sys
from collections.abc import Sequence

from .._core.errors import InputError, SolveError
from .arguments import parser
from .interrupts import heeding_ctrl_c
from .terminal import showing_warnings

_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG
_NOWHERE = logging.NullHandler()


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
            if options.command not in ("inspect", "example"):  # which load no JAX
                from .. import configure

                configure()
            return importlib.import_module(f".{options.command}", __name__).main(options) or 0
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
