"""The words for a channel's condition, which the monitor, the wire and the ranking share."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Literal, get_args

State = Literal["commissioning", "monitoring", "idle", "sensor_fault"]
Health = Literal["unknown", "ok", "warning", "alarm"]

STATES: tuple[State, ...] = get_args(State)
HEALTHS: tuple[Health, ...] = get_args(Health)
"""Worse comes later. A database holds a health as its place here."""
RAISED = ("warning", "alarm")

UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
"""What no asset's or channel's name may hold."""


def has_worsened(before: Health, now: Health) -> bool:
    return now in RAISED and HEALTHS.index(now) > HEALTHS.index(before)


def matches(name: str, patterns: Iterable[str]) -> bool:
    """A name always matches itself, though it may hold a pattern's brackets."""
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)
