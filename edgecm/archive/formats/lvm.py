"""LabVIEW measurement files. Their rows are read as any text's, so that a bad one is told and not lost."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from edgecm.archive.formats.body import Body
from edgecm.archive.formats.layout import Kind, TextLayout
from edgecm.archive.formats.lines import line_chunks
from edgecm.archive.metadata import Metadata
from edgecm.archive.problems import NoRecordingError, damaged
from edgecm.archive.rates import rate_of
from edgecm.archive.raw import Column, RawRecording, Request
from edgecm.archive.scales import stated_unit
from edgecm.common.dates import Stamp

_ROW = re.compile(r"[\t,]*[-+.\d]|[\t,]+(NaN|Inf)")
_NUMBER: Kind = "number"
_ROWS_AT_A_TIME = 8192


@dataclass
class _Segment:
    """A header, and the rows under it."""

    place: str
    keys: dict[str, list[str]]
    names: list[str] = field(default_factory=list)

    def numbers(self, key: str) -> list[float]:
        return [self.number(key, cell) for cell in self.keys.get(key, ()) if cell]

    def number(self, key: str, cell: str) -> float:
        try:
            return float(cell.replace(",", ".") or "nan")
        except ValueError:
            raise damaged(f"its {key} is {cell!r:.40}, which is not a number", self.place) from None

    def stamp(self, request: Request) -> Stamp | None:
        metadata = {key: self.keys[key][0] for key in ("Date", "Time") if self.keys.get(key)}
        stamp, offset_s = Metadata(request.note, metadata).stamp(None), sum(self.numbers("X0")[:1])
        return Stamp(stamp.seconds + offset_s, "date") if stamp else Stamp(offset_s, "own")


class _Recording:
    """Segments that follow each other without a break."""

    def __init__(self, segment: _Segment, separator: str, request: Request) -> None:
        self._segment, self._request = segment, request
        names, comma = segment.names, segment.keys.get("Decimal_Separator", [""])[0] == ","
        self._layout = TextLayout(separator, comma, (_NUMBER,) * len(names))
        self._body = Body(self._layout, request)
        self._rate_hz = rate_of(sum(segment.numbers("Delta_X")[:1]))
        self._first, self._rows = 0, list[str]()
        self._is_uneven = len(set(segment.numbers("Samples"))) > 1
        self._has_x = segment.keys.get("X_Columns", [""])[0] != "No"

    def add(self, number: int, line: str) -> None:
        if number != self._first + len(self._rows) or len(self._rows) == _ROWS_AT_A_TIME:
            self._flush()
            self._first = number
        separator, n_columns = self._layout.delimiter or "", len(self._layout.kinds)
        if not (self._body.n_rows or self._rows) and separator == "\t" and "," in line and "." not in line:
            self._layout = replace(self._layout, decimal_comma=True)  # old files do not say so
            self._body = Body(self._layout, self._request)
        cells = line.split(separator, n_columns)[:n_columns]  # a comment may follow
        cells += [""] * (n_columns - len(cells)) * self._is_uneven
        self._rows.append(separator.join([cells[0] or "0", *cells[1:]]))

    def goes_on_in(self, segment: _Segment) -> bool:
        self._flush()
        start, other = self._segment.stamp(self._request), segment.stamp(self._request)
        if not (self._rate_hz and start and other and segment.names == self._segment.names):
            return False
        same = all(
            segment.keys.get(key) == self._segment.keys.get(key) for key in ("Delta_X", "Y_Unit_Label")
        )
        span_s = self._body.n_rows / self._rate_hz
        # The offset may count from the first segment's time, beside a time that does so too.
        starts = (
            other.seconds,
            other.seconds - sum(segment.numbers("X0")[:1]) + sum(self._segment.numbers("X0")[:1]),
        )
        return same and any(
            abs(each - start.seconds - span_s) < 2 / self._rate_hz + 1e-3 * span_s for each in starts
        )

    def raw(self, is_alone: bool) -> RawRecording:
        self._flush()
        segment, request = self._segment, self._request
        if "Frequency" in segment.keys.get("X_Dimension", ()):
            request.check_spectrum("its X_Dimension is Frequency", segment.place)
        units, intervals = iter(_spread(segment, "Y_Unit_Label")), iter(_spread(segment, "Delta_X"))
        columns: list[Column] = []
        for name, values in zip(segment.names, self._body.columns(), strict=True):
            if name != "X_Value":
                interval_s = segment.number("Delta_X", next(intervals, ""))
                unit = stated_unit(next(units, ""))
                columns.append(Column("" if name == "Untitled" else name, values, unit, rate_of(interval_s)))
            elif self._has_x and not columns:
                columns.append(Column("time", values, "s"))
        place, bad_rows = "" if is_alone else segment.place, self._body.bad_rows
        return RawRecording(columns, place, segment.stamp(request), done=request.file.done, bad_rows=bad_rows)

    def _flush(self) -> None:
        self._body.add(self._first, self._rows)
        self._first, self._rows = self._first + len(self._rows), []


def _spread(segment: _Segment, key: str) -> list[str]:
    """A value for each channel. With an X column before each, the header has a blank between them."""
    cells = segment.keys.get(key, [])
    return [cell for name, cell in zip(segment.names[1:], cells, strict=False) if name != "X_Value"]


def read(request: Request) -> Iterator[RawRecording]:
    separator, recording, n_recordings = "", None, 0
    segment, is_special, has_rows = _Segment("", {}), False, False
    for first, lines in line_chunks(request):
        for number, line in enumerate(lines, first):
            separator = separator or ("," if line.startswith("LabVIEW Measurement,") else "\t")
            if line.startswith("***"):
                is_special = line.startswith("***Start_Special")
            elif is_special or not line.strip("\t, "):
                continue
            elif has_rows and recording and (line[0] == separator or _ROW.match(line)):
                recording.add(number, line)
                if request.preview:
                    yield recording.raw(True)
                    return
            else:
                key, *cells = (cell.strip() for cell in line.split(separator))
                if has_rows:
                    segment, has_rows = _Segment(f"line {number}", dict(segment.keys)), False
                if key != "X_Value":
                    segment.keys[key] = cells
                    continue
                segment.names, has_rows = [key, *cells], True
                while segment.names[-1] in ("Comment", ""):
                    segment.names.pop()
                if not (recording and recording.goes_on_in(segment)):
                    if recording:
                        yield recording.raw(False)
                        n_recordings += 1
                    segment.place = segment.place or f"line {number}"
                    recording = _Recording(segment, separator, request)
    if not recording:
        raise NoRecordingError("has no row that starts with X_Value, and so no samples.")
    yield recording.raw(not n_recordings)
