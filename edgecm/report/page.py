"""The report: one HTML file that needs nothing else, not even a script."""

from importlib.metadata import version
from typing import Any, TextIO

from edgecm.common.errors import InputError
from edgecm.common.templating import templates_of
from edgecm.ranking import series
from edgecm.ranking.order import Row
from edgecm.ranking.positions import FleetSettings
from edgecm.ranking.timeline import rankings, step_times
from edgecm.ranking.track import Key
from edgecm.report.atoms import atoms_picture
from edgecm.report.chronicle import Chronicle, Story, asset_ends
from edgecm.report.drawing import SHADES, styled
from edgecm.report.finding import blind_spots, channel_names, findings, main_episode
from edgecm.report.trends import is_levelled, overview, trends

_MOST_IN_OVERVIEW, _MOST_DRAWN = 16, 24

_templates = templates_of("edgecm.report")


def write_page(chronicle: Chronicle, fleet: FleetSettings, file: TextIO) -> list[str]:
    """Returns the findings' headlines."""
    stories = {key: story for key, story in chronicle.stories.items() if not fleet.is_retired(key)}
    if not stories:
        raise InputError("--retired leaves no channel to report on.")
    found, names, (ranked_at, ranking) = findings(stories), channel_names(stories), _ranking(stories, fleet)
    assets = [finding.episode.key.asset for finding in found if finding.episode]
    ranks = {Key(row["asset"], row["channel"]): row["rank"] for row in ranking}

    def urgency(key: Key) -> tuple[bool, int, bool, float]:
        if not (episode := main_episode(key, stories[key])):
            return True, 0, True, ranks[key]
        return (
            False,
            assets.index(key.asset),
            all(episode != each.episode for each in found),
            episode.first.time,
        )

    order = sorted(stories, key=urgency)
    with styled():
        strips = overview({key: stories[key] for key in order[:_MOST_IN_OVERVIEW]}, names)
        channels = [_channel(key, stories[key]) for key in order[:_MOST_DRAWN]]
    page = _templates.get_template("report.html").stream(
        findings=found,
        blind_spots=blind_spots(stories),
        overview=strips,
        n_in_overview=min(len(order), _MOST_IN_OVERVIEW),
        channels=channels,
        anchors={each["key"]: f"channel-{number}" for number, each in enumerate(channels, 1)},
        stories=stories,
        episodes={key: main_episode(key, story) for key, story in stories.items()},
        ranking=ranking,
        ranked_at=ranked_at,
        notes=list(chronicle.notes),
        shades=SHADES,
        version=version("edgecm"),
    )
    file.writelines(page)
    return [f"{finding.headline}." for finding in found]


def _ranking(stories: dict[Key, Story], settings: FleetSettings) -> tuple[float, list[Row]]:
    """Each asset is taken as its own readings end, or all but the one that runs longest would be silent."""
    ends, fleet = asset_ends(stories), {}
    for key, story in stories.items():
        table = story.table[:, : len(series.COLUMNS)].copy()
        table[:, 0] += max(ends.values()) - ends[key.asset]
        fleet[key] = series.Series(table)
    return next(rankings(fleet, step_times(fleet, 1), settings))


def _channel(key: Key, story: Story) -> dict[str, Any]:
    episode, baseline = main_episode(key, story), story.baseline
    moments = {
        "Warning": episode and story.atoms_at.get(episode.first.time),
        "Alarm": episode and episode.alarm and story.atoms_at.get(episode.alarm.time),
        "End": story.last_atoms,
    }
    # After a rebaseline, earlier atoms followed another baseline.
    known = {
        when: atoms
        for when, atoms in moments.items()
        if atoms and baseline and atoms["time"] >= baseline["time"]
    }
    return {
        "key": key,
        "story": story,
        "trends": trends(story),
        "is_levelled": is_levelled(story),
        "atoms": atoms_picture(baseline, known, story.limits and story.limits[-1].get("usual_change"))
        if baseline
        else None,
    }
