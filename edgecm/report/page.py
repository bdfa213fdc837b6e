"""The report: one HTML file that needs nothing else, not even a script."""

from importlib.metadata import version
from typing import Any, TextIO

from edgecm.common.errors import InputError
from edgecm.common.templating import templates_of
from edgecm.common.terminal import sentence
from edgecm.model.channel import ChannelKey
from edgecm.model.status import status_words
from edgecm.ranking import series
from edgecm.ranking.order import RankingRow, shared_change
from edgecm.ranking.positions import FleetSettings
from edgecm.ranking.timeline import rankings, step_times
from edgecm.report.atoms import atoms_picture
from edgecm.report.drawing import SHADES, styled
from edgecm.report.finding import blind_spots, channel_names, findings, main_episode
from edgecm.report.history import ChannelHistory, FleetHistory, asset_ends
from edgecm.report.spectra import vibration
from edgecm.report.trends import is_levelled, overview, trends

_MOST_IN_OVERVIEW, _MOST_DRAWN, _MOST_WITH_SPECTRA = 16, 24, 8

_templates = templates_of("edgecm.report", words=status_words)


def write_page(fleet_history: FleetHistory, fleet: FleetSettings, file: TextIO) -> list[str]:
    """Returns the findings' headlines."""
    histories = {
        key: history for key, history in fleet_history.histories.items() if not fleet.is_retired(key)
    }
    if not histories:
        raise InputError("--retired leaves no channel to report on.")
    found, names, (ranked_at, ranking) = (
        findings(histories),
        channel_names(histories),
        _ranking(histories, fleet),
    )
    assets = [finding.episode.key.asset for finding in found if finding.episode]
    ranks = {ChannelKey(row["asset"], row["channel"]): row["rank"] for row in ranking}

    def urgency(key: ChannelKey) -> tuple[bool, int, bool, float]:
        if not (episode := main_episode(key, histories[key])):
            return True, 0, True, ranks[key]
        return (
            False,
            assets.index(key.asset),
            all(episode != each.episode for each in found),
            episode.first.time,
        )

    order = sorted(histories, key=urgency)
    with styled():
        strips = overview({key: histories[key] for key in order[:_MOST_IN_OVERVIEW]}, names)
        channels = [_channel(key, histories[key]) for key in order[:_MOST_DRAWN]]
        spectra = {
            key: vibration(histories[key], key.channel, fleet_history.machines.get(key.asset))
            for key in order[:_MOST_WITH_SPECTRA]
        }
    page = _templates.get_template("report.html").stream(
        findings=found,
        blind_spots=blind_spots(histories),
        overview=strips,
        n_in_overview=min(len(order), _MOST_IN_OVERVIEW),
        channels=channels,
        spectra=spectra,
        anchors={each["key"]: f"channel-{number}" for number, each in enumerate(channels, 1)},
        histories=histories,
        episodes={key: main_episode(key, history) for key, history in histories.items()},
        ranking=ranking,
        ranked_at=ranked_at,
        notes=list(
            fleet_history.notes | {sentence(shared_change(row)): None for row in ranking if row["shared_by"]}
        ),
        shades=SHADES,
        version=version("edgecm"),
    )
    file.writelines(page)
    return [f"{finding.headline}." for finding in found]


def _ranking(
    histories: dict[ChannelKey, ChannelHistory], settings: FleetSettings
) -> tuple[float, list[RankingRow]]:
    """Each asset is taken as its own readings end, or all but the one that runs longest would be silent."""
    ends, fleet = asset_ends(histories), {}
    for key, history in histories.items():
        table = history.table[:, : len(series.COLUMNS)].copy()
        table[:, 0] += max(ends.values()) - ends[key.asset]
        fleet[key] = series.Series(table)
    return next(rankings(fleet, step_times(fleet, 1), settings))


def _channel(key: ChannelKey, history: ChannelHistory) -> dict[str, Any]:
    episode, baseline = main_episode(key, history), history.baseline
    moments = {
        "Warning": episode and history.atoms_at.get(episode.first.time),
        "Alarm": episode and episode.alarm and history.atoms_at.get(episode.alarm.time),
        "End": history.last_atoms,
    }
    # After a rebaseline, earlier atoms followed another baseline.
    known = {
        when: atoms
        for when, atoms in moments.items()
        if atoms and baseline and atoms["time"] >= baseline["time"]
    }
    return {
        "key": key,
        "history": history,
        "trends": trends(history),
        "is_levelled": is_levelled(history),
        "atoms": atoms_picture(baseline, known, history.limits and history.limits[-1].get("usual_change"))
        if baseline
        else None,
    }
