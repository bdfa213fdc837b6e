import shlex
from pathlib import Path

import click

from edgecm.cli.state_dir import change, state_dir_options
from edgecm.common.errors import InputError


@click.command()
@state_dir_options
@click.option(
    "--channel", multiple=True, metavar="NAME", help="Only this channel; repeatable. By default all."
)
@click.option("--note", default="", metavar="TEXT", help="Why it is healthy, for the log and the fleet page.")
@click.option(
    "--undo", is_flag=True, help="Go back to the limits and the warning from before the last accept."
)
def accept(folder: Path, channel: tuple[str, ...], note: str, undo: bool) -> None:
    """Say that the present state is healthy, as after an oil change. This clears a warning.

    The limits take in the latest blocks, and monitoring goes on at once with the same baseline. After a
    part has been replaced, use `edgecm rebaseline`. The daemon may be running or stopped.

    \b
    Example:
      edgecm accept --state-dir state --channel axial --note "oil changed"
    """
    if undo and note:
        raise InputError("--note belongs to an acceptance, so it cannot be used with --undo.")
    reply = change(folder, {"command": "accept", "channels": channel, "note": note.strip(), "undo": undo})
    for each in reply["channels"]:
        name, done = each["channel"], "the acceptance is undone" if undo else "accepted as healthy"
        click.echo(f"{name}: {done}. It was {each['was']}, and is {each['health']}.")
        if each["impacts_hz"] and not undo:
            click.echo(
                f"Take care: {name} had new impacts at {each['impacts_hz']:.1f} Hz, which are a sign of "
                "damage. They now count as healthy, unless they grow."
            )
    for name, why in reply["passed_over"].items():
        click.echo(f"{name}: unchanged, since {why}.")
    if not undo:
        names = [word for each in reply["channels"] for word in ("--channel", each["channel"])]
        click.echo(
            f"To go back:\n  {shlex.join(['edgecm', 'accept', '--state-dir', str(folder), *names, '--undo'])}"
        )
