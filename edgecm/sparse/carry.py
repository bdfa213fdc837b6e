"""Coding a stream block by block, with no seams."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from edgecm.sparse.dictionary import Dictionary
from edgecm.sparse.events import energy
from edgecm.sparse.pursuit import Code, Method, encode, fidelity_db
from edgecm.sparse.vectors import Doubles


@dataclass(frozen=True, eq=False)
class Segment:
    """The code of one block and the tail that was carried into it.

    The coded signal is `(tail + block - mean) / scale`. Event offsets count from the start of the tail,
    which is `n_carried` samples before the block. The last `n_held` residual samples go to the next block.
    """

    code: Code
    mean: float
    scale: float
    n_carried: int
    n_held: int
    fidelity_db: float

    @property
    def finished(self) -> Doubles:
        """The residual that no later block will touch, in the stream's unit and with its offset."""
        residual = self.code.residual[: len(self.code.residual) - self.n_held]
        return residual.astype(np.float64) * self.scale + self.mean


class StreamCoder:
    """Codes consecutive blocks, carrying the end of each residual into the next so atoms can span seams.

    The events times `scale`, plus every `finished` and the last `flush()`, add up to the stream.
    """

    def __init__(self) -> None:
        # The tail is kept in the stream's unit, offset included. Each block has a scale and a mean of its
        # own, and taking one mean from tail and block alike leaves no step between them.
        self._tail: Doubles = np.empty(0)

    def encode(
        self,
        block: ArrayLike,
        dictionary: Dictionary,
        n_events: int,
        method: Method = "mp",
        *,
        should_stop: Callable[[], bool] | None = None,
    ) -> Segment:
        """Code the next block. Arguments and errors are those of `edgecm.encode`."""
        joined = np.concatenate([self._tail, np.asarray(block)], dtype=np.float64)
        mean = float(joined.mean())
        if not math.isfinite(mean):
            raise ValueError("the block holds NaN or infinity")
        joined -= mean
        signal = joined.astype(np.float32)
        scale = math.sqrt(energy(signal) / len(signal)) or 1.0
        signal /= scale
        code = encode(signal, dictionary, n_events, method, should_stop=should_stop)
        n_held = dictionary.longest - 1
        segment = Segment(code, mean, scale, len(self._tail), n_held, fidelity_db(signal, code))
        self._tail = code.residual[len(signal) - n_held :].astype(np.float64) * scale + mean
        return segment

    def flush(self) -> Doubles:
        """Give up the held tail. Call this wherever the next block does not follow the last."""
        tail, self._tail = self._tail, np.empty(0)
        return tail
