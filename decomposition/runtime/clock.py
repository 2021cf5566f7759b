"""Measures how one rank spends its time, and counts its work."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager


class Clock:
    """Times activities, as in `with clock("master"):`. Where they are nested, only the innermost gets the time."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)  # by activity
        self.counts: dict[str, float] = defaultdict(int)  # by the name of what is counted
        self._activity = "other"
        self._since = time.perf_counter()

    @contextmanager
    def __call__(self, activity: str) -> Iterator[None]:
        outer = self._switch(activity)
        try:
            yield
        finally:
            self._switch(outer)

    def _switch(self, activity: str) -> str:
        """Books the time so far to the current activity, and starts another. Returns the one that it has left."""
        now = time.perf_counter()
        outer = self._activity
        self.seconds[outer] += now - self._since
        self._activity = activity
        self._since = now
        return outer
