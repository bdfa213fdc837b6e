"""A real PostgreSQL server, reached through a socket in its own folder, or on loopback."""

import itertools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.support.processes import free_endpoint


def programs():
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
    return found[-1] and Path(found[-1]).resolve().parent


class Server:
    def __enter__(self):
        self._folder, self._numbers = Path(tempfile.mkdtemp(prefix="edgecm-pg-")), itertools.count()
        self._port = free_endpoint().rpartition(":")[2]
        self._user = "nobody" if os.geteuid() == 0 else None  # it will not run as root
        if self._user:
            shutil.chown(self._folder, self._user)
        self._run("initdb", "-D", "data", "-U", "edgecm", "-A", "trust", "-E", "UTF8", "--no-locale", "-N")
        self.start()
        return self

    def start(self):
        options = f"-k {self._folder} -p {self._port} -c listen_addresses=127.0.0.1"
        self._run("pg_ctl", "-D", "data", "-l", "log", "-o", options, "-w", "start")

    def crash(self):
        self._run("pg_ctl", "-D", "data", "-m", "immediate", "-w", "stop")

    def new_database(self, *options):
        name = f"fleet{next(self._numbers)}"
        self._run("createdb", "-h", self._folder, "-p", self._port, "-U", "edgecm", *options, name)
        return f"postgresql://edgecm:hunter2@/{name}?host={self._folder}&port={self._port}"

    def over_tcp(self, location):
        return location.replace(str(self._folder), "127.0.0.1")

    def _run(self, program, *arguments):
        command = [programs() / program, *arguments]
        subprocess.run(command, cwd=self._folder, user=self._user, check=True, stdout=subprocess.DEVNULL)

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self._folder)
