"""A reader for each format. A file's first bytes tell which, whatever its name."""

import re
from collections.abc import Iterator
from importlib import import_module
from typing import NamedTuple

from edgecm.archive.formats.foreign import refusal_of
from edgecm.archive.problems import blaming_the_file, damaged
from edgecm.archive.raw import RawRecording, Request
from edgecm.archive.settings import ArchiveSettings
from edgecm.archive.source import JSON_SUFFIXES, Opened, Source
from edgecm.common.errors import FileError
from edgecm.common.extras import require
from edgecm.common.files import encoding_of


class Format(NamedTuple):
    name: str
    module: str
    suffixes: str
    mark: bytes = b""
    library: str | None = None
    function: str = "read"

    def read(self, request: Request) -> Iterator[RawRecording | FileError]:
        """An error that is yielded, and not raised, costs only one of the file's recordings."""
        if self.library:
            require("mdf" if self.module == "mdf" else "formats", self.library)
        yield from getattr(import_module(f"{__name__}.{self.module}"), self.function)(request)


_TEXT = Format("text", "text", ".txt .csv .tsv .dat .asc")
_RAW = Format("raw binary", "numpy_files", ".bin .raw .pcm .f32 .i16", function="read_raw")
_NPZ = Format(".npz", "numpy_files", ".npz", function="read_npz")
_UFF = Format("UFF", "uff", ".uff .unv .uf .bunv .uff58 .uff58b", library="pyuff")
_LVM = Format("LabVIEW", "lvm", ".lvm")
_JSON = Format("JSON", "json_files", " ".join(JSON_SUFFIXES))
_MARKED = (
    Format(".npy", "numpy_files", ".npy", rb"\x93NUMPY", function="read_npy"),
    Format("MATLAB 7.3", "hdf5", "", rb"MATLAB 7\.3", "h5py", "read_matlab"),
    Format("MATLAB", "matlab", ".mat", rb"MATLAB 5\.0", "scipy"),
    Format("HDF5", "hdf5", ".h5 .hdf5 .hdf .he5", rb"\x89HDF", "h5py"),
    Format("WAV", "wav", ".wav .wave .rf64", rb"(RIF[FX]|RF64)....WAVE", "soundfile"),
    Format("TDMS", "tdms", ".tdms", rb"TDSm", "nptdms"),
    Format("Parquet", "parquet", ".parquet .pq", rb"PAR1", "pyarrow"),
    Format("MDF", "mdf", ".mf4 .mdf", rb"(MDF     |UnFinMF )[2-4]\.", "asammdf"),
)
_BY_SUFFIX = {
    suffix: form
    for form in (_TEXT, _RAW, _NPZ, _UFF, _LVM, _JSON, *_MARKED)
    for suffix in form.suffixes.split()
}
SUFFIXES = tuple(_BY_SUFFIX)
SELF_DELIMITING = (".npy", ".npz", ".h5", ".hdf5", ".parquet", ".json", ".zip", ".gz", ".bz2", ".xz")
"""Such a file cannot be read until it is whole."""


def format_of(file: Opened, settings: ArchiveSettings) -> Format:
    start, named = file.start, _BY_SUFFIX.get(file.source.suffix, _TEXT)
    if not start:
        raise damaged("is empty")
    if marked := next((form for form in _MARKED if re.match(form.mark, start, re.DOTALL)), None):
        return marked
    if start.startswith(b"PK\3\4") and b".npy" in start[:300]:
        return _NPZ
    if not settings.dtype and (refusal := refusal_of(start, file.source.suffix)):
        raise FileError(refusal)
    text = as_text(start)
    if text.startswith("LabVIEW Measurement"):
        return _LVM
    if re.match(r"\s*-1 *\r?\n +\d+(b.*| *)\r?\n(.*\n){0,3}.*[A-DF-Za-df-z]", text):
        return _UFF
    is_binary = len(re.findall(r"[\x00-\x08\x0e-\x19]", text)) > len(text) / 100
    if re.match(r'\s*(\[\s*)*(\{\s*"[^\n]*"\s*:|\[\s*-?[\d.e+-]+\s*,)', text) and not is_binary:
        return _JSON
    if named not in (_TEXT, _RAW) and (is_binary or named.name != "MATLAB"):  # Octave's are text
        return named
    if "dtype" in settings.model_fields_set and (is_binary or named is _RAW):
        return _RAW
    if is_binary or named is _RAW:
        raise FileError(
            "is in no known format. If it is raw binary, pass its --dtype, such as float32 or int16, and its "
            "--columns."
        )
    return _TEXT


_OWN_STARTS = (
    r'(.*[,;\t])?"?asset"?[,;\t]"?(channel[,;\t"]+(time|start|position)|start)\b',  # readings, faults, ranks
    r"path,(verdict|indicator|label,confidence),",
    r"id,(asset,channel,state|time,who,action),",  # cases and the audit log
    r'(\{")?indicator(,|": "\w+", ")false_positive_rate',  # ROC curves
    r"# HELP edgecm",
    r'\{\s*"format": "edgecm',
    r'\{(?=.*"asset": )(?=.*"channel": ).*"(health|kind|rank|verdict|case_id)": ',
    r'\{"path": (?=.*"start_s": ).*"(familiar|threshold)": ',  # a classifier's labels, and novelty scores
)


def is_own_table(start: str) -> bool:
    """Whether this starts a file that edgecm writes or takes, such as readings or fault periods."""
    return bool(re.match("|".join(_OWN_STARTS), start))


def first_text(source: Source) -> str:
    try:
        with blaming_the_file("compressed"), source.open() as file:
            return as_text(file.start)
    except FileError:
        return ""


def as_text(start: bytes) -> str:
    return start.decode(encoding_of(start), "replace")
