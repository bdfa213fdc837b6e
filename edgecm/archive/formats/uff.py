"""Universal files: data sets 58 and 58b, by pyuff."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyuff

from edgecm.archive.formats.lines import line_chunks
from edgecm.archive.metadata import Metadata, plain
from edgecm.archive.problems import NoRecordingError, damaged, some
from edgecm.archive.rates import rate_of
from edgecm.archive.raw import Column, RawRecording, Request
from edgecm.archive.samples import Spool
from edgecm.archive.scales import IN_SECONDS, name_and_unit, stated_unit
from edgecm.common.dates import Stamp
from edgecm.common.errors import FileError
from edgecm.common.files import encoding_of
from edgecm.common.scratch import scratch_folder

_LARGEST_SET = 2**27
_HEADER_LINES = 12
_TIME_RESPONSE, _FREQUENCY_AXES, _ACCELERATION = 1, (18, 19, 20), 12
_OTHER_QUANTITIES = {8: "m", 9: "N", 11: "m/s", 13: "N", 15: "Pa", 19: "rpm"}
_DIRECTIONS = ["", "X", "Y", "Z", "RX", "RY", "RZ"]


def read(request: Request) -> Iterator[RawRecording]:
    """A channel that comes again starts the next recording."""
    columns: dict[str, list[Column]] = {}
    titles: dict[str, str] = {}
    stamp, place, spectra, n_recordings = None, "", [], 0
    for number, function, per_metre in _functions(request):
        is_waveform = function["func_type"] <= _TIME_RESPONSE and function["ord_data_type"] in (2, 4)
        is_spectrum = function["abscissa_spec_data_type"] in _FREQUENCY_AXES or not is_waveform
        if is_spectrum and not (request.settings.waveform and np.isrealobj(function["data"])):
            spectra.append(f"data set {number}")
            continue
        found = _columns(function, per_metre, request)
        own = Metadata(request.note, {"time": function["id3"]}).stamp(request.settings.date_order)
        if (name := found[-1].name) in columns:
            is_another_sensor = (
                bool(own) and function["id1"] != titles.get(name) and not _is_unnamed(function)
            )
            if own == stamp and is_another_sensor:
                request.note(f"has {name} twice at one time, under two titles, and so as two channels.")
            if own != stamp or not (is_another_sensor or _is_unnamed(function)):
                yield _take(columns, place or "data set 1", stamp, request)
                columns, place, n_recordings = {}, f"data set {number}", n_recordings + 1
            else:
                name = found[-1].name = f"{name} {len(columns) + 1}".strip() if name else ""
        stamp, titles[name] = stamp if columns else own, function["id1"]
        columns[name or f"{len(columns) or ''}"] = found
    if spectra and not columns:
        request.check_spectrum("its function is no time response", spectra[0])
    if not columns:
        raise NoRecordingError("holds no time response in data set 58.")
    if spectra:
        request.note(f"left out {some(spectra)}, a spectrum.")
    yield _take(columns, place, stamp, request)


def _take(
    columns: dict[str, list[Column]], place: str, stamp: Stamp | None, request: Request
) -> RawRecording:
    return RawRecording(
        [column for each in columns.values() for column in each], place, stamp, done=request.file.done
    )


def _given(text: str) -> str:
    return "" if text.strip().upper() == "NONE" else text.strip()


def _is_unnamed(function: dict[str, Any]) -> bool:
    return not (_given(function["rsp_ent_name"]) or function["rsp_node"])


def _columns(function: dict[str, Any], per_metre: float, request: Request) -> list[Column]:
    """With no label, a quantity is in SI units, unless data set 164 has said otherwise."""
    label, unit_in_label = name_and_unit(_given(function["ordinate_axis_lab"]))
    point = _given(function["rsp_ent_name"]) or (
        f"node {function['rsp_node']}" if function["rsp_node"] else ""
    )
    direction = _DIRECTIONS[abs(function["rsp_dir"]) % len(_DIRECTIONS)]
    name = f"{point} {direction}".strip() if point else label or _given(function["id1"])
    values, unit = function["data"], stated_unit(function["ordinate_axis_units_lab"]) or unit_in_label
    if not unit and function["ordinate_spec_data_type"] == _ACCELERATION:
        values, unit = (
            values / per_metre,
            "m/s2",
        )
    unit = unit or _OTHER_QUANTITIES.get(function["ordinate_spec_data_type"])
    second = IN_SECONDS.get(stated_unit(function["abscissa_axis_units_lab"]) or "s", 1)
    is_even = function["abscissa_spacing"] == 1
    spool = Spool(2 - is_even, request.file.cleanup)
    spool.append(np.column_stack([values] if is_even else [function["x"] * second, values]))
    *times, samples = spool.columns()
    rate_hz = rate_of(function["abscissa_inc"] * second) if is_even else None
    return [*(Column("time", each, "s") for each in times), Column(name, samples, unit, rate_hz)]


def _functions(request: Request) -> Iterator[tuple[int, dict[str, Any], float]]:
    """pyuff reads a file whole, and trips over padding and code pages. So it gets one tidy set at a time."""
    scratch = request.file.cleanup.enter_context(scratch_folder()) / "set.uff"
    per_metre = 1.0
    for number, (kind, content) in enumerate(_sets(request), 1):
        if kind not in (58, 164):
            continue
        scratch.write_bytes(b"    -1\n" + content + b"    -1\n")
        try:
            found = pyuff.UFF(str(scratch)).read_sets(0)
        except Exception:  # it raises no other type
            found = _in_any_width(scratch, content, f"data set {number}")
        if kind == 164:
            per_metre = found["length"] or 1
            continue
        if len(found["data"]) < (n_samples := found["num_pts"]):
            raise damaged(f"expected {n_samples} samples, found {len(found['data'])}", f"data set {number}")
        yield number, found | {"data": found["data"][:n_samples], "x": found["x"][:n_samples]}, per_metre


def _in_any_width(path: Path, content: bytes, place: str) -> dict[str, Any]:
    """Some programs write their numbers narrower or wider than the standard has them."""
    try:
        found: dict[str, Any] = pyuff.UFF(str(path)).read_sets(0, header_only=True)
        words = re.sub(rb"(?<=\d)(?=[-+])", b" ", content.split(b"\n", _HEADER_LINES)[-1].upper()).replace(
            b"D", b"E"
        )
        numbers = np.array([float(word) for word in words.split()])
        if found["abscissa_spacing"] == 1:
            return found | {"data": numbers, "x": numbers}
        return found | {"data": numbers[1::2], "x": numbers[::2]}
    except Exception:
        raise damaged("cannot be read as UFF", place) from None


def _sets(request: Request) -> Iterator[tuple[int, bytes]]:
    stream, start = request.file.stream, request.file.start
    lines: Iterator[bytes] = iter(lambda: stream.readline(4096), b"")
    if b"\n" not in start or encoding_of(start) != "utf-8-sig":  # an editor has saved it, so it is not binary
        lines = (f"{line}\n".encode() for _, chunk in line_chunks(request) for line in chunk)
    for line in lines:
        if line.strip(b" \r\n\xef\xbb\xbf") != b"-1":
            continue
        if not (match := re.match(rb" *(\d+)(b?)", first := next(lines, b""))):
            continue
        kind, kept, size = int(match[1]), [first], 0
        if match[2]:
            kept += [next(lines, b"") for _ in range(_HEADER_LINES - 1)]
            size = int(first[31:43])
        data = [stream.read(min(size, _LARGEST_SET))]
        for line in lines:
            if size > _LARGEST_SET:
                raise FileError(f"has a data set of over {_LARGEST_SET >> 20} MiB, which is the limit.")
            if line.strip() == b"-1":
                break
            if kind in (58, 164) and not match[2] and (len(kept) < _HEADER_LINES or line.strip()):
                (kept if len(kept) < _HEADER_LINES else data).append(line.rstrip() + b"\n")
                size += len(line)
        header = "".join(plain(line).rstrip().ljust(80) + "\n" for line in kept)
        yield kind, header.encode() + b"".join(data)
