from pathlib import Path
from typing import Annotated

import click
from pydantic import BaseModel, Field

from edgecm.cli.options import settings_options
from edgecm.common.errors import InputError
from edgecm.wire.fields import Name
from edgecm.wire.keys import PUBLIC_SUFFIX, SECRET_SUFFIX, KeyPair


class _KeygenSettings(BaseModel):
    out: Annotated[Path, "NAME"] = Field(description="Writes NAME.key and NAME.key_secret.")
    asset: Name | None = Field(None, description="Print the key's line for a collector's --allowed-keys.")


@click.command()
@settings_options(_KeygenSettings)
def keygen(settings: _KeygenSettings) -> None:
    """Make a pair of keys for a collector, a turbine or a DAQ, and print the public one.

    \b
    Examples:
      edgecm keygen --out collector
      edgecm keygen --out T01 --asset T01 >> allowed-keys.txt
    """
    out = settings.out
    if out.is_dir():
        raise InputError(f"--out {out}: is a folder. Give a name in it, such as {out / 'collector'}.")
    if settings.asset and settings.asset != settings.asset.strip():
        raise InputError("--asset starts or ends with a space, which a list of allowed keys cannot hold.")
    pair = KeyPair.new()
    public, secret = pair.write(out.with_suffix("") if out.suffix in (PUBLIC_SUFFIX, SECRET_SUFFIX) else out)
    click.echo(f"Wrote {secret}, which stays secret and is this side's --key, and {public}.", err=True)
    click.echo(f"{pair.public} {settings.asset}" if settings.asset else pair.public)
