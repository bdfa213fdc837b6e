"""The `edgecm` command."""

import gc
import io
import os
import signal
import sys
from importlib import import_module
from typing import NoReturn

import click

from edgecm.common.errors import InputError, OperationError

# Each command's module, and its line in the overview.
_SECTIONS = {
    "To see it work": {"demo": "Watch a fault appear in a simulated farm."},
    "On an archive": {
        "inspect": "Show how a file or folder will be read.",
        "replay": "Run the monitor over an archive.",
        "report": "Turn readings into one page that says what was found.",
        "rank": "Rank a fleet from its replayed or exported readings.",
        "train": "Learn a baseline from healthy recordings.",
        "machine": "Check a machine file, and print its fault frequencies.",
        "diagnose": "Find a bearing or gear fault by envelope analysis.",
        "novelty": "Score recordings against healthy ones, for a second opinion.",
        "classify": "Learn faults from labelled recordings, and name them in others.",
    },
    "At the turbine": {
        "run": "Monitor a live stream, or files as they arrive.",
        "status": "Say how each channel of a daemon is doing.",
        "accept": "Say that a daemon's channels are healthy as they are now.",
        "rebaseline": "Commission a daemon's channels again after a repair.",
        "send": "Play an archive, standard input or the simulator as a DAQ.",
        "keygen": "Make the keys that encrypt a link.",
    },
    "For the fleet": {
        "collect": "Store a fleet's messages, rank it, and serve its page.",
        "export": "Write a collector's messages to a file.",
        "backup": "Copy a collector's database while it runs.",
    },
}
_COMMANDS = [name for section in _SECTIONS.values() for name in section]


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return getattr(import_module(f"edgecm.cli.{cmd_name}"), cmd_name) if cmd_name in _COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, commands in _SECTIONS.items():
            with formatter.section(heading):
                formatter.write_dl(list(commands.items()))


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="edgecm")
def cli() -> None:
    """Watch wind-turbine drivetrains by online dictionary learning. Start with `edgecm demo`."""


def _fail(message: object, status: int) -> NoReturn:
    click.echo(f"Error: {message}", err=True)
    sys.exit(status)


def main() -> None:
    # Nothing here gives BLAS much work, and its pool of threads costs memory. It reads this when NumPy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names may not fit the locale
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that half-written files are removed
    try:
        cli(prog_name="edgecm")
    except InputError as error:
        _fail(error, 2)
    except (OperationError, OSError) as error:
        _fail(error, 1)
    finally:
        gc.freeze()  # or the exit would spend half a second on the objects that the libraries loaded
