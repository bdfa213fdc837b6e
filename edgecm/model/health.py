"""A block's state, and a channel's health."""

from typing import Literal, get_args

State = Literal["commissioning", "monitoring", "idle", "sensor_fault"]
Health = Literal["unknown", "ok", "warning", "alarm"]

STATES: tuple[State, ...] = get_args(State)
HEALTHS: tuple[Health, ...] = get_args(Health)
"""Worse comes later. A database holds a health as its place here."""
RAISED = ("warning", "alarm")


def has_worsened(before: Health, now: Health) -> bool:
    return now in RAISED and HEALTHS.index(now) > HEALTHS.index(before)


ZoneName = Literal["A/B", "C", "D"]
"""Absolute severity: fit for long running, fit for a limited time, and likely to do damage."""
ZONES: tuple[ZoneName, ...] = get_args(ZoneName)
