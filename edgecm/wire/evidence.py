"""A block's raw samples: as text in a message, and as a file that every command reads."""

import base64
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgecm.model.reading import Reading
from edgecm.model.waveform import SentWaveform

MOST_SENT = 2**17

_FULL_SCALE = 2**15 - 1
_FORMAT, _VERSION = "edgecm-evidence", 1
_METADATA = ("asset", "time", "rate_hz", "rpm", "health", "reason")


def packed_samples(samples: NDArray[np.float32]) -> str:
    """Messages are stored and exported as JSON. Compression on the link takes back what base64 adds."""
    return base64.b64encode(samples.astype("<f4").tobytes()).decode()


def quantised_samples(samples: NDArray[np.float32]) -> dict[str, Any]:
    """As 16-bit integers about their middle, at half the size."""
    low, high = float(samples.min()), float(samples.max())
    offset, scale = (low + high) / 2, (high - low) / (2 * _FULL_SCALE) or 1.0
    counts = np.rint((samples.astype(np.float64) - offset) / scale).astype("<i2")
    return {"samples": base64.b64encode(counts.tobytes()).decode(), "scale": scale, "offset": offset}


def samples_of(text: str, scale: float | None = None, offset: float = 0) -> NDArray[np.float32]:
    """With a `scale`, they are 16-bit integers."""
    data = base64.b64decode(text, validate=True)
    if scale is None:
        return np.frombuffer(data, "<f4")
    with np.errstate(over="ignore"):
        return np.asarray(np.frombuffer(data, "<i2") * scale + offset, np.float32)


def check_samples(text: str, scale: float | None = None, offset: float = 0) -> None:
    """Raises `ValueError`."""
    try:
        samples = samples_of(text, scale, offset)
    except ValueError:
        numbers = "32-bit floats" if scale is None else "16-bit integers"
        raise ValueError(f"should be base64 of {numbers}") from None
    if not (0 < len(samples) <= MOST_SENT and np.isfinite(samples).all()):
        raise ValueError(f"should be from 1 to {MOST_SENT} finite samples")


def samples_in(message: Mapping[str, Any]) -> NDArray[np.float32]:
    """Of a checked `evidence` or `waveform` message."""
    scaling = (message["scale"], message["offset"]) if message["kind"] == "waveform" else ()
    return samples_of(message["samples"], *scaling)


def waveform_in(message: Mapping[str, Any]) -> SentWaveform:
    # The first release's collector stored any key of evidence unchecked.
    impacts_hz = value if isinstance(value := message.get("impacts_hz"), float) and value > 0 else None
    fields = {name: message[name] for name in ("rate_hz", "time", "rpm", "health")}
    return SentWaveform(samples_in(message).astype(np.float64), **fields, impacts_hz=impacts_hz)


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
