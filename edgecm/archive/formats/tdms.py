"""TDMS files, by npTDMS, which applies the scales."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager

from edgecm.archive.formats.variables import Variables
from edgecm.archive.problems import FileError, some
from edgecm.archive.take import Request, Take

log_manager.set_level(logging.ERROR)  # what it would warn of is said in a note


class _Channel:
    """npTDMS reads a segment whole for any slice of it, so slices come from a larger one that is kept."""

    def __init__(self, channel: Any) -> None:
        self._channel, self.shape, self.dtype = channel, (len(channel),), np.dtype(channel.dtype)
        self._start, self._kept = 0, np.empty(0)

    def __getitem__(self, index: Any) -> Any:
        (part,) = index or (slice(None),)
        start, stop, _ = part.indices(self.shape[0])
        if not self._start <= start <= stop <= self._start + len(self._kept):
            self._start, self._kept = start, self._channel.read_data(start, max(stop - start, 2**18))
        return self._kept[start - self._start : stop - self._start]


def read(request: Request) -> Iterator[Take | FileError]:
    file = request.file.cleanup.enter_context(TdmsFile.open(request.file.on_disk()))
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
            if len(channel) and channel.dtype.kind != "V":
                variables.describe(key, about)
                variables.add(key, _Channel(channel))
    if spectra and variables.is_empty:
        request.check_spectrum("its axis is the frequency", spectra[0])
    elif spectra and not request.settings.waveform:
        request.note(f"left out {some(spectra)}, a spectrum.")
    return variables.takes()
