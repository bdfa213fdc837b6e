"""Prometheus's text formats, for the metrics that have a series for each channel.

prometheus-client takes about ten times as long over each series, and a scrape may have 300,000.
"""

import functools
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Literal

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder


class MetricFamily:
    """The series of one metric. A counter's `name` ends in `_total`."""

    def __init__(self, name: str, text: str, *labels: str) -> None:
        self.name, self._text, self._lines = name, text, list[str]()
        self._kind: Literal["counter", "gauge"] = "counter" if name.endswith("_total") else "gauge"
        pairs = ",".join(f'{label}="{{{labels.index(label)}}}"' for label in sorted(labels))
        self._line = (f"{name}{{{{{pairs}}}}}" if labels else name) + f" {{{len(labels)}}}\n"

    def add(self, labels: Sequence[str], value: float | None) -> None:
        """`None` gives no series."""
        if value is not None:
            self._lines.append(self._line.format(*map(_escaped, labels), float(value)))

    def add_choice(self, labels: Sequence[str], choices: Iterable[str], chosen: str) -> None:
        """A series for each value of the last label: 1 for the `chosen` one, and 0 for the others."""
        escaped = [*map(_escaped, labels)]
        self._lines += [
            self._line.format(*escaped, each, "1.0" if each == chosen else "0.0") for each in choices
        ]

    def encoded(self, *, is_openmetrics: bool) -> str:
        name = self.name.removesuffix("_total") if is_openmetrics else self.name
        text = _escaped(self._text) if is_openmetrics else self._text
        return f"# HELP {name} {text}\n# TYPE {name} {self._kind}\n" + "".join(self._lines)


class Exposition:
    """The metrics that `families` makes at each scrape, and those of prometheus-client's `registry`."""

    def __init__(self, families: Callable[[], Iterable[MetricFamily]], registry: CollectorRegistry) -> None:
        self._families, self._registry = families, registry

    def scrape(self, accept: str, names: Collection[str] = ()) -> tuple[bytes, str]:
        """The body and its content type, for a request's `Accept` header. Any `names` select metrics."""
        encode, content_type = choose_encoder(accept)
        own = "".join(
            family.encoded(is_openmetrics="openmetrics" in content_type)
            for family in self._families()
            if not names or family.name in names
        )
        registry = self._registry.restricted_registry(names) if names else self._registry
        return own.encode() + encode(registry), content_type


@functools.lru_cache(maxsize=4096)
def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
