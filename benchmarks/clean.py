"""A clean Debian, and a way to report checks that are made in it."""

import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def debian():
    """Made by debootstrap on first use, and then only ever used under an overlay."""
    folder = ROOT / "build" / "debian"
    if not folder.exists():
        draft, packages = folder.with_suffix(".new"), "systemd,dbus,python3,python3-venv"
        subprocess.run(
            ["debootstrap", "--variant=minbase", f"--include={packages}", "bookworm", draft], check=True
        )
        draft.rename(folder)
    return folder


def confirm(claim, evidence, holds):
    print(f"{'ok    ' if holds else 'FAILED'} {claim}", flush=True)
    if not holds:
        raise SystemExit(str(evidence))
