"""A block's raw samples: as text in a message, and as a file that every command reads."""

import base64
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgecm.model.reading import Reading

MOST_SENT = 2**17

_FORMAT, _VERSION = "edgecm-evidence", 1
_METADATA = ("asset", "time", "rate_hz", "rpm", "health", "reason")


def packed_samples(samples: NDArray[np.float32]) -> str:
    """Messages are stored and exported as JSON. Compression on the link takes back what base64 adds."""
    return base64.b64encode(samples.astype("<f4").tobytes()).decode()


def samples_of(text: str) -> NDArray[np.float32]:
    return np.frombuffer(base64.b64decode(text, validate=True), "<f4")


def checked_samples(text: str) -> str:
    try:
        samples = samples_of(text)
    except ValueError:
        raise ValueError("should be base64 of 32-bit floats") from None
    if not (0 < len(samples) <= MOST_SENT and np.isfinite(samples).all()):
        raise ValueError(f"should be from 1 to {MOST_SENT} finite samples")
    return text


def metadata_of(reading: Reading, n_samples: int) -> dict[str, Any]:
    rate_hz = float(f"{n_samples / reading.duration_s:.12g}")
    return {"health": reading.health, "reason": reading.reason, "rate_hz": rate_hz, "rpm": reading.rpm}


def as_file(metadata: Mapping[str, Any], samples: NDArray[np.float32]) -> bytes:
    """NumPy's .npz."""
    file, known = io.BytesIO(), {name: metadata[name] for name in _METADATA if metadata[name] is not None}
    np.savez(
        file,
        format=_FORMAT,
        version=_VERSION,
        unit="g",
        samples=samples,
        channel_names=metadata["channel"],
        **known,
    )
    return file.getvalue()
