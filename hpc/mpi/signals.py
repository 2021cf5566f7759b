"""Turns the signals that end a job into a request to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STOPPING = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


@contextmanager
def caught(for_good: bool = False) -> Iterator[list[signal.Signals]]:
    """The list of the signals that have come. Only the main thread can catch any.

    With `for_good` they are ignored afterwards, so that a late one cannot change a process's exit code.
    """
    received: list[signal.Signals] = []
    numbers = STOPPING if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, lambda got, _: received.append(signal.Signals(got))) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_IGN if for_good else signal.SIG_DFL if handler is None else handler)
