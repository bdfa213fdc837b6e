import shlex
from pathlib import Path

import click

from edgecm.cli.state_dir import change, state_dir_options
from edgecm.common.errors import InputError
from edgecm.model.message import Message


@click.command()
@state_dir_options
@click.option(
    "--channel", multiple=True, metavar="NAME", help="Only this channel; repeatable. By default all."
)
@click.option("--baseline", type=Path, metavar="FILE", help="Take this baseline, and only set new limits.")
@click.option("--restore", type=Path, metavar="FILE", help="Go back to a kept baseline, with its limits.")
def rebaseline(folder: Path, channel: tuple[str, ...], baseline: Path | None, restore: Path | None) -> None:
    """After a repair, clear the health and commission again. The old baseline and limits are kept in a file.

    Whatever the machine does next is taken as healthy. The daemon may be running or stopped.

    \b
    Example:
      edgecm rebaseline --state-dir state --channel axial
    """
    from edgecm.analysis.baseline_file import baseline_text

    if baseline and restore:
        raise InputError("--baseline and --restore each name what to use. Give only one.")
    request: Message = {"command": "rebaseline", "channels": channel}
    for name, path in (("baseline", baseline), ("restore", restore)):
        if path:
            request[name] = {"path": click.format_filename(path), "text": baseline_text(path)}
    reply = change(folder, request)
    for each in reply["channels"]:
        task = "setting new limits" if baseline or restore else "commissioning again"
        click.echo(
            f"{each['channel']}: {'monitoring under the restored limits' if each['has_limits'] else task}."
        )
    if kept_as := reply["kept_as"]:
        undo = shlex.join(["edgecm", "rebaseline", "--state-dir", str(folder), "--restore", kept_as])
        click.echo(f"The old baseline is kept. To go back to it:\n  {undo}")
