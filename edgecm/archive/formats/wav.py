"""WAV files, by libsndfile."""

import os
import re
import struct
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from edgecm.archive.metadata import Metadata
from edgecm.archive.raw import Column, RawRecording, Request
from edgecm.archive.samples import Mapped, Samples, columns_of
from edgecm.archive.scales import STANDARD_GRAVITY

_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
# USB accelerometers write a CAL1 chunk: the model, the serial number, and then version 1, the serial number
# again, and each channel's 24-bit counts for 1 m/s².
_CALIBRATION = re.compile(rb"\S+ +\d+ +1\d{6}(\d{5})(\d{5})\d{6}")
_BROADCAST_DATE, _BROADCAST_TIME = slice(320, 330), slice(330, 338)


class _Frames:
    dtype = np.dtype(np.float64)

    def __init__(self, sound: soundfile.SoundFile) -> None:
        self._sound, self.shape = sound, (sound.frames, sound.channels)

    def __getitem__(self, part: slice) -> NDArray[Any]:
        start, stop, _ = part.indices(self.shape[0])
        self._sound.seek(start)
        return np.asarray(self._sound.read(stop - start, always_2d=True))


def read(request: Request) -> Iterator[RawRecording]:
    file = request.file.on_disk()
    chunks, data_at = _chunks(file, request)
    file.seek(0)
    sound = request.file.cleanup.enter_context(soundfile.SoundFile(file))
    full_scale = 2.0 ** (_BITS[sound.subtype] - 1) if sound.subtype in _BITS else None
    lines, padded = columns_of(_Frames(sound)), _padded(file, chunks, data_at)
    columns = [Column("", each, "FS", sound.samplerate, full_scale=full_scale) for each in padded or lines]
    for column in columns if padded else ():
        column.full_scale = 2.0**23
    if calibration := _CALIBRATION.match(chunks.get(b"CAL1", b"")):
        for column, counts in zip(columns, map(int, calibration.groups()), strict=False):
            column.sensitivity = (counts * STANDARD_GRAVITY / 2**23, "FS") if counts else None
    metadata = {"timestamp": sound.date}
    if broadcast := chunks.get(b"bext", b"").decode("latin-1"):
        metadata |= {"date": re.sub(r"\D", "-", broadcast[_BROADCAST_DATE])}
        metadata |= {"time": re.sub(r"\D", ":", broadcast[_BROADCAST_TIME])}
    metadata = {name: text for name, text in metadata.items() if text}
    yield RawRecording(columns, stamp=Metadata(request.note, metadata).stamp(request.settings.date_order))


class _Padded:
    """24 bits in 32, as ALSA's S24_LE has them, which libsndfile takes for 32 or for 24 with no padding."""

    dtype = np.dtype(np.float64)

    def __init__(self, words: Mapped) -> None:
        self._words, self.shape = words, words.shape
        self._shift = 8 if (words[:4096] & 0xFF).any() else 0

    def __getitem__(self, part: slice) -> NDArray[Any]:
        return np.asarray((self._words[part] << self._shift) / 2**31)


def _padded(file: IO[bytes], chunks: dict[bytes, bytes], data_at: range) -> list[Samples]:
    coding, n_channels, _, _, n_bytes, n_bits = struct.unpack("<HHIIHH", chunks[b"fmt "][:16])
    if (coding, n_bits, n_bytes) != (1, 24, 4 * n_channels) or len(data_at) < n_bytes:
        return []
    shape = len(data_at) // n_bytes, n_channels
    return columns_of(_Padded(Mapped(file, np.dtype("<i4"), shape, data_at.start)))


def _chunks(file: IO[bytes], request: Request) -> tuple[dict[bytes, bytes], range]:
    """The start of each chunk, which libsndfile does not hand over, and the places of the samples' bytes."""
    size, chunks = os.fstat(file.fileno()).st_size, dict[bytes, bytes]()
    data_at = range(0)
    order = ">" if file.read(12).startswith(b"RIFX") else "<"
    while len(head := file.read(8)) == 8 and len(chunks) < 64:
        name, length = struct.unpack(f"{order}4sI", head)
        start = file.tell()
        if name in chunks:
            break
        chunks[name] = file.read(min(length, 512))
        data_at = range(start, min(start + length, size)) if name == b"data" else data_at
        if name == b"data" and size < start + length and length != 2**32 - 1:
            request.note("is shorter than its header says, and was read as far as it goes.")
        file.seek(start + length + length % 2)
    return chunks, data_at
