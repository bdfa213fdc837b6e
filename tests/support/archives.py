"""Reading files as the commands do, and writing them as other programs do."""

import io
import struct
from typing import NamedTuple

import numpy as np
from scipy.io import savemat

from edgecm.archive.listing import Listing
from edgecm.archive.settings import ArchiveSettings

G = 9.80665
NOON = 1772366400  # 2026-03-01


class Read(NamedTuple):
    recordings: list
    notes: str

    @property
    def only(self):
        (recording,) = self.recordings
        return recording

    @property
    def times(self):
        return [recording.time for recording in self.recordings]


def read(*paths, **settings):
    for name in ("channel", "where", "unit", "sensitivity", "rename"):
        if isinstance(settings.get(name), str):
            settings[name] = [settings[name]]
    archive = Listing(paths).joined(ArchiveSettings(**settings))
    return Read([recording.load() for recording in archive], "\n".join(archive.remarks.lines()))


def noise(*shape, seed=0):
    """Of few digits, so that every format holds it exactly enough."""
    return np.random.default_rng(seed).standard_normal(shape or 1000).round(3)


def assert_channels(recording, expected, rate_hz=None, atol=1e-9):
    assert list(recording.channels) == list(expected)
    np.testing.assert_allclose(list(recording.channels.values()), list(expected.values()), atol=atol)
    assert rate_hz in (None, recording.rate_hz)


def write_rows(path, *columns, delimiter=",", header=""):
    path.write_text(
        header + "".join(delimiter.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))
    )
    return path


def wav_bytes(data, n_channels, sample_bytes, bits, rate_hz=12800, chunks=b""):
    frame = n_channels * sample_bytes
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, n_channels, rate_hz, rate_hz * frame, frame, bits)
    body = b"WAVE" + form + chunks + b"data" + struct.pack("<I", len(data)) + data
    return b"RIFF" + struct.pack("<I", len(body)) + body


def uff_bytes(
    values, name="axial", unit="g", date="01-Mar-26 12:00:00", binary=False, double=False, quantity=12
):
    """A time response at 12800 Hz."""
    data = np.asarray(values, "<f8" if double else "<f4").tobytes()
    if not binary:
        width, style = (4, "{:20.12E}") if double else (6, "{:13.5E}")
        rows = (values[start : start + width] for start in range(0, len(values), width))
        data = "".join("".join(map(style.format, row)) + "\n" for row in rows).encode()
    axis = "{:10d}    0    0    0 {:20} {:20}"
    lines = [
        "    -1",
        f"    58b     1     2          11{len(data):12d}     0     0           0           0"
        if binary
        else "    58",
        *("a title", "NONE", date, "NONE", "NONE"),
        f"    1         0    0         0 {name:10}         0   0 NONE               0   0",
        f"{4 if double else 2:10d}{len(values):10d}         1  0.00000E+00  7.81250E-05  0.00000E+00",
        axis.format(17, "time", "s"),
        axis.format(quantity, "NONE", unit),
        *[axis.format(0, "NONE", "NONE")] * 2,
    ]
    return "\n".join([*lines, ""]).encode("latin-1") + data + b"    -1\n"


def matlab_object():
    """A datetime variable, to append to a MATLAB 5 file."""

    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    savemat(inner := io.BytesIO(), {"x": np.arange(6, dtype="u4")})
    words = b"".join(element(1, each) for each in (b"when", b"MCOS", b"datetime"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + words + inner.getvalue()[128:])
