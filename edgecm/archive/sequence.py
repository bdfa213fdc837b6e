"""A file's rows in the order of their times, with a stray time put right."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice, pairwise

from edgecm.archive.raw import RawRecording, Request
from edgecm.common.dates import Stamp
from edgecm.common.errors import FileError

_LOOKED_AT = 12


def stray_time(times: Sequence[float], at: int) -> float | None:
    """A better time for one that is out of line, where its neighbours are in order."""
    if 0 < at < len(times) - 1:
        before, own, after = times[at - 1 : at + 2]
        if own < before < after or (before < after < own and (at + 2 == len(times) or times[at + 2] < own)):
            return (before + after) / 2
    elif at == 0 and len(times) > 2 and times[1] < times[2] < times[0]:
        return 2 * times[1] - times[2]
    return None


def in_sequence(
    raw_recordings: Iterator[RawRecording | FileError], request: Request
) -> Iterator[RawRecording | FileError]:
    """Only a row can be held while later ones are read."""
    first = next(raw_recordings, None)
    whole = chain([first] if first else [], raw_recordings)
    if not (isinstance(first, FileError) or (first and first.is_row and first.stamp)):
        return whole
    head = list(islice(whole, _LOOKED_AT))
    stamps = [
        raw.stamp for raw in head if isinstance(raw, RawRecording) and raw.stamp and raw.stamp.clock != "day"
    ]
    n_back = sum(later.seconds < earlier.seconds for earlier, later in pairwise(stamps))
    order = request.settings.order
    if order == "time" or (not order and n_back and (n_back > 2 or n_back == len(stamps) - 1)):
        if not order:
            request.note("its rows are not in the order of their times, and were sorted. See --order.")
        return _sorted(chain(head, whole), request)
    return _mended(chain(head, whole), request)


def _sorted(
    raw_recordings: Iterable[RawRecording | FileError], request: Request
) -> Iterator[RawRecording | FileError]:
    spool, places = request.file.cleanup.enter_context(tempfile.TemporaryFile()), []  # noqa: SIM115
    for raw in raw_recordings:
        if isinstance(raw, FileError):
            yield raw
        else:
            places.append((raw.stamp.seconds if raw.stamp else 0, spool.tell()))
            pickle.dump(raw, spool)
    for number, (_, place) in enumerate(sorted(places), 1):
        spool.seek(place)
        yield replace(pickle.load(spool), done=number / len(places))


def _mended(
    raw_recordings: Iterable[RawRecording | FileError], request: Request
) -> Iterator[RawRecording | FileError]:
    waiting: list[RawRecording] = []
    past: list[Stamp] = []

    def release() -> RawRecording:
        raw, stamps = waiting[0], [*past, *(each.stamp for each in waiting if each.stamp)]
        if raw.stamp and raw.stamp.clock != "day":
            times, after = [stamp.seconds for stamp in stamps], stamps[len(past) + 1 :]
            better = stray_time(times, len(past))
            if not past and len(after) > 1 and after[0].clock == after[1].clock != raw.stamp.clock:
                better = 2 * times[1] - times[2]
            if better is not None:
                request.note("a row's time jumps out of line, and was set between those of its neighbours.")
                raw.stamp = Stamp(better, after[0].clock)
            past[:] = [raw.stamp]
        return waiting.pop(0)

    for raw in raw_recordings:
        if isinstance(raw, FileError):
            while waiting:
                yield release()
            yield raw
        else:
            waiting.append(raw)
            if len(waiting) > 2:
                yield release()
    while waiting:
        yield release()
