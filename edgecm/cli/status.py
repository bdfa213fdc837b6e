import json
import math
import time
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import click

from edgecm.cli.state_dir import state_dir_options
from edgecm.common.terminal import counted, sentence, span_text, time_text
from edgecm.common.units import speeds_text
from edgecm.daemon.settings import SILENT_AFTER_S
from edgecm.daemon.state.channel_status import ChannelStatus
from edgecm.daemon.state.file import peek
from edgecm.daemon.status import control
from edgecm.model.health import RAISED
from edgecm.model.status import LONGEST_PAUSE_S, TIERS

_WORTH_TELLING_DB = 0.5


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
    statuses = sorted((ChannelStatus(**each) for each in reply["channels"]), key=_worst_first)
    channels = [asdict(status) for status in statuses]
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
    for status in statuses:
        click.echo("\n" + "\n  ".join(_in_words(status)))


def _worst_first(status: ChannelStatus) -> tuple[int, str]:
    return TIERS[status.label], status.channel


def _in_words(status: ChannelStatus) -> Iterator[str]:
    health = status.health.upper() if status.health in RAISED else status.health
    since = "" if status.since is None else f" since {time_text(status.since)}"
    done, total = status.progress or (1, 1)
    headline = ["SILENT"] if status.silent else []
    was = "was " if status.present_health != status.health else ""
    headline += [f"{was}{health}{since}"] if since or done == total else []
    task = "commissioning" if status.health == "unknown" else "setting further limits"
    headline += [f"{task}, {100 * done // total}% done"] if done < total else []
    headline += ["SENSOR FAULT"] if status.state == "sensor_fault" else []
    headline += [f"zone {status.zone}"] if status.zone else []
    yield f"{status.asset} {status.channel}: {'; '.join(headline)}"
    reason = f"idle: {status.reason}" if status.state == "idle" else status.reason
    yield sentence(reason)
    if done < total and 0 < status.every_s < LONGEST_PAUSE_S:
        left = span_text((total - done) * status.every_s)
        yield f"It needs {total - done} more blocks, which is {left} of running at this pace."
    if status.seen_at is not None:
        age_s = max(time.time() - status.seen_at, 0)
        score = "" if status.score is None else f", and scored {status.score:.2f} where 1 is the limit"
        is_stale = status.silent or age_s > SILENT_AFTER_S + status.every_s
        stale = " Nothing newer is known." if is_stale else ""
        yield f"The last block came {span_text(age_s)} ago{score}.{stale}"
    if status.judged_at is not None and status.score is None:
        yield f"The machine was last judged {span_text(max(time.time() - status.judged_at, 0))} ago."
    if status.judged_share is not None:
        yield f"{math.floor(100 * status.judged_share + 1e-6)}% of its recent running was judged."
    if status.speeds_seen:
        yield f"It has limits for {speeds_text(status.speeds_seen)}."
    yield from map(sentence, status.machine_notes)
    if status.conditions:
        yield f"Its limits follow {', '.join(status.conditions)}."
    if status.n_learned_states:
        yield f"It has learned {counted(status.n_learned_states, 'operating state')} since commissioning."
    if moved := [
        f"{name} {db:+.1f} dB" for name, db in status.drift_db.items() if abs(db) >= _WORTH_TELLING_DB
    ]:
        yield f"The reference has moved since commissioning: {', '.join(moved)}."
    for each in status.acceptances:
        undone, note = ", and later undone" * each["is_undone"], each["note"] and f": {each['note']}"
        yield f"Accepted as healthy at {time_text(each['time'])}, when it was {each['health']}{undone}{note}."
    yield from (f"Commissioning was {note}." for note in status.notes if note not in reason)
