"""The Dockerfile's own commands, each stage in a clean Debian that stands in for its base image.

It needs no container engine, and builds no image. As root, with debootstrap: python -m benchmarks.image
"""

import json
import shlex
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from string import Template

from benchmarks.clean import ROOT, confirm, debian
from tests.support import wheelhouses
from tests.support.namespaces import throwaway_machine
from tests.support.processes import Processes, free_endpoint
from tests.support.signals import ringing


class Stage:
    def __init__(self, machine):
        self.machine, self.folder, self.user, self.words = machine, "/", "0:0", {}
        self.variables = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin"}

    def line(self, **more):
        uid, gid = self.user.split(":")
        variables = [f"{name}={value}" for name, value in (self.variables | more).items()]
        user = ["setpriv", f"--reuid={uid}", f"--regid={gid}", "--clear-groups"]
        return [*self.machine.enter, *user, "env", "-i", "-C", self.folder, *variables]


def build(stack, scratch, shared):
    stages, arguments = {}, {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": "/mnt/wheels"}
    lines = (ROOT / "Dockerfile").read_text().replace("\\\n", " ").splitlines()
    for word, _, rest in (line.partition(" ") for line in lines if line and not line.startswith("#")):
        if word == "FROM":
            machine = stack.enter_context(throwaway_machine(scratch / str(len(stages)), shared, debian()))
            stage = stages[rest.split()[-1]] = Stage(machine)
        elif word in ("ARG", "ENV"):
            pairs = (pair.split("=", 1) for pair in shlex.split(Template(rest).substitute(stage.variables)))
            (arguments if word == "ARG" else stage.variables).update(pairs)
        elif word == "WORKDIR":
            stage.machine.run("mkdir", "-p", rest)
            stage.folder = rest
        elif word == "COPY":
            *sources, target = rest.split()
            if sources[0].startswith("--from="):
                sources = [
                    stages[sources[0].removeprefix("--from=")].machine.seen(each) for each in sources[1:]
                ]
            target = stage.machine.seen(Path(stage.folder, target))
            subprocess.run(["cp", "-a", *sources, target], cwd=ROOT, check=True)
        elif word == "RUN":
            subprocess.run(
                [*stage.line(**arguments), "sh", "-c", rest], check=True, stdout=subprocess.DEVNULL
            )
        elif word == "USER":
            stage.user = rest
        elif word in ("ENTRYPOINT", "CMD", "HEALTHCHECK"):
            stage.words[word] = json.loads(rest[rest.index("[") :])
        elif word == "VOLUME":
            stage.machine.run("mount", "--bind", rest, rest)
        else:
            assert word == "EXPOSE", f"this does not know {word}"
    return stage


def main():
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        shared = wheelhouses.make(folder / "index", "--python", "3.11", "--extras", "collector")
        pip = [sys.executable, "-m", "pip", "download", "--quiet", "--dest", shared / "wheels", "hatchling"]
        subprocess.run(pip, check=True)
        next(shared.glob("wheels/edgecm-*")).unlink()
        image = build(stack, folder, shared)
        image.machine.run("mount", "-o", "remount,bind,ro", "/")

        def is_healthy(settings):
            return not subprocess.run([*image.line(**settings), *image.words["HEALTHCHECK"]]).returncode

        def start(words, source=None, **settings):
            processes.launcher = [*image.line(**settings), *image.words["ENTRYPOINT"]]
            return processes.start(words, source)

        processes = stack.enter_context(Processes(folder))
        source, link, metrics, page = (free_endpoint() for _ in range(4))
        # Each container has a /dev/shm of its own, and these two share one.
        url_file = image.variables["EDGECM_URL_FILE"]
        of_collector = {"EDGECM_URL_FILE": f"{url_file}-2", "EDGECM_HTTP": page[6:], "EDGECM_LISTEN": link}
        of_daemon = {"EDGECM_METRICS": metrics[6:], "EDGECM_SOURCE": source, "EDGECM_ASSET": "T01"}
        of_daemon |= {"EDGECM_SOCKET": "pull", "EDGECM_BIND": "true", "EDGECM_COLLECTOR": link}
        collector = start(["collect"], **of_collector)
        daemon = start(image.words["CMD"], source, **of_daemon)
        with processes.producer(daemon) as producer:
            producer.send(ringing(5 * 16384))
        daemon.wait_for("edgecm_blocks_total", 5, outcome="coded")
        confirm("it runs unprivileged", image.user, Path(f"/proc/{daemon.process.pid}").stat().st_uid != 0)
        confirm("both pass the health check", "", is_healthy(of_daemon) and is_healthy(of_collector))
        confirm("SIGTERM ends the daemon cleanly", daemon.log_text, daemon.stop() == 0)
        confirm("its health check then fails, beside a live collector", "", not is_healthy(of_daemon))
        confirm("the collector has its messages", "", collector.metric("edgecm_collector_messages_total") > 0)
        size_mb = image.machine.run("du", "-sm", "/opt/edgecm").split()[0]
        print(f"The install has {size_mb} MiB.")


if __name__ == "__main__":
    main()
