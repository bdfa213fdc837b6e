"""How channels are named, and matched by patterns."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import NamedTuple

UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
"""What no asset's or channel's name may hold."""


class ChannelKey(NamedTuple):
    asset: str
    channel: str


def matches(name: str, patterns: Iterable[str]) -> bool:
    """A name always matches itself, though it may hold a pattern's brackets."""
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)
