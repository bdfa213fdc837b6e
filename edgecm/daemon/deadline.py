"""The clock that the monitor does not have."""

import time
from collections.abc import Callable


def deadline(budget_ms: float | None) -> Callable[[], bool] | None:
    """A `should_stop` for a block whose work starts now, or `None` where there is no budget."""
    if budget_ms is None:
        return None
    end = time.perf_counter() + budget_ms / 1000
    return lambda: time.perf_counter() >= end
