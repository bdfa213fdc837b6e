"""What was found, in words for a reader who does not know the method."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from edgecm.common.terminal import sentence, span_text
from edgecm.model.channel import ChannelKey
from edgecm.model.health import RAISED, STATES
from edgecm.model.indicators import charted
from edgecm.report.history import ChannelHistory, HealthChange, asset_ends

_PLAINLY = {
    "parts": "rose at a component's own frequencies",
    "dictionary": "changed its pattern",
    "level": "grew stronger",
    "impacts": "gained sharp impacts",
}
_MOST_NAMED = 4
# A calm at the end is no blind spot, unless it lasts this share of the time that was judged.
_LAST_PART, _OFTEN_FAULTY = 0.1, 0.05


@dataclass(frozen=True)
class Episode:
    """From a warning until the health was no longer raised, which is never if `end` is infinite."""

    key: ChannelKey
    first: HealthChange
    alarm: HealthChange | None
    end: float

    @property
    def gravity(self) -> tuple[bool, bool, float]:
        return self.alarm is not None, self.end == math.inf, min(self.end, 1e12) - self.first.time


@dataclass(frozen=True)
class Finding:
    status: str
    headline: str
    points: Sequence[tuple[str, str]]
    """Each under a word or two."""
    episode: Episode | None = None


def episodes(key: ChannelKey, history: ChannelHistory) -> list[Episode]:
    runs = [list(run) for _, run in groupby(history.changes, lambda change: change.health in RAISED)]
    ends = [*(run[0].time for run in runs[1:]), math.inf]
    return [
        Episode(key, run[0], next((change for change in run if change.health == "alarm"), None), end)
        for run, end in zip(runs, ends, strict=True)
        if run[0].health in RAISED
    ]


def main_episode(key: ChannelKey, history: ChannelHistory) -> Episode | None:
    return max(episodes(key, history), key=lambda episode: episode.gravity, default=None)


def findings(histories: Mapping[ChannelKey, ChannelHistory]) -> list[Finding]:
    """One for each asset that warned, the gravest first, or else one for all."""
    names = channel_names(histories)
    by_asset: dict[str, list[Episode]] = {}
    for key, history in histories.items():
        if episode := main_episode(key, history):
            by_asset.setdefault(key.asset, []).append(episode)
    ordered = sorted(by_asset.values(), key=lambda its: max(each.gravity for each in its), reverse=True)
    return [_of_asset(its, histories, names) for its in ordered] or [_of_no_warning(histories, names)]


def channel_names(histories: Mapping[ChannelKey, ChannelHistory]) -> dict[ChannelKey, str]:
    """As short as tells them apart."""
    n_assets = len({key.asset for key in histories})
    return {key: key.channel if n_assets == 1 else " ".join(key) for key in histories}


def _of_asset(
    its: list[Episode], histories: Mapping[ChannelKey, ChannelHistory], names: Mapping[ChannelKey, str]
) -> Finding:
    """A fault spreads through a machine, so of the channels that warn together, the first is the nearest."""
    gravest = max(its, key=lambda episode: episode.gravity)
    together = [each for each in its if each.first.time <= gravest.end and each.end >= gravest.first.time]
    together.sort(key=lambda episode: episode.first.time)
    lead = next(each for each in together if bool(each.alarm) == bool(gravest.alarm))
    history, name, start = (
        histories[lead.key],
        f"Channel {lead.key.channel} of {lead.key.asset}",
        lead.first.time,
    )
    if lead.end < math.inf:
        headline = (
            f"{name} showed signs of a fault from {history.moment(start)} to {history.moment(lead.end)}"
        )
    else:
        headline = f"{name} has shown signs of a fault since {history.moment(start)}"
    points = [("When", " ".join(_when(lead, history))), ("Why", " ".join(_why(lead, history)))]
    if history.damaged:
        points.append(("Part", f"The evidence points to {history.damaged}."))
    if where := " ".join(_where(lead, together, histories, names)):
        points.append(("Where", where))
    return Finding("alarm" if lead.alarm else "warning", headline, points, lead)


def _when(lead: Episode, history: ChannelHistory) -> Iterator[str]:
    start = lead.first.time
    until = f"{span_text(history.last_time - start)} before the archive ends"
    yield f"It warned {until}, after {lead.first.block} of {history.states.total()} readings."
    if lead.alarm and lead.alarm.time > start:
        yield f"That became an alarm {span_text(lead.alarm.time - start)} later."
    elif not lead.alarm:
        yield "It never became an alarm."
    if lead.end < math.inf:
        yield f"It cleared after {span_text(lead.end - start)}."
    others = [each for each in episodes(lead.key, history) if each != lead]
    if others and others[-1].end == math.inf:
        yield f"A later warning, of {history.moment(others.pop().first.time)}, still stands."
    if others:
        more = "once more" if len(others) == 1 else f"{len(others)} more times"
        first = history.moment(others[0].first.time)
        graver = ", and reached an alarm" if any(each.alarm for each in others) else ""
        yield f"It warned {more}, {'first ' * (len(others) > 1)}at {first}{graver}."


def _why(lead: Episode, history: ChannelHistory) -> Iterator[str]:
    reason = lead.first.reason
    families = dict.fromkeys(
        each.family
        for each in charted(history.indicators)
        if f"the {each.title} is" in reason and each.direction != "none"
    )
    if impacts := re.match(r"new impacts repeat at (\S+) Hz", reason):
        yield f"Impacts that the healthy machine did not have repeat at {impacts[1]} Hz."
    if families:
        band = re.search(r"most at (\d+) to (\d+) Hz", (lead.alarm or lead.first).reason)  # the surer one
        where = f" (most at {band[1]} to {band[2]} Hz)" if band else ""
        changes = listed([_PLAINLY[family] + where * (family == "dictionary") for family in families])
        yield f"Compared with its own healthy start, the vibration {changes}."
    time, rms_g = history.column("time"), history.column("rms_g")
    is_running = np.isin(history.column("state"), [STATES.index("commissioning"), STATES.index("monitoring")])
    before = rms_g[is_running & (time < lead.first.time)]
    during = rms_g[is_running & (time >= lead.first.time) & (time <= lead.end)]
    if len(before) and len(during) and (ratio := during.max() / before.max()) >= 1.5:
        yield f"Later it reached {during.max():.2g} g RMS, {ratio:.1f} times anything before the warning."
    if not (families or impacts):
        yield sentence(reason) or "The readings give no reason."


def _where(
    lead: Episode,
    together: list[Episode],
    histories: Mapping[ChannelKey, ChannelHistory],
    names: Mapping[ChannelKey, str],
) -> Iterator[str]:
    name, start = names[lead.key], lead.first.time
    earlier = [names[each.key] for each in together if each.first.time < start]
    same = [names[each.key] for each in together if each.first.time == start]
    later = [
        f"{names[each.key]} {span_text(each.first.time - start)} later"
        for each in together
        if each.first.time > start
    ]
    if earlier:
        yield f"{listed(earlier)} warned earlier, but never reached an alarm."
    if same[1:]:
        yield (
            f"{listed(same)} warned at the same time, so the order does not tell which is nearest to the "
            "fault."
        )
    elif later:
        yield (
            f"Look at {name} first. Others followed ({listed(later)}), perhaps because the machine "
            "carries the same fault to them."
        )
    blind = _blind(histories)
    quiet = [
        names[key]
        for key, history in histories.items()
        if key.asset == lead.key.asset and key not in blind and not episodes(key, history)
    ]
    if quiet:
        yield f"{listed(quiet)} never warned."


def _of_no_warning(
    histories: Mapping[ChannelKey, ChannelHistory], names: Mapping[ChannelKey, str]
) -> Finding:
    judged = {key: history for key, history in histories.items() if len(history.judged_times)}
    if not judged:
        is_short = any(
            history.states["commissioning"] and not history.states["monitoring"]
            for history in histories.values()
        )
        why = "No block could be compared with limits. The ranking below counts what became of them."
        if is_short:
            why = (
                "The readings end before commissioning does, in which each channel learns what is healthy. "
                "Replay with a smaller --commission."
            )
        return Finding("unjudged", "Nothing was judged", [("Why", why)])
    blind = _blind(histories)
    points = [("Limit", "A fault that was there from the start is taken as healthy.")]
    if whole := {key: history for key, history in judged.items() if key not in blind}:
        first = min(whole.values(), key=lambda history: history.judged_times[0])
        last = max(whole.values(), key=lambda history: history.judged_times[-1])
        span = f"from {first.moment(first.judged_times[0])} to {last.moment(last.judged_times[-1])}"
        points.insert(0, ("What", f"{listed([names[key] for key in whole])} gave no warning {span}."))
    if blind:
        return Finding("unjudged", "Nothing warned, but not all could be judged", points)
    return Finding("ok", "No fault was found", points)


def blind_spots(histories: Mapping[ChannelKey, ChannelHistory]) -> list[str]:
    """Channels whose silence is not good news."""
    names = channel_names(histories)
    is_any_judged = any(len(history.judged_times) for history in histories.values())
    return [
        f"{names[key]} {why}." for key, why in _blind(histories).items() if is_any_judged or "sensor" in why
    ]


def _blind(histories: Mapping[ChannelKey, ChannelHistory]) -> dict[ChannelKey, str]:
    ends, blind = asset_ends(histories), {}
    for key, history in histories.items():
        times, faulty, reasons = (
            history.judged_times,
            history.states["sensor_fault"] / history.states.total(),
            [],
        )
        if not len(times):
            reasons.append("was never judged")
        elif (
            history.changes[-1].health == "unknown"
            or ends[key.asset] - times[-1] > _LAST_PART * np.ptp(times) + 1
        ):
            reasons.append(f"was not judged after {history.moment(times[-1])}")
        if faulty >= _OFTEN_FAULTY:
            kinds = (
                f" ({', '.join(history.sensor_faults).replace('_', ' ')})" if history.sensor_faults else ""
            )
            reasons.append(f"had a sensor fault in {faulty:.0%} of its readings{kinds}")
        if reasons:
            blind[key] = ", and ".join(reasons)
    return blind


def listed(words: Sequence[str]) -> str:
    shown = (
        [*words[:_MOST_NAMED], f"{len(words) - _MOST_NAMED} more"] if len(words) > _MOST_NAMED + 1 else words
    )
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
