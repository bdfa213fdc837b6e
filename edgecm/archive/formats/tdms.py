"""TDMS files, by npTDMS, which applies the scales."""

import logging
import os
import re
import struct
from collections.abc import Iterator
from itertools import pairwise
from typing import IO, Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager

from edgecm.archive.formats.variables import Variables
from edgecm.archive.problems import some
from edgecm.archive.raw import RawRecording, Request
from edgecm.archive.topics import topic
from edgecm.common.errors import FileError

_BIG_ENDIAN, _BEFORE_1970_S = 1 << 6, 2_082_844_800
_SCALES = {"Linear", "Polynomial", "Table", "RTD", "Strain", "Thermistor", "Thermocouple", "Add", "Subtract"}
_SCALES |= {"AdvancedAPI"}

log_manager.set_level(logging.ERROR)  # what it would warn of is said in a note


class _TdmsChannel:
    """npTDMS reads a segment whole for any slice of it, so slices come from a larger one that is kept."""

    def __init__(self, channel: Any, first: int, end: int) -> None:
        self._channel, self._first = channel, first
        self.shape, self.dtype = (end - first,), np.dtype(channel.dtype)
        self._start, self._kept = 0, np.empty(0)

    def __getitem__(self, index: Any) -> Any:
        (part,) = index or (slice(None),)
        start, stop, _ = part.indices(self.shape[0])
        if not self._start <= start <= stop <= self._start + len(self._kept):
            self._start, self._kept = (
                start,
                self._channel.read_data(
                    self._first + start, min(max(stop - start, 2**18), self.shape[0] - start)
                ),
            )
        return self._kept[start - self._start : stop - self._start]


def read(request: Request) -> Iterator[RawRecording | FileError]:
    starts = _starts(stream := request.file.on_disk())
    file = request.file.cleanup.enter_context(TdmsFile.open(stream))
    if file.file_status.incomplete_final_segment:
        request.note("was cut off while it was written, and was read as far as it goes.")
    variables = Variables(request, share_a_clock=True)
    variables.describe((), file.properties)
    spectra = []
    for group in file.groups():
        variables.describe((group.name,), group.properties)
        for channel in group.channels():
            key, about = (group.name, channel.name), dict(channel.properties)
            if about.get("wf_xunit_string") == "Hz" or about.get("wf_xname") == "Frequency":
                spectra.append(channel.name)
                if not request.settings.waveform:
                    continue
            kinds = (
                each for name, each in about.items() if re.fullmatch(r"NI_Scale\[\d+\]_Scale_Type", name)
            )
            if about.get("NI_Scaling_Status") != "scaled" and (unknown := set(kinds) - _SCALES):
                about["unit_string"] = f"counts under a {min(unknown)} scale that cannot be applied"
            about = {
                name: each
                for name, each in about.items()
                if topic(name) or not name.startswith(("NI_", "wf_"))
            }
            if len(channel) and channel.dtype.kind != "V":
                parts = _parts(
                    len(channel), about.get("wf_increment"), starts if len(file.groups()) == 1 else []
                )
                for number, (first, end, start) in enumerate(parts, 1):
                    own = (key[0], f"record {number}", key[1]) if start else key
                    variables.describe(own, about | ({"wf_start_time": start} if start else {}))
                    variables.add(own, _TdmsChannel(channel, first, end))
    if spectra and variables.is_empty:
        request.check_spectrum("its axis is the frequency", spectra[0])
    elif spectra and not request.settings.waveform:
        request.note(f"left out {some(spectra)}, a spectrum.")
    return variables.raw_recordings()


def _starts(file: IO[bytes]) -> list[tuple[float, float]]:
    """Each segment's start time, after the share of the samples before it. npTDMS keeps only the last."""
    starts, n_bytes = [], 0
    while len(lead := file.read(28)) == 28 and lead.startswith(b"TDSm"):
        order = ">" if lead[4] & _BIG_ENDIAN else "<"
        length, n_header = struct.unpack(f"{order}QQ", lead[12:])
        if not n_header <= length < 2**62:
            break
        header = file.read(min(n_header, 2**20))
        if found := re.search(rb"wf_start_time(?:D\0\0\0|\0\0\0D)(.{16})", header, re.DOTALL):
            fraction, seconds = struct.unpack(f"{order}QQ", found[1])[:: 1 if order == "<" else -1]
            starts.append((n_bytes, seconds - _BEFORE_1970_S + fraction / 2**64))
        n_bytes += length - n_header
        file.seek(length - len(header), os.SEEK_CUR)
    file.seek(0)
    return [(before / n_bytes, start) for before, start in starts if before < n_bytes]


def _parts(
    n_samples: int, interval_s: Any, starts: list[tuple[float, float]]
) -> list[tuple[int, int, float | None]]:
    """Where snapshots were appended to one channel: the first sample of each, its end, and its time."""
    firsts: dict[int, float] = {}
    for share, start in starts:
        first = round(share * n_samples)
        if abs(share * n_samples - first) > 1e-3 or not isinstance(interval_s, float):
            return [(0, n_samples, None)]
        last = next(reversed(firsts), None)
        if last is None or (
            start != firsts[last] and abs(start - firsts[last] - (first - last) * interval_s) > 0.25
        ):
            firsts[first] = start
    if next(iter(firsts), None) != 0 or firsts[0] <= 0:
        return [(0, n_samples, None)]
    return [(first, end, firsts[first]) for first, end in pairwise([*firsts, n_samples])]
