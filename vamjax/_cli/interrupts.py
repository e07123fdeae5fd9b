"""Ctrl-C, which libraries may delay, drop or turn into another error."""

import _thread
import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
_pressed = threading.Event()


def is_interruption(error: BaseException) -> bool:
    """After Ctrl-C any error is, such as an ImportError from a half-loaded library."""
    return isinstance(error, KeyboardInterrupt) or _pressed.is_set()


@contextlib.contextmanager
def heeding_ctrl_c() -> Iterator[None]:
    """Whatever becomes of Ctrl-C within the block, a `KeyboardInterrupt` leaves it."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    usual_hook = sys.unraisablehook

    def handle(*_: object) -> None:
        _pressed.set()
        raise KeyboardInterrupt

    def dropped(event: "sys.UnraisableHookArgs") -> None:  # as in JAX's garbage collection
        if event.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, _thread.interrupt_main).start()
        else:
            usual_hook(event)

    signal.signal(signal.SIGINT, handle)
    sys.unraisablehook = dropped
    try:
        yield
    except Exception as error:
        if is_interruption(error):
            raise KeyboardInterrupt from error
        raise
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = usual_hook
        _pressed.clear()


def interruptibly(work: Callable[[], T]) -> T:
    """Do it in another thread, since Ctrl-C does not reach one that is within XLA."""
    pool = ThreadPoolExecutor(1)
    try:
        return pool.submit(work).result()
    finally:
        pool.shutdown(wait=False)
