"""The clock that the monitor does not have."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from edgecm.model.reading import Reading
from edgecm.monitor.blocks import Block
from edgecm.monitor.channel import Monitor

_MOST_RESERVED = 0.5  # of the budget
_UP, _DOWN = 0.019, 0.001  # shares of the budget, by which the reserve moves after each block
_PATIENCE_S = 1


class Budget:
    """Holds whole blocks to `budget_ms`, or to nothing if that is `None`.

    Work is left when a pursuit stops, so the deadline moves up until 19 blocks in 20 end on time.
    """

    def __init__(self, budget_ms: float | None) -> None:
        self._budget_s = (budget_ms or 0) / 1000
        self._reserved = 0.0
        self._lock = threading.Lock()

    @contextmanager
    def alone(self) -> Iterator[None]:
        """Under a budget, blocks and scrapes take turns. A save does not, as it may wait on the disk."""
        is_held = self._budget_s and self._lock.acquire(timeout=_PATIENCE_S)
        try:
            yield
        finally:
            if is_held:
                self._lock.release()

    def update(self, monitor: Monitor, block: Block) -> Reading:
        if not self._budget_s:
            return monitor.update(block)
        start = time.perf_counter()
        deadline = start + (1 - self._reserved) * self._budget_s
        reading = monitor.update(block, lambda: time.perf_counter() >= deadline)
        is_late = time.perf_counter() - start > self._budget_s
        # Whole blocks that are on time bring the reserve down too, so one busy spell does not last.
        step = _UP if is_late and reading.truncated else -_DOWN
        self._reserved = min(max(self._reserved + step, 0), _MOST_RESERVED)
        return reading
