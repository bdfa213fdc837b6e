"""Compiling the kernels ahead of the first block."""

from collections.abc import Iterable

import numpy as np

from edgecm.monitor.blocks import Block
from edgecm.monitor.channel import Monitor
from edgecm.monitor.settings import CodingSettings, MonitorSettings


def warm_up(settings: MonitorSettings, known: Iterable[CodingSettings] = ()) -> None:
    """Compile or load every kernel, so that no real block's deadline pays for that.

    `known` are the settings of baselines and saved channels, whose method holds unless one is given.
    """
    inherited = () if "method" in settings.model_fields_set else known
    for method in {settings.method, *(each.method for each in inherited)}:
        monitor = Monitor(1, MonitorSettings(method=method, commission=2))
        noise = np.random.default_rng(0).standard_normal(monitor.settings.shortest_block, np.float32)
        for _ in range(3):
            monitor.update(Block(noise))
