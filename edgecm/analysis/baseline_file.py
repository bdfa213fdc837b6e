"""Baseline files on disk."""

import os
from collections.abc import Mapping
from pathlib import Path

from edgecm.common.files import read_text, replacing
from edgecm.monitor.baseline import Baseline, format_baselines, parse_baselines

_MAX_BYTES = 64 * 2**20


def load_baselines(path: str | os.PathLike[str]) -> dict[str, Baseline]:
    """Read a baseline file: a baseline for each channel name. Raises `InputError`."""
    return parse_baselines(baseline_text(Path(path)), path)


def baseline_text(path: Path) -> str:
    return read_text(path, _MAX_BYTES, "a baseline file")


def save_baselines(path: str | os.PathLike[str], baselines: Mapping[str, Baseline]) -> None:
    """Write a baseline file. An earlier file is replaced only once the new one is whole."""
    with replacing(Path(path)) as file:
        file.write(format_baselines(baselines))
