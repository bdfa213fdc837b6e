"""Print the figures of the diagnosis: `python -m benchmarks.diagnosis [TABLE...]`."""

import functools
import sys
import tempfile
from pathlib import Path

from benchmarks.diagnosis import classifier, events, gaussian, novelty, verdicts
from edgecm.common.terminal import table
from tests.support import datasets, rigs

with tempfile.TemporaryDirectory() as name:
    datasets.require(datasets.IMS)
    folder = functools.cache(lambda: datasets.unpacked(Path(name)) / "ims")
    ims = functools.cache(lambda: rigs.read(folder(), datasets.IMS_RATE_HZ))
    tables = {
        "real": lambda: verdicts.real(ims()),
        "simulated": lambda: verdicts.simulated(50),
        "events": lambda: events.table(ims()),
        "novelty": lambda: novelty.table(ims(), folder()),
        "gaussian": gaussian.table,
        "classifier": lambda: classifier.table(Path(name)),
        "orders": lambda: classifier.table(Path(name), *rigs.flags(rigs.CWRU)),
    }
    if unknown := set(sys.argv[1:]) - tables.keys():
        sys.exit(f"There is no table {unknown.pop()}. Choose from {', '.join(tables)}.")
    for chosen in sys.argv[1:] or tables:
        print(table(list(tables[chosen]())), end="\n\n", flush=True)
