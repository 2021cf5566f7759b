"""Turns the signals that end a job into a request to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

STOPPING = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


@contextmanager
def caught(ignore_afterwards: bool = False) -> Iterator[list[signal.Signals]]:
    """Catch the stopping signals, and yield a list to which each is added as it arrives.

    On leaving, the earlier handlers are restored. With `ignore_afterwards`, the signals are ignored instead, so that a
    late one cannot change the process's exit code. Python lets only the main thread set handlers, so in any other
    thread the list stays empty.
    """
    received: list[signal.Signals] = []

    def record(number: int, _frame: FrameType | None) -> None:
        received.append(signal.Signals(number))

    earlier_handlers = {}
    if threading.current_thread() is threading.main_thread():
        for number in STOPPING:
            earlier_handlers[number] = signal.signal(number, record)
    try:
        yield received
    finally:
        for number, handler in earlier_handlers.items():
            if ignore_afterwards:
                signal.signal(number, signal.SIG_IGN)
            elif handler is None:  # it was set outside Python, and cannot be restored
                signal.signal(number, signal.SIG_DFL)
            else:
                signal.signal(number, handler)


@contextmanager
def passed_on() -> Iterator[list[signal.Signals]]:
    """Catch the stopping signals as `caught` does, and on leaving hand each to the handler that it was meant for.

    Without a handler, SIGTERM then ends the program, and SIGINT raises `KeyboardInterrupt`. SIGUSR1 asks only for the
    run to stop, so it is handed on only if there is a handler.
    """
    received: list[signal.Signals] = []
    try:
        with caught() as received:
            yield received
    finally:
        for number in dict.fromkeys(received):
            if number != signal.SIGUSR1 or callable(signal.getsignal(number)):
                signal.raise_signal(number)
