"""Progress bars and notes, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click
from tqdm import tqdm

from edgecm.archive.listing import Archive


@contextmanager
def progress(what: str, total: float, unit: str) -> Iterator[Callable[[float], object]]:
    """Yield the function that advances a bar. The bar shows only in a terminal."""
    layout = "{l_bar}{bar}| {n:.0f}/{total:.0f} {unit} [{elapsed}<{remaining}]"
    with tqdm(desc=what, total=total, unit=unit, bar_format=layout, disable=None, file=sys.stderr) as bar:
        yield lambda amount: bar.update(min(amount, total - bar.n) if not bar.disable else 0)


def note_passed_over(archive: Archive) -> None:
    if names := [path.name for path in archive.passed_over]:
        more = f" and {len(names) - 5} more" if len(names) > 5 else ""
        click.echo(f"Not read as recordings: {', '.join(names[:5])}{more}.", err=True)
