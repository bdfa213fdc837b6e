"""Coding a stream block by block, with no seams."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edgecm.sparse.dictionary import Dictionary
from edgecm.sparse.events import energy
from edgecm.sparse.jit import kernel, plain
from edgecm.sparse.pursuit import Code, Method, encode, fidelity_db
from edgecm.sparse.vectors import Doubles, Floats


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
        n_events: int = 1600,
        method: Method = "mp",
        *,
        should_stop: Callable[[], bool] | None = None,
    ) -> Segment:
        """Code the next block. Arguments and errors are those of `edgecm.encode`."""
        samples = np.asarray(block)
        if samples.ndim != 1 or not samples.size or samples.dtype.kind not in "fiu":
            raise ValueError(
                f"the block must be a 1-D array of real numbers, not {samples.dtype}{samples.shape}"
            )
        precision = np.float32 if np.can_cast(samples.dtype, np.float32) else np.float64
        signal = np.empty(len(self._tail) + len(samples), np.float32)
        mean, scale = _standardise(self._tail, plain(samples, precision), signal)
        if not math.isfinite(mean):
            raise ValueError("the block holds NaN or infinity")
        code = encode(signal, dictionary, n_events, method, should_stop=should_stop)
        n_held = dictionary.longest - 1
        segment = Segment(code, mean, scale, len(self._tail), n_held, fidelity_db(signal, code))
        self._tail = code.residual[len(signal) - n_held :].astype(np.float64) * scale + mean
        return segment

    def flush(self) -> Doubles:
        """Give up the held tail. Call this wherever the next block does not follow the last."""
        tail, self._tail = self._tail, np.empty(0)
        return tail


@kernel
def _standardise(tail: Doubles, block: NDArray[np.floating], signal: Floats) -> tuple[float, float]:
    """Fill `signal` with tail and block, at zero mean and unit variance. Returns the mean and scale."""
    first, total = np.float64(block[0]), np.float64(0)  # about the first, a constant's mean is exact
    for i in range(len(tail)):
        total += tail[i] - first
    for i in range(len(block)):
        total += block[i] - first
    mean, rest = first + total / len(signal), signal[len(tail) :]
    for i in range(len(tail)):
        signal[i] = tail[i] - mean
    for i in range(len(block)):
        rest[i] = block[i] - mean
    scale = math.sqrt(energy(signal) / len(signal)) or 1.0
    for i in range(len(signal)):
        signal[i] /= np.float32(scale)
    return float(mean), scale
