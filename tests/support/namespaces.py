"""Real file systems of a test's own, in a mount namespace that no other process sees."""

import os
import shlex
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.needs import missing


class Mounts:
    """`enter` runs a command among the mounts, and `seen` is one of their paths as this process finds it."""

    def __init__(self, pid, is_mapped):
        self._pid = pid
        user = ["--user", "--preserve-credentials"] if is_mapped else []
        self.enter = ["nsenter", f"--target={pid}", *user, "--mount", "--root", "--wd"]

    def seen(self, path):
        return Path(f"/proc/{self._pid}/root{path}")

    def run(self, *arguments, status=0, **options):
        line = [*self.enter, *map(str, arguments)]
        result = subprocess.run(line, capture_output=True, text=True, timeout=220, **options)
        assert status in (None, result.returncode), result.stdout + result.stderr
        return result.stdout + result.stderr


@contextmanager
def _holding(script, last="exec"):
    """The mounts last until the holder's input closes, however this process ends."""
    is_mapped = os.geteuid() != 0
    line = ["unshare", "--mount", *(["--map-root-user"] if is_mapped else []), "sh", "-ec"]
    line.append(f"{script}\n{last} sh -c 'echo mounted; exec cat'")
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as holder:
        if holder.stdout.readline() != "mounted\n":
            missing("leave to mount in a namespace")
        yield Mounts(holder.pid, is_mapped)


def small_disk(folder, megabytes):
    folder.mkdir(exist_ok=True)
    return _holding(f"mount -t tmpfs -o size={megabytes}m disk {shlex.quote(str(folder))}")


def throwaway_machine(scratch, shared, image="/"):
    """A copy of `image` whose changes vanish. The folder `shared` is at /mnt in it."""
    if os.geteuid() != 0:
        pytest.skip("needs root, to install for other users in a throwaway copy of this machine")
    scratch.mkdir()
    script = f"""
        cd {shlex.quote(str(scratch))} && mount -t tmpfs scratch "$PWD" && cd "$PWD"
        mkdir upper work root
        mount -t overlay -o lowerdir={shlex.quote(str(image))},upperdir=upper,workdir=work machine root
        for each in dev proc; do mount --rbind /$each root/$each; done
        mount -t tmpfs run root/run
        mount --bind {shlex.quote(str(shared))} root/mnt
    """
    return _holding(script, last="exec chroot root")
