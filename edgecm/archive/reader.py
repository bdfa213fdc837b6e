"""One asset's files, read as recordings."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgecm.archive.bundles import bundled, together
from edgecm.archive.channels import RECORD_NUMBER
from edgecm.archive.conditions import ConditionSource
from edgecm.archive.described import described
from edgecm.archive.formats import Format, format_of
from edgecm.archive.formats.json_files import description_of
from edgecm.archive.interpret import Snapshot, preview, snapshots
from edgecm.archive.metadata import Metadata
from edgecm.archive.names import series_of
from edgecm.archive.order import put_in_order
from edgecm.archive.problems import (
    NoNumbersError,
    NoRecordingError,
    NoSuchChannelError,
    Remarks,
    blaming_the_file,
    some,
)
from edgecm.archive.raw import RawRecording, Request
from edgecm.archive.recording import OpenRecording
from edgecm.archive.samples import Samples
from edgecm.archive.sequence import in_sequence
from edgecm.archive.settings import ArchiveSettings
from edgecm.archive.source import Source
from edgecm.archive.timeline import Timeline
from edgecm.common.dates import Stamp
from edgecm.common.errors import FileError, UnsettledError

# With a bad row, a file of fewer samples is skipped. A longer one is too much to lose, and gets a gap.
_SNAPSHOT_SAMPLES = 2**17
_FILES_TRIED_FOR_A_GLIMPSE = 8

_Raws = Iterator[RawRecording | FileError]


class FilePreview(NamedTuple):
    stamp: Stamp | None = None
    n_columns: int = 1
    n_signals: int = 1
    """Those of them that are no speed."""
    has_rows: bool = False
    """Whether each row is a recording."""

    @property
    def date(self) -> float | None:
        return self.stamp.seconds if self.stamp and self.stamp.clock == "date" else None


@contextmanager
def _opened(
    source: Source, settings: ArchiveSettings, remarks: Remarks, *, preview: bool = False
) -> Iterator[tuple[Format, Request, _Raws]]:
    with blaming_the_file("compressed"), ExitStack() as cleanup:
        opened = []
        for word, each in source.channels or [("", source)]:
            form = format_of(file := cleanup.enter_context(each.open()), settings)
            request = Request(file, settings, partial(remarks.note, file=source.label.name), preview)
            opened.append((word, _with_description(form.read(request), each, request)))
        if source.channels:
            request.note(f"is one recording with the files for {some([word for word, _ in opened], most=8)}.")
        with blaming_the_file(form.name):
            yield form, request, together(opened, request.note) if source.channels else opened[0][1]


def _with_description(raws: _Raws, source: Source, request: Request) -> _Raws:
    if not (facts := description_of(source, request)):
        return raws
    metadata = Metadata(request.note, facts)
    return (raw if isinstance(raw, FileError) else described(raw, metadata, request) for raw in raws)


def glimpse_of(source: Source, settings: ArchiveSettings) -> FilePreview:
    """Raises `FileError`."""
    with _opened(source, settings, Remarks(), preview=True) as (_, request, raws):
        for raw in raws:
            if isinstance(raw, RawRecording):
                return FilePreview(*preview(raw, request), raw.is_row)
    return FilePreview()


def first_glimpse(sources: Sequence[Source], settings: ArchiveSettings) -> FilePreview:
    for source in sources[:_FILES_TRIED_FOR_A_GLIMPSE]:
        try:
            return glimpse_of(source, settings)
        except FileError:
            continue  # reading will say what is wrong
    return FilePreview()


def with_channels_joined(files: Sequence[Source], settings: ArchiveSettings) -> list[Source]:
    def are_simultaneous(some_files: Iterable[Source]) -> bool:
        """And of one channel each, perhaps beside a speed."""
        glimpses = [first_glimpse([file], settings) for file in some_files]
        times = [each.stamp.seconds for each in glimpses if each.stamp]
        return (
            all(each.n_signals == 1 for each in glimpses)
            and max(times, default=0) - min(times, default=0) <= 1
        )

    return bundled(files, are_simultaneous)


class Archive:
    """Iterate once, for the recordings in order. That raises `InputError`, and fills `remarks`.

    One that is given the `remarks` of a larger whole may turn out to have no recording.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        settings: ArchiveSettings,
        first: FilePreview | None = None,
        remarks: Remarks | None = None,
    ) -> None:
        self.remarks, self._may_be_empty = remarks or Remarks(), remarks is not None
        self._settings = settings
        self._first_refusal: FileError | None = None
        self._is_new_file = True
        self._read_files: dict[Source, None] = {}
        self._usual_suffix = Counter(source.suffix for source in sources).most_common(1)[0][0]
        first = first or first_glimpse(sources, settings)
        self.n_columns = first.n_columns
        """About how many channels there are."""
        dates = {sources[0]: first.date} if first.date and len(sources) == 1 else {}
        if first.date and len(sources) > 1:
            sources, dates = self._dated(sources)
        self.files, self._named_times, self._is_by_time = put_in_order(
            sources, dates, settings, self.remarks, self.refuse
        )
        if self._first_refusal and not (self.files or self._may_be_empty):
            raise self._first_refusal
        self._names: dict[str, str] = {}
        self._renamed: dict[str, str] = {}
        self.asset, self.n_assets = sources[0].label.absolute().parent.name, 1
        """Its name, and how many assets there are. They choose its rows of a SCADA table."""

    @cached_property
    def conditions(self) -> ConditionSource:
        return ConditionSource(self._settings, self.remarks, self.asset, self.n_assets)

    def refuse_recording(self, recording: OpenRecording, error: FileError) -> None:
        """For a recording that was read, but that the work at hand cannot use."""
        self.refuse(Source(recording.path, is_named=True), error)

    def refuse(self, source: Source, error: FileError) -> None:
        """Raise the error, unless the file is plainly no recording, or the user wants it listed instead."""
        error.of(source.label)
        is_note = isinstance(error, NoNumbersError) and source.suffix != self._usual_suffix
        if (is_note or isinstance(error, NoRecordingError)) and not source.is_named:
            self.remarks.note(f"not read, since {error.place or 'it'} {error.cause}", source.label.name)
        elif self._settings.skip_bad and not (isinstance(error, UnsettledError) and not self._read_files):
            self.remarks.skip(error)
        else:
            raise error
        self._first_refusal = self._first_refusal or error

    def __iter__(self) -> Iterator[OpenRecording]:
        timeline = Timeline(self._settings, self._is_by_time)
        for source in self.files:
            timeline.open_file(self._named_times.get(source))
            try:
                for recording in self._read(source, timeline):
                    self._read_files[source] = None
                    yield recording
            except FileError as error:
                self.refuse(source, error)
                if not isinstance(error, NoRecordingError):
                    timeline.pass_over()
        if not (self._read_files or self._may_be_empty):
            raise self._first_refusal or FileError("holds no recording.").of(self.files[0].label)
        self.conditions.finish()
        series = series_of(list(self._read_files), self._settings.date_order)
        if len(long := [stem for stem, files in series.items() if len(files) > 1]) > 1:
            self.remarks.note(
                f"Files of several series ({some(long)}) were taken as one sensor's. If they are different "
                "sensors or turbines, pass --asset-by name."
            )
        if timeline.is_end_to_end:
            names = some([file.label.name for file in self.files])
            self.remarks.note(
                f"The recordings have no times, so they were laid end to end (see --every): {names}."
            )

    def _dated(self, sources: Sequence[Source]) -> tuple[list[Source], dict[Source, float]]:
        readable, dates = [], {}
        for source in sources:
            try:
                if date := glimpse_of(source, self._settings).date:
                    dates[source] = date
                readable.append(source)
            except FileError as error:
                self.refuse(source, error)
        return readable, dates

    def _read(self, source: Source, timeline: Timeline) -> Iterator[OpenRecording]:
        with _opened(source, self._settings, self.remarks) as (form, request, raws):
            done, lacking, self._is_new_file = 0.0, None, True
            for raw in in_sequence(raws, request):
                try:
                    if isinstance(raw, FileError):
                        raise raw
                    for snapshot in self._snapshots(source, raw, request):
                        longest_s = max(recording.duration_s for recording in snapshot.recordings)
                        time = timeline.place(snapshot.stamp, longest_s, request.note)
                        for each in snapshot.recordings:
                            share = (raw.done - done) * each.share / len(snapshot.recordings)
                            each = self._guarded(each, source, form)
                            each = replace(each, path=source.label, kind=form.name, time=time, share=share)
                            yield self.conditions.given_to(each)
                    done = raw.done
                except NoSuchChannelError as error:
                    lacking = error
                except FileError as error:
                    is_local = isinstance(raw, FileError) or bool(raw.place and self._names)
                    if isinstance(raw, RawRecording) and is_local and raw.place != error.place:
                        error.place = f"{raw.place} {error.place}".strip()
                    if isinstance(error, UnsettledError) or not (is_local and self._settings.skip_bad):
                        raise
                    self.refuse(source, error)  # the file's other recordings may be intact
                    timeline.pass_over()
            if lacking and self._is_new_file:
                raise lacking

    def _snapshots(self, source: Source, raw: RawRecording, request: Request) -> Iterator[Snapshot]:
        if raw.bad_rows and len(self.files) > 1 and len(raw.columns[0].values) < _SNAPSHOT_SAMPLES:
            raise raw.bad_rows[0]
        for error in raw.bad_rows:
            self.refuse(source, error)
        for snapshot in snapshots(raw, request, is_first=self._is_new_file):
            self._learn_names([name for each in snapshot.recordings for name in each.channels], request)
            yield snapshot

    def _learn_names(self, names: list[str], request: Request) -> None:
        """A named channel may come and go. Where an unnamed one does, nothing tells which are left."""
        known = self._names
        keys = {self._key(name, names): name for name in names}
        is_unnamed = all(name.removeprefix("ch").isdigit() for name in (*names, *known))
        if known and keys.keys() != known.keys():
            if is_unnamed or (self._is_new_file and keys.keys().isdisjoint(known)):
                raise FileError(
                    f"has the channels {some(names, most=8)}, but the files before it have "
                    f"{some(list(known.values()), most=8)}. Choose with --channel, match them with --rename, "
                    "or pass --asset-by name or file."
                )
            if self._is_new_file:
                request.note(f"has the channels {some(names, most=8)}, unlike other files.")
        self._is_new_file = False
        for key, name in keys.items():
            if known.setdefault(key, name) != name:
                request.note(f"the variable like {known[key]} was taken as that channel.")
        self._renamed = {name: known[key] for key, name in keys.items()}

    @staticmethod
    def _key(name: str, names: list[str]) -> str:
        """Some programs put each recording's number into the names of its variables."""
        key = RECORD_NUMBER.sub("#", name)
        return key if key == name or sum(RECORD_NUMBER.sub("#", each) == key for each in names) == 1 else name

    def _guarded(self, recording: OpenRecording, source: Source, form: Format) -> OpenRecording:
        def guarded(samples: Samples, name: str) -> Samples:
            return _Guarded(samples, self, source, form.name, f"{recording.place} {name}".strip())

        return replace(
            recording.with_series(guarded),
            channels={self._renamed[name]: guarded(each, name) for name, each in recording.channels.items()},
            units={self._renamed[name]: unit for name, unit in recording.units.items()},
        )


@dataclass(frozen=True)
class _Guarded:
    """Damage may show only when the samples are read. What is skipped then is a gap."""

    samples: Samples
    archive: Archive
    source: Source
    kind: str
    place: str

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, part: slice) -> NDArray[Any]:
        start, stop, _ = part.indices(len(self))
        try:
            with blaming_the_file(self.kind):
                if len(values := self.samples[start:stop]) != stop - start:
                    raise EOFError("it ends early")
                return values
        except FileError as error:
            error.place = f"{self.place} from sample {start + 1}"
            self.archive.refuse(self.source, error)
            return np.full(stop - start, np.nan)
