"""What `forks` has loaded before it forks."""

import gc
import os
from importlib import import_module

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

for name in (
    *("edgecm.cli.replay", "edgecm.cli.run", "edgecm.daemon.service", "edgecm.collector.service"),
    *("edgecm.report.page", "sklearn.ensemble", "sklearn.metrics"),
    *(
        "edgecm.analysis.classifier_training",
        "edgecm.analysis.verdicts",
        "edgecm.report.novelty",
        "edgecm.report.envelope",
    ),
):
    import_module(name)

import_module("edgecm.monitor.warm_up").warm_up(import_module("edgecm").MonitorSettings())
gc.freeze()
