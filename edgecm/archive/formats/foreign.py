"""Formats that are not read, by their first bytes or their endings, each with the way out."""

import re

_EXPORT = "Export it from the program that wrote it, as CSV, MATLAB, UFF or WAV."
_UNPACK = "Unpack it first."
_FORMATS = (
    (
        "a workbook or a zip within a zip",
        rb"PK\x03\x04|\xd0\xcf\x11\xe0",
        "",
        "Save it as CSV, or unpack it.",
    ),
    ("a tar file", rb".{257}ustar", "", _UNPACK),
    ("packed with 7-Zip, RAR or Zstandard", rb"7z\xbc\xaf|Rar!\x1a|\(\xb5/\xfd", "", _UNPACK),
    (
        "an SQLite database",
        rb"SQLite format 3\0",
        "",
        "Export the table as CSV: sqlite3 -csv -header FILE 'SELECT ...'.",
    ),
    ("an Arrow or Feather file", rb"ARROW1|FEA1", "", "Save it as Parquet."),
    ("an Avro or ORC file", rb"Obj\x01|ORC[\0-\x1f]", "", "Save it as Parquet."),
    (
        "a classic NetCDF file",
        rb"CDF[\x01\x02\x05]",
        "",
        "Convert it with `nccopy -k nc4`, which gives HDF5.",
    ),
    ("an HDF4 file", rb"\x0e\x03\x13\x01", "", "Convert it with h4toh5."),
    (
        "a Python pickle, which is not safe to load",
        rb"\x80[\x02-\x05][\x95c}\]]",
        ".pkl .pickle",
        "Save it as .npz or Parquet.",
    ),
    (
        "an audio file other than WAV",
        rb"fLaC|OggS|ID3[\x02-\x04]|FORM....AIF",
        "",
        "Convert it to WAV, unless its coding is lossy.",
    ),
    ("an XML or HTML file", rb"(\xef\xbb\xbf)?\s*<(\?xml|!DOCTYPE|html)", "", _EXPORT),
    ("a picture or a PDF", rb"\x89PNG|\xff\xd8\xff[\xdb-\xee]|%PDF-", "", "Export the samples themselves."),
    ("an imc FAMOS file", rb"\|CF,\d", "", _EXPORT),
    ("a Dewesoft file", rb"MULTI_STREAM_FILE", ".dxd .dxz .d7d .d7z", _EXPORT),
    ("an enDAQ recording", rb"\x1aE\xdf\xa3", ".ide", "Convert it to CSV or MATLAB with endaq-python."),
    ("a HEAD acoustics file", rb";\s*; Copyright[^\n]*HEAD", "", _EXPORT),
    ("an RPC III file", rb"FORMAT[\0 ]{26}BINARY", ".rsp .rpc", _EXPORT),
    ("a Simcenter Testlab file", rb"(?!)", ".ldsf .xtrp", _EXPORT),
)


def refusal_of(start: bytes, suffix: str) -> str | None:
    for name, mark, suffixes, advice in _FORMATS:
        if re.match(mark, start, re.DOTALL) or (suffix and suffix in suffixes.split()):
            return f"is {name}. edgecm does not read that. {advice}"
    return None
