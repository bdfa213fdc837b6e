"""Fuzz the parsers that edgecm has of its own: python -m benchmarks.fuzz [SECONDS]

It needs atheris, and starts from generated files. Any error but the documented ones, any warning, 2 GB of
memory or 10 s for one input ends it, and leaves that input in build/fuzz.
"""

import sys
import tempfile
import traceback
import warnings
from contextlib import contextmanager, suppress
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["edgecm.archive", "edgecm.common"]):
    from edgecm.archive import reader
    from edgecm.archive.formats import cells, json_files, lvm, text, uff  # noqa: F401
    from edgecm.archive.listing import Listing
    from edgecm.archive.problems import blaming_the_file
    from edgecm.archive.settings import ArchiveSettings
    from edgecm.archive.survey import survey

from benchmarks.clean import ROOT
from edgecm.common.errors import InputError
from tests.support.archives import noise, uff_bytes
from tests.support.shapes import random_file

FOLDER = ROOT / "build" / "fuzz"
FLAGS = [
    {},
    {"rate": 2000},
    {"rate": 2000, "skip_bad": True},
    {"rate": 2000, "decimal": "comma", "rows": "wrapped"},
]
LVM = b"LabVIEW Measurement\t\n***End_of_Header***\nDelta_X\t0.001\nX_Value\ta\n0\t0.5\n0.001\t-1\n"
LONGEST = 6000


@contextmanager
def blaming_only_for_libraries(kind):
    """The product calls a file damaged whatever a reader raises, which would hide a fault of our own."""
    try:
        yield
    except Exception as error:
        is_ours = "/edgecm/" in traceback.extract_tb(error.__traceback__)[-1].filename
        if isinstance(error, Warning) or (is_ours and not isinstance(error, UnicodeError)):
            raise
        with blaming_the_file(kind):
            raise


def read(data, scratch):
    (path := scratch / "input").write_bytes(data[1:])
    with suppress(InputError):
        settings = ArchiveSettings(**FLAGS[data[0] % len(FLAGS) if data else 0])
        survey(Listing([path]).joined(settings), lambda _: None)


def seed(corpus, scratch):
    found = [LVM, uff_bytes(noise(30))]
    for number in range(150):
        (folder := scratch / str(number)).mkdir()
        random_file(folder, np.random.default_rng(number), n_samples=40)
        found += [path.read_bytes() for path in folder.iterdir() if path.suffix != ".npy"]
    for number, data in enumerate(found):
        (corpus / f"seed-{number}").write_bytes(bytes([number % len(FLAGS)]) + data[:LONGEST])


def main():
    warnings.simplefilter("error")
    reader.blaming_the_file = blaming_only_for_libraries
    (corpus := FOLDER / "corpus").mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        seed(corpus, scratch := Path(name))
        limits = [
            f"-max_total_time={(sys.argv[1:] or [300])[0]}",
            f"-max_len={LONGEST}",
            "-rss_limit_mb=2048",
            "-timeout=10",
        ]
        atheris.Setup(
            [sys.argv[0], *limits, f"-artifact_prefix={FOLDER}/", *sys.argv[2:], str(corpus)],
            lambda data: read(data, scratch),
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main()
