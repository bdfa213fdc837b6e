import json
import time
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import click

from edgecm.cli.state_dir import state_dir_options
from edgecm.common.condition import TIERS
from edgecm.common.terminal import sentence, span_text, time_text
from edgecm.common.units import speeds_text
from edgecm.common.words import RAISED
from edgecm.daemon.settings import SILENT_AFTER_S
from edgecm.daemon.state.file import peek
from edgecm.daemon.state.standing import Standing
from edgecm.daemon.status import control


@click.command()
@state_dir_options
@click.option("--json", "as_json", is_flag=True, help="Answer in JSON.")
def status(folder: Path, as_json: bool) -> None:
    """Say how each channel is doing, worst first. With no daemon running, say what it last saved.

    \b
    Example:
      edgecm status --state-dir state
    """
    running: bool | None
    try:
        reply = control.ask(folder, {"command": "status"})
        running = reply is not None
    except PermissionError:
        reply = running = None
    if reply is None:
        reply = {"channels": [parts["standing"] for parts in peek(folder, "standing").values()]}
    standings = sorted((Standing(**each) for each in reply["channels"]), key=_worst_first)
    channels = [asdict(standing) for standing in standings]
    if as_json:
        click.echo(json.dumps({"running": running, "saved": reply.get("saved"), "channels": channels}))
        return
    click.echo(
        {
            True: "The daemon is running.",
            False: "The daemon is NOT RUNNING. This is what it last saved.",
            None: "Only the daemon's user and group may ask it. This is what it last saved.",
        }[running]
    )
    if reply.get("saved") is False:
        click.echo("It CANNOT SAVE its state, so do not restart it. Its log says why.")
    if not channels:
        click.echo("No channel has sent a frame yet.")
    for standing in standings:
        click.echo("\n" + "\n  ".join(_in_words(standing)))


def _worst_first(standing: Standing) -> tuple[int, str]:
    return TIERS[standing.status], standing.channel


def _in_words(standing: Standing) -> Iterator[str]:
    health = standing.health.upper() if standing.health in RAISED else standing.health
    since = "" if standing.since is None else f" since {time_text(standing.since)}"
    done, total = standing.progress or (1, 1)
    headline = ["SILENT"] if standing.silent else []
    was = "was " if standing.present_health != standing.health else ""
    headline += [f"{was}{health}{since}"] if since or done == total else []
    headline += [f"commissioning, {100 * done // total}% done"] if done < total else []
    headline += ["SENSOR FAULT"] if standing.state == "sensor_fault" else []
    yield f"{standing.asset} {standing.channel}: {'; '.join(headline)}"
    reason = f"idle: {standing.reason}" if standing.state == "idle" else standing.reason
    yield sentence(reason)
    if done < total and standing.every_s:
        left = span_text((total - done) * standing.every_s)
        yield f"It needs {total - done} more blocks, which is {left} of running at this pace."
    if standing.seen_at is not None:
        age_s = max(time.time() - standing.seen_at, 0)
        score = "" if standing.score is None else f", and scored {standing.score:.2f} where 1 is the limit"
        is_stale = standing.silent or age_s > SILENT_AFTER_S + standing.every_s
        stale = " Nothing newer is known." if is_stale else ""
        yield f"The last block came {span_text(age_s)} ago{score}.{stale}"
    if standing.judged_at is not None and standing.score is None:
        yield f"The machine was last judged {span_text(max(time.time() - standing.judged_at, 0))} ago."
    if standing.speeds_seen:
        yield f"It has limits for {speeds_text(standing.speeds_seen)}."
    yield from (f"Commissioning was {note}." for note in standing.notes if note not in reason)
