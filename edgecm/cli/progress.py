"""Progress bars and notes, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click
from tqdm import tqdm

from edgecm.archive.reader import Archive


@contextmanager
def progress(what: str, total: float, unit: str) -> Iterator[Callable[[float], object]]:
    """Yield the function that advances a bar. The bar shows only in a terminal."""
    layout = "{l_bar}{bar}| {n:.0f}/{total:.0f} {unit} [{elapsed}<{remaining}]"
    with tqdm(desc=what, total=total, unit=unit, bar_format=layout, disable=None, file=sys.stderr) as bar:
        yield lambda amount: bar.update(min(amount, total - bar.n) if not bar.disable else 0)
        bar.update(total - bar.n)  # what was skipped counts too


@contextmanager
def going_through(archive: Archive, what: str) -> Iterator[Callable[[float], object]]:
    """A bar over an archive's files, and then its notes."""
    with progress(what, len(archive.files), "files") as advance:
        yield advance
    for note in archive.remarks.lines():
        click.echo(note, err=True)
