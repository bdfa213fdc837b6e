"""Readings under the daemon's metric names, for `promtool tsdb create-blocks-from openmetrics`."""

from collections.abc import Iterator, Mapping
from typing import TextIO

import numpy as np

from edgecm.common.terminal import UNDATED_S
from edgecm.common.units import Doubles
from edgecm.model.channel import ChannelKey
from edgecm.model.health import HEALTHS, STATES
from edgecm.model.indicators import FIELDS, FURTHER_METRICS, IMPACTS_METRIC
from edgecm.model.reading import nested
from edgecm.report.history import ChannelHistory

_WORDS = {
    "health": ("1 for the channel's health.", HEALTHS),
    "state": ("1 for the state of the block.", STATES),
}


def write_openmetrics(histories: Mapping[ChannelKey, ChannelHistory], file: TextIO) -> list[str]:
    """Returns notes. Each series is written as it is made, where the client library would hold them all."""
    gauges = {field: (each.metric, each.meaning) for field, each in FIELDS.items()}
    for field, (metric, meaning) in (gauges | {"impacts_hz": IMPACTS_METRIC}).items():
        name = f"edgecm_{metric}"
        file.write(f"# HELP {name} {meaning}\n# TYPE {name} gauge\n")
        for key, history in histories.items():
            file.writelines(_samples(name, key._asdict(), history.column("time"), history.column(field)))
    for kind, (label, text) in FURTHER_METRICS.items():
        file.write(f"# HELP edgecm_{label} {text}\n# TYPE edgecm_{label} gauge\n")
        for key, history in histories.items():
            further = {name: history.column(name) for name in history.indicators if name not in FIELDS}
            for name, values in nested(further)[kind].items():
                labels = key._asdict() | {label: name}
                file.writelines(_samples(f"edgecm_{label}", labels, history.column("time"), values))
    for field, (text, words) in _WORDS.items():
        file.write(f"# HELP edgecm_{field} {text}\n# TYPE edgecm_{field} gauge\n")
        for key, history in histories.items():
            for place, word in enumerate(words):
                labels, values = key._asdict() | {field: word}, 1.0 * (history.column(field) == place)
                file.writelines(_samples(f"edgecm_{field}", labels, history.column("time"), values))
    file.write("# EOF\n")
    notes = []
    if any(history.last_time < UNDATED_S for history in histories.values()):
        notes.append(
            "The readings have no dates, so Prometheus will show them in 1970. Replay with --start DATE."
        )
    if (stride := max(history.stride for history in histories.values())) > 1:
        notes.append(f"The OpenMetrics file has one reading in {stride}, and every change of health.")
    return notes


def _samples(name: str, labels: Mapping[str, str], times: Doubles, values: Doubles) -> Iterator[str]:
    escaped = (
        value.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n") for value in labels.values()
    )
    series = (
        name
        + "{"
        + ",".join(f'{label}="{value}"' for label, value in zip(labels, escaped, strict=True))
        + "}"
    )
    milliseconds = np.rint(1000 * times)  # Prometheus knows no finer time, and refuses a repeated one
    is_kept = np.isfinite(values) & (np.diff(milliseconds, prepend=-np.inf) > 0)
    for time, value in zip(milliseconds[is_kept].tolist(), values[is_kept].tolist(), strict=True):
        yield f"{series} {value!r} {time / 1000:.3f}\n"
