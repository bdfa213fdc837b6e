"""What a program can be written against, as plain lines that a later release must still have."""

import inspect
import re

import click

import edgecm
from edgecm.cli.main import cli
from tests.support import ROOT


def python():
    """The names in the manual's table, with the place of each argument and whether it may be left out."""
    rows = re.findall(
        r"^\| `(\w+)` \|[^|]*\|([^|]*)\|$", (ROOT / "docs" / "python.md").read_text(), re.MULTILINE
    )
    members = {name: re.findall(r"`(\w+)`", cell) for name, cell in rows if name in dir(edgecm)}
    assert members.keys() == set(dir(edgecm))
    for name, own in members.items():
        thing = getattr(edgecm, name)
        yield from _signature(name, thing)
        for member in own:
            is_declared = member in getattr(thing, "__annotations__", {}) or hasattr(thing, member)
            assert is_declared or re.search(rf"self\.{member}\b", inspect.getsource(thing)), (name, member)
            yield from _signature(f"{name}.{member}", getattr(thing, member, None))


def _signature(name, thing):
    yield name
    if callable(thing) and thing is not edgecm.InputError:
        for place, each in enumerate(inspect.signature(thing).parameters.values()):
            if each.name != "self":
                yield f"{name}({each.name})"
                if each.kind is each.POSITIONAL_OR_KEYWORD:
                    yield f"{name}({each.name}) is number {place}"
                if each.default is not each.empty:
                    yield f"{name}({each.name}) is optional"


def commands(group=cli, prefix="edgecm"):
    for name in group.list_commands(None):
        command = group.get_command(None, name)
        if isinstance(command, click.Group):
            yield from commands(command, f"{prefix} {name}")
        else:
            yield f"{prefix} {name}", command


def flags():
    for name, command in commands():
        for option in (each for each in command.params if isinstance(each, click.Option)):
            yield from (f"{name} {flag}" for flag in option.opts + option.secondary_opts)


def metrics():
    """The manual's names. Another test holds those equal to what is served."""
    return re.findall(r"`(edgecm_\w+)`", (ROOT / "docs" / "metrics.md").read_text())


def lines():
    return sorted({*python(), *flags(), *metrics()})
