"""Ctrl-C, and the same signal from another thread, as when the deadline passes."""

import _thread
import contextlib
import signal
import threading
from collections.abc import Callable, Iterator

_sent_by_us = threading.Event()


def interrupt_main() -> None:
    """Only a real signal ends a wait, as in `time.sleep` or on a socket."""
    main = threading.main_thread().ident
    _sent_by_us.set()
    if main and hasattr(signal, "pthread_kill") and callable(signal.getsignal(signal.SIGINT)):
        signal.pthread_kill(main, signal.SIGINT)
    else:
        _thread.interrupt_main()


@contextlib.contextmanager
def on_interrupt(handle: Callable[[], None]) -> Iterator[None]:
    """Call `handle` on Ctrl-C, so that no exception lands in the middle of a write.

    A script's background job ignores Ctrl-C. It goes on doing so, but still hears `interrupt_main`.
    """
    before = signal.getsignal(signal.SIGINT)
    ignored = before == signal.SIG_IGN
    if threading.current_thread() is not threading.main_thread() or not (callable(before) or ignored):
        yield
        return

    def hear(*_: object) -> None:
        if _sent_by_us.is_set() or not ignored:
            _sent_by_us.clear()
            handle()

    signal.signal(signal.SIGINT, hear)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
