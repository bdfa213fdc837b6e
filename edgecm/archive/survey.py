"""What an archive holds, in a few figures."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from edgecm.archive.reader import Archive
from edgecm.common.units import same_rate

_PIECE_SAMPLES = 2**16


@dataclass
class _Sums:
    rate_hz: float
    unit: str
    n_samples: int = 0
    n_finite: int = 0
    squares: float = 0


def survey(
    archive: Archive, on_progress: Callable[[float], object]
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Figures for the asset, and for each channel. The RMS is about the mean of each piece."""
    channels: dict[str, _Sums] = {}
    formats: dict[str, None] = {}
    n_recordings, start, latest, end, slowest, fastest = 0, math.inf, -math.inf, 0.0, math.inf, -math.inf
    conditions: dict[str, list[float]] = {}
    for recording in archive:
        formats[recording.kind] = None
        n_recordings += recording.time > latest
        start, latest, end = min(start, recording.time), recording.time, recording.time + recording.duration_s
        for name in recording.channels:
            sums = channels.setdefault(name, _Sums(recording.rate_hz, recording.units[name]))
            if not same_rate(sums.rate_hz, recording.rate_hz):
                archive.remarks.note(
                    f"has {recording.rate_hz:g} Hz, unlike the first file.", recording.path.name
                )
        for first in range(0, recording.n_samples, _PIECE_SAMPLES):
            last = min(first + _PIECE_SAMPLES, recording.n_samples)
            if (rpm := recording.rpm(first, last)) is not None:
                slowest, fastest = min(slowest, rpm), max(fastest, rpm)
            for name, value in recording.conditions_in(first, last).items():
                low, high = conditions.get(name, (value, value))
                conditions[name] = [min(low, value), max(high, value)]
            for name, samples in recording.channels.items():
                values, sums = samples[first:last].astype(np.float64), channels[name]
                finite = values[abs(values) < 1e38]
                sums.n_samples, sums.n_finite = sums.n_samples + len(values), sums.n_finite + len(finite)
                sums.squares += float(finite.var()) * len(finite) if len(finite) else 0
            on_progress(recording.share * (last - first) / recording.n_samples)
    asset = {
        "files": len(archive.files),
        "recordings": n_recordings,
        "formats": list(formats),
        "start": start,
        "end": end,
        "rpm": [slowest, fastest] if slowest <= fastest else None,
        "conditions": conditions,
    }
    return asset, [
        {
            "name": name,
            "samples": sums.n_samples,
            "missing": sums.n_samples - sums.n_finite,
            "rate_hz": sums.rate_hz,
            "rms_g": float(f"{math.sqrt(sums.squares / sums.n_finite):.6g}") if sums.n_finite else None,
            "unit": sums.unit,
        }
        for name, sums in channels.items()
    ]
