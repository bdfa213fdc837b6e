"""Which of a file's arrays make up each recording, and what the channels are called."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from edgecm.archive.metadata import Metadata
from edgecm.archive.names import dated, natural
from edgecm.common.dates import DateOrder, Stamp

Key = tuple[str, ...]

_ONE_OF_A_SERIES = re.compile(
    r"(rec(ord(ing)?)?|run|snap(shot)?|meas(urement)?|shot|capture|block|seg(ment)?|acq(uisition)?)[ _-]?\d+"
    r"|\d{4,6}|.*\(\d+\)",
    re.IGNORECASE,
)


class Group(NamedTuple):
    """One recording, with the name of each of its arrays."""

    place: str
    stamp: Stamp | None
    names: dict[Key, str]


def into_groups(
    keys: Sequence[Key], facts_of: Callable[[Key], Metadata], order: DateOrder | None
) -> list[Group]:
    """In time order. Where there are several, arrays that are in none of them are left out."""
    parts = {key: _split(key, facts_of, order) for key in keys}
    if len({mark for mark, _ in parts.values() if mark}) < 2:
        parts = _by_time(keys, facts_of, order) or {key: ((), own) for key, (_, own) in parts.items()}
    members: dict[Key, list[Key]] = defaultdict(list)
    for key, (mark, _) in parts.items():
        members[mark].append(key)
    if len(members) > 1:
        members.pop((), None)
    owns = list(dict.fromkeys(parts[key][1] for its in members.values() for key in its))
    names = dict(zip(owns, _short_names(owns), strict=True))
    groups = []
    for mark, its in sorted(members.items(), key=lambda item: natural(item[0])):
        named = dated("-".join(mark), order)
        stamp = Stamp(named.time, "date") if named else facts_of(its[0]).stamp(order)
        groups.append(Group("/".join(mark), stamp, {key: names[parts[key][1]] for key in its}))
    if len({group.stamp for group in groups if group.stamp}) == len(groups):
        groups.sort(key=lambda group: group.stamp or ())
    return groups


def _split(key: Key, facts_of: Callable[[Key], Metadata], order: DateOrder | None) -> tuple[Key, Key]:
    """The parts of a key that tell its recording, and those that tell its channel."""
    is_mark = [bool(_ONE_OF_A_SERIES.fullmatch(part) or dated(part, order)) for part in key]
    for at in reversed(range(len(key) - 1)):  # the year, month and day above a recording
        is_mark[at] |= is_mark[at + 1] and key[at].isdigit()
    marks = tuple(part for part, is_one in zip(key, is_mark, strict=True) if is_one)
    own = tuple(part for part, is_one in zip(key, is_mark, strict=True) if not is_one)
    # The elements of a struct array may be sensors, and then they have names.
    if marks and marks[-1].endswith(")") and (label := facts_of(key).label()):
        stamp = facts_of(key).stamp(order)
        return (f"{stamp.seconds:.0f}",) if stamp else marks[:-1], (*own[:-1], label, *own[-1:])
    return marks, own


def _by_time(
    keys: Sequence[Key], facts_of: Callable[[Key], Metadata], order: DateOrder | None
) -> dict[Key, tuple[Key, Key]]:
    """Groups that differ in nothing but their times are a series too."""
    leaves: dict[Key, set[str]] = defaultdict(set)
    for key in keys:
        leaves[key[:-1]].add(key[-1])
    if len(leaves) < 2 or len(set(map(frozenset, leaves.values()))) > 1:
        return {}
    stamps = (facts_of((*parent, min(its))).stamp(order) for parent, its in leaves.items())
    is_series = len({round(stamp.seconds) for stamp in stamps if stamp}) == len(leaves)
    return {key: (key[:-1], key[-1:]) for key in keys} if is_series else {}


def _short_names(keys: list[Key]) -> list[str]:
    """Without the groups that all share, or else without an ending that all share."""
    while all(len(key) > 1 and key[0] == keys[0][0] for key in keys):
        keys = [key[1:] for key in keys]
    while len(keys) > 1 and all(len(key) > 1 and key[-1] == keys[0][-1] for key in keys):
        keys = [key[:-1] for key in keys]
    leaves = [key[-1] if key else "" for key in keys]
    names = leaves if len(set(leaves)) == len(leaves) else ["/".join(key) for key in keys]
    return ["" if name == "arr_0" and len(names) == 1 else name for name in names]
