"""Which channels are compared with each other."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Annotated

from pydantic import AfterValidator, BaseModel, Field

from edgecm.model.channel import ChannelKey, matches

ALL = "all"


def _checked_rule(text: str) -> str:
    if not all(text.rpartition("=")):
        raise ValueError("should look like PATTERN=NAME, such as 'T03/ch2=gearbox' or 'hss*=output'")
    return text


class FleetSettings(BaseModel):
    position: tuple[Annotated[str, AfterValidator(_checked_rule), "PATTERN=NAME"], ...] = Field(
        (), description="Compare the channels that match as one position; by default, those of one name."
    )
    retired: tuple[Annotated[str, "PATTERN"], ...] = Field(
        (), description="Leave the channels that match, such as 'T03/*', out of the ranking."
    )

    def is_retired(self, key: ChannelKey) -> bool:
        return any(_matches(key, pattern) for pattern in self.retired)

    def idle_rules(self, keys: Collection[ChannelKey]) -> list[str]:
        return [
            rule for rule in self.position if not any(_matches(key, rule.rpartition("=")[0]) for key in keys)
        ]

    def positions(self, keys: Collection[ChannelKey]) -> dict[ChannelKey, str]:
        """If no rule is given and no two assets share a name, all channels are compared as one position."""
        if not self.position and len({key.channel for key in keys}) == len(keys) > 1:
            return dict.fromkeys(keys, ALL)
        rules = [rule.rpartition("=") for rule in self.position]
        return {
            key: next((name for pattern, _, name in rules if _matches(key, pattern)), key.channel)
            for key in keys
        }


def _matches(key: ChannelKey, pattern: str) -> bool:
    return any(matches(name, [pattern]) for name in (key.channel, f"{key.asset}/{key.channel}"))


def grouped(keys: Iterable[ChannelKey], positions: dict[ChannelKey, str]) -> dict[str, list[ChannelKey]]:
    groups = defaultdict(list)
    for key in sorted(keys):
        groups[positions[key]].append(key)
    return groups
