"""Condition monitoring of wind-turbine drivetrains by online dictionary learning.

The names below are the public interface, and every module is private. They load on first use, so that
commands which never code a signal do not wait for numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edgecm.analysis.baseline_file import load_baselines as load_baselines
    from edgecm.analysis.baseline_file import save_baselines as save_baselines
    from edgecm.archive.listing import read_archive as read_archive
    from edgecm.archive.recording import Recording as Recording
    from edgecm.common.errors import InputError as InputError
    from edgecm.diagnosis.verdict import Diagnosis as Diagnosis
    from edgecm.diagnosis.verdict import diagnose as diagnose
    from edgecm.model.limits import Limits as Limits
    from edgecm.model.machine import Machine as Machine
    from edgecm.model.machine_file import load_machine as load_machine
    from edgecm.model.reading import Reading as Reading
    from edgecm.monitor.baseline import Baseline as Baseline
    from edgecm.monitor.blocks import Block as Block
    from edgecm.monitor.blocks import Blocker as Blocker
    from edgecm.monitor.channel import Monitor as Monitor
    from edgecm.monitor.settings import CodingSettings as CodingSettings
    from edgecm.monitor.settings import MonitorSettings as MonitorSettings
    from edgecm.monitor.training import train as train
    from edgecm.sparse.carry import Segment as Segment
    from edgecm.sparse.carry import StreamCoder as StreamCoder
    from edgecm.sparse.dictionary import Dictionary as Dictionary
    from edgecm.sparse.distance import distance as distance
    from edgecm.sparse.pursuit import Code as Code
    from edgecm.sparse.pursuit import encode as encode

_HOMES = {
    "Baseline": "monitor.baseline",
    "Block": "monitor.blocks",
    "Blocker": "monitor.blocks",
    "Code": "sparse.pursuit",
    "CodingSettings": "monitor.settings",
    "Diagnosis": "diagnosis.verdict",
    "Dictionary": "sparse.dictionary",
    "InputError": "common.errors",
    "Limits": "model.limits",
    "Machine": "model.machine",
    "Monitor": "monitor.channel",
    "MonitorSettings": "monitor.settings",
    "Reading": "model.reading",
    "Recording": "archive.recording",
    "Segment": "sparse.carry",
    "StreamCoder": "sparse.carry",
    "diagnose": "diagnosis.verdict",
    "distance": "sparse.distance",
    "encode": "sparse.pursuit",
    "load_baselines": "analysis.baseline_file",
    "load_machine": "model.machine_file",
    "read_archive": "archive.listing",
    "save_baselines": "analysis.baseline_file",
    "train": "monitor.training",
}

_NEED_SCIPY = ("Diagnosis", "diagnose")

if not TYPE_CHECKING:
    __all__ = [name for name in _HOMES if name not in _NEED_SCIPY]  # `import *` works without the extra


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'edgecm' has no attribute {name!r}")
    if name in _NEED_SCIPY:
        import_module("edgecm.common.extras").require("diagnosis")
    globals()[name] = getattr(import_module(f"edgecm.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(_HOMES)
