import json
import time
from collections.abc import Iterator
from pathlib import Path

import click

from edgecm.cli.state_dir import state_dir_options
from edgecm.daemon import control
from edgecm.daemon.standing import Standing
from edgecm.terminal import sentence, span_text, time_text
from edgecm.units import speeds_text
from edgecm.words import RAISED

_WORST_FIRST = ("alarm", "warning", "unknown", "ok")
_SILENT_S = 60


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
        from edgecm.daemon.state import peek

        reply = {"channels": peek(folder, "standing")}
    channels = sorted(
        reply["channels"], key=lambda each: (_WORST_FIRST.index(each["health"]), each["channel"])
    )
    if as_json:
        click.echo(json.dumps({"running": running, "channels": channels}))
        return
    click.echo(
        {
            True: "The daemon is running.",
            False: "The daemon is NOT RUNNING. This is what it last saved.",
            None: "Only the daemon's own user may ask it. This is what it last saved.",
        }[running]
    )
    if not channels:
        click.echo("No channel has sent a frame yet.")
    for channel in channels:
        click.echo("\n" + "\n  ".join(_in_words(Standing(**channel))))


def _in_words(standing: Standing) -> Iterator[str]:
    health = standing.health.upper() if standing.health in RAISED else standing.health
    since = "" if standing.since is None else f" since {time_text(standing.since)}"
    done, total = standing.progress or (1, 1)
    headline = [f"{health}{since}"] if since or done == total else []
    headline += [f"commissioning, {100 * done // total}% done"] if done < total else []
    headline += ["SENSOR FAULT"] if standing.state == "sensor_fault" else []
    yield f"{standing.asset} {standing.channel}: {'; '.join(headline)}"
    reason = f"idle: {standing.reason}" if standing.state == "idle" else standing.reason
    yield sentence(reason)
    if done < total:
        left = span_text((total - done) * standing.every_s)
        yield f"It needs {total - done} more blocks, which is {left} of running at this pace."
    if standing.seen_at is not None:
        age_s = max(time.time() - standing.seen_at, 0)
        score = "" if standing.score is None else f", and scored {standing.score:.2f} where 1 is the limit"
        stale = " Nothing newer is known." if age_s > _SILENT_S + standing.every_s else ""
        yield f"The last block came {span_text(age_s)} ago{score}.{stale}"
    if standing.judged_at is not None and standing.score is None:
        yield f"The machine was last judged {span_text(max(time.time() - standing.judged_at, 0))} ago."
    if standing.speeds_seen:
        yield f"It has limits for {speeds_text(standing.speeds_seen)}."
    yield from (f"Commissioning was {note}." for note in standing.notes if note not in reason)
