"""A channel's healthy dictionary, and the text of a baseline file."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import to_json

from edgecm.common.errors import InputError, VersionError, first_problem
from edgecm.common.units import MAX_RATE_HZ, MIN_RATE_HZ, RateHz
from edgecm.model.limits import Limits
from edgecm.monitor.settings import CodingSettings
from edgecm.sparse.dictionary import Dictionary

_FORMAT, _VERSION = "edgecm-baseline", 1
_Parsed = TypeVar("_Parsed")


class _Stored(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    rate_hz: RateHz
    blocks: int = Field(ge=0, lt=2**63)
    settings: CodingSettings
    atoms: list[list[float]] = Field(min_length=1, max_length=128)


@dataclass(frozen=True)
class Baseline:
    """A dictionary learned from `blocks` healthy blocks, with the rate and settings of that time."""

    dictionary: Dictionary
    rate_hz: float
    settings: CodingSettings = CodingSettings()  # noqa: RUF009 (it is frozen)
    blocks: int = 0

    def __post_init__(self) -> None:
        if not MIN_RATE_HZ <= self.rate_hz <= MAX_RATE_HZ:
            raise InputError(f"rate_hz must be from {MIN_RATE_HZ} to {MAX_RATE_HZ:g}, not {self.rate_hz}")
        if self.dictionary.longest > self.settings.max_atom:
            raise InputError(
                f"an atom has {self.dictionary.longest} samples, but max_atom is {self.settings.max_atom}"
            )

    def mismatch(self, settings: CodingSettings) -> str | None:
        """A warning in words, if `settings` code blocks otherwise than when this was learned."""
        for name in ("method", "events_per_sample", "block"):
            if getattr(settings, name) != (learned := getattr(self.settings, name)):
                flag = "--" + name.replace("_", "-")
                return f"the baseline was learned with {flag} {learned}, so healthy levels will differ"
        return None

    def as_dict(self) -> dict[str, Any]:
        """Plain values, fit for JSON and msgpack."""
        return {
            "rate_hz": self.rate_hz,
            "blocks": self.blocks,
            "settings": self.settings.coding().model_dump(),
            "centre_frequencies_hz": self.dictionary.centre_frequencies_hz(self.rate_hz).round(1).tolist(),
            "atoms": [atom.tolist() for atom in self.dictionary.atoms],
        }

    @classmethod
    def from_dict(cls, values: Any) -> Self:
        """The reverse of `as_dict`. Raises `InputError`."""
        try:
            stored = _Stored.model_validate(values)
            return cls(Dictionary(stored.atoms), stored.rate_hz, stored.settings, stored.blocks)
        except ValidationError as error:
            raise InputError(" ".join(first_problem(error)).strip()) from None
        except ValueError as error:
            raise InputError(str(error)) from None


def baseline_for(baselines: Mapping[str, Baseline], channel: str) -> Baseline | None:
    """The baseline of that name. A lone baseline serves every channel, so it can go to a sister turbine."""
    return next(iter(baselines.values())) if len(baselines) == 1 else baselines.get(channel)


def format_baselines(baselines: Mapping[str, Baseline], limits: Mapping[str, Limits] | None = None) -> str:
    if not baselines:
        raise InputError("a baseline file needs at least one channel")
    entries = []
    for channel, baseline in baselines.items():
        own = {"limits": limits[channel].model_dump(mode="json")} if limits and channel in limits else {}
        # `json` takes ten times as long over the numbers, and would hold up a daemon's other threads.
        entries.append(f"{json.dumps(channel)}: {to_json(baseline.as_dict() | own).decode()}")
    return f'{{"format": "{_FORMAT}", "version": {_VERSION}, "channels": {{{", ".join(entries)}}}}}\n'


def parse_baselines(text: str, source: object = "the baseline file") -> dict[str, Baseline]:
    """The reverse of `format_baselines`. Raises an `InputError` that names `source`, whatever the text."""
    return _parse_each(text, source, Baseline.from_dict)


def parse_with_limits(text: str, source: object) -> dict[str, tuple[Baseline, Limits | None]]:
    """As `parse_baselines`, with any limits. Those hold only for the very sensor that they were set on."""
    return _parse_each(text, source, _with_limits)


def _with_limits(values: Any) -> tuple[Baseline, Limits | None]:
    baseline = Baseline.from_dict(values)
    try:
        return baseline, Limits.model_validate(values["limits"]) if "limits" in values else None
    except ValidationError as error:
        raise InputError("limits " + " ".join(first_problem(error)).strip()) from None


def _parse_each(text: str, source: object, parse: Callable[[Any], _Parsed]) -> dict[str, _Parsed]:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: is not a baseline file, or is damaged ({error}).") from None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise InputError(f"{source}: is not a baseline file. Make one with `edgecm train`.")
    version, channels = document.get("version"), document.get("channels")
    if isinstance(version, int) and version > _VERSION:
        raise VersionError(version, _VERSION, source)
    if version != _VERSION or not isinstance(channels, dict) or not channels:
        raise InputError(f"{source}: is damaged. It needs a whole-number `version` and some `channels`.")
    baselines = {}
    for channel, values in channels.items():
        try:
            baselines[channel] = parse(values)
        except InputError as error:
            raise InputError(f"{source}: is damaged at channel {channel!r}: {error}.") from None
    return baselines
