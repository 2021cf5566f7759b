"""Where one rank's time goes."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager


class Clock:
    """Each second counts towards the innermost activity alone."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.counts: dict[str, float] = defaultdict(int)
        self._activity, self._since = "other", time.perf_counter()

    @contextmanager
    def __call__(self, activity: str) -> Iterator[None]:
        outer = self._switch(activity)
        try:
            yield
        finally:
            self._switch(outer)

    def _switch(self, activity: str) -> str:
        now, outer = time.perf_counter(), self._activity
        self.seconds[outer] += now - self._since
        self._activity, self._since = activity, now
        return outer
